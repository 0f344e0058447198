"""Plain tables, MARVEL lists and exports of the NIST database; and every reader on damaged text."""

import contextlib
import warnings

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx

from knolls_models.errors import InputError
from knolls_models.levels import optimise, read_lines

HEADER = "lower,upper,value,uncertainty"
TABLE = f"{HEADER}\ng,2s é,1000.5,0.1\n2s é,01,500.25,0.1\ng,01,1500.75,0.2\n"
MARVEL = """\
 10.0        1e-3 2e-3  1 e  0 e  20AbCd.1
-99.0        1e-3 1e-3  2 e  0 e  20AbCd.2
 599584.916  3.0  3.0   2 e  1 e  21EfGh.1
"""
SEGMENTS = "20AbCd cm-1\n21EfGh MHz\n"
ASD_ROWS = [
    "obs_wl_vac(nm)|unc_obs_wl|intens|conf_i|term_i|J_i|conf_k|term_k|J_k|line_ref",
    "125.0|0.001|5bl|3s|2S|1/2|9p|2P*|1/2|L1",
    "||2|3s|2S|1/2|8p|2P*|1/2|",
    "obs_wl_air(nm)|unc_obs_wl|intens|conf_i|term_i|J_i|conf_k|term_k|J_k|line_ref",
    "588.995095|0.00001|80|3s|2S|1/2|3p|2P*|3/2|L2",
]


def asd(separator="\t", cell='"{}"'):
    return "".join(
        separator.join(text if row.startswith("obs") else cell.format(text) for text in row.split("|")) + "\n"
        for row in ASD_ROWS
    )


@pytest.fixture
def saved(tmp_path):
    def save(text, name="lines.csv", encoding="utf-8"):
        (tmp_path / name).write_bytes(text.encode(encoding))
        return tmp_path / name

    return save


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        (TABLE, "utf-8"),
        (TABLE.replace("\n", "\r\n"), "utf-8-sig"),
        (TABLE.replace(",", "\t"), "utf-16"),
        (TABLE.replace(",", ";").replace(".", ","), "cp1252"),
        ("My lines\n\n" + TABLE.replace(HEADER, HEADER.upper()).replace("\ng,", "\n,,,\ng,"), "utf-8"),
        (TABLE.replace(HEADER, f"{HEADER}\n-,-,cm-1,cm-1"), "utf-8"),
        ("\n".join(",".join(row.split(",")[::-1]) for row in TABLE.splitlines()), "utf-8"),
    ],
)
def test_a_table_as_people_save_it(saved, run, text, encoding):
    found = run(saved(text, encoding=encoding))
    assert (found.energies, found.document["dof"]) == ({"g": 0, "2s é": 1000.5, "01": 1500.75}, 1)


def test_the_ground_is_the_lowest_level_or_the_one_named(saved, run):
    path = saved(f"{HEADER}\nb,c,5,0.3\na,c,7,0.4\n")
    assert run(path).energies == {"a": 0, "b": 2, "c": 7}
    found = run(path, "--ground", "b")
    assert found.levels["a"]["energy"] == {"value": -2, "error": approx(0.5)}
    assert found.document["below_ground"] == ["a"]
    with pytest.raises(InputError, match=r'no line has the level "B"\. Did you mean "b"'):
        run(path, "--ground", "B")


def test_units_of_a_table(saved, run):
    rows = "g,a,500,0.001,nm\ng,b,588.995095,1e-5,nm air\ng,c,5,1,\ng,d,0.5,1e-6,µm vac\n"
    found = run(saved(f"{HEADER},unit\n{rows}"))
    assert found.energies == approx({"g": 0, "a": 20000, "b": 16973.36619, "c": 5, "d": 20000}, abs=3e-5)
    assert found.warnings.count("line 2: the wavelength is taken to be in vacuum") == 1
    assert run(saved("lower,upper,value (GHz),uncertainty\ng,a,29.9792458,1\n")).energies["a"] == 1


def test_equal_values_in_a_table_are_a_blend_only_with_weights(saved, run):
    found = run(saved(f"{HEADER},weight\ng,a,5,1,\ng,b,5,1,\ng,c,7,1,1\ng,d,7,1,4\n"))
    assert [line["weight"] for line in found.document["lines"]] == [1, 1, 0.2, 0.8]


@pytest.mark.parametrize("place", [0, 1, 2])
def test_a_predicted_line_may_stand_anywhere_in_a_table(saved, run, place):
    rows = ["g,a,10,0.3,", "g,b,25,0.4,"]
    rows.insert(place, "a,b,,,P")
    found = run(saved("\n".join([f"{HEADER},flags", *rows])))
    assert found.document["lines"][place]["ritz"] == {"value": 15, "error": approx(0.5)}


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ("a,b,5,0", "the uncertainty is 0"),
        ("a,b,5,-1", "the uncertainty is -1"),
        ("a,b,,1", "the line has no value"),
        ("a,b,5x,1", '"5x" in column "value" is not a number'),
        ("a,b,5x,1x", ""),
        ("a,a,5,1", 'the line joins the level "a" to itself'),
        (",b,5,1", "the lower level has no label"),
        ("a," + "b" * 201 + ",5,1", "a label is longer than 200"),
    ],
)
def test_a_bad_row_of_a_table(saved, run, row, message):
    with pytest.raises(InputError, match=f"lines.csv, line 5: {message}"):
        run(saved(f"{TABLE}{row}\n"))


def test_a_file_of_another_kind_draws_advice(saved, lopt):
    with pytest.raises(InputError, match="--segments"):
        read_lines(saved(MARVEL))
    with pytest.raises(InputError, match="name the parameter file"):
        read_lines(lopt(["g|a|1|0.1|cm-1", "g|a b|2", "a|b|1|0.1"]).with_name("lines.inp"))


def test_marvel(saved, run):
    found = run(saved(MARVEL), "--segments", saved(SEGMENTS, "segments.txt"))
    assert found.energies == approx({"0 e": 0, "1 e": 10, "2 e": 30})
    assert found.levels["1 e"]["energy"]["error"] == approx(2e-3)
    assert "line 2: the value is negative" in found.warnings


@pytest.mark.parametrize(
    ("lines", "segments", "message"),
    [
        (MARVEL, "20AbCd cm-1", 'lines.csv, line 3: the source "21EfGh" is not in'),
        (MARVEL, "20AbCd cm-1\n21EfGh", "segments.txt, line 2: the source has no unit"),
        (MARVEL + "1 1 1 3 e 2 20AbCd.3", SEGMENTS, "line 4: the row has 7 fields, and most have 8"),
    ],
)
def test_bad_marvel(saved, lines, segments, message):
    with pytest.raises(InputError, match=message):
        read_lines(saved(lines), segments=saved(segments, "segments.txt"))


@pytest.mark.parametrize("text", [asd(), asd(",", '"=""{}"""'), asd(";", "{}").replace(".", ",")])
def test_asd(saved, run, text):
    found = run(saved(text))
    assert found.energies == approx({"3s 2S 1/2": 0, "3p 2P* 3/2": 16973.36619, "9p 2P* 1/2": 8e4}, abs=3e-5)
    assert [(line["row"], line["flags"]) for line in found.document["lines"]] == [(2, "B"), (5, "")]
    assert "line 3: the line lacks an observed value" in found.warnings


@pytest.mark.parametrize("value", ["12345.678", "12,345.678", "12.345,678", "12\xa0345,678", "[12345.678]"])
def test_asd_numbers(saved, value):
    text = f"obs_wn(cm-1)\tunc_obs_wn\tEi(cm-1)\tEk(cm-1)\n{value}\t1\t0\t12346\n"
    assert read_lines(saved(text)).lines[0].value == 12345.678


LABELS = st.text("abSP0123*(). ", min_size=1, max_size=6).map(str.strip).filter(bool)
LINES = st.lists(
    st.tuples(LABELS, LABELS, st.floats(1e-3, 1e6), st.floats(1e-6, 10)).filter(lambda x: x[0] != x[1]),
    min_size=1,
    max_size=6,
).map(lambda lines: [(a, b, float(f"{value:.9f}"), float(f"{sigma:.7f}")) for a, b, value, sigma in lines])


def read_back(path):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return [(line.lower, line.upper, line.value, line.uncertainty) for line in read_lines(path).lines]


@given(lines=LINES, separator=st.sampled_from(",;\t"))
def test_tables_read_back(saved, lines, separator):
    rows = [HEADER.split(","), *lines]
    assert read_back(saved("".join(separator.join(map(str, row)) + "\n" for row in rows))) == lines


@given(lines=LINES)
def test_transition_files_read_back(lopt, lines):
    assert read_back(lopt(["|".join(map(str, [*line, "cm-1"])) for line in lines], fixed="")) == lines


@pytest.mark.parametrize("name", ["run.par", "lines.inp", "fixed.txt", "table", "marvel", "segments", "asd"])
@settings(max_examples=30)
@given(
    edits=st.lists(st.tuples(st.floats(0, 1), st.integers(0, 4), st.text('09.,-e[(];\t\n "P', max_size=4)))
)
def test_damage_gives_a_result_or_a_message(lopt, saved, name, edits):
    lines = ["g|a|5000|0.1|A|1|Q1", "g|b|5000|||2", "a|b|1|0.1|cm-1", "p|q|2|0.1|MHz", "a|p|||||P"]
    path = lopt(lines, "g 0 0\np 5 0.5[1]\nq 6 0.1(1)\na 1 1 base")
    for text, other in (TABLE, "table"), (MARVEL, "marvel"), (SEGMENTS, "segments"), (asd(), "asd"):
        saved(text, other)
    text = path.with_name(name).read_text(encoding="utf-8")
    for share, length, new in edits[:4]:
        place = int(share * len(text))
        text = text[:place] + new + text[place + length :]
    damaged = saved(text, name)
    segments = path.with_name("segments") if name in ("marvel", "segments") else None
    source = path.with_name("marvel") if segments else path if "." in name else damaged
    with warnings.catch_warnings(), contextlib.suppress(InputError):
        warnings.simplefilter("ignore")
        warnings.simplefilter("error", RuntimeWarning)
        found = optimise(read_lines(source, segments=segments))
        assert found.rss >= 0 and found.dof >= 0
