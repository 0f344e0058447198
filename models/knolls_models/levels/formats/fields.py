"""Fields that several formats share. Each parser raises ValueError with the cause and the remedy."""

import math
import re

from knolls_models.text import parse_number


def number(text: str, what: str) -> float:
    try:
        value = parse_number(text)
    except ValueError:
        value = math.nan
    if not math.isfinite(value):
        remedy = "Write it with a decimal point." if re.search(r"\d,\d", text) else "Correct it."
        raise ValueError(f'{what} is "{text[:40]}", which is not a number. {remedy}')
    return value


def parse_flags(text: str) -> tuple[str, bool | None, int]:
    """The letters of a line's status, whether it is in air (None if that is not said), and its group."""
    if not text:
        return "", None, 0
    letters = text.upper()
    groups = re.findall("[0-9]+", text)
    if len(groups) > 1 or any(len(group) > 9 for group in groups):
        raise ValueError(f'the flags "{text[:40]}" do not name one correlated group. Give one number.')
    if "A" in letters and "V" in letters:
        raise ValueError(f'the flags "{text[:40]}" say both air and vacuum. Keep one of A and V.')
    air = "A" in letters if "A" in letters or "V" in letters else None
    return "".join(flag for flag in "BQMP" if flag in letters), air, int(groups[0]) if groups else 0


def unknown_flags(text: str) -> str:
    return re.sub(r"(?i)[ABQMPV0-9\s,]", "", text)
