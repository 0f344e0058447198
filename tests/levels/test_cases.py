"""Against LOPT, MARVEL and NIST."""

import statistics
from decimal import Decimal

import pytest
from pytest import approx


def last_digit(text):
    return 10.0 ** Decimal(text).as_tuple().exponent


def test_ni2(cases, run, columns):
    folder = cases / "levels/ni2"
    found = run(folder / "ni2_lopt.par")
    assert (found.document["dof"], found.document["rss"] / 2874) == (2874, approx(9.45, abs=0.005))
    assert columns(found.out / "ni2_lopt.lev") == columns(folder / "ni2_lopt.lev")
    for ours, theirs in zip(found.lin, columns(folder / "ni2_lopt.lin"), strict=True):
        assert list(ours) == list(theirs)
        assert float(ours.pop("uncW_o")) == approx(float(theirs.pop("uncW_o")), rel=1e-12)
        # These often end in an exact half, which LOPT rounds either way.
        for name in ("Wn_c", "dWO-C", "dEO-C", "uncW_c"):
            text = theirs.pop(name)
            assert float(ours.pop(name)) == approx(float(text), abs=1.01 * last_digit(text))
        assert ours == theirs


@pytest.mark.parametrize("name", ["blend", "fixed_nobase", "groups"])
def test_small_cases_to_the_letter(cases, run, name):
    folder = cases / "levels/small" / name
    found = run(folder / "lopt.par")
    for kind in ("lev", "lin"):
        assert (found.out / f"out.{kind}").read_text() == (folder / f"expected.{kind}").read_text()


def test_a_base_level_moves_nothing(cases, run, columns):
    found = run(cases / "levels/small/fixed/lopt.par")
    bases = {label: row.pop("B1") for label, row in found.lev.items()}
    assert bases == {"g": "0.0094", "a": "B1", "b": "0.015", "p": "0.50", "q": "0.50", "r": "0.50"}
    assert list(found.lev.values()) == columns(cases / "levels/small/fixed_nobase/expected.lev")


@pytest.mark.parametrize(("name", "faults"), [("unbound", {"p"}), ("units", {"nm", "mcm", "V"})])
def test_small_cases_but_for_faults(cases, run, columns, name, faults):
    folder = cases / "levels/small" / name
    found = run(folder / "lopt.par")
    for row in columns(folder / "expected.lev"):
        ours = found.lev[row["Designation"]]
        for column in ("D3", "N_lines", "Comments") if row["Designation"] in faults else row:
            assert ours[column] == row[column]


def test_nd2h(cases, run):
    folder = cases / "levels/marvel"
    found = run(folder / "ND2H-MARVEL-MAIN.txt", "--segments", folder / "segments.txt")
    rows = [line.split() for line in (folder / "MarvelEnergyLevels.txt").read_text().splitlines()]
    ours = {label: level["energy"]["value"] for label, level in found.levels.items() if level["group"] == 1}
    assert ours == approx({" ".join(row[:10]): float(row[10]) for row in rows}, rel=0, abs=1e-8)
    assert [found.document["lines"][line]["row"] for line in found.document["swapped"]] == [11]
    assert found.document["slips"]["0 0 0 0 0 0 10 4 6 S"] == "0 0 0 0 0 0 10 4 6 s"


def test_argon_from_nist(cases, run):
    found = run(cases / "levels/asd/ArI-II_lines.tsv")
    assert (len(found.lin), len(found.lev)) == (1941, 320)
    text = (cases / "levels/asd/ArII_levels.tsv").read_text().replace('"', "")
    nist = {" ".join(row[:3]): row[4] for row in (line.split("\t") for line in text.splitlines()[1:])}
    offsets = [float(nist[label]) - energy for label, energy in found.energies.items()]
    middle = statistics.median(offsets)
    assert statistics.median(abs(offset - middle) for offset in offsets) == approx(0.0011, abs=0.0002)
