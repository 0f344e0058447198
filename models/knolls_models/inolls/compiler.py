"""Compile a user's unchanged CALCYJ with the driver, supplying ls.par.h."""

import os
import re
import shutil
import tempfile
from collections.abc import Mapping, Sequence
from importlib.resources import files
from pathlib import Path
from typing import NamedTuple

from knolls_models.errors import EvaluationError
from knolls_models.inolls.interface import IMPLICIT, Interface, header_values, read_interface
from knolls_models.inolls.sources import FIXED_FORM, FORTRAN, HEADER, defines_calcyj
from knolls_models.program import processes

# Old routines count on static local variables, and write X(1) for an array of any length.
_FLAGS = (
    *("-O2", "-std=legacy", "-w", "-fno-backtrace", "-fdollar-ok", "-fd-lines-as-comments"),
    *("-fno-automatic", "-fno-aggressive-loop-optimizations", "-ffree-line-length-none"),
)
_CARDS, _LONG_LINES, _FREE = "-ffixed-line-length-72", "-ffixed-line-length-none", "-ffree-form"


class Executable(NamedTuple):
    path: Path
    interface: Interface


def compile_calcyj(
    folder: Path, sources: Sequence[str], needed: Mapping[str, int], flags: Sequence[str]
) -> Executable:
    """Build in a new folder below `folder`, which holds the sources. `needed` gives the least dimensions."""
    compiler = os.environ.get("FC") or "gfortran"
    if not shutil.which(compiler):
        raise EvaluationError(
            f'CALCYJ needs the compiler "{compiler}", which is not on the PATH. Install gfortran on each '
            "worker (apt install gfortran, brew install gcc, module load gcc), or set FC to its path there."
        )
    place = Path(tempfile.mkdtemp(prefix=".build-", dir=folder))
    build = _Build(place, [compiler, *_FLAGS, f"-I{place}", f"-I{folder}"], flags)
    complaints, mismatch = [], None
    for header in [""] if (folder / HEADER).exists() else _headers(header_values(needed)):
        (place / HEADER).write_text(header)
        try:
            objects, trees = zip(*(build.compile(folder / name) for name in sources), strict=True)
        except EvaluationError as fault:
            complaints.append(str(fault).replace(f"{folder}/", ""))
            continue
        try:
            interface = read_interface("\n".join(trees), needed)
        except EvaluationError as fault:
            mismatch = fault
            continue
        return Executable(build.link(objects), interface)
    # A header that does not suit the routine adds errors of its own, so the shortest account is the true one.
    raise mismatch or EvaluationError(min(complaints, key=len))


def _headers(dimensions: Mapping[str, int]) -> list[str]:
    """ls.par.h for a routine that includes it after its IMPLICIT statement, before it, or in its place."""
    typed = "".join(f"      INTEGER {name}\n" for name in dimensions)
    values = "".join(f"      PARAMETER ({name} = {size})\n" for name, size in dimensions.items())
    return [typed + values, values, f"      {IMPLICIT}\n{values}"]


class _Build(NamedTuple):
    place: Path
    command: Sequence[str]
    flags: Sequence[str]

    def compile(self, source: Path) -> tuple[Path, str]:
        """The object file, and the parse tree if CALCYJ is in it."""
        if source.suffix.lower() not in FORTRAN:
            return source, ""
        text, target = source.read_text("utf-8"), self.place / f"{source.name}.o"
        language = ["-x", "f77"] if source.suffix.lower() == ".f77" else []
        complaints = []
        for form in _forms(text) if source.suffix.lower() in FIXED_FORM else [_FREE]:
            arguments = [form, *self.flags, *language, str(source)]
            failed, said = self._run("-c", *arguments, "-o", str(target))
            if failed:
                complaints.append(said)
            elif defines_calcyj(text):
                return target, self._run("-fsyntax-only", "-fdump-fortran-original", *arguments)[1]
            else:
                return target, ""
        raise _failure(f"{source.name} does not compile", min(complaints, key=len))

    def link(self, objects: Sequence[Path]) -> Path:
        driver = self.place / "knolls_driver.f90"
        driver.write_bytes((files(__package__) / "driver.f90").read_bytes())
        failed, said = self._run(driver.name, *map(str, objects), *self.flags, "-o", "calcyj")
        if failed:
            raise _failure(
                "CALCYJ does not link. Give --model every source that it needs, parted by commas and with no "
                "main program, and put libraries in FFLAGS",
                re.sub(rf"{re.escape(str(self.place))}/|\S*/ld: ", "", said),
            )
        return self.place / "calcyj"

    def _run(self, *arguments: str) -> tuple[bool, str]:
        """Whether the compiler failed, and what it said."""
        log = self.place / "compiler.txt"
        log.unlink(missing_ok=True)
        fault = processes.run([*self.command, *arguments], self.place, (Path(os.devnull), log, log), None)
        return bool(fault), log.read_text(errors="replace")


def _forms(text: str) -> list[str]:
    """The ways to read a fixed-form file, the likeliest first.

    Beyond column 72 stands a card's number or the rest of a statement, and a statement cut there may compile.
    """
    for line in text.split("\n"):
        if line[:1] not in "cCdD*#":
            code = re.sub(r"^[ \d]{0,5}\t[1-9]?", " " * 6, line).partition("!")[0].rstrip()
            numbered = len(code) == 80 and re.fullmatch(r"[\w .]*\d", code[72:])
            if not numbered and re.match(r"\S\S|.+[-+*/=(),']", code[71:]):
                return [_LONG_LINES, _CARDS, _FREE]
    return [_CARDS, _LONG_LINES, _FREE]


def _failure(cause: str, said: str) -> EvaluationError:
    lines = [line[:200] for line in said.splitlines() if line.strip()]
    return EvaluationError("\n    ".join([f"{cause}:", *lines[:20]]))
