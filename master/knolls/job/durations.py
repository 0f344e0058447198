"""Times, as a job file or a flag gives them."""

import re

from knolls_models.settings import Section

_SECONDS = {"": 1, "s": 1, "m": 60, "min": 60, "h": 3600, "d": 86400}
_CLOCK = re.compile(r"(\d{1,6}):(\d\d):(\d\d)")
_PLAIN = re.compile(r"((?:\d{1,20}(?:\.\d*)?|\.\d+)(?:e[-+]?\d\d?)?) ?(s|m|min|h|d|)")


def duration(text: str) -> float:
    """Seconds, from "90", "45m", "2h", "1d" or "1:30:00". Raises ValueError."""
    seconds = 0.0
    if clock := _CLOCK.fullmatch(text.strip()):
        seconds = 3600 * int(clock[1]) + 60 * int(clock[2]) + int(clock[3])
    elif plain := _PLAIN.fullmatch(text.strip().lower()):
        seconds = float(plain[1]) * _SECONDS[plain[2]]
    if seconds <= 0:
        raise ValueError('Give a time above 0: seconds, or "45m", "2h", "1d" or "1:30:00".')
    return float(seconds)


def read_duration(section: Section, key: str) -> float | None:
    try:
        return duration(str(section.values[key])) if key in section else None
    except ValueError as error:
        raise section.error(key, f"is not a time. {error}") from None
