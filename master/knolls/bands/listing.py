"""The report of one spectrum."""

import textwrap
from collections.abc import Iterator, Mapping
from typing import Any

from knolls.bands.document import MAIN, Document
from knolls.output import rounded, text_table
from knolls_models.bands.baselines import DEGREES

INDICES = "\nIndices"
"""Where the part of a report begins that the terminal is spared."""

_MISFITS = {"total": "total", "noise": "noise", "true": "true misfit"}


def listing(entry: Document) -> str:
    heading = f"{'=' * 78}\n{entry['label']}"
    if "error" in entry:
        return f"{heading}\nNOT FITTED: {entry['error']}\n"
    blocks = ["\n".join([heading, *_facts(entry)]), *_model(entry), *_misfit(entry)]
    blocks += [_paragraph(f"Note: {note}") for note in entry["notes"]]
    if entry["bands"]:
        keys = list(dict.fromkeys(key for band in entry["bands"] for key in band["indices"]))
        lines = [
            [band["name"], *(shown(band["indices"].get(key)) for key in keys)] for band in entry["bands"]
        ]
        blocks.append(f"{INDICES.strip()}\n{text_table(['band', *keys], lines)}")
    return "\n\n".join(blocks) + "\n"


def shown(found: Mapping[str, Any] | None) -> str:
    if not found or found["value"] is None:
        return ""
    return rounded(found["value"], found["error"]) if found["error"] else f"{found['value']:.6g}"


def _paragraph(text: str) -> str:
    return textwrap.fill(text, 100, subsequent_indent="  ", break_on_hyphens=False)


def _facts(entry: Document) -> Iterator[str]:
    for key in ("title", "corrections", "subtracted"):
        if text := entry["details"].get(key):
            yield _paragraph(f"{key.capitalize()}: {''.join(c if c.isprintable() else ' ' for c in text)}")
    low, high = entry["range"]
    yield f"{entry['points']} points from {low:.7g} to {high:.7g}, in {entry['scale']}."
    yield _paragraph(("" if entry["converged"] else "NOT CONVERGED. ") + entry["message"])
    if "outliers" in entry:
        yield f"Robust fit ({entry['robust']}): {len(entry['outliers'])} of the points are distant."
    if entry["fs"] is not None:
        freedom = f", with {entry['dof']} degrees of freedom" if "dof" in entry else ""
        yield f"FS{' (weighted by sigma)' * entry.get('weighted', False)} = {entry['fs']:.6g}{freedom}."


def _model(entry: Document) -> Iterator[str]:
    if entry["bands"]:
        lines = [
            [band["name"], band["profile"], *(shown(band[key]) for key in MAIN), " ".join(band["flags"])]
            for band in entry["bands"]
        ]
        yield text_table(["band", "profile", *MAIN, ""], lines, left=2)
    facts = [f"Area ratio {text} = {shown(found)}" for text, found in entry.get("area_ratios", {}).items()]
    if coefficients := entry.get("coefficients"):
        kind = entry["baseline_kind"]
        name = {degree: name for name, degree in DEGREES.items()}.get(kind, kind)
        values = ", ".join(f"{key} = {shown(found)}" for key, found in coefficients.items())
        facts.append(_paragraph(f"Baseline ({'degree ' * isinstance(name, int)}{name}): {values}"))
    if entry["scale"] == "transmittance" and "coefficients" in entry:
        facts.append("Heights, areas and the baseline are in absorbance.")
    if facts:
        yield "\n".join(facts)


def _misfit(entry: Document) -> Iterator[str]:
    lines = [
        [name, *(f"{found[key]:.3g}" for key in ("mean", "rms", "largest")), f"{found['at']:.7g}"]
        for part, name in _MISFITS.items()
        if (found := entry["misfit"][part])["rms"] is not None
    ]
    if lines:
        yield text_table(
            ["close residuals" if "outliers" in entry else "residuals", "mean", "rms", "largest", "at"], lines
        )
