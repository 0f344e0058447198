"""LOPT's parameter, transition and fixed-level files."""

import math

import pytest
from pytest import approx

from knolls_models.errors import InputError
from knolls_models.levels import read_lines

TRIANGLE = ["g|a|1000.000|0.010|cm-1", "a|b|500.000|0.020", "g|b|1500.010|0.020"]
APART = [*TRIANGLE, "p|q|200.000|0.005", "q|r|100.000|0.005", "p|r|300.003|0.005"]
VACUUM = "0 ; min. wavenumber for air wavelength\n0 ; max. wavenumber for air wavelength\n"


def error(found, label):
    return found.levels[label]["energy"]["error"]


def test_a_blank_unit_or_uncertainty_repeats_the_last(lopt):
    lines = read_lines(lopt(["g|a|1000|0.1", "g|b|5|0.2|eV", "g|c|6"])).lines
    assert [(line.unit, line.uncertainty) for line in lines] == [("A", 0.1), ("eV", 0.2), ("eV", 0.2)]


def test_every_unit(lopt, run):
    values = {"A": 5000, "nm": 500, "mcm": 0.5, "cm-1": 20000, "eV": 2.47968375}
    values |= {"MHz": 599584916, "GHz": 599584.916}
    lines = [f"g|{unit}|{value}|{value * 1e-7:.4e}|{unit}" for unit, value in values.items()]
    found = run(lopt(lines, settings=VACUUM))
    for unit in values:
        assert found.levels[unit]["energy"] == {"value": approx(20000), "error": approx(0.002, rel=1e-4)}


def test_air_by_range_and_by_flag(lopt, run):
    # Sodium D2 lies at 16973.36619 cm-1, which is 5889.95095 A in air and 5891.58326 A in vacuum.
    lines = ["g|air|5889.95095|0.0001|A", "g|V|5891.58326||||V", "g|nm|588.995095|0.00001|nm"]
    found = run(lopt([*lines, "g|uv|125|0.001", "g|ir|2500|0.001", "g|A|2500.1||||A"]))
    assert [found.energies[label] for label in ("air", "V", "nm")] == approx([16973.36619] * 3, abs=3e-5)
    assert (found.energies["uv"], found.energies["ir"]) == approx((80000, 4000), rel=1e-14)
    assert 1e7 / 2500.1 / found.energies["A"] == approx(1.000273, abs=1e-6)
    ritz = [float(found.lin[1][name]) for name in ("W_c_air", "W_c_vac")]
    assert ritz == approx([5889.95095, 5891.58326], abs=2e-5)


def test_equal_values_are_a_blend_shared_by_weight(lopt, run):
    found = run(lopt(["g|a|100|0.1|cm-1|1", "g|b|100|||3", "g|c|200|||7", "a|b|100||||M"]))
    assert [line["weight"] for line in found.document["lines"]] == [0.25, 0.75, 1, 0]
    assert [error(found, label) for label in "abc"] == approx([0.2, 0.1 / math.sqrt(0.75), 0.1])


def test_masked_and_predicted_lines_get_ritz_values_and_move_nothing(lopt, run):
    found = run(lopt(["g|a|100|0.3|cm-1", "g|b|250|0.4", "a|b|170|0.01|||M", "a|b|||||P", "a|x|||||P"]))
    assert (found.energies["b"], found.document["dof"]) == (250, 0)
    ritz = [line["ritz"] for line in found.document["lines"][2:]]
    assert ritz == [{"value": 150, "error": approx(0.5)}] * 2 + [{"value": None, "error": None}]
    assert [(row["F"], row["Wn_c"], row["uncWnC"]) for row in found.lin[2:4]] == [
        ("M", "150.0", "0.5"),
        ("P", "150.0", "0.5"),
    ]


def test_a_transition_that_stands_twice_counts_twice(lopt, run):
    found = run(lopt(["g|a|100|0.1|cm-1", "g|a|100.2"]))
    assert "line 2: this transition stands in line 1 too" in found.warnings
    assert (found.energies["a"], found.document["rss"]) == approx((100.1, 2))


def test_a_correlated_group_adds_its_shift(lopt, run):
    lines = ["g|a|100|0.1|cm-1||2", "a|b|50|0.2|||Q2", "g|c|70|0.1"]
    found = run(lopt(lines, settings="Y ; Print listing of correlated-lines uncert. effects"))
    assert [error(found, label) for label in "abc"] == approx([0.02**0.5, 0.3, 0.1])
    assert (found.levels["b"]["shifts"], found.lev["b"]["Dc2"]) == ({"2": approx(0.2)}, "-0.20")


def test_an_unconnected_group_is_fixed_by_the_program_and_reported(lopt, run):
    found = run(lopt([*APART, "a|p|||||P"]))
    assert (found.energies["p"], found.lev["p"]["Comments"]) == (0, "fixed by program")
    assert found.lev["q"]["D3"] == "0.004[2]"
    assert "No line joins 1 of them to the ground level" in found.text
    groups = [(group["rss"], group["dof"]) for group in found.document["groups"]]
    assert groups == [(approx(1 / 9), 1), (approx(0.12), 1)]
    assert found.document["lines"][-1]["ritz"] == {"value": None, "error": None}


def test_fixed_levels_and_intervals(lopt, run):
    found = run(lopt([*APART, "g|q|||||P"], "g 0 0\n; a remark\np  5000 0.5[1]\nr 5300.002 0.001(1) ; why"))
    assert [found.energies[label] for label in "pqr"] == approx([5000, 5200.001, 5300.002], abs=1e-9)
    assert (error(found, "p"), found.lev["p"]["Comments"]) == (approx(0.5), "fixed by user")
    assert found.levels["r"]["d3"] == approx((0.001**-2 + 1.5 * 0.005**-2) ** -0.5)
    assert found.document["lines"][-1]["ritz"]["error"] == approx(0.5, rel=1e-4)


@pytest.mark.parametrize("entry", ["a 900 1 base", "a 900 999999", "a 900 0 free"])
def test_a_base_or_free_level_is_not_held(lopt, run, entry):
    found = run(lopt(TRIANGLE, f"g 0 0\n{entry}"))
    assert (found.energies["a"], found.lev["a"]["Comments"]) == (approx(1000 + 0.01 / 9, abs=1e-9), "")


def test_uncertainties_relative_to_a_base_level(lopt, run):
    found = run(lopt(APART, "g 0 0\np 5000 0.5\na 1000 1 base"))
    assert found.levels["b"]["bases"]["a"] == approx(found.document["lines"][1]["ritz"]["error"])
    assert [found.lev[label]["B1"] for label in "ap"] == ["B1", "0.5"]


def test_a_ground_level_above_zero(lopt, run):
    found = run(lopt(["g 1|a 2|10|0.1|cm-1"], "a 2    510 0 ground"))
    assert (found.energies, error(found, "g 1")) == ({"g 1": 500, "a 2": 510}, approx(0.1))


def test_settings_in_any_case_and_order_with_windows_names(lopt):
    path = lopt(TRIANGLE)
    clean = read_lines(path)
    rows = path.read_text().replace("first", "1st").replace("lines.inp", r"C:\WORK\lines.inp").splitlines()
    text = "\r\n".join([*reversed(rows), "-----", "Notes; on the wavelength"]).upper()
    path.write_bytes(text.encode("utf-16"))
    assert read_lines(path) == clean


def test_a_later_setting_that_would_matter_is_named(lopt, run):
    assert not run(lopt(TRIANGLE, settings="component ; BLEND TREATMENT")).warnings
    assert "later LOPT" in run(lopt(TRIANGLE, settings="centroid ; BLEND TREATMENT")).warnings


def test_a_number_that_runs_beyond_its_columns_is_doubted(lopt, run):
    path = lopt(TRIANGLE)
    path.write_text(path.read_text().replace("32 ; last", "31 ; last"))
    assert "line 1: the value in columns 15 to 31 is read as 1000.0, but runs beyond" in run(path).warnings


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        (
            {"lines": ["g|a|1|0.1", "a|b|5O0|0.1"]},
            r'lines.inp, line 2: the value in columns 15 to 32 is "5O0"',
        ),
        ({"lines": ["g|a|1,5|0.1"]}, "line 1: .* decimal point"),
        ({"lines": ["g|a|1"]}, "line 1: there is no uncertainty"),
        ({"lines": ["g|a|1|0"]}, "line 1: the uncertainty is 0"),
        ({"lines": ["g|a|1|0.1|km"]}, 'line 1: "km" is not a unit'),
        ({"lines": ["g||1|0.1"]}, "line 1: the upper level has no label"),
        ({"lines": ["g|a|1|0.1|||AV"]}, "line 1: .* both air and vacuum"),
        ({"lines": ["g|a|1000|0.1|||A"]}, "line 1: 1000 A is too short for air"),
        ({"lines": ["g|a|1|0.1|||P"]}, "there is no line to fit"),
        ({"fixed": "g 0 0\na 1000"}, "fixed.txt, line 2: this is not a label"),
        ({"fixed": "g 0 0\na 1000 0.1(3)"}, r"fixed.txt, line 2: no other level has the tag \[3\]"),
        ({"fixed": "g 0 0\na 1 1\na 2 1"}, "fixed.txt, line 3: line 2 gives"),
        ({"settings": "maybe ; tab-delimited output"}, "run.par, line 16: .* neither yes nor no"),
        ({"settings": "2 ; round-off threshold for output levels"}, "run.par, line 16: .* from 5"),
    ],
)
def test_bad_input_is_named_by_file_and_line(lopt, run, changes, message):
    with pytest.raises(InputError, match=message):
        run(lopt(**{"lines": TRIANGLE} | changes))


def test_a_missing_setting_or_file(lopt):
    path = lopt(TRIANGLE)
    (path.parent / "fixed.txt").unlink()
    with pytest.raises(InputError, match=r'run\.par, line 2: cannot find the file "fixed\.txt"'):
        read_lines(path)
    path.write_text(path.read_text().replace("8 ; first column of upper level label", ""))
    with pytest.raises(InputError, match="first column of upper level label"):
        read_lines(path)
