import csv
from pathlib import Path

import numpy as np
import pytest
from pytest import approx
from support import knolls_json, run_knolls, strict_json

from knolls_models.errors import InputWarning

RUN = "spectra/run2.jdx"
GIVEN = ["--band=1735", "--band=1708", "--band=1640", "--baseline=linear"]


def values(entry, key):
    return [band[key]["value"] for band in entry["bands"]]


def rows(path):
    with open(path, encoding="utf-8-sig", newline="") as stream:
        return list(csv.DictReader(stream))


def test_a_fit_without_start_values_has_the_keys_of_the_contract(example):
    (entry,) = knolls_json("bands", RUN, "--range", "1670:1800", "--bands", 2, "--baseline", 1)["fits"]
    assert (entry["label"], entry["converged"]) == ("run2.jdx", True)
    assert entry["fs"] == approx(131 * 0.0015**2, rel=0.4)
    assert values(entry, "centre") == approx([1708, 1735], abs=0.3)
    quantities = [
        band[key] for band in entry["bands"] for key in ("centre", "height", "fwhm", "area", "shape")
    ]
    assert all(set(q) == {"value", "error"} and q["error"] > 0 for q in [entry["baseline"], *quantities])
    assert Path("spectra/run2-out/plots/run2.jdx.png").read_bytes().startswith(b"\x89PNG")


def test_a_batch_gives_the_same_on_workers(fits):
    here = fits("spectra", "carbonyl.toml")
    assert fits("spectra", "--model=carbonyl.toml", "--workers=2", "--out=farmed") == here
    for entry, share in zip(here, (0.2, 0.4, 0.6, 0.8), strict=True):
        (ratio,) = entry["area_ratios"].values()
        assert abs(ratio["value"] - share) < 4 * ratio["error"] < 0.02
        assert entry["bands"][2]["shape"] == {"value": 0.5, "error": None}
    assert [float(row["area"]) for row in rows("out/bands.csv")] == [
        a for e in here for a in values(e, "area")
    ]


def test_a_batch_waits_for_offline_workers(command, fits):
    arguments = ["spectra", "carbonyl.toml", "--workers=files:spool", "--detach"]
    command(*arguments, status=75)
    run_knolls("worker", "files:spool", "--drain", "--slots=1")
    assert [entry["converged"] for entry in fits(*arguments)] == [True] * 4


def test_a_bad_file_stops_no_other(fits):
    Path("spectra/run3.jdx").write_text(Path(RUN).read_text()[:-200])
    entries = fits("spectra", "carbonyl.toml", status=1)
    assert [entry["converged"] for entry in entries] == [True, True, False, True]
    assert "NPOINTS is 201" in entries[2]["error"]


def test_the_fitted_model_serves_again(fits):
    (first,) = fits(RUN, *GIVEN, "--profile=voigt", "--slit=2", "--mask=1780:1790", "--same=shape")
    (again,) = fits(RUN, "out/model.toml", "--no-fit")
    assert again["fs"] == approx(first["fs"], rel=1e-9)
    assert len(set(np.round(values(again, "shape"), 9))) == 1


def test_bands_on_the_command_line(fits):
    bands = ["--band=1735F", "--band=1700:1706,0.2,30", "--band=1640,,14F,0.5F"]
    (entry,) = fits(RUN, *bands, "--baseline=1", "--tie=b1.shape = b2.shape", "--fit-in=absorbance")
    one, two, three = entry["bands"]
    assert entry["scale"] == "absorbance"
    assert one["centre"] == {"value": 1735, "error": None}
    assert (two["centre"]["value"], two["flags"]) == (1706, ["bound"])
    assert three["fwhm"] == {"value": 14, "error": None}


def test_the_indices_are_written_as_cards_that_start_a_deck(fits):
    (first,) = fits("three.deck")
    cards = Path("out/indices.cards").read_text().splitlines()[2:]
    Path("again.deck").write_text("\n".join(Path("three.deck").read_text().splitlines()[:-4] + cards))
    assert fits("again.deck", "--no-fit")[0]["fs"] == approx(first["fs"], rel=0.01)


def test_an_envelope_on_a_grid(command):
    command("--grid=1000:990:5", "--band=995,2,10", "--profile=lorentzian")
    assert [float(row["calculated"]) for row in rows("out/curves/envelope.csv")] == [1, 2, 1]


def test_subtraction_and_comparison(fits):
    # 0.6 - 0.2 * 3 leaves nothing of the free band, and the bonded one has 0.5 * (0.4 - 0.8 * 3).
    (entry,) = fits(
        RUN, "--subtract=spectra/run4.jdx", "--factor=3", "--band=1708,-1", "--range=1670:", "--baseline=1"
    )
    assert values(entry, "height") == approx([-1], abs=0.05)
    (entry,) = fits(RUN, "--compare=spectra/run4.jdx")
    assert entry["misfit"]["true"]["at"] == approx(1737, abs=3)
    assert entry["misfit"]["noise"]["rms"] == approx(0.0015 * (18 / 35) ** 0.5, rel=0.25)


def test_robust_lists_the_distant_points(fits, simulated):
    spectrum = simulated([(1500, 1, 20, 0.5)])
    spectrum.y[30] += 3
    np.savetxt("raman.txt", np.column_stack([spectrum.x, spectrum.y]), header="shift counts")
    (entry,) = fits("raman.txt", "--bands=1", "--baseline=0", "--robust=dls", "--plots=1")
    assert 31 in entry["outliers"]
    assert values(entry, "fwhm") == approx([20], abs=0.1)


def test_a_batch_repeats_a_warning_only_a_few_times(command, simulated):
    spectrum = simulated([(1500, 1, 20, 0.5)])
    for k in range(5):
        np.savetxt(f"{k}.txt", np.column_stack([spectrum.x, spectrum.y]))
    with pytest.warns(InputWarning, match="look like absorbance") as caught:
        command(*Path().glob("*.txt"), "--band=1500", "--baseline=0")
    assert len(caught) == 3


def test_baselines_of_different_kinds_are_pointed_out(command, simulated):
    for k in range(2):
        spectrum = simulated([(1500, 1, 20, 0.5)], baseline=lambda x, k=k: k * 1e-5 * (x - 1500) ** 2)
        np.savetxt(f"{k}.txt", np.column_stack([spectrum.x, spectrum.y]))
    with pytest.warns(InputWarning, match="give one --baseline"):
        command("0.txt", "1.txt", "--band=1500", "--units=absorbance")


def test_a_label_stays_text(command):
    Path(RUN).rename("=1+$x^$.jdx")
    command(
        "=1+$x^$.jdx", "three.deck", "--plots=1", "--band=1735", "--baseline=0", "--range=1720:", status=1
    )
    assert rows("out/bands.csv")[0]["spectrum"] == "'=1+$x^$.jdx"


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["missing.jdx"], "missing.jdx"),
        ([RUN, "--range=1400"], "1400:1550"),
        ([RUN, "--range=100:200"], "runs from 1600 to 1800"),
        ([RUN, "--baseline=spline"], "is not known"),
        (["carbonyl.toml"], "name one or more spectra"),
        (["out/bands.csv"], "would replace this input"),
    ],
)
def test_bad_input_leaves_earlier_results_alone(command, arguments, words):
    command("three.deck")
    assert words in command(*arguments, status=2).stderr
    assert strict_json(Path("out/result.json").read_text())["fits"][0]["label"] == "three.deck"


def test_read_shows_what_was_understood(example):
    (spectrum,) = knolls_json("read", RUN)["spectra"]
    assert spectrum["x"] == list(range(1800, 1599, -1))
    assert spectrum["details"]["read as"] == "percent"
    np.savetxt("export.dpt", np.column_stack([spectrum["x"], spectrum["y"]]))
    assert "percent" in run_knolls("read", "export.dpt").stdout
