// What each plot shows of the fit.
"use strict";

const logarithm = value => value > 0 ? Math.log10(value) : null;

class DataPlot {
  constructor(page) {
    this.page = page;
    const {job} = page;
    this.chart = new Chart("residuals", {describe: at => this.describe(this.order[at]), click: at => page.data.reveal(this.order[at])});
    $("plot-group").append(new Option("all data", -1), ...job.groups.map((group, n) => new Option(group.name, n)));
    $("plot-group").hidden = job.groups.length < 2;
    $("plot-axis").append(new Option("by row", -1), ...job.axes.map((axis, n) => new Option(`by ${axis.name}`, n)));
    $("plot-axis").hidden = !job.axes.length;
    $("plotted").options[0].text = job.weighted ? "Residuals / σ" : "Residuals";
    $("plot-axis").onchange = () => { this.arrange(); this.draw(); };
    $("plot-group").onchange = () => { this.chooseAxis(); this.draw(); };
    $("plotted").onchange = () => this.draw();
    this.chooseAxis();
  }

  members() {
    const {job} = this.page, group = Number($("plot-group").value);
    return range(job.rows.length).filter(i => group < 0 || job.groupOf[i] === group);
  }

  // The job's own axis, unless that would hide some of the data.
  chooseAxis() {
    const {job} = this.page, own = job.axes.findIndex(axis => axis.name === job.x);
    $("plot-axis").value = own >= 0 && this.members().every(i => job.axes[own].values[i] !== null) ? own : -1;
    this.arrange();
  }

  arrange() {
    const {job} = this.page, along = job.axes[$("plot-axis").value]?.values ?? job.rows;
    this.order = this.members().filter(i => along[i] !== null).sort((a, b) => along[a] - along[b]);
    this.xs = this.order.map(i => along[i]);
    this.chart.whole = along === job.rows;
  }

  draw() {
    const {job, state, step} = this.page, on = state.on.data, count = this.order.length;
    const size = count > 1500 ? 0.9 : count > 100 ? 2 : 3.5;
    const residuals = $("plotted").value === "residuals";
    const layer = (label, colour, values, wanted, more) =>
      values && {label, colour, size, ys: this.order.map(i => Boolean(on[i]) === wanted ? values[i] : null), ...more};
    const layers = (residuals ? [
      layer("switched out", "out", state.residuals, false, {aside: true}),
      layer("now", "now", state.residuals, true),
      layer("predicted", "predicted", step?.residuals, true, {hollow: true, size: size * 1.3}),
      layer("tried", "tried", step?.tried, true, {size: size * 0.8}),
    ] : [
      layer("switched out", "out", job.observed, false, {aside: true}),
      layer("observed", "ink", job.observed, true, {hollow: true, size: size * 1.3}),
      layer("calculated", "now", state.calculated, true),
    ]).filter(Boolean);
    const failed = new Set(state.failed);
    layers.push({label: "failed", colour: "bad", size: 3, aside: true, ys: this.order.map(i => failed.has(i) ? -1e300 : null)});
    const used = layers.filter(({ys}) => ys.some(y => y !== null));
    $("legend").replaceChildren(...used.map(({label, colour, hollow}) =>
      make("span", {className: colour === "out" ? "faint" : colour}, `${hollow ? "○" : "●"} ${label}`)));
    this.chart.show(this.xs, used, residuals ? {y: 0, colour: "faint"} : null);
  }

  describe(i) {
    const {job, state, step} = this.page;
    return [
      job.labels[i],
      `observed ${number(job.observed[i], 8)}, calculated ${number(state.calculated[i], 8)}`,
      `residual ${number(state.residuals[i], 4)}` + (step ? `, predicted ${number(step.residuals[i], 4)}` : ""),
    ].join("\n");
  }
}

class Plots {
  constructor(page) {
    this.page = page;
    this.data = new DataPlot(page);
    this.singular = new Chart("singular", {
      log: true, whole: true, click: at => page.controls.setK(at + 1),
      describe: at => `${at + 1}: ${number(page.step.singular_values[at])}\n${page.step.mainly[at]}`,
    });
    this.history = new Chart("history", {log: true, whole: true, describe: at => `χ² ${number(this.trace[at], 8)}`});
    this.matrix = new HeatMap("matrix");
    onPick("matrix", () => this.drawMatrix());
  }

  drawStep() {
    const {step, controls} = this.page, values = step?.singular_values ?? [];
    const used = Math.min(controls.choice.k ?? Infinity, step?.rank), size = values.length > 30 ? 1.8 : 3.5;
    const layer = (colour, wanted) => ({colour, size, ys: values.map((s, j) => (j < used) === wanted ? logarithm(s) : null)});
    const lam = controls.choice.lam;
    this.singular.show(
      range(values.length).map(j => j + 1),
      [layer("out", false), layer("now", true)],
      lam > 0 ? {y: Math.log10(lam), colour: "predicted", label: "λ"} : null,
      step ? "" : "Needs the Jacobian",
    );
    this.data.draw();
    if (picked("matrix") === "vectors") this.drawMatrix();
  }

  drawMatrix() {
    const {job, state, step} = this.page;
    const free = range(job.parameters.length).filter(j => state.on.parameters[j]);
    const rows = free.map(j => job.parameters[j].name);
    const table = picked("matrix") === "vectors"
      ? step?.singular_values.length && {
        rows, columns: step.singular_values.map((_, k) => String(k + 1)), values: free.map(j => step.vectors[j]),
        describe: (i, k) => `${rows[i]} in direction ${k + 1}: ${step.vectors[free[i]][k]}`,
      }
      : state.correlation && {
        rows, columns: rows, values: state.correlation,
        describe: (i, j) => `${rows[i]}, ${rows[j]}\ncorrelation ${number(state.correlation[i][j])}\ncovariance ${number(state.covariance[i][j], 4)}`,
      };
    this.matrix.show(table || null, "Needs the Jacobian");
  }

  drawHistory(running) {
    const {state} = this.page;
    this.trace = [...state.trace, ...running];
    const ys = this.trace.map(logarithm), size = ys.length > 60 ? 1.6 : 2.8;
    const tried = state.trials.map(trial => ({colour: "tried", size, ys: [...ys.map(() => null), logarithm(trial.chi2)]}));
    const padded = tried.length ? [...ys, null] : ys;
    this.history.show(range(padded.length), [{colour: "now", size, joined: true, ys: padded}, ...tried]);
  }
}
