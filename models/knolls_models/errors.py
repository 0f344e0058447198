"""The errors and warnings that users read."""

import os


class InputError(ValueError):
    """Bad input. The message says where, what, and what to do; commands print it and exit with 2."""

    @classmethod
    def at(cls, source: str | os.PathLike[str], line: int | None, text: str) -> "InputError":
        where = os.fspath(source) if line is None else f"{os.fspath(source)}, line {line}"
        return cls(f"{where}: {text}")


class InputWarning(UserWarning):
    """Input that was understood, with something that the user should know."""


class EvaluationError(Exception):
    """A model's own account of a failed evaluation, shown as it is and with no traceback."""
