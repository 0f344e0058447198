"""The choice of a robust method, and its options."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from numbers import Integral, Real
from typing import Any

from knolls_solver.problem import ProblemError

MAX_REPLICATES = 100_000

_SHARED = ("method", "monte_carlo", "seed")
OPTIONS = {
    "dls": (*_SHARED, "k", "removal", "resolution", "refit"),
    "lts": (*_SHARED, "keep", "starts"),
    "huber": (*_SHARED, "tuning"),
    "cauchy": (*_SHARED, "tuning"),
}
METHODS = tuple(OPTIONS)

_RULES: dict[str, tuple[type, Callable[[Any], bool], str]] = {
    "k": (Real, lambda v: 2 <= v < 3, "at least 2 and below 3"),
    "removal": (Real, lambda v: 0 < v <= 1, "above 0 and at most 1"),
    "resolution": (Real, lambda v: 0 < v < math.inf, "a number above 0"),
    "refit": (bool, lambda v: True, "true or false"),
    "keep": (Real, lambda v: 0.5 <= v <= 1, "from 0.5 to 1"),
    "starts": (Integral, lambda v: 1 <= v <= 100_000, "a whole number from 1 to 100000"),
    "tuning": (Real, lambda v: 0 < v < math.inf, "a number above 0"),
    "seed": (Integral, lambda v: 0 <= v < 2**63, "a whole number, 0 or more"),
    "monte_carlo": (Integral, lambda v: v == 0 or 40 <= v <= MAX_REPLICATES, f"0, or 40 to {MAX_REPLICATES}"),
}


class OptionError(ProblemError):
    """`complaint` continues the option's name: "is ..."."""

    def __init__(self, option: str, complaint: str) -> None:
        super().__init__(f"The robust option {option} {complaint}")
        self.option, self.complaint = option, complaint


@dataclass(frozen=True)
class Robust:
    method: str
    k: float = 2.0
    """dls: the exponent of the width in the density."""
    removal: float | None = None
    """dls: a layer takes the points beyond this share of the width. None chooses it by the data's size."""
    resolution: float | None = None
    """dls: the measurement's resolution, in the units of the observed values."""
    refit: bool = False
    """dls: fit the model itself after every removal, as the paper does."""
    keep: float = 0.5
    """lts: the share of the data in the trimmed sum."""
    starts: int = 500
    """lts: the number of random subsets to start from."""
    tuning: float | None = None
    """huber, cauchy: where the loss bends, in standard deviations. None gives 95 % efficiency."""
    seed: int = 0
    monte_carlo: int = 0
    """The number of simulated data sets for confidence limits. Fewer than 40 have no 2.5 % quantile."""

    def __post_init__(self) -> None:
        if self.method not in METHODS:
            raise OptionError("method", f'is "{self.method}". It must be one of {", ".join(METHODS)}.')
        for option, (kind, allowed, wanted) in _RULES.items():
            value = getattr(self, option)
            if value is None and getattr(Robust, option) is None:
                continue
            if not isinstance(value, kind) or isinstance(value, bool) != (kind is bool) or not allowed(value):
                raise OptionError(option, f"is {value!r}. It must be {wanted}.")

    @classmethod
    def of(cls, choice: "Robust | str | Mapping[str, Any]") -> "Robust":
        """From a method's name, or a mapping with the `method` and its options."""
        if isinstance(choice, Robust):
            return choice
        options = dict(choice) if isinstance(choice, Mapping) else {"method": choice}
        if "method" not in options:
            raise OptionError("method", f"is missing. Add it, as one of {', '.join(METHODS)}.")
        method = cls(str(options["method"]).strip().lower()).method
        for option in options:
            if option not in OPTIONS[method]:
                raise OptionError(
                    option, f"does not belong to {method}. It has: {', '.join(OPTIONS[method])}."
                )
        return cls(**options | {"method": method})
