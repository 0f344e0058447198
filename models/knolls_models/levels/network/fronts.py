"""The plan of a multifrontal elimination: which levels are eliminated together, in which dense block.

Eliminating a level joins all its remaining neighbours to each other. A front is a dense block that holds
some levels to eliminate, and their remaining neighbours, which it hands on to its parent.
"""

from dataclasses import dataclass, field

import numpy as np

from knolls_models.levels.network import memory
from knolls_models.levels.network.arrays import Indices, Mask

# Up to this many levels, one dense block takes less time than importing SciPy for the order.
DENSE_LEVELS = 1000
# A front's fixed cost, in matrix elements. So many zeros are worth storing to save a front.
_SPARE_ZEROS = 500


@dataclass(frozen=True)
class Front:
    """`levels` begins with the `pivots` that are eliminated here; the rest lie at `places` in the parent.

    The plan's pairs with the numbers `pairs` lie at `rows` and `columns`, above the diagonal.
    """

    levels: Indices
    pivots: int
    parent: int | None
    places: Indices
    pairs: Indices
    rows: Indices
    columns: Indices


@dataclass(frozen=True)
class Plan:
    """Fronts, children first. `forward` tells which pairs have their lower level in the row."""

    count: int
    fronts: list[Front]
    forward: Mask


@dataclass(eq=False)
class _Draft:
    own: list[int]
    rest: Indices
    children: list["_Draft"] = field(default_factory=list)
    parent: "_Draft | None" = None
    size: int = 0


def plan(count: int, lower: Indices, upper: Indices, root: int) -> Plan:
    """Plan for the given pairs of distinct levels, which must join every level directly to `root`."""
    if count <= DENSE_LEVELS:
        order = np.append(np.delete(np.arange(count), root), root)
        drafts = [_Draft(list(range(count)), np.empty(0, np.intp))]
    else:
        from knolls_models.levels.network.ordering import minimum_degree

        order = minimum_degree(count, lower, upper, root)
        position = np.argsort(order)
        drafts = _children_first(_drafts(count, position[lower], position[upper]))
        memory.require(8 * _peak_elements(drafts), count)

    # Merging fronts has changed the order a little.
    sequence = np.concatenate([draft.own for draft in drafts])
    renumbered = np.argsort(sequence)
    order = order[sequence]
    position = np.argsort(order)
    early, late = np.minimum(position[lower], position[upper]), np.maximum(position[lower], position[upper])
    by_row = np.argsort(early, kind="stable")
    starts = np.searchsorted(early[by_row], np.arange(count + 1))

    members = {draft: np.sort(renumbered[np.concatenate([draft.own, draft.rest])]) for draft in drafts}
    numbers = {draft: number for number, draft in enumerate(drafts)}
    fronts = []
    for draft, inside in members.items():
        own, parent = len(draft.own), draft.parent
        pairs = by_row[starts[inside[0]] : starts[inside[0] + own]]
        fronts.append(
            Front(
                levels=order[inside],
                pivots=own if parent else own - 1,
                parent=numbers[parent] if parent else None,
                places=np.searchsorted(members[parent or draft], inside[own:]),
                pairs=pairs,
                rows=early[pairs] - inside[0],
                columns=np.searchsorted(inside, late[pairs]),
            )
        )
    return Plan(count, fronts, position[lower] < position[upper])


def _drafts(count: int, one: Indices, other: Indices) -> _Draft:
    """Eliminate the levels 0, 1, 2... on paper, and return the last front."""
    early, late = np.minimum(one, other), np.maximum(one, other)
    by_row = np.argsort(early)
    starts = np.searchsorted(early[by_row], np.arange(count + 1)).tolist()
    late = late[by_row]
    waiting: dict[int, list[_Draft]] = {}
    for level in range(count):
        arrived = sorted(waiting.pop(level, []), key=lambda child: -len(child.rest))
        joined = [late[starts[level] : starts[level + 1]], *(child.rest[1:] for child in arrived)]
        # A stable sort merges the runs, which are in order already.
        merged = np.sort(np.concatenate(joined), kind="stable")
        first = np.ones(len(merged), bool)
        first[1:] = merged[1:] != merged[:-1]
        draft = _Draft([], merged[first])
        for child in arrived:
            zeros = len(child.own) * (len(draft.own) + 1 + len(draft.rest) - len(child.rest))
            if zeros <= _SPARE_ZEROS:
                draft.own += child.own
                draft.children += child.children
            else:
                draft.children.append(child)
        draft.own.append(level)
        if len(draft.rest):
            waiting.setdefault(int(draft.rest[0]), []).append(draft)
    return draft


def _children_first(last: _Draft) -> list[_Draft]:
    """Depth first, and the largest subtree first, so that few fronts are open at a time."""
    drafts = [last]
    for draft in drafts:
        drafts += draft.children
    for draft in reversed(drafts):
        draft.size = len(draft.own) + sum(child.size for child in draft.children)
    drafts, stack = [], [last]
    while stack:
        draft = stack.pop()
        drafts.append(draft)
        for child in sorted(draft.children, key=lambda child: -child.size):
            child.parent = draft
            stack.append(child)
    return drafts[::-1]


def _peak_elements(drafts: list[_Draft]) -> int:
    """The fronts that are open at the worst moment, with a copy of the part handed on, and two factors.

    The second factor serves the trials, and the lines that are far better than all that check them.
    """
    area = {draft: (len(draft.own) + len(draft.rest)) ** 2 for draft in drafts}
    opened: set[_Draft] = set()
    live = peak = 0
    for draft in drafts:
        for needed in {draft, draft.parent or draft} - opened:
            opened.add(needed)
            live += area[needed]
        peak = max(peak, live + len(draft.rest) ** 2)
        live -= area[draft]
    return peak + 2 * sum(len(draft.own) * (len(draft.own) + len(draft.rest)) for draft in drafts)
