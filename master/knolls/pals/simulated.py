"""A file of simulated spectra, laid out as PALSfit reads them."""

from pathlib import Path

from knolls.series import text_stream
from knolls_models.pals.simulation import Truth


def write_simulated(path: Path, truth: Truth, count: int) -> str:
    """Gives the Fortran format of the counts."""
    width = max(8, len(f"{2 * truth.expected.max():.0f}") + 1)
    rows, rest = divmod(len(truth.expected), 10)
    layout = (f"%{width}d" * 10 + "\n") * rows + (f"%{width}d" * rest + "\n") * bool(rest)
    with text_stream(path) as stream:
        for spectrum in truth.draw(count):
            stream.write(f"{spectrum.label} ({truth.channel_width!r} ns/channel)\n")
            stream.write(layout % tuple(spectrum.counts.astype(int).tolist()))
    return f"(10i{width})"
