"""A CALCYJ routine as a model."""

import threading
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from knolls_models.errors import EvaluationError
from knolls_models.inolls.compiler import compile_calcyj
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
        self._executable = compile_calcyj(folder, config["sources"], config["dimensions"], config["flags"])
        self._rows = np.flatnonzero(config["measured"][ROWS])
        self._columns = np.flatnonzero(config["measured"][COLUMNS])
        self._size = len(config["measured"][ROWS])
        self._setup = _setup(config, self._executable.reads_observed)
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
        reply = self._call(point, np.full(self._size, np.nan), iy1=True, ij1=jacobian)
        values, read = reply.values, [ROWS, COLUMNS, *[OBSERVED] * self._executable.reads_observed]
        missing = np.flatnonzero(~np.isfinite(values))
        note = f"CALCYJ left Y1({missing[0] + 1}) unset, NaN or infinite." if missing.size else ""
        if not jacobian:
            return Calculated(values, None, read, note)
        if _is_untouched(reply) or np.isnan(reply.packed).any():
            # I-NoLLS asked for one thing at a time, and a routine may count on that.
            reply = self._call(point, values, iy1=False, ij1=True)
        return Calculated(values, self._unpack(reply), read, note)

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
        return EvaluationError("\n".join(lines))

    def _unpack(self, reply: Reply) -> Matrix:
        rows, columns = len(self._rows), len(self._columns)
        if _is_untouched(reply):
            raise EvaluationError(f"CALCYJ gave no Jacobian for IJ1 = 1. {_DIFFERENCES}")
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


def _is_untouched(reply: Reply) -> bool:
    return max(reply.shape) <= 0 and not reply.packed.any()


def _setup(config: Mapping[str, Any], reads_observed: bool) -> bytes:
    """What the driver reads first: the sizes, then each array that stays the same from call to call."""
    measured, size = config["measured"], config["dimensions"]
    parameters, data, flags = size["MXPARM"], size["MXDATA"], max(size["MXICP0"], size["MXICY0"])
    observed = measured[OBSERVED] if reads_observed else np.full(len(measured[ROWS]), np.nan)

    def padded(values: NDArray[Any], kind: type, rows: int, columns: int) -> bytes:
        array: NDArray[Any] = np.zeros((rows, columns), kind)
        array[: values.shape[0], : values.shape[1]] = values
        return array.tobytes(order="F")

    counts = [len(measured[COLUMNS]), len(measured[ROWS]), parameters, data]
    counts += [size["MXJCP0"], size["MXRCP0"], size["MXJCY0"], size["MXRCY0"], flags]
    arrays = [
        np.array([*counts, config["print_level"], config["consumed"]], np.int32).tobytes(),
        padded(np.tile(measured[COLUMNS][:, None], flags), np.int32, parameters, flags),
        padded(config["jcp"], np.int32, parameters, size["MXJCP0"]),
        padded(config["rcp"], np.float64, parameters, size["MXRCP0"]),
        padded(np.tile(measured[ROWS][:, None], flags), np.int32, data, flags),
        padded(config["jcy"], np.int32, data, size["MXJCY0"]),
        padded(config["rcy"], np.float64, data, size["MXRCY0"]),
        padded(observed[:, None], np.float64, data, 1),
    ]
    return b"".join(arrays)
