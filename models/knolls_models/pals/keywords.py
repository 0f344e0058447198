"""Settings by name: the keys of a TOML file, which are also Python's keywords and the command's options."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from knolls_models.pals.earlier import earlier_resolution
from knolls_models.pals.settings import (
    MAX_STARTS,
    MAX_TERMS,
    SHARP,
    Components,
    Range,
    Resolution,
    Settings,
    Source,
    Value,
)
from knolls_models.settings import Section

_COMPONENT_KEYS = ("lifetimes", "sigmas", "intensities", "combinations")
KEYS = (
    *("channel_width", "range", "area_range", "time_zero", "components", *_COMPONENT_KEYS, "gaussians"),
    *("resolution", "background", "area", "source", "second_cycle", "poisson", "starts"),
)


def keyword_section(keywords: Mapping[str, object], where: str) -> Section:
    """Python's values as if they stood in a TOML file. None stands for a key that is left out."""

    def plain(value: Any) -> Any:
        if isinstance(value, Value | Resolution):
            value = value._asdict()
        if isinstance(value, np.ndarray | np.generic):
            value = value.tolist()
        if isinstance(value, Mapping):
            return {str(key): plain(item) for key, item in value.items() if item is not None}
        if isinstance(value, os.PathLike):
            return os.fspath(value)
        return [plain(item) for item in value] if isinstance(value, list | tuple) else value

    return Section(plain(keywords), Path(where))


def apply_keys(settings: Settings, top: Section) -> Settings:
    """`settings`, with what the section says in place of their own."""
    settings = settings._replace(
        channel_width=top.number("channel_width", settings.channel_width, positive=True),
        fit_range=_range(top, "range") or settings.fit_range,
        area_range=_range(top, "area_range") or settings.area_range,
        time_zero=_value(top, "time_zero") or settings.time_zero,
        poisson=top.flag("poisson", settings.poisson),
        starts=_count(top, "starts", MAX_STARTS) or settings.starts,
    )
    if count := _count(top, "components", MAX_TERMS):
        settings = settings._replace(component_count=count, components=None, second_components=None)
    if components := _components(top):
        if count not in (None, len(components.lifetimes)):
            raise top.error(
                "components", f"is {count}, with {len(components.lifetimes)} lifetimes. Remove it."
            )
        settings = settings._replace(components=components, second_components=None)
    if gaussians := _count(top, "gaussians", MAX_TERMS):
        if "resolution" in top:
            raise top.error(
                "gaussians", "asks to fit a resolution function, but one is given. Remove either."
            )
        settings = settings._replace(gaussians=gaussians, resolution=None)
    if "resolution" in top:
        settings = settings._replace(resolution=_resolution(top))
    if isinstance(top.values.get("background"), dict):
        mean = top.section("background").only("mean")
        settings = settings._replace(background=None, background_range=_range(mean, "mean", required=True))
    elif "background" in top:
        if (level := top.number("background")) < 0:
            raise top.error("background", f"is {level:g}. Give the counts a channel, which are not negative.")
        settings = settings._replace(background=level, background_range=None)
    if "area" in top:
        area = top.section("area").only("range", "counts")
        span, counts = _range(area, "range", required=True), area.number("counts", None, positive=True)
        settings = settings._replace(fixed_area_range=span, fixed_area=counts)
    if "source" in top:
        settings = settings._replace(source=_source(top.section("source")))
    if "second_cycle" in top:
        second = top.section("second_cycle").only("time_zero", *_COMPONENT_KEYS)
        settings = settings._replace(
            second_components=_components(second), second_time_zero=_value(second, "time_zero")
        )
    return settings


def sized_numbers(section: Section, key: str, size: int, default: float | None = None) -> tuple[float, ...]:
    """So many numbers, none of them negative."""
    found = (
        [default] * size if default is not None and key not in section else section.numbers(key, size=size)
    )
    if min(found) < 0:
        raise section.error(key, f"holds {min(found):g}. Give numbers that are not negative.")
    return tuple(found)


def _count(section: Section, key: str, most: int) -> int | None:
    count = section.integer(key, None, minimum=1)
    if count and count > most:
        raise section.error(key, f"is {count}. The most is {most}.")
    return count


def _range(section: Section, key: str, required: bool = False) -> Range | None:
    if key not in section and not required:
        return None
    first, last = section.numbers(key, size=2)
    if first % 1 or last % 1 or not -1e9 < first <= last < 1e9:
        raise section.error(key, f"is {first:g} to {last:g}. Give the first and the last channel's numbers.")
    return int(first), int(last)


def _term(section: Section, key: str, item: object, fixed: bool) -> Value:
    """A number, or {value = ..., fixed = ...}."""
    if not isinstance(item, dict):
        return Value(Section({key: item}, section.source, section.location).number(key), fixed)
    table = Section(item, section.source, (*section.location, key)).only("value", "fixed")
    return Value(table.number("value"), table.flag("fixed", fixed))


def _value(section: Section, key: str) -> Value | None:
    return _term(section, key, section.values[key], False) if key in section else None


def _terms(section: Section, key: str, size: int | None, fixed: bool = False) -> tuple[Value, ...]:
    """With no size, the terms set it, and must be positive."""
    given = section.values.get(key, [])
    items = given if isinstance(given, list) else [given]
    if len(items) != size if size else not 1 <= len(items) <= MAX_TERMS:
        raise section.error(key, f"has {len(items)} values. Give {size or f'from 1 to {MAX_TERMS}'}.")
    terms = tuple(_term(section, key, item, fixed) for item in items)
    if size is None and (least := min(terms).value) <= 0:
        raise section.error(key, f"holds {least:g}. Give times in ns, above 0.")
    return terms


def _components(section: Section) -> Components | None:
    if "lifetimes" not in section:
        for key in _COMPONENT_KEYS:
            if key in section:
                raise section.error(key, "refers to components in their order. Give their lifetimes too.")
        return None
    lifetimes = _terms(section, "lifetimes", None)
    count = len(lifetimes)
    sigmas = _terms(section, "sigmas", count) if "sigmas" in section else (SHARP,) * count
    if min(sigmas).value < 0:
        raise section.error("sigmas", "holds a negative width. Give 0 for a single lifetime.")
    if not isinstance(section.values.get("intensities", {}), dict):
        raise section.error("intensities", "need no start values. To fix the third at 28 %, write {3 = 28}.")
    fixed = section.section("intensities").only(*map(str, range(1, count + 1)))
    rows = section.values.get("combinations", [])
    rows = rows if isinstance(rows, list) and all(isinstance(row, list) for row in rows) else [rows]
    combinations = (Section({"combinations": row}, section.source, section.location) for row in rows)
    components = Components(
        lifetimes,
        tuple(sigma if sigma.value else SHARP for sigma in sigmas),
        tuple(fixed.number(str(k + 1), None) for k in range(count)),
        tuple(tuple(row.numbers("combinations", size=count)) for row in combinations),
    )
    if fault := components.fault():
        raise section.error("combinations" if rows else "intensities", f"cannot hold: {fault}")
    return components


def _resolution(top: Section) -> Resolution:
    if isinstance(top.values["resolution"], str):
        section = earlier_resolution(top.text("resolution"), top.source.parent)
    else:
        section = top.section("resolution").only("fwhm", "intensities", "shifts", "free")
    fixed = not section.flag("free", False)
    fwhm = _terms(section, "fwhm", None, fixed)
    intensities = sized_numbers(section, "intensities", len(fwhm), 100.0 if len(fwhm) == 1 else None)
    if abs(sum(intensities) - 100) > 0.1:
        raise section.error("intensities", f"add up to {sum(intensities):g}. Give percentages that make 100.")
    shifts = (
        _terms(section, "shifts", len(fwhm), fixed)
        if "shifts" in section
        else (Value(0.0, fixed),) * len(fwhm)
    )
    if not any(shift.fixed for shift in shifts):  # Time-zero stands for the first Gaussian's.
        shifts = (Value(shifts[0].value, True), *shifts[1:])
    return Resolution(fwhm, intensities, shifts)


def _source(section: Section) -> Source:
    section.only("lifetimes", "sigmas", "intensities", "total")
    lifetimes = tuple(term.value for term in _terms(section, "lifetimes", None))
    count = len(lifetimes)
    source = Source(
        lifetimes,
        sized_numbers(section, "sigmas", count, 0.0),
        sized_numbers(section, "intensities", count, 100.0 if count == 1 else None),
        section.number("total"),
    )
    if fault := source.fault():
        raise section.error("total", f"is out of range: {fault}")
    return source
