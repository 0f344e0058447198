"""Build a recipe's model and run tasks on it, in whichever process this is.

A task is `["evaluate", point, part, jacobian]`, or `["fit", items]` for a chunk of a batch.
"""

import ctypes
import os
import shutil
import sys
import tempfile
import threading
import time
import traceback
import weakref
from contextlib import AbstractContextManager, chdir, nullcontext
from importlib import import_module
from pathlib import Path
from typing import Any

import numpy as np

from knolls_models.errors import EvaluationError, InputError
from knolls_protocol.codec import pack, unpack
from knolls_protocol.messages import DONE, FAILED, MAX_MESSAGE_BYTES, UNFIT, Assign, Result
from knolls_protocol.recipe import Recipe

MAX_ERROR_CHARACTERS = 8000


class Loaded:
    """A recipe's model, built on first use in a folder of its own. One that has files runs in that folder."""

    def __init__(self, recipe: Recipe, scratch: Path | None = None) -> None:
        self.recipe = recipe
        self.folder = Path(tempfile.mkdtemp(prefix="knolls-", dir=scratch))
        self.close = weakref.finalize(self, _remove, self.folder, os.getpid())
        self._model: Any = None
        self._building = threading.Lock()

    def build(self) -> str:
        """Why the model cannot be built, or nothing."""
        with self._building:
            if self._model is None:
                try:
                    self._write_files()
                    module, _, function = self.recipe.factory.partition(":")
                    with self._inside():
                        self._model = getattr(import_module(module), function)(
                            self.recipe.config, self.folder
                        )
                except (Exception, SystemExit) as error:
                    return f"the model cannot be loaded: {describe(error)}"
        return ""

    def run(self, assignment: Assign) -> Result:
        """Whatever the model raises becomes a failed result."""
        run, key, task = assignment
        if self._model is None and (refusal := self.build()):
            return Result(run, key, UNFIT, error=refusal)
        began = time.perf_counter()
        try:
            kind, *arguments = unpack(task)
            with self._inside():
                value = pack((_evaluate if kind == "evaluate" else _fit)(self._model, *arguments))
            if len(value) > MAX_MESSAGE_BYTES - 1024:
                raise EvaluationError("the result exceeds 1 GiB. Divide the rows with `split`.")
        except (Exception, SystemExit) as error:
            return Result(run, key, FAILED, b"", describe(error), time.perf_counter() - began)
        return Result(run, key, DONE, value, "", time.perf_counter() - began)

    def _write_files(self) -> None:
        for name, file in self.recipe.files.items():
            path = self.folder / name
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_bytes(file.content)
            if file.executable:
                path.chmod(0o700)

    def _inside(self) -> AbstractContextManager[None]:
        return chdir(self.folder) if self.recipe.files else nullcontext()


def describe(error: BaseException) -> str:
    """The model's own error on the first line, then where in the user's code it arose."""
    if isinstance(error, EvaluationError | InputError):
        text = str(error)
    else:
        lines = [f"{type(error).__name__}: {error}", *getattr(error, "__notes__", ())]
        frames = [f for f in traceback.extract_tb(error.__traceback__) if not _is_ours(f.filename)]
        for frame in frames[-4:]:
            # A pickled function has lost the name of its file.
            source = f"{frame.name}()" if frame.filename[:1] == "<" else os.path.basename(frame.filename)
            where = f"  at {source}, line {frame.lineno}"
            lines.append(f"{where}: {frame.line}" if frame.line else where)
        text = "\n".join(lines)
    return text[:MAX_ERROR_CHARACTERS].encode(errors="replace").decode() or type(error).__name__


def flush_output() -> None:
    """Push out what a model printed, from Python or from C."""
    for stream in (sys.stdout, sys.stderr):
        if stream is not None and not stream.closed:
            stream.flush()
    ctypes.pythonapi.fflush(None)


def _evaluate(model: Any, point: Any, part: int, jacobian: bool) -> list[Any]:
    # A trial point may well overflow: that is a rejected step, and not worth a warning.
    with np.errstate(all="ignore"):
        values, derivatives, read, note = model(point, part, jacobian)
    derivatives = None if derivatives is None else np.asarray(derivatives, dtype=float)
    return [np.asarray(values, dtype=float), derivatives, list(read), note]


def _fit(fitter: Any, items: list[bytes]) -> list[bytes]:
    results = []
    for item in items:
        try:
            results.append(pack([fitter(unpack(item)), ""]))
        except Exception as error:
            results.append(pack([None, describe(error)]))
    return results


def _is_ours(filename: str) -> bool:
    parts = Path(filename).parts
    return filename.startswith("<frozen") or "knolls_workers" in parts or "knolls_models" in parts


def _remove(folder: Path, owner: int) -> None:
    if os.getpid() == owner:  # Not at the exit of a child that the model has forked.
        shutil.rmtree(folder, ignore_errors=True)
