"""Optimise the levels of a line list, and gather the results."""

import numpy as np

from knolls_models.errors import InputError
from knolls_models.levels.anchors import Anchors, anchor
from knolls_models.levels.dispersion import dispersion
from knolls_models.levels.lines import LineList
from knolls_models.levels.network.arrays import Floats, Indices, Mask, two_sum
from knolls_models.levels.network.memory import TooLarge
from knolls_models.levels.network.tree import Tree, components
from knolls_models.levels.observations import Observations, observe
from knolls_models.levels.result import Group, Levels, Transitions
from knolls_models.levels.stages import Stages
from knolls_models.levels.swaps import swapped

MAX_TRIALS = 1000


def optimise(line_list: LineList, *, trials: int = 0) -> Levels:
    """The levels that fit the lines best. So many noisy refits as `trials` give the numerical error."""
    if not 0 <= trials <= MAX_TRIALS:
        raise InputError(f"{trials} trials were asked for. Give a number from 0 to {MAX_TRIALS}.")
    seen = observe(line_list)
    try:
        return _results(line_list, seen, _first_stage(line_list, seen), trials)
    except TooLarge as error:
        raise InputError.at(line_list.source, None, str(error)) from None
    except MemoryError:
        cause = "the network does not fit in memory. Use a larger machine, or split the list."
        raise InputError.at(line_list.source, None, cause) from None


def _first_stage(line_list: LineList, seen: Observations) -> Stages:
    """Only the fit tells for certain which level is a group's lowest, so it may have to be made again."""
    fitted = seen.fitted
    tree = Tree.spanning(len(seen.numbers), seen.lower[fitted], seen.upper[fitted], seen.sigma[fitted])
    stages = Stages(line_list, seen, anchor(line_list, seen, tree.energies(seen.wavenumbers[fitted])))
    anchors = anchor(line_list, seen, stages.fit.rough + stages.fit.fine)
    if np.array_equal(anchors.origins, stages.anchors.origins):
        return stages
    del stages
    return Stages(line_list, seen, anchors)


def _results(line_list: LineList, seen: Observations, stages: Stages, trials: int) -> Levels:
    anchors, labels = stages.anchors, list(seen.numbers)
    fixed = [""] * len(labels)
    fixed[anchors.ground] = "program" if line_list.ground is None else "user"
    for tie in anchors.ties:
        fixed[tie.level] = "user" if tie.by_user else "program"
    own = dispersion(line_list, seen, stages)

    rough, lost = two_sum(stages.fit.rough, np.full(len(labels), anchors.ground_energy))
    energies, remainders = two_sum(rough, stages.fit.fine + lost)
    order = np.lexsort((anchors.groups, remainders, energies))
    rank = np.argsort(order)
    # The trials come first, so that their factors are gone before the lines are checked.
    numerical_error = stages.numerical_errors(trials)[order] if trials else None
    transitions = _transitions(seen, stages, rank, own.single)

    def relative_to(references: Indices) -> Floats:
        return np.where(_joined(anchors, references, order), stages.errors(references, order), np.nan)

    return Levels(
        line_list=line_list,
        labels=tuple(labels[level] for level in order.tolist()),
        energies=energies[order],
        remainders=remainders[order],
        d1=own.d1[order],
        d2=stages.errors(np.full_like(order, anchors.ground), order),
        d3=relative_to(anchors.origins[anchors.groups[order]]),
        bases={label: relative_to(np.full_like(order, seen.numbers[label])) for label in line_list.bases},
        shifts={group: shift[order] for group, shift in stages.shifts.items()},
        numerical_error=numerical_error,
        counts={mark: counts[order] for mark, counts in own.counts.items()},
        fixed=tuple(fixed[level] for level in order.tolist()),
        group=anchors.groups[order],
        groups=_groups(stages, rank),
        lines=transitions[: len(seen.lower)],
        virtual_lines=transitions[len(seen.lower) :],
    )


def _joined(anchors: Anchors, one: Indices, other: Indices) -> Mask:
    """Whether the intervals are known at all."""
    one, other = anchors.groups[one], anchors.groups[other]
    known: Mask = (one == other) | ~(anchors.floating[one] | anchors.floating[other])
    return known


def _transitions(seen: Observations, stages: Stages, rank: Indices, single: Mask) -> Transitions:
    """The lines of the list, and then the virtual ones."""
    ties = slice(stages.real, None)
    lower, upper = np.append(seen.lower, stages.lower[ties]), np.append(seen.upper, stages.upper[ties])
    observed = np.append(seen.wavenumbers, stages.values[ties])
    weight = np.append(seen.shares, np.ones(len(stages.anchors.ties)))
    known, fitted = _joined(stages.anchors, lower, upper), weight > 0
    ritz = np.where(known, stages.fit.intervals(lower, upper), np.nan)
    residual = observed - ritz
    residual[fitted] = stages.fit.residuals
    uncertainty = np.append(seen.sigma, stages.sigma[ties])
    ritz_error = np.where(known, stages.errors(lower, upper), np.nan)
    # A line's uncertainty includes its group's shift, so its Ritz value cannot be worse. LOPT agrees.
    ritz_error[fitted] = np.minimum(ritz_error[fitted], stages.sigma)

    deviation, spread = residual.copy(), np.hypot(uncertainty, ritz_error)
    deviation[fitted], others = stages.second.left_out(stages.values)
    spread[fitted] = np.hypot(stages.sigma, others)
    turned = ritz < -3 * ritz_error
    turned[fitted] = swapped(stages, deviation[fitted], spread[fitted])
    turned[~fitted & (observed < 0)] = False
    score = deviation / np.where(spread > 0, spread, np.nan)
    return Transitions(
        rank[lower],
        rank[upper],
        observed,
        uncertainty,
        weight,
        ritz,
        ritz_error,
        residual,
        deviation,
        score,
        turned,
        np.pad(single, (0, len(stages.anchors.ties))),
    )


def _groups(stages: Stages, rank: Indices) -> tuple[Group, ...]:
    anchors, real = stages.anchors, stages.real
    count = len(anchors.origins)
    of_line = anchors.groups[stages.lower[:real]]
    levels, lines = np.bincount(anchors.groups), np.bincount(of_line, minlength=count)
    rss = np.bincount(of_line, (stages.fit.residuals[:real] / stages.sigma[:real]) ** 2, count)
    # Levels that are tied to each other are one unknown, and those tied to the ground level are none.
    rigid = components(len(rank), stages.lower[real:], stages.upper[real:])
    unknown = (rigid == np.arange(len(rank))) & (rigid != rigid[anchors.ground])
    dof = lines - np.bincount(anchors.groups[unknown], minlength=count)
    columns = (rank[anchors.origins], anchors.floating, levels, lines, rss, dof)
    return tuple(Group(*row) for row in zip(*(column.tolist() for column in columns), strict=True))
