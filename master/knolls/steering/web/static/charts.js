// The plots. uPlot gives axes and zoom; marks are drawn straight on its canvas, which is quicker.
"use strict";

const FONT = "11px system-ui, sans-serif";

// Layers are {ys, colour, size, hollow, joined}. With `log`, ys are already logarithms.
class Chart {
  constructor(id, {log = false, whole = false, describe, click}) {
    Object.assign(this, {box: $(id), log, whole, xs: [], layers: [], rule: null});
    const axis = {font: FONT, stroke: () => colour("faint"), ticks: {show: false}, gap: 3};
    const grid = {stroke: () => colour("line"), width: 1};
    const yText = v => number(log ? 10 ** v : v, 4);
    this.plot = new uPlot({
      width: 300, height: 150, padding: [8, 14, 0, 0], legend: {show: false},
      cursor: {x: false, y: false, points: {show: false}, drag: {x: true, y: false, dist: 6}},
      scales: {x: {time: false, range: (_, a, b) => this.span = this.xRange(a, b)}, y: {range: () => this.yRange()}},
      series: [{}, {paths: () => null, points: {show: false}}],
      axes: [
        {...axis, size: 20, grid: {show: false},
          values: (_, ticks) => ticks.map(v => this.whole && v % 1 ? "" : number(v, 7))},
        {...axis, size: 52, space: 24, grid, values: (_, ticks) => ticks.map(yText),
          ...(log && {splits: (_, __, low, high) => logTicks(low, high, this.box.clientHeight / 28)})},
      ],
      hooks: {draw: [() => this.paint()]},
    }, [[0], [0]], this.box);
    new ResizeObserver(() => this.plot.setSize({width: this.box.clientWidth, height: this.box.clientHeight}))
      .observe(this.box);
    const over = this.plot.over;
    over.addEventListener("mousemove", event => {
      const at = this.nearest(event);
      showTip(event, at === null ? "" : describe(at));
    });
    over.addEventListener("mouseleave", event => showTip(event, ""));
    over.addEventListener("click", event => {
      const at = this.nearest(event);
      if (at !== null && click) click(at);
    });
  }

  // A zoom stays for as long as `xs` is the same array.
  show(xs, layers, rule = null, empty = "") {
    const same = xs === this.xs;
    Object.assign(this, {xs, layers, rule});
    if (empty) this.box.dataset.empty = empty; else delete this.box.dataset.empty;
    if (same && this.plot.scales.x.min !== null) {
      const [min, max] = this.span;
      this.plot.setScale("x", {min, max});
    } else {
      this.plot.setData(xs.length ? [xs, xs] : [[0], [0]]);
    }
  }

  xRange(low, high) {
    const first = this.xs[0] ?? 0, last = this.xs.at(-1) ?? 0;
    const margin = Math.max((last - first) * 0.02, this.whole ? 0.5 : 0) || Math.abs(first) * 0.1 || 1;
    return high <= low || (low <= first && high >= last) ? [first - margin, last + margin] : [low, high];
  }

  yRange() {
    const [min, max] = this.span ?? [];
    let low = this.rule?.y ?? Infinity, high = this.rule?.y ?? -Infinity;
    for (const {ys, aside} of this.layers) {
      if (aside) continue;
      ys.forEach((y, i) => {
        if (y === null || this.xs[i] < min || this.xs[i] > max) return;
        low = Math.min(low, y);
        high = Math.max(high, y);
      });
    }
    if (low > high) return [-1, 1];
    const least = this.log ? 0.01 : Math.max(Math.abs(high) * 1e-9, 1e-15);
    const margin = Math.max((high - low) * 0.08, high > low ? least : this.log ? 0.3 : Math.abs(high) || 1);
    return [low - margin, high + margin];
  }

  paint() {
    const plot = this.plot;
    if (!plot) return;
    const {ctx, bbox} = plot, ratio = devicePixelRatio;
    const top = bbox.top, bottom = bbox.top + bbox.height;
    const across = this.xs.map(x => plot.valToPos(x, "x", true));
    const up = y => Math.max(top, Math.min(bottom, plot.valToPos(y, "y", true)));
    ctx.save();
    ctx.beginPath();
    ctx.rect(bbox.left, 0, bbox.width, bottom + 4 * ratio);
    ctx.clip();
    ctx.lineWidth = 1.3 * ratio;
    if (this.rule) {
      const y = up(this.rule.y);
      ctx.fillStyle = colour(this.rule.colour);
      ctx.fillRect(bbox.left, y - ratio / 2, bbox.width, ratio);
      Object.assign(ctx, {font: FONT.replace("11", 12 * ratio), textAlign: "right", textBaseline: "bottom"});
      ctx.fillText(this.rule.label ?? "", bbox.left + bbox.width - 2, y - 1);
    }
    for (const {ys, colour: name, size, hollow, joined} of this.layers) {
      const r = size * ratio;
      if (size < 1.5) {
        this.speckle(ys, across, up, Math.round(2 * r), name);
        continue;
      }
      ctx.fillStyle = ctx.strokeStyle = colour(name);
      if (joined) {
        ctx.beginPath();
        ys.forEach((y, i) => y === null || ctx.lineTo(across[i], up(y)));
        ctx.stroke();
      }
      ys.forEach((y, i) => {
        if (y === null) return;
        ctx.beginPath();
        ctx.arc(across[i], up(y), r, 0, 2 * Math.PI);
        if (hollow) ctx.stroke(); else ctx.fill();
      });
    }
    ctx.restore();
  }

  // Thousands of marks are set as pixels: without a graphics card, each shape would be rasterised apart.
  speckle(ys, across, up, side, name) {
    const {ctx} = this.plot, {width, height} = ctx.canvas;
    const image = new ImageData(width, height), pixels = new Uint32Array(image.data.buffer);
    ctx.fillStyle = colour(name);
    const bytes = [1, 3, 5].map(at => parseInt(ctx.fillStyle.slice(at, at + 2), 16));
    const [ink] = new Uint32Array(Uint8Array.of(...bytes, 255).buffer);
    ys.forEach((y, i) => {
      const left = Math.round(across[i] - side / 2);
      if (y === null || left < 0 || left + side > width) return;
      const top = Math.max(0, Math.round(up(y) - side / 2));
      for (let row = top; row < top + side; row++) pixels.fill(ink, row * width + left, row * width + left + side);
    });
    const sheet = new OffscreenCanvas(width, height);
    sheet.getContext("2d").putImageData(image, 0, 0);
    ctx.drawImage(sheet, 0, 0);
  }

  nearest(event) {
    const plot = this.plot, frame = plot.over.getBoundingClientRect();
    let best = null, least = 10;
    this.xs.forEach((x, i) => {
      const across = plot.valToPos(x, "x") + frame.left - event.clientX;
      if (Math.abs(across) > least) return;
      for (const {ys} of this.layers) {
        if (ys[i] === null) continue;
        const up = Math.max(0, Math.min(frame.height, plot.valToPos(ys[i], "y")));
        const distance = Math.hypot(across, up + frame.top - event.clientY);
        if (distance < least) [best, least] = [i, distance];
      }
    });
    return best;
  }
}

function logTicks(low, high, most) {
  most = Math.max(most, 3);
  if (high - low < 0.7) {
    const [from, to] = [10 ** low, 10 ** high], rough = (to - from) / most;
    const step = [1, 2, 5, 10].map(m => m * 10 ** Math.floor(Math.log10(rough))).find(s => s >= rough);
    return range(Math.ceil(most) + 1).map(i => Math.log10((Math.ceil(from / step) + i) * step)).filter(v => v <= high);
  }
  const stride = Math.ceil((high - low) / most), first = Math.floor(low / stride) * stride;
  const within = high - low < most / 3 ? [1, 2, 5] : high - low < most / 2 ? [1, 3] : [1];
  return range(Math.ceil(most) + 2).flatMap(i => within.map(m => first + i * stride + Math.log10(m)))
    .filter(v => low <= v && v <= high);
}

// Entries from -1 to 1, with their labels and, where there is room, their values.
class HeatMap {
  constructor(id) {
    this.box = $(id);
    this.canvas = this.box.appendChild(make("canvas", {}));
    new ResizeObserver(() => this.paint()).observe(this.box);
    this.canvas.onmouseleave = event => showTip(event, "");
    this.canvas.onmousemove = event => {
      const {left, width, height} = this.cells ?? {};
      const i = Math.floor(event.offsetY / height), j = Math.floor((event.offsetX - left) / width);
      showTip(event, this.table?.values[i]?.[j] === undefined ? "" : this.table.describe(i, j));
    };
  }

  // `table` is {values, rows, columns, describe}, or null with the reason why there is none.
  show(table, empty) {
    this.table = table;
    if (table) delete this.box.dataset.empty; else this.box.dataset.empty = empty;
    this.paint();
  }

  paint() {
    const {canvas, box, table} = this, ratio = devicePixelRatio;
    const [across, down] = [box.clientWidth, box.clientHeight];
    Object.assign(canvas, {width: across * ratio, height: down * ratio});
    Object.assign(canvas.style, {width: `${across}px`, height: `${down}px`});
    if (!table) return;
    const ctx = canvas.getContext("2d"), {values, rows, columns} = table;
    ctx.scale(ratio, ratio);
    Object.assign(ctx, {font: FONT, textBaseline: "middle", fillStyle: colour("faint")});
    const left = Math.min(80, Math.max(...rows.map(text => ctx.measureText(text).width))) + 8;
    const width = Math.min(80, (across - left) / columns.length), height = Math.min(60, (down - 16) / rows.length);
    this.cells = {left, width, height};
    const shortened = (text, room) => {
      let length = Math.min(text.length, 40);
      if (ctx.measureText(text).width <= room) return text;
      while (length > 1 && ctx.measureText(`${text.slice(0, length)}…`).width > room) length--;
      return `${text.slice(0, length)}…`;
    };
    const rowStride = Math.ceil(12 / height), columnStride = Math.ceil(28 / width);
    ctx.textAlign = "right";
    rows.forEach((text, i) => i % rowStride || ctx.fillText(shortened(text, 80), left - 5, Math.max(5, (i + 0.5) * height)));
    ctx.textAlign = "center";
    columns.forEach((text, j) => j % columnStride
      || ctx.fillText(shortened(text, width * columnStride - 2), left + (j + 0.5) * width, rows.length * height + 9));
    const [positive, negative, ink, paper] = ["now", "bad", "ink", "card"].map(colour);
    const gap = Math.min(width, height) > 8 ? 1 : 0;
    values.forEach((line, i) => line.forEach((value, j) => {
      const [x, y] = [left + j * width, i * height];
      ctx.globalAlpha = Math.abs(value ?? 0) ** 1.5;
      ctx.fillStyle = value > 0 ? positive : negative;
      ctx.fillRect(x, y, width - gap, height - gap);
      ctx.globalAlpha = 1;
      if (width < 34 || height < 13) return;
      ctx.fillStyle = Math.abs(value) > 0.75 ? paper : ink;
      ctx.fillText(value?.toFixed(width > 52 ? 4 : width > 42 ? 3 : 2) ?? "–", x + width / 2, y + height / 2);
    }));
  }
}
