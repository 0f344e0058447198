// The page's one connection to the fit: it sends commands, follows the state, and has the parts redrawn.
"use strict";

const TOKEN = new URLSearchParams(location.search).get("token");

async function ask(route, query = {}, body = undefined) {
  const method = body === undefined ? "GET" : "POST";
  const response = await fetch(`page/${route}?${new URLSearchParams({...query, token: TOKEN})}`, {method, body});
  return response.json();
}

class Page {
  constructor(job, state) {
    // `flips` are clicks on check boxes that the fit has not reached yet.
    Object.assign(this, {job, state, step: null, status: null, flips: [], sending: 0, ticket: 0, problem: ""});
    this.outbox = Promise.resolve();
    document.title = `${job.title} – knolls`;
    $("title").textContent = job.title;
    this.controls = new Controls(this);
    this.parameters = new ParameterList(this);
    this.data = new DataList(this);
    this.plots = new Plots(this);
    this.adopt(state);
    matchMedia("(prefers-color-scheme: dark)").onchange = () => this.adopt(this.state);
  }

  // The trial of the step that the sliders show, if it was tried.
  get trial() {
    return this.state.trials[this.step?.trial];
  }

  get busy() {
    return this.sending > 0 || !this.status || this.status.waiting > 0 || this.status.finished < this.ticket;
  }

  // Commands leave one after another, so that they arrive in the order of the clicks.
  order(...lines) {
    this.sending++;
    this.problem = "";
    this.drawActivity();
    return this.outbox = this.outbox.then(async () => {
      const {ticket, error} = await ask("commands", {}, lines.join("\n")).catch(() => ({error: "knolls does not answer."}));
      this.sending--;
      this.problem = error ?? "";
      this.ticket = ticket ?? this.ticket;
      this.leaving = Boolean(ticket) && lines[0] === "quit";
      this.wake?.();
      return this.ticket;
    });
  }

  stop() {
    this.outbox = this.outbox.then(() => ask("stop", {}, "")).catch(() => {});
  }

  async flip(kind, members, on, words = this.words(kind, members)) {
    if (!members.length) return;
    const flip = {kind, members, on, ticket: Infinity}, sent = this.order(`${on ? "include" : "exclude"} ${words}`);
    this.flips.push(flip);
    this.drawLists();
    flip.ticket = await sent;
  }

  wanted(kind) {
    const mask = [...this.state.on[kind]];
    for (const flip of this.flips) if (flip.kind === kind) for (const i of flip.members) mask[i] = Number(flip.on);
    return mask;
  }

  words(kind, members) {
    if (kind === "parameters") return members.map(j => this.job.parameters[j].word).join(" ");
    if (kind === "constraints") return members.map(n => `constraint:${n + 1}`).join(" ");
    const runs = [];
    for (const row of members.map(i => this.job.rows[i]).sort((a, b) => a - b)) {
      if (runs.at(-1)?.[1] === row - 1) runs.at(-1)[1] = row; else runs.push([row, row]);
    }
    return runs.map(([first, last]) => `row:${first}-${last}`).join(" ");
  }

  async follow() {
    while (!this.gone) {
      const woken = new Promise(resolve => { this.wake = resolve; });
      try {
        await this.refresh();
      } catch {
        this.gone = this.leaving;
        document.body.classList.add("gone");
        $("verdict").textContent = this.gone ? "Finished: the report is in the output folder" : "knolls does not answer; your decisions are stored";
      }
      const pause = this.busy ? (this.status?.work?.seconds > 1 ? 300 : 40) : 1000;
      await Promise.race([woken, new Promise(resolve => setTimeout(resolve, document.body.matches(".gone") ? 2000 : pause))]);
    }
  }

  async refresh() {
    const status = await ask("status");
    const stale = status.revision !== this.state.revision || document.body.matches(".gone");
    const state = stale && await ask("state"), flips = this.flips.length;
    document.body.classList.remove("gone");
    this.flips = this.flips.filter(({ticket}) => ticket > status.finished);
    if (state) await this.adopt(state); else if (flips) this.drawLists();
    if (state || status.running.length !== this.status?.running.length) this.plots.drawHistory(status.running);
    this.status = status;
    $("evaluations").textContent = status.evaluations;
    drawWorkers(status);
    this.drawActivity();
  }

  async adopt(state) {
    const before = this.state, first = !this.status;
    this.state = state;
    if (state.choice && (first || state.choice.text !== before.choice?.text || state.chosen !== before.chosen)) {
      this.controls.choice = {...state.choice};
    }
    if (first || state.trials.length !== before.trials.length) {
      this.controls.showTable(state.trials.length ? "trials" : "directions");
    }
    $("chi2").textContent = number(state.chi2, 8);
    $("variance").textContent = number(state.dof > 0 && state.chi2 !== null ? state.chi2 / state.dof : null, 5);
    $("dof").textContent = state.dof;
    Object.assign($("verdict"), {
      textContent: state.converged ? "converged" : "not converged", title: state.message,
      className: state.converged ? "pill good" : "pill",
    });
    this.drawLists();
    drawTrials(this);
    drawDecisions(this);
    this.plots.drawHistory([]);
    await this.predict();
    this.plots.drawMatrix();
  }

  // One request at a time: however fast a slider moves, the last position is what gets drawn.
  predict() {
    this.outdated = true;
    return this.predicting ??= (async () => {
      await null;
      while (this.outdated) {
        this.outdated = false;
        const step = this.state.obstacle ? {error: this.state.obstacle}
          : await ask("step", {options: this.controls.options()}).catch(() => ({error: ""}));
        [this.step, this.obstacle] = "error" in step ? [null, step.error] : [step, ""];
        this.controls.drawStep();
        this.parameters.drawStep();
        this.plots.drawStep();
        drawDirections(this);
        markTrial(this);
      }
      this.predicting = null;
      this.drawActivity();
    })();
  }

  drawLists() {
    this.parameters.draw();
    this.data.draw();
  }

  advice() {
    const {trial, state} = this;
    if (!trial) return state.message;
    if (trial.outcome === "failed") return "The model failed for some data at the end of this step.";
    const change = `χ² ${trial.outcome ? "rises" : "falls"} from ${number(state.chi2, 7)} to ${number(trial.chi2, 7)}.`;
    return trial.outcome ? `${change} Shorten the step, or accept it to get round a bend.` : change;
  }

  drawActivity() {
    const {state, busy} = this, {work, notice, waiting} = this.status ?? {};
    const trouble = this.problem || (notice?.error && notice.text) || this.trial?.error
      || (state.failed.some(i => state.on.data[i]) && `${state.obstacle}\n${state.modelError}`.trim());
    let text = trouble || notice?.text || this.obstacle || this.advice();
    if (busy) {
      const tasks = work?.total ? `: ${work.done} of ${work.total} tasks, ${Math.round(work.seconds)} s` : "…";
      text = `${work?.command.trim() ?? "Working"}${tasks}${waiting > 1 ? `; ${waiting - 1} more waiting` : ""}`;
    }
    write($("notice"), text);
    $("notice").className = trouble && !busy ? "bad" : "";
    Object.assign($("progress"), {hidden: !busy, max: work?.total || 1, value: work?.done ?? 0});
    $("stop").hidden = !busy;
    document.body.ariaBusy = busy;
    this.controls.drawButtons();
  }
}

Promise.all([ask("job"), ask("state")]).then(([job, state]) => new Page(job, state).follow());
