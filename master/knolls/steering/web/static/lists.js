// The check lists of parameters, constraints and data, and the tables that only report.
"use strict";

const ROW_HEIGHT = 22;
const total = mask => mask.reduce((sum, on) => sum + on, 0);

class ParameterList {
  constructor(page) {
    this.page = page;
    const {parameters, constraints} = page.job, all = range(parameters.length);
    this.rows = parameters.map(({name, quoted}, j) => {
      const [box, label] = checkLabel(name, on => page.flip("parameters", [j], on));
      const value = make("input", {className: "value", ariaLabel: `value of ${name}`, title: "Type a value and press Enter. It costs one evaluation."});
      value.onblur = () => { value.value = number(page.state.values[j], 9); };
      value.onkeydown = ({key}) => {
        if (key === "Enter" && value.value !== number(page.state.values[j], 9)) page.order(`set ${quoted}=${value.value.trim()}`);
        if (key === "Enter" || key === "Escape") value.blur();
      };
      const [limit, proposed] = [cell("", "faint"), cell("", "predicted")];
      const row = make("tr", {}, cell(label, "wide"), cell(value), limit, proposed);
      return {row, box, value, limit, proposed};
    });
    $("parameters").append(...this.rows.map(({row}) => row));
    $("parameters-all").onclick = () => page.flip("parameters", all, true);
    $("parameters-none").onclick = () => page.flip("parameters", all, false);
    this.constraints = constraints.map((text, n) => {
      const [box, label] = checkLabel(text, on => page.flip("constraints", [n], on)), miss = cell("", "faint");
      $("constraints").append(make("tr", {}, cell(label, "wide"), miss));
      return {box, miss};
    });
    $("constraints-card").hidden = !constraints.length;
  }

  draw() {
    const {job, state} = this.page, on = this.page.wanted("parameters"), inForce = this.page.wanted("constraints");
    $("parameters-count").textContent = `${total(on)} of ${on.length}`;
    this.rows.forEach(({row, box, value, limit}, j) => {
      const {name} = job.parameters[j];
      box.checked = on[j];
      row.className = on[j] ? "" : "out";
      if (document.activeElement !== value) value.value = number(state.values[j], 9);
      limit.textContent = !on[j] ? "" : state.undetermined.includes(name) ? "undetermined"
        : state.atBounds.includes(name) ? "at a bound" : number(state.limits[j], 2);
    });
    this.constraints.forEach(({box, miss}, n) => {
      box.checked = inForce[n];
      miss.textContent = state.misses[n] ? `missed by ${number(state.misses[n], 3)}` : "holds";
    });
  }

  drawStep() {
    const {job, state, step} = this.page;
    this.rows.forEach(({proposed}, j) => {
      const moves = step && state.on.parameters[j], bound = moves && step.atBounds.includes(job.parameters[j].name);
      write(proposed, moves ? `${bound ? "⊣ " : ""}${number(step.values[j], 7)}` : "");
      proposed.title = moves ? `${bound ? "At a bound. " : ""}Change ${number(step.changes[j], 4)}, 95 % limit ${number(step.limits95[j], 2)}` : "";
    });
  }
}

// Only the rows in view exist in the document.
class DataList {
  constructor(page) {
    this.page = page;
    const {job} = page;
    this.folded = job.labels.map((label, i) => `${label} ${job.groups[job.groupOf[i]]?.name ?? ""}`.toLowerCase());
    this.members = job.groups.map(() => []);
    job.groupOf.forEach((group, i) => this.members[group]?.push(i));
    this.groups = job.groups.map(({name, word}, n) => {
      const [box, label] = checkLabel(name, on => page.flip("data", this.members[n], on, word));
      const [count, chi2] = [cell("", "faint"), cell("")];
      $("groups").append(make("tr", {}, cell(label, "wide"), count, chi2));
      return {box, count, chi2};
    });
    this.rows = [];
    $("filter").oninput = $("order").onchange = () => { $("data-scroll").scrollTop = 0; this.draw(); };
    $("data-scroll").onscroll = () => this.drawRows();
    new ResizeObserver(() => this.drawRows()).observe($("data-scroll"));
    $("data-all").onclick = () => page.flip("data", this.listed, true);
    $("data-none").onclick = () => page.flip("data", this.listed, false);
    $("exclude-failed").onclick = () => page.flip("data", page.state.failed, false);
  }

  draw() {
    const {job, state} = this.page, text = $("filter").value.trim().toLowerCase();
    const on = this.on = this.page.wanted("data"), failed = this.failed = new Set(state.failed);
    const badness = i => failed.has(i) ? Number.MAX_VALUE : Math.abs(state.residuals[i]);
    this.listed = range(job.rows.length).filter(i => this.folded[i].includes(text));
    if ($("order").value === "worst") this.listed.sort((a, b) => badness(b) - badness(a));
    $("data-count").textContent = `${total(on)} of ${on.length}`;
    const blocking = state.failed.filter(i => on[i]).length;
    Object.assign($("exclude-failed"), {hidden: !blocking, textContent: `switch out the ${blocking} that failed`});
    this.groups.forEach(({box, count, chi2}, n) => {
      const size = this.members[n].length, included = total(this.members[n].map(i => on[i]));
      Object.assign(box, {checked: included === size, indeterminate: included > 0 && included < size});
      count.textContent = `${included} of ${size}`;
      chi2.textContent = `χ² ${number(state.groups[n].chi2, 5)}`;
    });
    $("data").style.height = `${this.listed.length * ROW_HEIGHT}px`;
    this.drawRows();
  }

  drawRows() {
    if (!this.listed) return;
    const {job, state} = this.page, view = $("data-scroll");
    const first = Math.max(0, Math.floor(view.scrollTop / ROW_HEIGHT) - 4);
    while (this.rows.length < view.clientHeight / ROW_HEIGHT + 9) this.rows.push(this.newRow());
    this.rows.forEach((entry, n) => {
      const i = entry.datum = this.listed[first + n], {row, box, label, cells} = entry;
      row.hidden = i === undefined;
      if (row.hidden) return;
      row.style.top = `${(first + n) * ROW_HEIGHT}px`;
      row.className = this.on[i] ? "datum" : "datum out";
      box.checked = this.on[i];
      label.title = label.lastChild.textContent = job.labels[i];
      cells[0].textContent = number(job.observed[i]);
      cells[1].textContent = number(state.calculated[i]);
      cells[2].textContent = this.failed.has(i) ? "failed" : number(state.residuals[i], 3);
      cells[2].className = this.failed.has(i) ? "bad" : "";
    });
  }

  newRow() {
    const [box, label] = checkLabel("", on => this.page.flip("data", [entry.datum], on));
    const cells = range(3).map(() => make("span", {}));
    const entry = {row: $("data").appendChild(make("div", {}, label, ...cells)), box, label, cells};
    return entry;
  }

  reveal(i) {
    $("filter").value = "";
    this.draw();
    $("data-scroll").scrollTop = (this.listed.indexOf(i) - 2) * ROW_HEIGHT;
    this.drawRows();
    const {row} = this.rows.find(({datum}) => datum === i);
    row.animate({background: [colour("predicted"), "transparent"]}, 1500);
  }
}

function drawDirections({step, controls}) {
  const values = step?.singular_values ?? [], used = Math.min(controls.choice.k ?? Infinity, step?.rank);
  $("rank").textContent = step ? `rank ${step.rank} of ${values.length}, condition ${number(step.condition, 3)}` : "";
  $("guide").hidden = Boolean(step);
  // The rows are kept, since a slider redraws them many times a second.
  const body = $("directions");
  while (body.rows.length > values.length) body.lastChild.remove();
  for (let k = body.rows.length + 1; k <= values.length; k++) {
    body.append(make(
      "tr", {title: `Use the first ${k}`, onclick: () => controls.setK(k)},
      cell(k, "faint"), cell(""), cell(""), cell(""), cell("", "predicted"), cell("", "wide"),
    ));
  }
  [...body.rows].forEach((row, j) => {
    row.className = j < used ? "" : "out";
    [
      number(values[j], 5), number(step.components[j], 3), number(step.gains[j], 4),
      number(step.chi2_by_direction[j]), step.mainly[j],
    ].forEach((text, n) => write(row.cells[n + 1], text));
  });
}

function drawTrials(page) {
  const {trials} = page.state;
  $("trials-tab").textContent = trials.length ? `Trials (${trials.length})` : "Trials";
  $("trials").replaceChildren(...trials.map((trial, n) => make(
    "tr", {title: trial.error || "Show this step", onclick: () => page.controls.change(trial.choice)},
    cell(n + 1, "faint"), wideCell(trial.choice.text), cell(number(trial.predicted), "predicted"), cell(number(trial.chi2), "tried"),
    cell(number(trial.ratio, 3)), cell(trial.outcome, "bad"),
    cell(make("button", {className: "link", onclick: () => page.busy || page.order(`accept ${n + 1}`)}, "accept")),
  )));
}

function markTrial({step}) {
  [...$("trials").rows].forEach((row, n) => row.classList.toggle("chosen", n === step?.trial));
}

function drawDecisions(page) {
  $("decisions").replaceChildren(...page.state.decisions.map(([n, command, chi2]) => make(
    "tr", {title: "Go back to here", onclick: () => page.busy || page.order(`undo to ${n}`)},
    cell(n, "faint"), wideCell(command), cell(number(chi2, 7)),
  )).reverse());
}

function drawWorkers({workers, queued}) {
  const [slots, busy] = [1, 2].map(field => total(workers.map(worker => worker[field])));
  $("workers-count").textContent = workers.length ? `${busy} of ${slots} slots busy${queued ? `, ${queued} queued` : ""}` : "none connected";
  $("workers").replaceChildren(...workers.map(([name, slots, busy, done, note]) => make(
    "tr", {title: note}, wideCell(note ? `${name}: ${note}` : name),
    cell(slots <= 8 ? "■".repeat(busy) + "□".repeat(Math.max(0, slots - busy)) : `${busy} of ${slots}`, "slots"),
    cell(`${done} done`, "faint"),
  )));
}
