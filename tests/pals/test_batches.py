"""Many spectra: on workers, resumed, and with bad ones among them."""

import csv
import re
from pathlib import Path

import numpy as np
import pytest
from support import knolls_json, run_knolls

from knolls.pals import task

DRAWN = Path("drawn/simulated.dat")
BATCH = "simulation.toml", DRAWN


@pytest.fixture
def draw(example, command):
    return lambda count: command("simulation.toml", "--simulate", count, "--out", DRAWN.parent)


@pytest.fixture
def fitted(monkeypatch):
    """The labels of the spectra that are fitted in this process. One called "stop" is a Ctrl-C, once."""
    labels, make_plan = [], task.make_plan

    def watched(spectrum, settings):
        labels.append(spectrum.label)
        if spectrum.label.startswith("stop") and labels.count(spectrum.label) == 1:
            raise KeyboardInterrupt
        return make_plan(spectrum, settings)

    monkeypatch.setattr(task, "make_plan", watched)
    return labels


def test_the_scatter_of_500_spectra_matches_the_errors(draw, fits):
    draw(500)
    found = np.array(
        [
            [
                (each["value"], each["error"])
                for each in (
                    *f["lifetimes"],
                    *f["intensities"],
                    f["mean_lifetime"],
                    f["time_zero"],
                    f["background"],
                )
            ]
            for f in fits(*BATCH, "--range", "140:700", "--time-zero", 150, "--tables", 0)
        ]
    )
    assert len(found) == 500
    values, reported = found[:, :, 0], found[:, :, 1].mean(axis=0)
    assert values.std(axis=0, ddof=1) / reported == pytest.approx(1, abs=0.1)
    truth = [0.125, 0.4, 2.0, 15, 55, 30, 0.83875, 150, 50]
    assert (values.mean(axis=0) - truth) / reported == pytest.approx(0, abs=0.2)


def test_bad_spectra_have_their_own_rows_on_workers_as_in_one_process(draw, fits):
    draw(12)
    spectra = re.split(r"(?=simulated)", DRAWN.read_text())[1:]
    title, _, counts = spectra[3].partition("\n")
    spectra[3] = f"{title}\n{re.sub('[1-9]', '0', counts)}"
    spectra[7] = spectra[7][:5000] + "x" + spectra[7][5001:]
    DRAWN.write_text("".join(spectra))
    arguments = *BATCH, "missing.dat", "--plots", 0

    found = knolls_json("pals", *arguments, "--workers", 2, "--out", "two", status=1)["fits"]
    assert [k for k, fit in enumerate(found) if not fit["converged"]] == [3, 7, 12]
    assert found[3].keys() >= {"label", "chi2", "dof", "lifetimes", "intensities", "time_zero", "background"}
    rows = list(csv.DictReader(Path("two/fits.csv").read_text().splitlines()))
    assert [row["label"] for row in rows] == [fit["label"] for fit in found]
    for k, words in ((3, "holds no counts"), (7, "simulated.dat, line 11"), (12, "no such file")):
        assert words in rows[k]["message"]
        assert rows[k]["lifetime_1"] == ""
    assert fits(*arguments, status=1) == found


def test_an_interrupted_batch_resumes_and_repeats_no_fit(draw, command, fits, fitted, monkeypatch):
    monkeypatch.setattr("knolls.batch.MAX_CHUNK", 1)
    draw(8)
    DRAWN.write_text(DRAWN.read_text().replace("simulated 6", "stop"))
    command(*BATCH, status=1)
    assert not Path("simulation-out/result.json").exists()
    resumed = fits(*BATCH)
    assert len(fitted) == 8 + 1
    assert resumed == fits(*BATCH, "--out", "afresh")

    del fitted[:]
    DRAWN.write_text(DRAWN.read_text().replace("simulated 2", "changed"))
    fits(*BATCH)
    assert fitted == ["changed (0.025 ns/channel)"]


def test_a_batch_goes_offline_through_a_folder(draw, command, fits):
    draw(3)
    offline = *BATCH, "--workers", "files:spool", "--detach"
    command(*offline, status=75)
    run_knolls("worker", "files:spool", "--drain", "--slots", 1)
    assert fits(*offline) == fits(*BATCH, "--out", "here")


def test_a_folder_is_a_series_in_natural_order_with_few_plots(draw, command):
    draw(1)
    Path("runs").mkdir()
    for number in range(1, 12):
        Path(f"runs/run{number}.txt").write_text("\n".join(DRAWN.read_text().split()[4:]))
    options = "--channel-width", 0.025, "--tables", 2, "--out", "out"
    lines = command("simulation.toml", "runs", *options, plots=()).stdout.splitlines()
    assert [line.split()[0] for line in lines[1:12]] == [f"run{number}.txt" for number in range(1, 12)]
    assert "11 of 11 fits converged" in lines[13]
    assert [path.name for path in Path("out").rglob("*.png")] == ["series.png", "run1.txt.png"]
    assert len(list(Path("out/counts").iterdir())) == 2
