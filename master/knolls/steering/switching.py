"""Decisions on the sub-Jacobian: switching parameters, data and constraints in and out."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from knolls.steering.helm import Helm
from knolls.steering.state import SteeringError, Switches, switchable


def select(helm: Helm, names: Iterable[str], data: ArrayLike = ()) -> Switches:
    """What the names stand for, with the `data` that are given by position or mask."""
    chosen = helm.names.select(names, helm.state.failed)
    if (rows := np.asarray(data)).size:
        try:
            chosen.data[rows] = True
        except IndexError:
            size = len(chosen.data)
            raise SteeringError(
                f"data must be positions from 0 to {size - 1}, or a mask of {size}."
            ) from None
    return chosen


def switch(helm: Helm, chosen: Switches, on: bool) -> None:
    if on and chosen.any() and not (chosen := chosen & switchable(helm.job)).any():
        raise SteeringError(
            "That cannot be switched in. A datum needs an observed value and a positive sigma, "
            "and a parameter needs room between its bounds."
        )
    before = helm.state.switches
    after = Switches(*(np.where(named, on, mask) for named, mask in zip(chosen, before, strict=True)))
    if not all(map(np.array_equal, before, after)):
        command = " ".join(["include" if on else "exclude", *helm.names.describe(chosen)])
        helm.decide(command, replace(helm.state, switches=after, verdict=""))


def adopt(helm: Helm, switches: Iterable[dict[str, bool]]) -> None:
    """Take over the switches of another version of the job, wherever the names still exist."""
    lists = list(zip((helm.names.parameters, helm.names.data, helm.names.constraints), switches, strict=True))
    for on in (False, True):
        masks = (np.array([was.get(name) is on for name in names], bool) for names, was in lists)
        switch(helm, Switches(*masks) & switchable(helm.job), on)
