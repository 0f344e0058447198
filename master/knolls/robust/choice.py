"""The robust method that a job file and the command line choose."""

from collections.abc import Mapping
from dataclasses import replace

from knolls_models.errors import InputError
from knolls_models.settings import Section
from knolls_solver.robust.options import METHODS, OPTIONS, OptionError, Robust

CHOICES = (*METHODS, "none")


def read_robust(fit: Section) -> Robust | None:
    """`robust` in a [fit] table: a method's name, or a table with the `method` and its options."""
    if not isinstance(fit.values.get("robust"), Mapping):
        method = fit.choice("robust", CHOICES, "none")
        return None if method == "none" else Robust(method)
    table = fit.section("robust")
    table.only(*OPTIONS[table.choice("method", METHODS)])
    try:
        return Robust.of(table.values)
    except OptionError as error:
        raise table.error(error.option, error.complaint) from None


def override(robust: Robust | None, method: str | None, monte_carlo: int | None = None) -> Robust | None:
    """Apply --robust and --monte-carlo. The file's options stay if the method does."""
    if method == "none":
        robust = None
    elif method and (robust is None or robust.method != method):
        robust = Robust(method)
    if monte_carlo is None:
        return robust
    if robust is None:
        raise InputError("--monte-carlo gives the limits of a robust fit. Add --robust with a method.")
    try:
        return replace(robust, monte_carlo=monte_carlo)
    except OptionError as error:
        raise InputError(f"--monte-carlo {error.complaint}") from None
