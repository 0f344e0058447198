"""Checked access to the TOML files that people write. A mistake is named by file, line and key."""

import difflib
import json
import math
import re
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from enum import Enum
from pathlib import Path
from typing import Any, TypeVar

from knolls_models.errors import InputError
from knolls_models.text import parse_number, read_text, read_toml

T = TypeVar("T")
V = TypeVar("V")
Location = tuple[str | int, ...]


class _Required(Enum):
    REQUIRED = 0


REQUIRED = _Required.REQUIRED

_KEY = re.compile(r""""[^"]*"|'[^']*'|[\w-]+""")


def suggestion(word: str, known: Iterable[str], what: str = "keys") -> str:
    """A sentence that names the nearest known word, or else lists them."""
    folded = {name.casefold(): name for name in known}
    if close := difflib.get_close_matches(word.casefold()[:200], folded, n=1):
        return f'Did you mean "{folded[close[0]]}"?'
    names = list(folded.values())
    return f"The {what} are: {', '.join(names[:30]) or 'none'}{', ...' * (len(names) > 30)}."


@dataclass(frozen=True)
class Section:
    """One TOML table. A getter takes the key and a default; with no default, the key is required."""

    values: Mapping[str, Any]
    source: Path
    location: Location = ()

    @classmethod
    def read(cls, path: Path, version: int = 1) -> "Section":
        """A file's top table, less its optional `version`, which may not be newer than the one given."""
        top = cls(read_toml(path), path)
        if (found := top.integer("version", version, minimum=1)) > version:
            raise top.error("version", f"is {found}, and this knolls reads up to {version}. Upgrade knolls.")
        return cls({key: value for key, value in top.values.items() if key != "version"}, path)

    def __contains__(self, key: str) -> bool:
        return key in self.values

    def __iter__(self) -> Iterator[str]:
        return iter(self.values)

    def error(self, key: str | None, text: str) -> InputError:
        """An error at a key's line (None: at the table's). The text continues the key's name: "is ..."."""
        location = self.location if key is None else (*self.location, key)
        return InputError.at(self.source, _line(self.source, location), f"{_name(location)} {text}")

    @contextmanager
    def blaming(self, key: str) -> Iterator[None]:
        """Add the key and its line to an error about the files that it names."""
        try:
            yield
        except InputError as error:
            raise self.error(key, f"cannot be used: {str(error).removeprefix(f'{self.source}: ')}") from None

    def line(self, key: str) -> int | None:
        return _line(self.source, (*self.location, key))

    def only(self, *known: str, hints: Mapping[str, str] | None = None) -> "Section":
        """Refuse any other key, with its hint if it has one, or else with the nearest known key."""
        for key in self.values:
            if key not in known:
                remedy = (hints or {}).get(key) or suggestion(key, known)
                raise self.error(key, f"is not a known key. {remedy}")
        return self

    def text(self, key: str, default: T | _Required = REQUIRED) -> str | T:
        return self._get(key, default, "text in quotes", _text)

    def flag(self, key: str, default: T | _Required = REQUIRED) -> bool | T:
        return self._get(key, default, "true or false", lambda v: v if isinstance(v, bool) else None)

    def number(
        self, key: str, default: T | _Required = REQUIRED, *, positive: bool = False, infinite: bool = False
    ) -> float | T:
        def convert(value: object) -> float | None:
            found = _number(value, infinite)
            return None if found is None or (positive and found <= 0) else found

        return self._get(key, default, "a number above 0" if positive else "a number", convert)

    def integer(self, key: str, default: T | _Required = REQUIRED, *, minimum: int | None = None) -> int | T:
        def convert(value: object) -> int | None:
            found = _number(value)
            if found is None or not found.is_integer() or (minimum is not None and found < minimum):
                return None
            return value if isinstance(value, int) else int(found)

        wanted = "a whole number" if minimum is None else f"a whole number, {minimum} or more"
        return self._get(key, default, wanted, convert)

    def choice(self, key: str, choices: Iterable[str], default: T | _Required = REQUIRED) -> str | T:
        """One of the choices, written in any case."""
        folded = {choice.casefold(): choice for choice in choices}
        wanted = "one of " + ", ".join(f'"{choice}"' for choice in folded.values())
        return self._get(key, default, wanted, lambda v: folded.get(str(_text(v) or "").strip().casefold()))

    def column(self, key: str, default: T | _Required = REQUIRED) -> str | int | T:
        """A column's name, or its number from 1."""
        wanted = "a column's name in quotes, or its number from 1"
        return self._get(key, default, wanted, lambda v: v if type(v) is int and v > 0 else _text(v))

    def texts(self, key: str, default: T | _Required = REQUIRED) -> list[str] | T:
        """A list of texts; a lone text is a list of one."""
        return self._get(key, default, 'a list of texts, as in ["a", "b"]', lambda v: _each(v, _text))

    def numbers(
        self, key: str, default: T | _Required = REQUIRED, *, size: int | None = None, infinite: bool = False
    ) -> list[float] | T:
        """A list of numbers; a lone number is a list of one."""

        def convert(value: object) -> list[float] | None:
            found = _each(value, lambda item: _number(item, infinite))
            return found if found is not None and size in (None, len(found)) else None

        return self._get(key, default, f"a list of {f'{size} ' if size else ''}numbers in brackets", convert)

    def section(self, key: str, *, required: bool = False) -> "Section":
        """A table within this one; empty if it is absent."""
        empty: dict[str, Any] = {}
        wanted = f"a table, [{_name((*self.location, key))}]"
        values = self._get(key, REQUIRED if required else empty, wanted, _table)
        return Section(values, self.source, (*self.location, key))

    def sections(self, key: str) -> list["Section"]:
        """An array of tables; a lone table is an array of one, and an absent key of none."""
        none: list[dict[str, Any]] = []
        tables = self._get(key, none, "a list of tables", lambda value: _each(value, _table))
        if isinstance(self.values.get(key), dict):
            return [self.section(key)]
        return [Section(table, self.source, (*self.location, key, k)) for k, table in enumerate(tables)]

    def _get(
        self, key: str, default: T | _Required, wanted: str, convert: Callable[[object], V | None]
    ) -> V | T:
        if key not in self.values:
            if default is REQUIRED:
                raise self.error(key, f"is missing. Add it, as {wanted}.")
            return default
        if (value := convert(self.values[key])) is None:
            shown = json.dumps(self.values[key], default=str, ensure_ascii=False)
            raise self.error(key, f"is {shown[:60]}{'...' * (len(shown) > 60)}. It must be {wanted}.")
        return value


def _text(value: object) -> str | None:
    return value if isinstance(value, str) and "\0" not in value else None


def _table(value: object) -> dict[str, Any] | None:
    return value if isinstance(value, dict) else None


def _number(value: object, infinite: bool = False) -> float | None:
    if isinstance(value, bool) or not isinstance(value, int | float | str):
        return None
    try:
        found = parse_number(value) if isinstance(value, str) else float(value)
    except (ValueError, OverflowError):
        return None
    return found if math.isfinite(found) or (infinite and math.isinf(found)) else None


def _each(value: object, convert: Callable[[object], T | None]) -> list[T] | None:
    items = value if isinstance(value, list) else [value]
    found = [converted for item in items if (converted := convert(item)) is not None]
    return found if len(found) == len(items) else None


def _name(location: Location) -> str:
    name = "".join(f"[{step + 1}]" if isinstance(step, int) else f".{step[:80]}" for step in location)
    return name[1:] or "the file"


def _line(source: Path, location: Location) -> int | None:
    """The line that sets the longest beginning of a location. tomllib keeps no positions."""
    try:
        lines = read_text(source).split("\n")
    except InputError:
        return None
    best, depth = None, 0
    table: Location = ()
    counts: dict[Location, int] = {}
    for number, line in enumerate(map(str.strip, lines), start=1):
        if line.startswith("["):
            found = table = _keys(line.partition("]")[0])
            if line.startswith("[["):
                counts[table] = counts.get(table, -1) + 1
                found = table = (*table, counts[table])
        elif "=" in line and not line.startswith("#"):
            found = (*table, *_keys(line.partition("=")[0]))
        else:
            continue
        if (shared := _shared(found, location)) > depth:
            best, depth = number, shared
    return best


def _keys(text: str) -> Location:
    return tuple(key.strip("\"'") for key in _KEY.findall(text))


def _shared(first: Sequence[object], second: Sequence[object]) -> int:
    pairs = list(zip(first, second, strict=False))
    return next((k for k, (a, b) in enumerate(pairs) if a != b), len(pairs))
