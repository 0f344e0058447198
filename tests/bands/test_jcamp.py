import warnings
from itertools import groupby
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx

from knolls_models.bands import read
from knolls_models.bands.formats import jcamp
from knolls_models.errors import InputError, InputWarning


def lettered(number, positive, negative):
    digits = str(abs(number))
    return (negative if number < 0 else positive)[int(digits[0])] + digits[1:]


def encoded(values, form):
    """One line's ordinates in a form of the standard."""
    if form == "AFFN":
        return "".join(f" {value}" for value in values)
    if form == "PAC":
        return "".join(f"{value:+}" for value in values)
    tokens = [lettered(value, "@ABCDEFGHI", "@abcdefghi") for value in values]
    if "DIF" in form:
        tokens[1:] = [lettered(step, "%JKLMNOPQR", "%jklmnopqr") for step in np.diff(values)]
    if "DUP" in form:
        runs = [(token, len(list(run))) for token, run in groupby(tokens)]
        tokens = [token + (lettered(count, " STUVWXYZs", "") if count > 1 else "") for token, count in runs]
    return "".join(tokens)


def block(table, points, more="", form="XYDATA=(X++(Y..Y))"):
    return (
        f"##TITLE=test\n##JCAMP-DX=4.24 $$ a comment\n##YUNITS=ABSORBANCE\n##YFACTOR=0.5\n##FIRSTX=4000\n"
        f"##LASTX={4001 - points}\n##NPOINTS={points}\n{more}##{form}\n{table}\n##END=\n"
    )


def written(values, form, width):
    checked = "DIF" in form  # Then each line's last ordinate begins the next.
    starts = range(0, len(values), width)
    lines = [f"{4000 - k}{encoded(values[k : k + width + checked], form)}" for k in starts]
    if checked and starts[-1] != len(values) - 1:
        lines.append(f"{4001 - len(values)}{encoded(values[-1:], form)}")
    return block("\n".join(lines), len(values))


def parsed(text):
    return jcamp.parse(text, Path("test.jdx"))


FORMS = st.sampled_from(["AFFN", "PAC", "SQZ", "SQZDUP", "DIF", "DIFDUP"])
ORDINATES = st.lists(st.integers(-2, 2) | st.just(55) | st.integers(-(10**9), 10**9), min_size=2, max_size=60)


@given(ORDINATES, FORMS, st.integers(1, 25))
def test_every_encoding_gives_the_ordinates_back(values, form, width):
    (spectrum,) = parsed(written(values, form, width))
    assert (2 * spectrum.y).tolist() == values
    assert spectrum.x == approx(4000 - np.arange(len(values)))


@given(ORDINATES, FORMS, st.integers(0, 400), st.integers(0, 9), st.text("0159.-+Ees%J?#=$,\n ", max_size=6))
def test_a_damaged_file_is_read_or_refused_in_words(values, form, place, cut, junk):
    text = written(values, form, 7)
    place %= len(text)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", InputWarning)
        try:
            assert all(len(s.x) == len(s.y) > 0 for s in parsed(text[:place] + junk + text[place + cut :]))
        except InputError as error:
            assert str(error).startswith("test.jdx")


@pytest.mark.parametrize(
    ("table", "form", "expected"),
    [
        ("4000 2.0E+00 4e0 $$ note\n3998 6.", "XYDATA=(X++(Y..Y))", [1, 2, 3]),
        ("4000 2 ? 6", "XYDATA=(X++(Y..Y))", [1, np.nan, 3]),
        ("4000 2,5 4,5 6,5", "XYDATA=(X++(Y..Y))", [1.25, 2.25, 3.25]),
        ("4000BK\n3998F", "XYDATA=(X++(Y..Y))", [1, 2, 3]),
        ("4000, 2; 3999, 4\n3998, 6", "XYPOINTS=(XY..XY)", [1, 2, 3]),
        ("4000,2 3999,4 3998,6", "PEAK TABLE=(XY..XY)", [1, 2, 3]),
    ],
)
def test_other_tables(table, form, expected):
    (spectrum,) = parsed(block(table, 3, form=form))
    assert spectrum.x.tolist() == [4000, 3999, 3998]
    assert spectrum.y == approx(expected, nan_ok=True)


def test_a_compound_file_with_dos_line_ends(tmp_path):
    text = f"##TITLE=25 °C\n##DATA TYPE=LINK\n{block('4000 2 4', 2)}{block('4000FHJ', 3)}##END=\n\x1a"
    (tmp_path / "two.dx").write_bytes(text.replace("\n", "\r\n").encode("cp1252"))
    found = [(s.label, s.units, s.y.tolist()) for s in read(tmp_path / "two.dx")]
    assert found == [("two.dx #1", "absorbance", [1, 2]), ("two.dx #2", "absorbance", [3, 4, 4.5])]


def test_the_pages_of_ntuples():
    header = (
        "##TITLE=t\n##NTUPLES=IR\n##SYMBOL=X,Y\n##VAR_DIM=2,2\n##FIRST=10,1\n##LAST=11,2\n##FACTOR=1,0.5\n"
    )
    pages = [f"##PAGE=N={k}\n##DATA TABLE=(X++(Y..Y)), XYDATA\n10 {2 * k} {4 * k}\n" for k in (1, 2)]
    assert [s.y.tolist() for s in parsed(header + "".join(pages))] == [[1, 2], [2, 4]]


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (block("4000 1 2 3", 4), "line 8: the table holds 3 points, but NPOINTS is 4"),
        (block("4000AJJ\n3998HJJ", 5), "line 10: the check value is 8"),
        (block("4000As99999999999", 4), "line 9: .* repeats a value beyond"),
        (block("4000 1 2", 10**9), "line 7: NPOINTS"),
        (block("4000 1 * 3", 3), r'line 9: "\*" cannot stand here'),
        ("##TITLE=t\n##JCAMP-DX=5\n##END=", "no table of points"),
    ],
)
def test_faults_are_named_with_their_line(text, words):
    with pytest.raises(InputError, match=words):
        parsed(text)


def test_a_wrong_firsty_only_warns():
    with pytest.warns(InputWarning, match="FIRSTY is 7, not 1"):
        assert parsed(block("4000 2 4", 2, "##FIRSTY=7\n"))[0].y.tolist() == [1, 2]
