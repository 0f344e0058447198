"""What a steered fit leaves in its output folder: the report of `knolls fit`, and the decisions."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from knolls.output import write_json, write_text
from knolls.report.document import document
from knolls.report.folder import write_report
from knolls.report.summary import summary
from knolls.steering.helm import Helm
from knolls.steering.state import Choice, constraints_of

SCRIPT = "decisions.steer"


def write(helm: Helm, out: Path) -> tuple[dict[str, Any], str]:
    """Returns the JSON document and the summary. A mere look leaves an earlier fit's report alone."""
    state, result, failures = helm.state, helm.result, helm.evaluator.failures
    spare = [c for c, on in zip(constraints_of(helm.job), state.switches.constraints, strict=True) if not on]
    problem = replace(state.problem(helm.job), start=helm.job.problem.start)
    job = replace(helm.job, problem=problem, spare_constraints=spare)
    if len(helm.log.decisions) == 1:
        return document(job, result, failures) | _steering(helm), summary(job, result)
    write_text(out / SCRIPT, helm.log.script())
    fitted, text = write_report(job, result, out, failures)
    write_json(out / "result.json", whole := fitted | _steering(helm))
    return whole, text


def _steering(helm: Helm) -> dict[str, Any]:
    state, names, analysis = helm.state, helm.names, helm.analysis
    step = analysis.step(state.choice) if state.choice and not analysis.obstacle else None
    return {
        "excluded": {
            "parameters": [names.parameters[j] for j in np.flatnonzero(~state.switches.parameters)],
            "rows": names.rows[~state.switches.data],
            "constraints": [names.constraints[n] for n in np.flatnonzero(~state.switches.constraints)],
        },
        "failed": names.rows[state.failed],
        "step": step
        and {
            **_choice(step.choice),
            "values": dict(zip(names.parameters, step.values, strict=True)),
            "predicted": step.chi2,
            "singular_values": step.singular_values,
        },
        "trials": [{**_choice(t.choice), "predicted": t.predicted, "chi2": t.chi2} for t in analysis.trials],
        "decisions": [{"command": d.command, "chi2": d.chi2} for d in helm.log.in_force()],
    }


def _choice(choice: Choice) -> dict[str, Any]:
    return {"lambda": choice.lam, "k": choice.k, "factor": choice.factor, "scaling": choice.scaling}
