// The step's sliders and the buttons. Each button sends the commands that the shell would take.
"use strict";

const FAN = 6;

class Controls {
  constructor(page) {
    this.page = page;
    this.choice = {lam: 0, k: null, factor: 1, scaling: 1};
    const typed = (id, key, valid) => {
      $(id).oninput = () => {
        const value = Number($(id).value.replace(",", ".")), good = $(id).value.trim() !== "" && valid(value);
        $(id).classList.toggle("wrong", !good);
        if (good) this.change({[key]: value});
      };
      $(id).onblur = () => { $(id).classList.remove("wrong"); this.drawChoice(); };
    };
    typed("lambda", "lam", value => value >= 0 && value < 1e150);
    typed("k", "k", value => Number.isInteger(value) && value >= 1 && value < 1e9);
    typed("factor", "factor", value => value > 0 && value < 1e9);
    $("lambda-slider").oninput = ({target}) => {
      const [low, high] = this.decades(), share = target.value / target.max;
      this.change({lam: share ? Number((10 ** (low + share * (high - low))).toPrecision(3)) : 0});
    };
    $("k-slider").oninput = ({target}) => this.setK(Number(target.value));
    $("factor-slider").oninput = ({target}) => this.change({factor: Number(target.value)});
    onPick("scaling", () => this.change({lam: 0, k: null, scaling: Number(picked("scaling"))}));
    onPick("table", () => this.showTable(picked("table")));

    const sends = (id, lines) => { $(id).onclick = () => page.order(...[lines()].flat()); };
    for (const id of ["reject", "undo", "redo", "recall", "retry", "quit"]) sends(id, () => id);
    sends("accept", () => page.step.trial === page.state.chosen ? "accept" : `accept ${page.step.trial + 1}`);
    sends("jacobian", () => this.jacobianCommand());
    sends("try", () => [`step ${this.options()}`, "try"]);
    sends("fan", () => `fan ${this.options({lam: null})}`);
    sends("fan-k", () => {
      const {rank} = page.step, count = Math.min(rank, FAN);
      return `fan ${this.options({k: range(count).map(n => Math.round(rank * (n + 1) / count))})}`;
    });
    sends("auto", () => {
      const {lam, scaling} = this.choice, from = $("rule").value && lam && scaling === 1 ? `lambda=${lam}` : "";
      return `auto ${$("cycles").value} ${$("rule").value} ${from}`;
    });
    $("stop").onclick = () => page.stop();
    document.addEventListener("click", ({target}) => {
      if (!target.closest("details")) document.querySelector("details").open = false;
    });
  }

  options(overrides) {
    const {lam, k, factor, scaling} = {...this.choice, ...overrides};
    if (!scaling) return `gauss-newton factor=${factor}`;
    return `${lam === null ? "" : `lambda=${lam}`} ${k ? `k=${k}` : ""} factor=${factor} scaling=${scaling}`;
  }

  jacobianCommand() {
    const on = this.page.wanted("data"), out = range(on.length).filter(i => !on[i]);
    return [
      "jacobian", $("jacobian-all").checked && "all", $("jacobian-central").checked && "central",
      $("jacobian-data").checked ? "data" : out.length && `without ${this.page.words("data", out)}`,
    ].filter(Boolean).join(" ");
  }

  // The slider's span: from where lambda does nothing to where it stops the step.
  decades() {
    const {singular_values: values, rank} = this.page.step ?? {};
    return rank ? [Math.log10(values[rank - 1]) - 1.5, Math.log10(values[0]) + 1] : [-3, 3];
  }

  setK(k) {
    if (this.choice.scaling) this.change({k: k < this.page.step.singular_values.length ? k : null});
  }

  change(changes) {
    Object.assign(this.choice, changes);
    this.drawChoice();
    this.page.predict();
    this.drawButtons();
  }

  showTable(name) {
    pick("table", name);
    for (const other of ["directions", "trials"]) $(`${other}-box`).hidden = other !== name;
  }

  drawChoice() {
    const {step} = this.page, {lam, k, factor, scaling} = this.choice, [low, high] = this.decades();
    const count = step?.singular_values.length ?? 1, slider = $("lambda-slider");
    $("k-slider").max = count;
    const values = {
      "lambda": lam, "lambda-slider": lam && Math.max(1, slider.max * (Math.log10(lam) - low) / (high - low)),
      "k": step ? Math.min(k ?? count, count) : "", "k-slider": k ?? count, "factor": factor, "factor-slider": factor,
    };
    for (const [id, value] of Object.entries(values)) {
      if (document.activeElement !== $(id)) $(id).value = value;
      $(id).disabled = !step || (!scaling && !id.startsWith("factor"));
    }
    pick("scaling", scaling);
  }

  drawStep() {
    const {step} = this.page;
    $("predicted").textContent = number(step?.chi2, 7);
    $("predicted-variance").textContent = number(step?.variance, 5);
    $("length").textContent = number(step?.length, 4);
    this.drawChoice();
  }

  drawButtons() {
    const {state, step, trial, busy} = this.page;
    const enabled = {
      "jacobian": true, "try": step, "fan": step && this.choice.scaling, "fan-k": step?.rank > 1 && this.choice.scaling,
      "accept": trial && !this.page.predicting, "reject": state.trials.length, "auto": true, "quit": true,
      "undo": state.decisions.length > 1, "redo": state.canRedo,
    };
    const next = trial ? (trial.outcome ? "reject" : "accept") : state.missing.length ? "jacobian" : !state.converged && "try";
    for (const [id, can] of Object.entries(enabled)) {
      $(id).disabled = busy || !can;
      $(id).classList.toggle("next", id === next);
    }
    $("retry").hidden = busy || !state.failed.length;
    $("recall").hidden = busy || !state.canRecall;
    $("tried").textContent = !trial ? "–" : trial.chi2 === null ? "failed" : number(trial.chi2, 7);
    $("tried").className = trial?.outcome ? "bad" : "tried";
  }
}
