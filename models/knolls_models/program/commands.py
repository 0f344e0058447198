"""A job's `command`, as the words to execute."""

import hashlib
import os
import re
import shlex
import shutil
from collections.abc import Iterator, Sequence

from knolls_models.settings import Section

_OPERATOR = re.compile(r"\d?(?:<|>>?|>&\d?)|\|\|?|&&?|;")
_SCRIPT = re.compile(r".*\.(?:py|sh|bash|pl|rb|r|jl|m|jar|awk|lua|tcl)", re.IGNORECASE)


def read_command(section: Section, key: str) -> tuple[list[str], list[str]]:
    """What to execute, and the words that it was written in. The two differ only under `shell = true`."""
    words = section.texts(key)
    shell = section.flag("shell", False)
    line = " ".join(words)
    if shell or isinstance(section.values[key], str):
        lexer = shlex.shlex(line, posix=True, punctuation_chars=True)
        lexer.whitespace_split, lexer.commenters = True, "#" * shell
        try:
            words = list(lexer)
        except ValueError:
            if not shell:
                raise section.error(key, "has a quote that is not closed. Close it.") from None
    if not words or not words[0].strip():
        raise section.error(key, 'is empty. Give the program and its arguments, as in ["./model", "in.dat"].')
    if shell:
        return ["/bin/sh", "-c", line], words
    # A lone ";" in a list may be meant for the program, as find's is.
    for word in words:
        if _OPERATOR.fullmatch(word) and (word != ";" or isinstance(section.values[key], str)):
            remedy = 'Set stdin = "FILE" or stdout = "FILE", or ask for a shell with shell = true.'
            raise section.error(key, f'holds "{word}", but no shell reads it. {remedy}')
    return words, words


def programs_in(words: Sequence[str]) -> Iterator[str]:
    """The words that stand where a program's name does."""
    for before, word in zip([";", *words], words, strict=False):
        if before in (";", "&&", "||", "|"):
            yield word


def scripts_in(words: Sequence[str]) -> Iterator[str]:
    """The words that look like an interpreter's script."""
    return filter(_SCRIPT.fullmatch, words)


def installed(words: Sequence[str]) -> list[str]:
    """Hashes of the executables and scripts that the words name by PATH or in full, where they are seen."""
    paths = [shutil.which(word) for word in programs_in(words) if "/" not in word]
    paths += [w for w in words if os.path.isabs(w) and (os.access(w, os.X_OK) or _SCRIPT.fullmatch(w))]
    hashes = []
    for path in paths:
        if path and os.path.isfile(path) and os.access(path, os.R_OK):
            with open(path, "rb") as stream:
                hashes.append(hashlib.file_digest(stream, "sha256").hexdigest())
    return hashes
