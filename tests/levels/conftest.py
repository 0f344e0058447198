import csv
import json
import warnings
from types import SimpleNamespace

import pytest
from click.testing import CliRunner

from knolls.cli.levels import command

COLUMNS = """\
1 ; first column of lower level label
6 ; last column of lower level label
8 ; first column of upper level label
15 ; first column of wavelength
32 ; last column of wavelength
34 ; first column of wavelength uncertainty
43 ; last column of wavelength uncertainty
45 ; first column of wavelength units
50 ; first column of line weight
53 ; last column of line weight
55 ; first column for line flags
"""


def read_columns(path):
    with path.open(encoding="utf-8") as stream:
        return list(csv.DictReader(stream, delimiter="\t", quoting=csv.QUOTE_NONE))


@pytest.fixture
def columns():
    """Read a .lev or .lin file that has tabs."""
    return read_columns


@pytest.fixture
def lopt(tmp_path):
    """Write LOPT's three files. A line is "lower|upper|value|uncertainty|unit|weight|flags", or less."""

    def write(lines, fixed="g 0 0", settings=""):
        rows = [[*line.split("|"), "", "", "", ""][:7] for line in lines]
        layout = "{:<6} {:<6} {:>18} {:>10} {:<4} {:<4} {}\n"
        (tmp_path / "lines.inp").write_text("".join(layout.format(*row) for row in rows))
        (tmp_path / "fixed.txt").write_text(fixed + "\n")
        (tmp_path / "run.par").write_text(
            "lines.inp ; transitions input file name\nfixed.txt ; fixed levels input file name\n"
            f"run.lev ; levels output file name\nrun.lin ; transitions output file name\n{COLUMNS}{settings}"
        )
        return tmp_path / "run.par"

    return write


@pytest.fixture
def run(tmp_path):
    """Run the command in this process, and gather what it leaves."""

    def invoke(path, *options, out=tmp_path / "out"):
        arguments = [*map(str, [path, *options]), "--out", str(out), "--no-plots"]
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            warnings.simplefilter("error", RuntimeWarning)
            done = CliRunner().invoke(command, arguments, catch_exceptions=False)
        assert done.exit_code == 0, done.output
        document = json.loads((out / "result.json").read_text())
        lev, lin = (read_columns(next(out.glob(pattern))) for pattern in ("*.lev", "*.lin"))
        return SimpleNamespace(
            out=out,
            text=" ".join(done.output.split()),
            warnings="\n".join(str(warning.message) for warning in caught),
            document=document,
            levels={level["label"]: level for level in document["levels"]},
            energies={level["label"]: level["energy"]["value"] for level in document["levels"]},
            lev={row.get("Designation"): row for row in lev},
            lin=lin,
        )

    return invoke
