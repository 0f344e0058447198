"""The published cases, through job files."""

import pytest
from support import knolls_json


@pytest.fixture
def fit_case(cases, tmp_path):
    def fit(name, formula, starts, data, method):
        parameters = "\n".join(f"{key} = {value}" for key, value in starts.items())
        (tmp_path / "job.toml").write_text(
            f'[model]\nformula = "{formula}"\n[parameters]\n{parameters}\n'
            f"[data]\nfile = '{cases / 'robust' / name}'\n{data}\n"
        )
        result = knolls_json("fit", tmp_path / "job.toml", "--robust", method, "--workers", 0, "--no-plots")
        return [entry["value"] for entry in result["parameters"].values()], result["outliers"]

    return fit


def test_the_quasar_continuum_needs_no_windows(fit_case, tmp_path):
    data = 'observed = 2\nselect = ["wl > 1300", "observed > 0"]'
    (_, slope), _ = fit_case("Selsing2015.dat", "power_law(wl, a, b, 1450)", {"a": 1, "b": -1}, data, "dls")
    assert slope == pytest.approx(-1.70, abs=0.02)
    assert "Neighbouring close points deviate together" in (tmp_path / "job-out/report.txt").read_text()


def test_stackloss(fit_case):
    formula = "a + b * Air.Flow + c * Water.Temp + d * Acid.Conc."
    values, outliers = fit_case("stackloss.csv", formula, dict.fromkeys("abcd", 0), "observed = 5", "dls")
    assert values[0] == pytest.approx(-39.029, abs=5e-4)
    assert values[1:] == pytest.approx([0.8484, 0.4154, -0.0433], abs=5e-5)
    assert outliers == [1, 3, 4, 6, 13, 14, 20, 21]


def test_lts_rejects_the_giant_stars(fit_case):
    values, outliers = fit_case("starsCYG.csv", "a + b * log.Te", {"a": 0, "b": 0}, "observed = 3", "lts")
    assert values == pytest.approx([-8.50, 3.05], abs=0.005)
    assert outliers == [7, 9, 11, 20, 30, 34]
