"""Line lists on disk. The kind of a file is told from its content."""

from dataclasses import dataclass, field, replace
from pathlib import Path

from knolls_models.errors import InputError
from knolls_models.levels.formats import lopt, marvel
from knolls_models.levels.formats.parameters import Parameters, is_parameter_file, parse_parameters
from knolls_models.levels.lines import LineList
from knolls_models.text import Source, decode, read_bytes


@dataclass(frozen=True)
class Loaded:
    """A line list, the files that it came from, and LOPT's settings if it came with them."""

    line_list: LineList
    inputs: list[Path] = field(default_factory=list)
    parameters: Parameters | None = None


def read_lines(path: Source, *, ground: str | None = None, segments: Source | None = None) -> LineList:
    """Read a LOPT parameter file, a table, a NIST ASD export or, with `segments`, a MARVEL list."""
    return load(Path(path), ground, None if segments is None else Path(segments)).line_list


def load(path: Path, ground: str | None, segments: Path | None) -> Loaded:
    loaded = _load(path, segments)
    listed = loaded.line_list
    if ground is None or ground.strip() == listed.ground:
        return loaded
    if listed.ground is not None:
        cause = f'its fixed levels make "{listed.ground}" the ground level. Change them, or name no other.'
        raise InputError.at(path, None, cause)
    return replace(loaded, line_list=replace(listed, ground=ground.strip()))


def _load(path: Path, segments: Path | None) -> Loaded:
    if segments is not None:
        return Loaded(marvel.read_marvel(path, segments), [path, segments])
    data = read_bytes(path)
    text = "" if data.startswith(b"PK\x03\x04") else decode(data, path)
    if is_parameter_file(text):
        parameters = parse_parameters(text, path)
        inputs = [path, parameters.transitions, *filter(None, [parameters.fixed_levels])]
        return Loaded(lopt.read_lopt(parameters), inputs, parameters)
    # The table reader is slow to import, and LOPT's files do without it.
    from knolls_models.levels.formats import asd, table

    if asd.is_export(text):
        return Loaded(asd.parse_export(text, path), [path])
    if marvel.is_list(text):
        cause = "this looks like a MARVEL list. Name the file with its sources' units, by --segments."
        raise InputError.at(path, None, cause)
    return Loaded(table.read_line_table(path, text), [path])
