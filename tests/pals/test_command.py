"""knolls pals: its options, and what it writes."""

import csv
from pathlib import Path

import numpy as np
import pytest
from support import knolls_json, strict_json

LIFETIMES = [0.125, 0.4, 2.0]
DRAWN = "drawn/simulated.dat"


def values(found):
    return [each["value"] for each in found]


def errors(found):
    return [each["error"] for each in found]


@pytest.fixture
def drawn(example, command):
    command("simulation.toml", "--simulate", 1, "--out", "drawn")


def test_cyclooctane_to_two_units_of_the_last_digit(example):
    document = knolls_json("pals", "cyclooctane.pfc")
    (fit,) = document["fits"]
    assert (fit["label"], fit["converged"], fit["dof"]) == ("32800 CYCLOOCTANE", True, 359)
    assert (fit["chi2"], fit["significance"]) == pytest.approx((439.01, 99.76), abs=0.02)
    found = [*fit["lifetimes"], *fit["intensities"], fit["time_zero"]]
    published = [0.1373, 0.3564, 1.21, 2.76, 11.1027, 55.5892, 5.0721, 28.2361, 136.354]
    assert values(found) == pytest.approx(published, abs=2e-4)
    deviations = [0.0048, 0.0011, 0.0972, 0.0154, 0.0959, 0.3834, 0.2999, 0.463, 0.0113]
    assert errors(found) == pytest.approx(deviations, abs=2e-4)
    held = [fit["background"], *fit["fwhm"], *fit["shifts"]]
    assert held == [{"value": x, "error": None} for x in (680, 0.5395, 0.3539, 0.4036, 0.0412, -0.0749, 0)]
    first = fit["first_cycle"]
    assert (first["chi2"], first["dof"]) == pytest.approx((549.77, 362), abs=0.02)
    assert [*first["lifetimes"], *first["intensities"], first["time_zero"]] == pytest.approx(
        [0.23, 0.4401, 2.6696, 30.6011, 41.3989, 28, 136.296], abs=2e-4
    )

    out = example / "cyclooctane-out"
    assert strict_json((out / "result.json").read_text()) == document
    report = (out / "report.txt").read_text()
    for figure in (
        "549.77 with 362",
        "9.05171e+06",
        "8.31407e+06",
        "1.223 with std deviation 0.075",
        "99.76 %",
    ):
        assert figure in report
    assert "Correlations" in report
    (row,) = csv.DictReader((out / "fits.csv").read_text().splitlines())
    assert float(row["intensity_4_error"]) == fit["intensities"][3]["error"]
    table = np.genfromtxt(out / "counts" / "32800-CYCLOOCTANE.csv", delimiter=",", names=True)
    assert (table["channel"][0], table["measured"][0], len(table)) == (136, 581716, 366)
    assert table["residual"] @ table["residual"] == pytest.approx(fit["chi2"])
    parts = sum(table[f"component_{k}"] for k in (1, 2, 3, 4)) + table["source"] + 680
    assert parts == pytest.approx(table["fitted"])
    assert (out / "plots" / "32800-CYCLOOCTANE.png").read_bytes().startswith(b"\x89PNG")


def test_the_toml_form_is_the_same_analysis(example, fits):
    control, toml = fits("cyclooctane.pfc", "cyclooctane.toml")
    assert toml == control


def test_a_bare_spectrum_needs_no_start(drawn, fits):
    (fit,) = fits(DRAWN)
    found = [*fit["lifetimes"], *fit["fwhm"]]
    assert (np.abs(np.subtract(values(found), [*LIFETIMES, 0.25])) < 4 * np.array(errors(found))).all()


def test_options_overrule_the_files(drawn, fits):
    options = "--lifetimes 0.125F,0.5,3 --time-zero 150f --background 50 --fwhm 0.251 --range 140:1400"
    (fit,) = fits("cyclooctane.pfc", "--spectrum", DRAWN, "--channel-width", 0.025, *options.split())
    held = [fit["lifetimes"][0], fit["time_zero"], fit["background"], *fit["fwhm"]]
    assert (values(held), errors(held)) == ([0.125, 150, 50, 0.251], [None] * 4)
    assert (fit["range"], fit["channel_width"], fit["method"]) == ([140, 1400], 0.025, "two cycles")
    assert fits("simulation.toml", DRAWN, "--poisson")[0]["method"] == "poisson"


def test_a_resolution_feeds_the_next_fit(drawn, command, fits):
    text = command("simulation.toml", DRAWN, "--gaussians", 1, "--out", "reference").stdout
    assert "ResolutionFit" in text
    assert "Peak of the resolution curve" in text
    (reference,) = strict_json(Path("reference/result.json").read_text())["fits"]
    assert reference["resolution_curve"]["widths"][0] == pytest.approx(reference["fwhm"][0]["value"])
    (fit,) = fits(DRAWN, "--components", 3, "--resolution", "reference")
    assert fit["fwhm"] == [{"value": reference["fwhm"][0]["value"], "error": None}]
    assert values(fit["lifetimes"]) == pytest.approx(values(reference["lifetimes"]), rel=1e-3)

    assert (
        "would replace" in command(DRAWN, "--resolution", "reference", "--out", "reference", status=2).stderr
    )
    assert "Choose one" in command(DRAWN, "--resolution", "reference:2", status=2).stderr


def test_several_starts_report_rival_minima(example, command, fits):
    Path("lopsided.toml").write_text(
        """
        lifetimes = [0.15]
        resolution = { fwhm = [0.25, 0.4], intensities = [80, 20], shifts = [0, 0.15], free = true }
        [simulation]
        lifetimes = [0.11]
        resolution = { fwhm = [0.22, 0.36], intensities = [80, 20], shifts = [0, -0.15] }
        channel_width = 0.03
        channels = 300
        background = 100
        seed = 1
        """
    )
    command("lopsided.toml", "--simulate", 1, "--out", "drawn")
    (fit,) = fits("lopsided.toml", DRAWN, "--starts", 6)
    best, *rivals = fit["minima"]
    assert sum(minimum["starts"] for minimum in fit["minima"]) == 6
    assert best["deviance"] == fit["deviance"] < min(rival["deviance"] for rival in rivals)
    assert values(fit["shifts"]) == pytest.approx([0, -0.15], abs=0.01)
    assert "Minima from 6 starts" in Path("lopsided-out/report.txt").read_text()


def test_a_fit_that_does_not_converge_has_status_1_and_no_errors(drawn, fits):
    (fit,) = fits(DRAWN, "--lifetimes", "0.1,0.4F,2F", "--fwhm", 0.25, "--time-zero", "152F", status=1)
    assert not fit["converged"]
    assert errors(fit["intensities"]) == [None] * 3


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ("missing.dat", "missing.dat: there is no such file"),
        ("cyclooctane.dat", "--channel-width"),
        ("cyclooctane.pfc --range 100:900", "the spectrum has 1 to 512"),
        ("cyclooctane.pfc --range 100", "the first and the last channel"),
        ("cyclooctane.pfc --lifetimes 0.1,x", "lifetimes"),
        ("cyclooctane.pfc --background -5", "not negative"),
        ("cyclooctane.pfc --components 0", "components"),
        ("cyclooctane.pfc --channel-width nan", "channel"),
        ("cyclooctane.pfc --fwhm 0.3 --gaussians 2", "Remove either"),
        ("cyclooctane.pfc --resolution README.md", "not a result of knolls pals"),
        ("cyclooctane.pfc --simulate 2", "one TOML file"),
        ("simulation.toml", "no spectra are named"),
        ("README.md --channel-width 0.1", "README.md"),
    ],
)
def test_bad_input_has_status_2_and_leaves_earlier_results(example, command, arguments, words):
    earlier = example / "out" / "result.json"
    earlier.parent.mkdir()
    earlier.write_text("earlier")
    done = command(*arguments.split(), "--out", "out", "--json", status=2)
    assert words in done.stderr
    assert (done.stdout, earlier.read_text()) == ("", "earlier")


def test_labels_stay_text(example, command):
    Path("a.dat").write_text(Path("cyclooctane.dat").read_text().replace("32800 CYCLOOCTANE", "=../$\\x$ Cu"))
    command("cyclooctane.pfc", "--spectrum", "a.dat", "a.dat", "--out", "out")
    command("cyclooctane.pfc", "--spectrum", "a.dat", "--out", "out", "--plots", 1)
    assert Path("out/fits.csv").read_text().splitlines()[1].startswith("'=../")
    assert sorted(path.name for path in Path("out/counts").iterdir()) == ["x-Cu-2.csv", "x-Cu.csv"]
    assert [path.name for path in Path("out").rglob("*.png")] == ["x-Cu.png"]
