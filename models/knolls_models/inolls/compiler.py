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
from knolls_models.inolls.sources import FORTRAN, HEADER
from knolls_models.program import processes

ARGUMENTS = (
    *("IY1", "IJ1", "NPARM0", "NDATA0", "P0", "ICP0", "RCP0", "Y0", "ICY0", "RCY0", "Y1", "DYDP1"),
    *("NPARM1", "NDATA1", "ZFNERR", "JCP0", "JCY0"),
)
IMPLICIT = "IMPLICIT REAL*8 (A-H,O-Y), LOGICAL (Z)"

# Static local variables are what compilers of the time gave, and what old routines count on.
_FLAGS = ("-O2", "-std=legacy", "-fno-automatic", "-w", "-fno-backtrace", "-ffree-line-length-none")


class Executable(NamedTuple):
    path: Path
    reads_observed: bool
    """False only if the compiler shows that the routine never touches Y0."""


def compile_calcyj(
    folder: Path, sources: Sequence[str], dimensions: Mapping[str, int], flags: Sequence[str]
) -> Executable:
    """Build in a new folder below `folder`, which holds the sources."""
    compiler = os.environ.get("FC") or "gfortran"
    if not shutil.which(compiler):
        raise EvaluationError(
            f'CALCYJ needs the compiler "{compiler}", which is not on the PATH. Install gfortran on each '
            "worker (apt install gfortran, brew install gcc, module load gcc), or set FC to its path there."
        )
    place = Path(tempfile.mkdtemp(prefix=".build-", dir=folder))
    build = _Build(place, [compiler, *_FLAGS, f"-I{place}", f"-I{folder}"], flags)
    headers = [""] if (folder / HEADER).exists() else _headers(dimensions)
    faults = []
    # Cards end at column 72. A routine that makes no sense so may have been typed with longer lines.
    for options in ([], ["-ffixed-line-length-none"]):
        for header in headers:
            (place / HEADER).write_text(header)
            try:
                objects, trees = zip(
                    *(build.compile(folder / name, options) for name in sources), strict=True
                )
                reads_observed = _inspect(trees)
            except EvaluationError as fault:
                faults.append(str(fault).replace(f"{folder}/", ""))
            else:
                return Executable(build.link(objects), reads_observed)
    # A header that does not suit the routine adds errors of its own, so the shortest account is the true one.
    raise EvaluationError(min(faults, key=len))


def _headers(dimensions: Mapping[str, int]) -> list[str]:
    """ls.par.h for a routine that includes it after its IMPLICIT statement, before it, or in its place."""
    typed = "".join(f"      INTEGER {name}\n" for name in dimensions)
    values = "".join(f"      PARAMETER ({name} = {size})\n" for name, size in dimensions.items())
    return [typed + values, values, f"      {IMPLICIT}\n{values}"]


class _Build(NamedTuple):
    place: Path
    command: Sequence[str]
    flags: Sequence[str]

    def compile(self, source: Path, options: Sequence[str]) -> tuple[Path, str]:
        """The object file, and the compiler's own account of the code in it."""
        if source.suffix.lower() not in FORTRAN:
            return source, ""
        tree, target = self.place / f"{source.name}.tree", self.place / f"{source.name}.o"
        tree.unlink(missing_ok=True)
        form = ["-x", "f77"] if source.suffix.lower() == ".f77" else []
        options = [*options, *self.flags, *form, f"-fdump-tree-original={tree.name}"]
        self._run(["-c", *options, str(source), "-o", str(target)], f"{source.name} does not compile")
        return target, tree.read_text(errors="replace") if tree.exists() else ""

    def link(self, objects: Sequence[Path]) -> Path:
        driver = self.place / "knolls_driver.f90"
        driver.write_bytes((files(__package__) / "driver.f90").read_bytes())
        self._run(
            [driver.name, *map(str, objects), *self.flags, "-o", "calcyj"],
            "CALCYJ does not link. Give --model every source that it needs, parted by commas and with no "
            "main program, and put libraries in FFLAGS",
        )
        return self.place / "calcyj"

    def _run(self, arguments: Sequence[str], failure: str) -> None:
        log = self.place / "compiler.txt"
        log.unlink(missing_ok=True)
        if processes.run([*self.command, *arguments], self.place, (Path(os.devnull), log, log), None):
            said = [line for line in log.read_text(errors="replace").splitlines() if line.strip()]
            raise EvaluationError("\n    ".join([f"{failure}:", *(line[:200] for line in said[:20])]))


def _inspect(trees: Sequence[str]) -> bool:
    """Check CALCYJ's arguments in gfortran's dump of the code, and say whether Y0 may be read."""
    for tree in trees:
        if heading := re.search(r"^void calcyj \((.*)\)$", tree, re.MULTILINE):
            declared = [argument.strip() for argument in heading[1].split(",") if argument.strip()]
            _check_arguments(declared)
            observed = declared[ARGUMENTS.index("Y0")].split()[-1]
            # A contained procedure has a body of its own, so the whole file is searched.
            bodies = re.sub(r"^\S.*", "", tree, flags=re.MULTILINE)
            return bool(re.search(rf"\b{re.escape(observed)}\b", bodies))
    return True


def _check_arguments(declared: Sequence[str]) -> None:
    if len(declared) != len(ARGUMENTS):
        raise EvaluationError(f"CALCYJ has {len(declared)} arguments. Give it these: {', '.join(ARGUMENTS)}.")
    for name, declaration in zip(ARGUMENTS, declared, strict=True):
        wanted = "logical" if name[0] == "Z" else "integer(kind=4)" if name[0] in "IJN" else "real(kind=8)"
        if not declaration.removeprefix("const ").startswith(wanted):
            found = re.split(r"[\[ ]", declaration)[0].replace("struct", "of assumed shape")
            raise EvaluationError(
                f"CALCYJ's argument {name} is {found}, and must be {wanted} of explicit shape. "
                f"Declare it so, or add {IMPLICIT}."
            )
