"""From the names that a user types to parameters, data and constraints, and back."""

import difflib
import json
import re
from collections import defaultdict
from collections.abc import Iterable, Sequence
from fnmatch import fnmatchcase
from typing import NamedTuple

import numpy as np

from knolls.job.definition import Job
from knolls.steering import syntax
from knolls.steering.state import SteeringError, Switches, constraints_of, exact
from knolls_solver.problem import Mask, Vector

_FIELD = {"parameter": "parameters", "constraint": "constraints", "group": "data", "datum": "data"}
_PLAIN = re.compile(r"[\w.()+/'-]+")
_ROWS = re.compile(r"([0-9]{1,9})(?:-([0-9]{1,9}))?")
_RESERVED = ("all", "failed", "parameters", "data", "constraints", "central", "without")
_MOST_NAMED = 12


class _Entry(NamedTuple):
    kind: str
    name: str


class Names:
    """A name may be typed in any case and spacing, unless that makes it ambiguous."""

    def __init__(self, job: Job) -> None:
        problem = job.problem
        size = len(problem.observed)
        self.parameters = list(problem.names or ())
        self.data = list(problem.labels or (f"row {i + 1}" for i in range(size)))
        self.constraints = [c.label or f"constraint {n}" for n, c in enumerate(constraints_of(job), 1)]
        self.rows = np.array(job.rows if len(job.rows) else range(1, size + 1))
        self._members: dict[_Entry, list[int]] = defaultdict(list)
        lists = (self.parameters, self.constraints, job.groups, self.data)
        for kind, names in zip(_FIELD, lists, strict=True):
            for position, name in enumerate(names):
                self._members[_Entry(kind, str(name))].append(position)
        self.groups = {e.name: members for e, members in self._members.items() if e.kind == "group"}
        self._folded: dict[str, list[_Entry]] = defaultdict(list)
        for entry in self._members:
            self._folded[_fold(entry.name)].append(entry)

    def none(self) -> Switches:
        return Switches(*(np.zeros(len(n), bool) for n in (self.parameters, self.data, self.constraints)))

    def knows(self, text: str) -> bool:
        return _fold(text) in self._folded or _fold(_split(text)[1]) in self._folded

    def parameter(self, text: str) -> int:
        entries = self._entries(text, "parameter")
        if not entries:
            raise SteeringError(f'There is no parameter "{text}". {_suggest(text, self.parameters)}')
        return self._members[entries[0]][0]

    def select(self, texts: Iterable[str], failed: Mask) -> Switches:
        """Everything that the names, patterns, row ranges and words such as `failed` stand for."""
        chosen = self.none()
        for text in texts:
            kind, name = _split(text)
            if _fold(text) in self._folded and not self._has(kind, name):
                kind, name = "", text
            if kind == "row":
                chosen.data[self._rows(name)] = True
            elif kind == "constraint" and name.isdecimal() and 1 <= int(name[:9]) <= len(self.constraints):
                chosen.constraints[int(name) - 1] = True
            elif entries := self._entries(name, kind) or self._matching(name, kind):
                for entry in entries:
                    getattr(chosen, _FIELD[entry.kind])[self._members[entry]] = True
            elif text.lower() == "failed":
                chosen.data[failed] = True
            elif text.lower() in Switches._fields:
                getattr(chosen, text.lower())[:] = True
            else:
                known = [e.name for e in self._members if kind in ("", e.kind)]
                what = kind or "parameter, datum, group or constraint"
                raise SteeringError(f'There is no {what} "{name}". {_suggest(name, known)}')
        return chosen

    def describe(self, chosen: Switches) -> list[str]:
        """Words for a script, which select just this again."""
        names = self._naming(chosen)
        words = [quoted(name) for name in names]
        run_together = syntax.names(" ".join(words), self.knows) != names
        return [json.dumps(name) for name in names] if run_together else words

    def _naming(self, chosen: Switches) -> list[str]:
        words = [self._word("parameter", self.parameters[j]) for j in np.flatnonzero(chosen.parameters)]
        for n in np.flatnonzero(chosen.constraints):
            label = self.constraints[n]
            alone = self.constraints.count(label) == 1 and not label.isdecimal()
            words.append(self._word("constraint", label) if alone else f"constraint:{n + 1}")
        left = chosen.data.copy()
        for group, members in self.groups.items():
            if left[members].all():
                words.append(self._word("group", group))
                left[members] = False
        data = np.flatnonzero(left)
        if len(data) <= _MOST_NAMED and all(
            len(self._members[_Entry("datum", self.data[i])]) == 1 for i in data
        ):
            return words + [self._word("datum", self.data[i]) for i in data]
        rows = np.sort(self.rows[data])
        runs = np.split(rows, np.flatnonzero(np.diff(rows) != 1) + 1)
        return words + [f"row:{run[0]}" + (f"-{run[-1]}" if len(run) > 1 else "") for run in runs]

    def setting(self, before: Vector, after: Vector) -> str:
        """The command that goes from one point to another."""
        moved = np.flatnonzero(after != before).tolist() or [0]
        return " ".join(["set", *(f"{quoted(self.parameters[j])}={exact(after[j])}" for j in moved)])

    def starting(self, text: str, kind: str = "") -> list[str]:
        """The names that complete `text`."""
        start = text.casefold()
        return [e.name for e in self._members if kind in ("", e.kind) and e.name.casefold().startswith(start)]

    def _word(self, kind: str, name: str) -> str:
        shared = len(self._folded[_fold(name)]) > 1 or name.lower() in _RESERVED or not name.strip()
        return f"{kind}:{name}" if shared or _split(name)[0] else name

    def _has(self, kind: str, name: str) -> bool:
        """Whether `kind:name` means something, and so comes before a label that only looks like it."""
        numbered = kind in ("row", "constraint") and _ROWS.fullmatch(name)
        return bool(numbered or any(entry.kind == kind for entry in self._folded.get(_fold(name), ())))

    def _entries(self, text: str, kind: str) -> list[_Entry]:
        alike = [e for e in self._folded.get(_fold(text), ()) if kind in ("", e.kind)]
        entries = [e for e in alike if e.name == text] or alike
        if len({(_FIELD[e.kind], *self._members[e]) for e in entries}) > 1:
            options = " or ".join(quoted(f"{e.kind}:{e.name}") for e in entries[:4])
            raise SteeringError(f'"{text}" has several meanings. Write {options}.')
        return entries

    def _matching(self, pattern: str, kind: str) -> list[_Entry]:
        if "*" not in pattern:
            return []
        stars_only = re.sub(r"[?[]", r"[\g<0>]", _fold(pattern))
        return [e for e in self._members if kind in ("", e.kind) and fnmatchcase(_fold(e.name), stars_only)]

    def _rows(self, text: str) -> Mask:
        if span := _ROWS.fullmatch(text.strip()):
            inside: Mask = (self.rows >= int(span[1])) & (self.rows <= int(span[2] or span[1]))
            if inside.any():
                return inside
        known = f"{self.rows.min()} to {self.rows.max()}"
        raise SteeringError(f'"row:{text}" names no data. Write row:3 or row:3-8; the rows run from {known}.')


def quoted(name: str) -> str:
    plain = _PLAIN.fullmatch(name.replace(":", "")) and not name.startswith("'")
    return name if plain else json.dumps(name, ensure_ascii=not name.isprintable())


def _split(text: str) -> tuple[str, str]:
    kind, colon, name = text.partition(":")
    return (kind.lower(), name) if colon and kind.lower() in (*_FIELD, "row") else ("", text)


def _fold(name: str) -> str:
    return "".join(name.split()).casefold()


def _suggest(text: str, known: Sequence[str]) -> str:
    folded = {_fold(name): name for name in known}
    near = difflib.get_close_matches(_fold(text)[:100], folded, n=1)
    return f'Did you mean "{folded[near[0]]}"?' if near else "`show` lists the names."
