"""The report: how well the lines agree, and which of them to look at."""

import math
import textwrap
from collections.abc import Callable, Iterator, Sequence
from typing import TypeVar

import numpy as np

from knolls.output import rounded, text_table
from knolls_models.levels import Levels
from knolls_models.levels.network.arrays import Floats
from knolls_models.levels.review import SUSPECT, Review

Item = TypeVar("Item")

_LINE_HEADER = ("row", "lower", "upper", "observed")
# The uncertainties are remarked on if RSS lies so many standard deviations from what they promise.
_IMPROBABLE = 3.0


class Report:
    """Each table has at most `limit` rows."""

    def __init__(self, levels: Levels, review: Review, limit: int) -> None:
        self._levels, self._review, self._limit = levels, review, limit

    def text(self) -> str:
        return "\n\n".join(filter(None, [self._outcome(), *self._findings()]))

    def _outcome(self) -> str:
        levels = self._levels
        fitted = sum(group.lines for group in levels.groups)
        others = len(levels.line_list.lines) - fitted
        ground = levels.groups[0].origin
        sentences = [
            f"{_count(len(levels.labels), 'level')} from {_count(fitted, 'line')}"
            + f"; {others:,} more masked or predicted" * (others > 0)
            + ". Energies are in cm-1.",
            f'The ground level is "{levels.labels[ground]}"'
            + ", the lowest that the lines give" * (levels.fixed[ground] == "program")
            + ".",
            f"RSS = {levels.rss:.6g} with {_count(levels.dof, 'degree')} of freedom"
            + (f"; RSS / dof = {levels.rss / levels.dof:.3g}." if levels.dof else "."),
        ]
        if levels.dof:
            # The cube root of chi2 / dof is nearly normal (Wilson and Hilferty).
            variance = 2 / (9 * levels.dof)
            excess = ((levels.rss / levels.dof) ** (1 / 3) - 1 + variance) / math.sqrt(variance)
            if excess > _IMPROBABLE:
                sentences.append(
                    "The lines disagree by more than their uncertainties allow. D2, D3 and the Ritz "
                    "uncertainties rest on those alone, and are too small until that is mended."
                )
            elif excess < -_IMPROBABLE:
                sentences.append("The lines agree better than their uncertainties lead one to expect.")
        if levels.numerical_error is not None:
            sentences.append(self._numerical(levels.numerical_error))
        return "\n".join(textwrap.fill(sentence, 100) for sentence in sentences)

    def _numerical(self, errors: Floats) -> str:
        ratios = errors / self._levels.least_uncertainty
        worst = int(ratios.argmax())
        text = f"The numerical error is at most {ratios[worst]:.2g} of a level's least uncertainty."
        if ratios[worst] > 0.5:
            label = self._levels.labels[worst]
            text += f' That is too much: "{label}" is known to more digits than the input\'s floats hold.'
        return text

    def _findings(self) -> Iterator[str]:
        levels, review, labels = self._levels, self._review, self._levels.labels
        if len(levels.groups) > 1:
            floating = sum(group.floating for group in levels.groups)
            advice = (
                f" No line joins {floating:,} of them to the ground level. The program has fixed a level of "
                "each, and their energies and uncertainties are relative to it."
            )
            yield self._table(
                f"The levels fall into {len(levels.groups):,} groups.{advice * (floating > 0)}",
                ("group", "origin", "fixed by", "levels", "lines", "RSS", "dof", "RSS / dof"),
                range(len(levels.groups)),
                self._group,
            )
        yield self._table(
            "Lines whose upper and lower levels seem swapped. Mend these first: they distort all others.",
            _LINE_HEADER,
            review.swapped,
            self._line,
        )
        yield self._table(
            "Levels below the ground level. Check it, and the order of the levels in their lines.",
            ("level", "energy"),
            review.sunken,
            lambda level: (labels[level], rounded(levels.energies[level], levels.d2[level])),
            left=1,
        )
        yield self._table(
            "Labels that look like typing slips.",
            ("label", "perhaps meant", "first row"),
            list(review.slips),
            lambda level: (f'"{labels[level]}"', f'"{labels[review.slips[level]]}"', self._first_row(level)),
            left=2,
        )
        checked = sum(group.lines for group in levels.groups) - len(review.unchecked)
        chance = checked * math.erfc(SUSPECT / math.sqrt(2))
        yield self._table(
            f"{_count(len(review.suspects), 'suspect line')}, where chance would give {chance:.1f}. The "
            "deviation is from what all other lines give, and the score is that over its uncertainty. One "
            "wrong line raises the scores of its neighbours: mend the first, and run again.",
            (*_LINE_HEADER, "deviation (cm-1)", "score", "(obs - Ritz) / unc"),
            review.suspects,
            self._suspect,
        ) or (f"No line is suspect: every score is within {SUSPECT:g}." if checked else "")
        yield self._table(
            "Levels at least half of whose lines are suspect.",
            ("level", "suspect", "lines"),
            review.troubled,
            lambda found: (labels[found[0]], str(found[1]), str(found[2])),
            left=1,
        )
        yield self._table(
            f"{_count(len(review.unchecked), 'line')} that nothing checks. A mistake in one leaves no trace.",
            _LINE_HEADER,
            review.unchecked,
            self._line,
        )
        if len(review.subsets) > 1 and review.division != "group of levels":
            yield self._table(
                f"(obs - Ritz) / unc by {review.division}. A mean far from 0 points to a shift.",
                (review.division, "lines", "mean", "rms", "suspect"),
                sorted(review.subsets, key=lambda subset: -subset.rms),
                lambda s: (s.name, str(len(s.lines)), f"{s.mean:z.2f}", f"{s.rms:.2f}", str(s.suspects)),
                left=1,
            )

    def _table(
        self,
        title: str,
        header: Sequence[str],
        items: Sequence[Item],
        row: Callable[[Item], Sequence[str]],
        left: int = 3,
    ) -> str:
        if not items:
            return ""
        table = text_table(header, map(row, items[: self._limit]), left)
        more = f"\n... and {len(items) - self._limit:,} more" * (len(items) > self._limit)
        return f"{textwrap.fill(title, 100)}\n{textwrap.indent(table + more, '  ')}"

    def _group(self, number: int) -> Sequence[str]:
        levels, group = self._levels, self._levels.groups[number]
        ratio = f"{group.rss / group.dof:.3g}" if group.dof else "-"
        origin = (levels.labels[group.origin], levels.fixed[group.origin])
        return (
            str(number + 1),
            *origin,
            str(group.levels),
            str(group.lines),
            f"{group.rss:.6g}",
            str(group.dof),
            ratio,
        )

    def _line(self, index: int) -> Sequence[str]:
        line = self._levels.line_list.lines[index]
        observed = f"{line.value!r} {line.unit}" if math.isfinite(line.value) else "-"
        return str(line.row), line.lower, line.upper, observed

    def _suspect(self, index: int) -> Sequence[str]:
        lines = self._levels.lines
        normalised = lines.residual[index] / lines.uncertainty[index]
        return (
            *self._line(index),
            f"{lines.deviation[index]:.3g}",
            _score(lines.score[index]),
            _score(normalised),
        )

    def _first_row(self, level: int) -> str:
        lines = self._levels.lines
        uses = np.flatnonzero((lines.lower == level) | (lines.upper == level))
        return str(self._levels.line_list.lines[uses[0]].row) if len(uses) else "-"


def _score(score: float) -> str:
    return f"{score:z.1f}" if abs(score) < 1e5 else f"{score:.2g}"


def _count(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'s' * (number != 1)}"
