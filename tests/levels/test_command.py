"""knolls levels, as users run it."""

import math

import pytest
from pytest import approx
from support import knolls_json, run_knolls

from knolls_models.errors import InputError

LINES = ["g|a|100|0.3|cm-1", "a|$b^{|50|0.4"]


def test_the_hydrogen_example(tmp_path, monkeypatch):
    monkeypatch.delenv("KNOLLS_NO_PLOTS", raising=False)
    run_knolls("init", "hydrogen", tmp_path)
    done = run_knolls("levels", "hydrogen.par", cwd=tmp_path)
    assert not done.stderr
    assert "2S 1/2 82258.9543992823 0.0000000011" in " ".join((tmp_path / "hydrogen.lev").read_text().split())
    assert (tmp_path / "hydrogen-out/residuals.png").read_bytes().startswith(b"\x89PNG")


def test_the_json_contract_and_the_out_folder(lopt, tmp_path, monkeypatch):
    monkeypatch.delenv("KNOLLS_NO_PLOTS", raising=False)
    document = knolls_json("levels", lopt([*LINES, "g|a|100.5"]), "--out", tmp_path / "new/out")
    assert (document["version"], document["rss"], document["dof"]) == (1, approx(1), 1)
    ground, level, _ = document["levels"]
    assert (ground["label"], ground["energy"]) == ("g", {"value": 0, "error": None})
    assert level["energy"] == approx({"value": 100.18, "error": 0.24})
    assert level["d1"] == approx(math.hypot(0.64 * 0.3, 0.64 * 0.18, 0.36 * 0.4, 0.36 * 0.32))
    line = document["lines"][0]
    assert (line["lower"], line["upper"], line["ritz"]) == ("g", "a", level["energy"])
    written = {path.name for path in (tmp_path / "new/out").iterdir()}
    assert written == {"run.lev", "run.lin", "report.txt", "result.json", "residuals.png"}
    assert not (tmp_path / "run.lev").exists()


def test_bad_input_exits_with_2_and_writes_nothing(lopt, tmp_path):
    done = run_knolls("levels", lopt([*LINES, "g|c|x"]), "--json", status=2)
    assert "lines.inp, line 3:" in done.stderr
    assert not done.stdout
    assert {path.name for path in tmp_path.iterdir()} == {"run.par", "lines.inp", "fixed.txt"}


@pytest.mark.parametrize("name", ["fixed.txt", "LINES.INP", "run.par", "run.lin"])
def test_no_output_replaces_an_input_or_another_output(lopt, run, tmp_path, name):
    path = lopt(LINES)
    path.write_text(path.read_text().replace("run.lev", name))
    with pytest.raises(InputError, match=r"run\.par, line [34]: the output .* would overwrite"):
        run(path, out=tmp_path)


def test_outputs_stay_in_the_out_folder(lopt, run):
    path = lopt(LINES)
    path.write_text(path.read_text().replace("run.lev", r"..\..\far.lev"))
    assert (run(path).out / "far.lev").exists()


def test_ground_may_not_contradict_the_fixed_levels(lopt, run):
    with pytest.raises(InputError, match='make "g" the ground level'):
        run(lopt(LINES), "--ground", "a")
