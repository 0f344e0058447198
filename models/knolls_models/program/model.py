"""One evaluation of a program: a new folder, its inputs, the run, and its outputs."""

import json
import os
import re
import shutil
import tempfile
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from knolls_models.errors import EvaluationError, InputError
from knolls_models.model import Calculated, Model
from knolls_models.program import processes
from knolls_models.program.extraction import extract
from knolls_models.program.failures import keep
from knolls_models.program.instructions import parse_instructions
from knolls_models.program.plan import PARAMETERS_FILE, ROWS_FILE, STDERR_FILE, Plan, Program, Task
from knolls_models.program.printed import printed_values
from knolls_models.program.templates import parse_template, spell_point
from knolls_models.text import decode, read_bytes
from knolls_solver.problem import Vector

_LACKS_FILE = re.compile("No such file|Cannot open file|No module named|: not found", re.IGNORECASE)
_CONTROLS_AS_BLANKS = bytes(32 if code < 32 and code not in b"\t\n\r" else code for code in range(256))


def build(config: Plan, folder: Path) -> Model:
    """The factory."""
    runners = [_Runner(program, config, folder.absolute()) for program in config["programs"]]

    def model(point: Vector, part: int, jacobian: bool) -> Calculated:
        task = config["tasks"][part]
        return runners[task["program"]].evaluate(point, task)

    return model


class _Runner:
    def __init__(self, program: Program, plan: Plan, folder: Path) -> None:
        self._program, self._plan, self._folder = program, plan, folder
        self._templates = {
            target: parse_template(file["text"], file["source"], plan["parameters"])
            for target, file in program["templates"].items()
        }
        self._instructions = {
            output: parse_instructions(file["text"], file["source"])
            for output, file in program["instructions"].items()
        }
        self._source, self._files = folder, program["files"]
        if program["build"]:
            self._build()

    def evaluate(self, point: Vector, task: Task) -> Calculated:
        spelled = spell_point(point, self._plan["widths"], self._plan["parameters"])
        run = self._new_folder()
        try:
            self._write_inputs(run, spelled, task)
            self._run(self._program["command"], run, self._program["stdin"], self._plan["timeout"])
            values = np.array(self._read_outputs(run, task))
            failed = np.flatnonzero(~np.isfinite(values))
            if not failed.size:
                return Calculated(values)
            values[failed] = np.nan
            first = task["names"][failed[0]] if task["names"] else f"its value {failed[0] + 1}"
            others = f" and {failed.size - 1} more" * (failed.size > 1)
            cause = f"ended with exit status 0, but gave asterisks, NaN or infinity for {first}{others}."
            return Calculated(values, note=self._account(run, self._program["name"], cause))
        except EvaluationError as error:
            raise EvaluationError(self._account(run, self._program["name"], str(error))) from None
        finally:
            shutil.rmtree(run, ignore_errors=True)

    def _build(self) -> None:
        """Run the build command once. What it leaves takes the place of the shipped files."""
        built = self._new_folder()
        try:
            self._run(self._program["build"], built, None, None)
        except EvaluationError as error:
            who = f"{self._program['build'][0]}, building {self._program['name']},"
            raise EvaluationError(self._account(built, who, str(error))) from None
        stale = {*self._instructions, self._program["stdout"], STDERR_FILE}
        found = (path.relative_to(built).as_posix() for path in built.rglob("*") if path.is_file())
        self._source, self._files = built, [name for name in found if name not in stale]

    def _new_folder(self) -> Path:
        run = Path(tempfile.mkdtemp(prefix=".run-", dir=self._folder))
        for name in [*self._files, *self._templates, *self._instructions, self._program["stdout"]]:
            (run / name).parent.mkdir(parents=True, exist_ok=True)
        # Copies, not links: a program may write to any file that it is given.
        for name in self._files:
            shutil.copy(self._source / name, run / name)
        return run

    def _write_inputs(self, run: Path, spelled: Sequence[str], task: Task) -> None:
        for target, template in self._templates.items():
            encoding = self._program["templates"][target]["encoding"]
            (run / target).write_bytes(template.fill(spelled).encode(encoding, "replace"))
        if not self._templates:
            parameters = dict(zip(self._plan["parameters"], map(float, spelled), strict=True))
            (run / PARAMETERS_FILE).write_text(json.dumps(parameters) + "\n")
        if task["columns"] is not None:
            (run / ROWS_FILE).write_text(json.dumps(task["columns"]) + "\n")

    def _run(self, command: Sequence[str], run: Path, stdin: str | None, timeout: float | None) -> None:
        streams = (
            run / stdin if stdin else Path(os.devnull),
            run / self._program["stdout"],
            run / STDERR_FILE,
        )
        if fault := processes.run(command, run, streams, timeout):
            raise EvaluationError(f"{fault}.")

    def _read_outputs(self, run: Path, task: Task) -> list[float]:
        try:
            if not self._instructions:
                return printed_values(_read_output(run, self._program["stdout"]), task["size"], task["names"])
            values: dict[str, float] = {}
            for output, instructions in self._instructions.items():
                values |= extract(instructions, _read_output(run, output), output)
            return [values[name] for name in task["names"] or ()]
        except (EvaluationError, InputError) as error:
            raise EvaluationError(f"ended with exit status 0, but {error}") from None

    def _account(self, run: Path, who: str, cause: str) -> str:
        """Tell of a failure, and keep its folder."""
        lines = [f"{who} {cause}"]
        streams = {"standard output": self._program["stdout"], "standard error": STDERR_FILE}
        tails = {stream: text for stream, name in streams.items() if (text := processes.tail(run / name))}
        tails = tails or {name: text for name in self._instructions if (text := processes.tail(run / name))}
        lines += [f"The end of its {stream}:\n{text}" for stream, text in tails.items()]
        if any(map(_LACKS_FILE.search, tails.values())):
            lines.append("If it lacks a file or module of yours, list that in [model] files.")
        return "\n".join([*lines, keep(run, self._program["name"])])


def _read_output(run: Path, name: str) -> str:
    if not (run / name).is_file():
        raise EvaluationError(f"it wrote no {name}.")
    content = read_bytes(run / name)
    try:
        return decode(content, name)
    except InputError:
        # Fortran writes a character variable that was never set as NULs.
        return decode(content.translate(_CONTROLS_AS_BLANKS), name)
