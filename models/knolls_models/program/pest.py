"""What PEST's template and instruction files share: the header, and names in any letter case."""

import re
from collections.abc import Iterable, Sequence

from knolls_models.errors import InputError

MAX_PEST_BYTES = 256 * 2**20


def read_header(lines: Sequence[str], words: tuple[str, str], source: str, barred: str) -> tuple[str, int]:
    """The delimiter, and the number of the line that gives it."""
    number, line = next(((k, line) for k, line in enumerate(lines, 1) if line.strip()), (1, ""))
    found = re.fullmatch(rf"(?:{'|'.join(words)})\s*(\S)", line.strip(), re.IGNORECASE)
    if not found:
        cause = (
            f'the first line is "{line.strip()[:40]}". Begin with "{words[0]}" and a delimiter: {words[0]} ~'
        )
        raise InputError.at(source, number, cause)
    if found[1].isalnum() or found[1] in barred:
        raise InputError.at(source, number, f'"{found[1]}" cannot be the delimiter. Use one such as ~ or @.')
    return found[1], number


class Names:
    """Finds a name as it is written, or else in any letter case."""

    def __init__(self, names: Iterable[str]) -> None:
        self._exact = {name: k for k, name in enumerate(names)}
        self._folded: dict[str, int | None] = {}
        for name, k in self._exact.items():
            self._folded[name.casefold()] = None if name.casefold() in self._folded else k

    def find(self, name: str) -> int | None:
        return self._exact.get(name, self._folded.get(name.casefold()))
