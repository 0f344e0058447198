"""The command language that the shell, the page and exported scripts share."""

from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

from knolls.output import write_text
from knolls.steering import syntax, tables
from knolls.steering.interactive import InteractiveFit, helm_of
from knolls.steering.state import GAUSS_NEWTON, Choice, SteeringError
from knolls_models.errors import InputError
from knolls_models.settings import suggestion
from knolls_solver.problem import ModelError, ProblemError

Handler = Callable[[InteractiveFit, str], str]
_STEP_OPTIONS = ("lambda", "k", "factor", "scaling")
_AUTO_OPTIONS = ("rule", "lambda", "width")
STOPPED = "Stopped. The evaluations that had finished are kept."
LEAVING = ("quit", "exit")
REFUSALS = (InputError, ProblemError, ModelError, OSError)
"""What a command may raise without harm to the fit."""


class Command(NamedTuple):
    usage: str
    help: str
    run: Handler
    decides: bool
    """Whether it is a decision about the fit, as against output."""


COMMANDS: dict[str, Command] = {}


def verb_of(line: str) -> str:
    """A line's command word; empty for a blank line or a comment."""
    return "".join(syntax.bare(line).lower().split()[:1])


def execute(fit: InteractiveFit, line: str) -> str:
    """Carry out one line, and give the text that answers it."""
    if len(line) > syntax.MAX_LINE:
        raise SteeringError(f"The line has over {syntax.MAX_LINE:,} characters. Split it, or use a pattern.")
    verb, helm = verb_of(line), helm_of(fit)
    helm.interrupted = False
    helm.idle()
    return _command_for(verb).run(fit, line.strip()[len(verb) :].strip()) if verb else ""


def replay(fit: InteractiveFit, script: str) -> str:
    """Carry out the lines, and give the last answer."""
    answer = ""
    for number, line in enumerate(script.split("\n"), 1):
        if verb_of(line) in LEAVING:
            break
        try:
            answer = execute(fit, line) or answer
        except SteeringError as error:
            raise SteeringError(f"line {number}: {error}") from None
        if helm_of(fit).interrupted:
            raise KeyboardInterrupt
    return answer


def _command_for(verb: str) -> Command:
    verb = {"?": "help", "exit": "quit"}.get(verb, verb)
    if verb not in COMMANDS:
        raise SteeringError(f'There is no command "{verb[:40]}". {suggestion(verb, COMMANDS, "commands")}')
    return COMMANDS[verb]


def _command(usage: str, help: str, decides: bool = True) -> Callable[[Handler], Handler]:
    def register(handler: Handler) -> Handler:
        COMMANDS[usage.split()[0]] = Command(usage, help, handler, decides)
        return handler

    return register


def _misuse(verb: str) -> SteeringError:
    return SteeringError(f"Write: {COMMANDS[verb].usage}")


def _nothing(verb: str, text: str) -> None:
    if syntax.bare(text):
        raise _misuse(verb)


def _names(fit: InteractiveFit, text: str) -> list[str]:
    return syntax.names(text, helm_of(fit).names.knows)


def _switched(fit: InteractiveFit, verb: str, text: str) -> list[str]:
    if names := _names(fit, text):
        return names
    raise _misuse(verb)


_NAMES = """A NAME is a parameter, a datum, a group of data or a constraint, in any case.
Also: row:3, row:3-8, constraint:1, failed, parameters, data, constraints,
and patterns with *. Where two things share a name, put parameter:, datum:,
group: or constraint: before it."""


@_command(
    "jacobian [all | NAME...] [central] [without DATA...]",
    """Compute the super-Jacobian at this point.
It has the switched-in parameters and those named (`all`: every one), and all data. The data after
`without` are switched out, and Jacobians skip their tasks until they are switched in or named.
`central` takes two-sided differences.""",
)
def _jacobian(fit: InteractiveFit, text: str) -> str:
    words = _names(fit, text)
    lower = [word.lower() for word in words]
    cut = lower.index("without") if "without" in lower else len(words)
    named = ["parameters" if w.lower() == "all" else w for w in words[:cut] if w.lower() != "central"]
    fit.jacobian(*named, central="central" in lower[:cut], without=words[cut + 1 :])
    return tables.after_jacobian(helm_of(fit))


@_command("exclude NAME...", f"Switch parameters, data or constraints out. It costs no evaluation.\n{_NAMES}")
def _exclude(fit: InteractiveFit, text: str) -> str:
    fit.exclude(*_switched(fit, "exclude", text))
    return tables.status(helm_of(fit))


@_command(
    "include NAME...",
    f"Switch parameters, data or constraints in. Only what the super-Jacobian lacks is computed.\n{_NAMES}",
)
def _include(fit: InteractiveFit, text: str) -> str:
    fit.include(*_switched(fit, "include", text))
    return tables.status(helm_of(fit))


def choice_of(text: str) -> Choice:
    """The choice that `step` would make with these options."""
    return Choice(**_step_options("step", text, many=False)).checked()


def _step_options(verb: str, text: str, many: bool) -> dict[str, Any]:
    given, words = syntax.options(text, _STEP_OPTIONS)
    chosen: dict[str, Any] = {}
    if words == ["gauss-newton"] and not many and "scaling" not in given:
        chosen["scaling"] = GAUSS_NEWTON
    elif words:
        raise _misuse(verb)
    elif given.get("scaling", "1") not in ("1", "2"):
        raise SteeringError(f'scaling is "{given["scaling"]}". Give 1 (the units) or 2 (the 95 % limits).')
    for key, value in given.items():
        read = syntax.whole if key in ("k", "scaling") else syntax.number
        listed = many and key in ("lambda", "k")
        numbers = [
            None if (key, v) == ("k", "all") else read(v, key)
            for v in (value.split(",") if listed else [value])
        ]
        chosen["lam" if key == "lambda" else key] = numbers if listed else numbers[0]
    return chosen


@_command(
    "step [lambda=X] [k=N] [factor=F] [scaling=1|2] [gauss-newton]",
    """Propose a step, and show what it is predicted to do.
lambda (default 0) damps the poorly determined directions, k keeps only the best determined ones,
and factor shortens the step. Scaling 1 (default) measures the parameters in their units, scaling 2
in their 95 % limits. The Jacobian is computed first if it is missing.""",
)
def _step(fit: InteractiveFit, text: str) -> str:
    return tables.proposal(helm_of(fit), fit.step(*choice_of(text)))


@_command("try", "Evaluate the model at the end of the proposed step.")
def _try(fit: InteractiveFit, text: str) -> str:
    _nothing("try", text)
    fit.try_step()
    return tables.trials(helm_of(fit))


@_command(
    "fan [lambda=X,Y,...] [k=N,M,...] [factor=F] [scaling=1|2]",
    """Try every pair of these lambda and k values in one round.
With neither, lambda ranges over the singular values.""",
)
def _fan(fit: InteractiveFit, text: str) -> str:
    fit.fan(**_step_options("fan", text, many=True))
    return tables.trials(helm_of(fit))


@_command(
    "accept [TRIAL]",
    "Move to the step just tried, even uphill.\nAfter a fan that is the best trial, or the one you name.",
)
def _accept(fit: InteractiveFit, text: str) -> str:
    fit.accept(syntax.whole(number, "The trial") if (number := syntax.bare(text)) else None)
    return tables.standing(helm_of(fit))


@_command("reject", "Drop the step and its trials, and keep the Jacobian.")
def _reject(fit: InteractiveFit, text: str) -> str:
    _nothing("reject", text)
    fit.reject()
    return tables.status(helm_of(fit))


@_command(
    "auto N [fletcher [lambda=X]] [width=W]",
    """Do up to N automatic cycles. Ctrl-C stops them at the best point so far.
Fletcher's rule starts from lambda, or else goes on from the last step.
width is the most evaluations to plan at once.""",
)
def _auto(fit: InteractiveFit, text: str) -> str:
    given, words = syntax.options(text, _AUTO_OPTIONS)
    words += [given["rule"]] if "rule" in given else []
    rules = [word for word in words if word[:1].isalpha()]
    counts = [word for word in words if word not in rules]
    if len(counts) != 1 or len(rules) > 1:
        raise _misuse("auto")
    message = fit.auto(
        syntax.whole(counts[0], "The number of cycles"),
        rule=rules[0] if rules else "default",
        lam=syntax.number(given["lambda"], "lambda") if "lambda" in given else None,
        width=syntax.whole(given["width"], "width") if "width" in given else None,
    )
    return f"{message}\n\n{tables.standing(helm_of(fit))}"


@_command("set NAME=VALUE...", "Set parameters by hand. It costs one evaluation.")
def _set(fit: InteractiveFit, text: str) -> str:
    fit.set(dict(syntax.assignments(text)))
    return tables.standing(helm_of(fit))


@_command("retry", "Evaluate again what failed at this point, once its cause is mended.")
def _retry(fit: InteractiveFit, text: str) -> str:
    _nothing("retry", text)
    fit.retry()
    return tables.status(helm_of(fit))


@_command(
    "undo [N | to DECISION]",
    """Take back the last move, or the last N.
A step with its trials and acceptance is one move. `show history` numbers the decisions.""",
)
def _undo(fit: InteractiveFit, text: str) -> str:
    match syntax.bare(text).lower().split():
        case []:
            fit.undo()
        case [moves]:
            fit.undo(syntax.whole(moves, "The number of moves"))
        case ["to", decision]:
            fit.undo(to=syntax.whole(decision, "The decision"))
        case _:
            raise _misuse("undo")
    return tables.standing(helm_of(fit))


@_command("redo", "Take back an undo or a restart.")
def _redo(fit: InteractiveFit, text: str) -> str:
    _nothing("redo", text)
    fit.redo()
    return tables.standing(helm_of(fit))


@_command("restart", "Go back to the job's start. No evaluation is forgotten.")
def _restart(fit: InteractiveFit, text: str) -> str:
    _nothing("restart", text)
    fit.undo(to=0)
    return tables.status(helm_of(fit))


@_command("recall", "Take up the values and switches that you had reached before the job was changed.")
def _recall(fit: InteractiveFit, text: str) -> str:
    _nothing("recall", text)
    fit.recall()
    return tables.standing(helm_of(fit))


@_command(
    "show [WHAT] [NAME...]",
    f"""Show the parameters and chi2, or another table.
WHAT is one of: {", ".join(tables.VIEWS)}.
For data, left and jacobian, names choose the data; `data` as a name lists them all.""",
    decides=False,
)
def _show(fit: InteractiveFit, text: str) -> str:
    what, helm = verb_of(text), helm_of(fit)
    if not what:
        return tables.standing(helm)
    matches = [view for view in tables.VIEWS if view.startswith(what)]
    if len(matches) != 1:
        raise SteeringError(f'There is no table "{what[:40]}". {suggestion(what, tables.VIEWS, "tables")}')
    named = _names(fit, text[len(what) :])
    if matches[0] in tables.DATA_VIEWS:
        rows = helm.names.select(named, helm.state.failed).data if named else None
        return tables.DATA_VIEWS[matches[0]](helm, rows)
    if named:
        raise _misuse("show")
    return tables.PLAIN_VIEWS[matches[0]](helm)


@_command(
    "export [FILE]",
    "Write the decisions as a script.\nReplay it with: knolls steer JOB < FILE",
    decides=False,
)
def _export(fit: InteractiveFit, text: str) -> str:
    if not text or text.startswith("#"):
        return fit.script().rstrip()
    path = Path(text.strip("\"'")).expanduser()
    if path.exists():
        raise SteeringError(f"{path} exists. Choose another name, or remove it.")
    write_text(path, fit.script())
    return f"Wrote {path}."


@_command("help [COMMAND]", "List the commands, or explain one.", decides=False)
def _help(fit: InteractiveFit, text: str) -> str:
    if verb := verb_of(text):
        command = _command_for(verb)
        return f"{command.usage}\n\n{command.help}"
    lines = [f"{verb:10}{command.help.splitlines()[0]}" for verb, command in COMMANDS.items()]
    return "\n".join([*lines, "", "The usual round is jacobian, step, try, accept. `help step` tells more."])


@_command("quit", "Write the report and leave. The next start returns to this state.", decides=False)
def _quit(fit: InteractiveFit, text: str) -> str:
    return ""
