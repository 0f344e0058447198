"""Text as people save it: any encoding and line end, and numbers as Fortran or a typesetter writes them."""

import codecs
import os
import re
import tomllib
from itertools import islice
from pathlib import Path
from typing import Any, NamedTuple

from knolls_models.errors import InputError

Source = str | os.PathLike[str]

MAX_BYTES = 512 * 2**20
MAX_TOML_BYTES = 16 * 2**20

# UTF-32 comes first, because its little-endian mark begins with that of UTF-16.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_ARCHIVES = {
    b"\x1f\x8b": "is compressed with gzip. Unpack it first.",
    b"\xfd7zXZ\0": "is compressed with xz. Unpack it first.",
    b"PK\x03\x04": "is a zip archive or a spreadsheet, not text. Unpack it, or save it as text.",
    b"\xd0\xcf\x11\xe0": "is an old or encrypted Office file. Save it as text or as .xlsx.",
    b"%PDF-": "is a PDF document. Save its content as text.",
    b"{\\rtf": "is rich text (RTF). Save it as plain text.",
}
CODE_PAGES = (
    *("cp1252", "cp1250", "cp1251", "cp1253", "cp1254", "cp1255", "cp1256", "cp1257"),
    *("cp932", "gb18030", "cp949", "cp950", "cp874"),
)
_STRAY_BYTES = {0xDC00 + byte: bytes([byte]).decode("cp1252", "replace") for byte in range(128, 256)}
_CONTROLS = re.compile("[\x00-\x08\x0e-\x19\x1c-\x1f]")
_MINUS_SIGNS = "\u2212\u2013\u2012\u2010\u2011\ufe63\uff0d"
_PLAIN_NUMBER = str.maketrans(dict.fromkeys(_MINUS_SIGNS, "-") | dict.fromkeys("dD", "e"))


class Decoded(NamedTuple):
    text: str
    encoding: str


def read_bytes(path: Source, limit: int = MAX_BYTES) -> bytes:
    """A file's content, refused unread if it exceeds `limit`."""
    try:
        with Path(path).open("rb") as stream:
            size = os.fstat(stream.fileno()).st_size
            data = b"" if size > limit else stream.read(-1 if size else limit + 1)
    except FileNotFoundError:
        raise InputError.at(path, None, "there is no such file. Check its name and folder.") from None
    except IsADirectoryError:
        raise InputError.at(path, None, "this is a folder. Name a file in it.") from None
    except (OSError, ValueError) as error:
        cause = getattr(error, "strerror", None) or error
        raise InputError.at(path, None, f"cannot be read ({cause}). Check its name and rights.") from None
    if max(size, len(data)) > limit:
        raise InputError.at(path, None, f"the file exceeds the limit of {limit >> 20} MiB. Split or thin it.")
    return data


def read_text(path: Source, limit: int = MAX_BYTES) -> str:
    return decode(read_bytes(path, limit), path)


def decode(data: bytes, source: Source) -> str:
    """The text in `data`, with "\\n" line ends and without byte-order marks or Ctrl-Z."""
    return recognise(data, source).text


def recognise(data: bytes, source: Source) -> Decoded:
    """As `decode`, with the encoding that was found."""
    for magic, cause in _ARCHIVES.items():
        if data.startswith(magic):
            raise InputError.at(source, None, f"the file {cause}")
    text, encoding = _decoded(data, source)
    text = text.replace("\ufeff", "").replace("\x1a", "").rstrip("\0")
    if len(_CONTROLS.findall(text, 0, 4096)) > 40 or text.find("\0", 0, 16) >= 0:
        raise InputError.at(source, None, "the file is binary, not text. Export it as text (CSV).")
    if "\r" in text:
        text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    if not text.isascii():
        text = text.replace("\x85", "\n").replace("\u2028", "\n").replace("\u2029", "\n")
    if (place := text.find("\0")) >= 0:
        cause = "the line holds a NUL byte, so the file is binary or damaged. Export it again, as text."
        raise InputError.at(source, text.count("\n", 0, place) + 1, cause)
    return Decoded(text, encoding)


def read_toml(path: Source) -> dict[str, Any]:
    text = read_text(path, MAX_TOML_BYTES)
    try:
        return tomllib.loads(text)
    except RecursionError:
        raise InputError.at(path, None, "lists or tables are nested too deeply. Flatten them.") from None
    except ValueError as error:
        raise _toml_error(path, text, str(error)) from None


def plain_number(text: str) -> str:
    """Numbers with D exponents or typographic minus signs, as `float` reads them."""
    return text.translate(_PLAIN_NUMBER)


def parse_number(text: str) -> float:
    """Read one number with a decimal point, or raise ValueError."""
    # Python would read the label 1_2 as twelve.
    if "_" not in text:
        try:
            return float(plain_number(text))
        except ValueError:
            pass
    raise ValueError(f'"{text.strip()}" is not a number')


def _decoded(data: bytes, source: Source) -> Decoded:
    wide = next((name for mark, name in _MARKS.items() if data.startswith(mark)), None) or _unmarked(data)
    if wide:
        try:
            return Decoded(data.decode(wide), wide)
        except UnicodeDecodeError as error:
            line = data[: error.start].decode(wide, "replace").count("\n") + 1
            cause = f"the {wide.upper()} text is damaged or cut short. Save the file again, as UTF-8."
            raise InputError.at(source, line, cause) from None
    data = data.removeprefix(codecs.BOM_UTF8)
    try:
        return Decoded(data.decode(), "utf-8")
    except UnicodeDecodeError:
        text = data.decode(errors="surrogateescape")
    letters = [found[0] for found in islice(re.finditer(r"[^\0-\x7f]", text), 10_000)]
    if letters and 2 * sum(ord(letter) in _STRAY_BYTES for letter in letters) <= len(letters):
        return Decoded(text.translate(_STRAY_BYTES), "cp1252 within utf-8")
    page = _code_page(data)
    try:
        return Decoded(data.decode(page), page)
    except UnicodeDecodeError:
        return Decoded(data.decode("cp1252", "replace"), "cp1252")


def _unmarked(data: bytes) -> str | None:
    """UTF-16 without a mark: digits and separators are ASCII, so their second bytes are zero."""
    even, odd = data[0:4096:2], data[1:4096:2]
    for name, low, high in (("utf-16-le", even, odd), ("utf-16-be", odd, even)):
        if high.count(0) > len(high) / 5 and low.count(0) <= high.count(0) / 20:
            return name
    return None


def _code_page(data: bytes) -> str:
    """Western text has its few high bytes apart, as in a degree sign; other scripts have them in runs."""
    lines = [line for line in data[: 2**20].splitlines()[:-1] or [data[: 2**20]] if not line.isascii()]
    sample = b"\n".join(lines[:200])
    if not re.search(rb"[\x80-\x9f\xa1-\xff]{3}", sample):
        return "cp1252"
    from charset_normalizer import from_bytes

    best = from_bytes(sample, cp_isolation=list(CODE_PAGES)).best()
    return best.encoding if best else "cp1252"


def _toml_error(path: Source, text: str, message: str) -> InputError:
    place = re.search(r" \(at (?:line (\d+), column \d+|end of document)\)$", message)
    if place is None:
        return InputError.at(path, None, f"this is not valid TOML ({message}). Correct it.")
    lines = text.rstrip("\n").split("\n")
    number = min(int(place[1] or len(lines)), len(lines))
    line = lines[number - 1].strip()
    if re.search("[\u2018\u2019\u201c\u201d\u201e]", line):
        remedy = 'Use straight quotes (").'
    elif re.search(f"[{_MINUS_SIGNS}]", line):
        remedy = "Write the minus sign as a hyphen (-)."
    elif re.search("[\xa0\u2009\u202f]", lines[number - 1]):
        remedy = "The line holds a no-break space, as copied from a web page. Type a plain space there."
    elif re.search(r"=\s*(?:True|TRUE|False|FALSE)\b", line):
        remedy = "Write true and false in lower case."
    elif line.count("{") > line.count("}"):
        remedy = "Keep a { ... } table on one line, and close it."
    elif "\\" in line:
        remedy = "Write paths with forward slashes, or in 'single quotes'."
    elif "overwrite" in message or "twice" in message:
        remedy = "Give each key and each [table] once."
    elif re.search(r"=\s*[-+]?(\d+,\d|\.\d|\d+\.(?!\d)|[\d.]+[dD][-+]?\d)", line):
        remedy = "Write numbers as 0.5, 2.0 or 1.5e-3: a point with a digit on each side, and E for D."
    else:
        remedy = 'Write each line as key = value, with text in "quotes".'
    cause = message[: place.start()]
    return InputError.at(path, number, f"not valid TOML ({cause}) in: {line[:80]}\n{remedy}")
