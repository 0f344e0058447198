"""A band model as a TOML file, and as plain data for workers."""

import json
import os
from collections.abc import Mapping
from dataclasses import asdict
from pathlib import Path
from typing import Any

from knolls_models.bands.baselines import KINDS
from knolls_models.bands.model import QUANTITIES, SCALES, Band, BandModel, Interval, Parameter, Slit
from knolls_models.bands.resolve import profile_named
from knolls_models.errors import InputError
from knolls_models.settings import Section
from knolls_solver.robust.options import METHODS, OptionError, Robust

VERSION = 1


def read_model(path: str | os.PathLike[str]) -> BandModel:
    top = Section.read(Path(path), VERSION)
    top.only(
        "title",
        "ranges",
        "masks",
        "fit_in",
        "count",
        "same",
        "constraints",
        "area_ratios",
        "subspace",
        "robust",
        "baseline",
        "slit",
        "every",
        "bands",
    )
    baseline = (
        top.section("baseline").only("kind", "coefficients", "span")
        if isinstance(top.values.get("baseline"), dict)
        else None
    )
    slit = top.section("slit").only("width", "ordinates", "spacing")
    span = baseline.numbers("span", None, size=2) if baseline else None
    return BandModel(
        bands=[_band(band, "name") for band in top.sections("bands")],
        count=top.integer("count", None, minimum=0),
        every=_band(top.section("every")),
        baseline=_kind(baseline, "kind") if baseline else _kind(top, "baseline"),
        coefficients=_coefficients(baseline) if baseline else (),
        span=(span[0], span[1]) if span else None,
        ranges=_intervals(top, "ranges"),
        masks=_intervals(top, "masks"),
        scale=top.choice("fit_in", SCALES, None),
        slit=Slit(
            width=slit.number("width", None, positive=True),
            ordinates=slit.numbers("ordinates", ()),
            spacing=slit.number("spacing", None, positive=True),
        )
        if slit.values
        else None,
        same=top.texts("same", ()),
        constraints=top.texts("constraints", ()),
        area_ratios=top.texts("area_ratios", ()),
        subspace=top.integer("subspace", None, minimum=0),
        robust=_robust(top),
    )


def model_text(model: BandModel) -> str:
    """The TOML that `read_model` reads back."""
    top = to_plain(model)
    top["fit_in"] = top.pop("scale")
    tables = [
        (
            "[baseline]",
            {"kind": top.pop("baseline"), "coefficients": top.pop("coefficients"), "span": top.pop("span")},
        ),
        ("[slit]", top.pop("slit") or {}),
        ("[every]", top.pop("every")),
        *(("[[bands]]", {"name": band["name"]} | band) for band in top.pop("bands")),
    ]
    blocks = [
        [heading, *lines]
        for heading, table in [(f"version = {VERSION}", top), *tables]
        if (lines := _entries(table)) or table is top
    ]
    return "\n\n".join(map("\n".join, blocks)) + "\n"


def to_plain(model: BandModel) -> dict[str, Any]:
    return asdict(model)


def from_plain(plain: Mapping[str, Any]) -> BandModel:
    def parameter(given: Any) -> Any:
        return Parameter(**given) if isinstance(given, dict) else given

    def band(given: Mapping[str, Any]) -> Band:
        return Band(**{key: parameter(value) for key, value in given.items()})

    built = {
        "bands": list(map(band, plain["bands"])),
        "every": band(plain["every"]),
        "coefficients": list(map(parameter, plain["coefficients"])),
        "slit": plain["slit"] and Slit(**plain["slit"]),
    }
    return BandModel(**{**plain, **built})


def _band(band: Section, *more: str) -> Band:
    band = Section(
        {"centre" if key == "center" else key: value for key, value in band.values.items()},
        band.source,
        band.location,
    )
    band.only(*QUANTITIES, "profile", *more)
    try:
        profile = profile_named(band.text("profile")).name if "profile" in band else None
    except InputError as error:
        raise band.error("profile", f"is wrong: {error}") from None
    centre, height, fwhm, shape, ratio = (_parameter(band, key) for key in QUANTITIES)
    return Band(centre, height, fwhm, shape, ratio, profile, band.text("name", None))


def _parameter(owner: Section, key: str) -> Parameter | float | None:
    if not isinstance(owner.values.get(key), dict):
        return owner.number(key, None, positive=key in ("fwhm", "ratio"))
    table = owner.section(key).only("value", "min", "max", "fixed")
    low, high = (table.number(name, None, infinite=True) for name in ("min", "max"))
    value = table.number("value", None)
    if (given := [number for number in (low, value, high) if number is not None]) != sorted(given):
        raise table.error(None, "must have min <= value <= max. Move the start or the bounds.")
    return Parameter(value, low, high, table.flag("fixed", None))


def _coefficients(baseline: Section) -> list[Parameter | float | None]:
    given = baseline.values.get("coefficients", [])
    listed = {
        f"coefficients[{k + 1}]": item for k, item in enumerate(given if isinstance(given, list) else [given])
    }
    return [_parameter(Section(listed, baseline.source, baseline.location), key) for key in listed]


def _kind(owner: Section, key: str) -> int | str:
    if isinstance(owner.values.get(key), int):
        return owner.integer(key, minimum=0)
    return owner.choice(key, KINDS, "auto")


def _intervals(top: Section, key: str) -> list[Interval]:
    given = top.values.get(key, [])
    several = isinstance(given, list) and all(isinstance(item, list) for item in given)
    pairs = [
        Section({key: item}, top.source).numbers(key, size=2, infinite=True)
        for item in (given if several else [given])
    ]
    return [(low, high) for low, high in pairs]


def _robust(top: Section) -> str | Mapping[str, Any] | None:
    if not isinstance(top.values.get("robust"), dict):
        return top.choice("robust", METHODS, None)
    table = top.section("robust")
    try:
        if Robust.of(table.values).monte_carlo:
            raise table.error(
                "monte_carlo", "is not offered for bands. Remove it, or fit a job with knolls fit."
            )
    except OptionError as error:
        raise table.error(error.option, error.complaint) from None
    return dict(table.values)


def _entries(table: Mapping[str, Any]) -> list[str]:
    return [f"{key} = {text}" for key, value in table.items() if (text := _value(value)) not in ("{}", "[]")]


def _value(value: Any) -> str:
    if value is None:
        return "{}"
    if isinstance(value, dict):
        entries = _entries(value)
        if len(entries) == 1 and value.get("value") is not None:
            return _value(value["value"])
        return f"{{ {', '.join(entries)} }}" if entries else "{}"
    if isinstance(value, str | bool):
        return json.dumps(value, ensure_ascii=False)
    if isinstance(value, int | float):
        return str(value)
    return f"[{', '.join(map(_value, value))}]"
