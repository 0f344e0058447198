"""A CALCYJ routine as a model."""

import threading
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from knolls_models.errors import EvaluationError
from knolls_models.inolls.compiler import compile_calcyj
from knolls_models.inolls.interface import Interface
from knolls_models.inolls.session import Ended, Reply, Session
from knolls_models.model import Calculated, Model
from knolls_solver.problem import Matrix, Vector

OBSERVED = "observed"
ROWS = "rows of the super-Jacobian"
COLUMNS = "columns of the super-Jacobian"
"""The keys of `measured`: Y0, ICY0 and ICP0."""

_DIFFERENCES = "Correct the routine, or let knolls take the derivatives with --differences."


def build(config: Mapping[str, Any], folder: Path) -> Model:
    """The factory."""
    return _Calcyj(config, folder.absolute())


class _Calcyj:
    def __init__(self, config: Mapping[str, Any], folder: Path) -> None:
        self._folder, self._files = folder, config["files"]
        self._executable = compile_calcyj(folder, config["sources"], _needed(config), config["flags"])
        self._rows = np.flatnonzero(config["measured"][ROWS])
        self._columns = np.flatnonzero(config["measured"][COLUMNS])
        self._size = len(config["measured"][ROWS])
        self._setup = _setup(config, self._executable.interface)
        self._read = [ROWS, COLUMNS, *[OBSERVED] * self._executable.interface.reads_observed]
        self._session: Session | None = None
        self._turn = threading.Lock()

    def __call__(self, point: Vector, part: int, jacobian: bool) -> Calculated:
        point = np.asarray(point, dtype=float)
        with self._turn:
            try:
                return self._evaluate(point, jacobian)
            except EvaluationError:
                raise
            except BaseException:
                if self._session:  # It may be in mid-call.
                    self._session.discard()
                self._session = None
                raise

    def _evaluate(self, point: Vector, jacobian: bool) -> Calculated:
        """The values and then the derivatives, in two calls: a routine may do only one thing at a time."""
        values = self._call(point, np.full(self._size, np.nan), iy1=True, ij1=False).values
        missing = np.flatnonzero(~np.isfinite(values))
        note = f"CALCYJ left Y1({missing[0] + 1}) unset, NaN or infinite." if missing.size else ""
        if not jacobian or missing.size == self._size:
            return Calculated(values, None, self._read, note)
        reply = self._call(point, values, iy1=False, ij1=True)
        return Calculated(values, self._unpack(reply), self._read, note)

    def _call(self, point: Vector, values: Vector, iy1: bool, ij1: bool) -> Reply:
        session = self._session or Session(self._executable.path, self._folder, self._files, self._setup)
        self._session = session
        try:
            reply = session.call(point, values, iy1, ij1)
        except Ended as ending:
            if session.calls > 1 and "End of file" in session.last_output():
                # It reads IIN in every call. A new program finds those records again.
                session.discard()
                self._session = None
                return self._call(point, values, iy1, ij1)
            raise self._failure(session, f"CALCYJ did not return (a STOP or a crash): it {ending}.") from None
        if reply.failed:
            raise self._failure(session, "CALCYJ set ZFNERR.")
        session.pass_output_on()
        return reply

    def _failure(self, session: Session, cause: str) -> EvaluationError:
        """The next call starts afresh, because what the routine has SAVEd may be spoiled."""
        self._session = None
        output = session.last_output()
        lines = [cause, *[f"The end of its output:\n{output}"] * bool(output), session.abandon()]
        if "Cannot open file" in output:
            lines.append("Send a file to the workers by listing it: --model calcyj.f,FILE")
        return EvaluationError("\n".join(lines))

    def _unpack(self, reply: Reply) -> Matrix:
        rows, columns = len(self._rows), len(self._columns)
        if max(reply.shape) <= 0 and not reply.packed.any():
            raise EvaluationError(f"CALCYJ gave no Jacobian for IJ1 = 1. {_DIFFERENCES}")
        if reply.shape == reply.packed.shape:  # It may pass over ICY0 and ICP0, and give everything.
            return reply.packed
        if reply.shape not in ((rows, columns), (-1, -1)):
            raise EvaluationError(
                f"CALCYJ returned NDATA1 = {reply.shape[0]} and NPARM1 = {reply.shape[1]}, "
                f"where ICY0 and ICP0 ask for {rows} and {columns}. {_DIFFERENCES}"
            )
        if reply.packed[rows:].any() or reply.packed[:, columns:].any():
            raise EvaluationError(
                f"CALCYJ filled DYDP1 beyond ({rows},{columns}): it is not packed. {_DIFFERENCES}"
            )
        matrix = np.full(reply.packed.shape, np.nan)
        matrix[np.ix_(self._rows, self._columns)] = reply.packed[:rows, :columns]
        return matrix


def _needed(config: Mapping[str, Any]) -> dict[str, int]:
    """The least value of each dimension in ls.par.h."""
    controls = {f"MX{key.upper()}0": config[key].shape[1] for key in ("jcp", "rcp", "jcy", "rcy")}
    return {"MXPARM": len(config["jcp"]), "MXDATA": len(config["jcy"]), "MXICP0": 1, "MXICY0": 1, **controls}


def _setup(config: Mapping[str, Any], interface: Interface) -> bytes:
    """What the driver reads first: the sizes, then each array that stays the same from call to call."""
    measured, shapes = config["measured"], interface.shapes
    observed = measured[OBSERVED] if interface.reads_observed else np.full(len(measured[ROWS]), np.nan)
    contents: dict[str, NDArray[Any]] = {
        "ICP0": np.tile(measured[COLUMNS][:, None], shapes["ICP0"][1]),
        "JCP0": config["jcp"],
        "RCP0": config["rcp"],
        "ICY0": np.tile(measured[ROWS][:, None], shapes["ICY0"][1]),
        "JCY0": config["jcy"],
        "RCY0": config["rcy"],
        "Y0": observed[:, None],
    }
    counts = [len(measured[COLUMNS]), len(measured[ROWS]), config["print_level"], config["consumed"]]
    pieces = [np.array(counts, np.int32).tobytes(), np.array([*shapes.values()], np.int32).tobytes()]
    for name, values in contents.items():
        array = np.zeros(shapes[name], np.int32 if name[0] in "IJ" else np.float64)
        array[: values.shape[0], : values.shape[1]] = values
        pieces.append(array.tobytes(order="F"))
    return b"".join(pieces)
