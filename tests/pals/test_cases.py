"""Files of PALSfit3 and of real instruments, through the command line."""

from itertools import pairwise

import numpy as np
import pytest


def values(found):
    return [each["value"] for each in found]


def printed(text, name):
    """For each of PALSfit3's final results, the values and standard deviations under a name."""
    for result in text.upper().split("F I N A L")[1:]:
        lines = result.split("P O S I T R O N F I T")[0].splitlines()
        for line, below in pairwise(lines):
            if name in line and "STD DEV" in below:
                yield [
                    [float(x) for x in row.split(":")[1].replace("FIXED", "0").split()]
                    for row in (line, below)
                ]


@pytest.mark.parametrize("name", ["PATFIT_pos-test.pfc", "1090.pfc", "180_230.pfc", "PATFIT_res-test.rfc"])
def test_within_a_standard_deviation_of_palsfit3(cases, fits, tmp_path, name):
    control = cases / "pals" / "palsfit3" / name
    spectra = ["--spectrum", control.with_name("PATFIT_res-test-spectrum.dat")] * name.endswith("rfc")
    found = fits(control, *spectra, "--out", tmp_path, "--tables", 0)
    text = control.with_suffix(".out").read_text()
    assert len(found) == len(list(printed(text, "LIFETIMES"))) > 0
    for word, terms in {
        "LIFETIMES": [fit["lifetimes"] for fit in found],
        "INTENSITIES": [fit["intensities"] for fit in found],
        "SIGMA": [fit["sigmas"][2:] for fit in found],
        "FWHM": [fit["fwhm"] for fit in found],
        "SHIFTS": [fit["shifts"] for fit in found],
        "TIME-ZERO": [[fit["time_zero"]] for fit in found],
    }.items():
        for ours, (theirs, deviations) in zip(terms, printed(text, word), strict=False):
            assert (np.abs(np.subtract(values(ours), theirs)) <= deviations).all(), word


def test_the_reports_own_control_file(cases, fits, tmp_path):
    (fit,) = fits(cases / "pals" / "cyclooctane.pfc", "--out", tmp_path)
    assert (fit["chi2"], fit["dof"]) == pytest.approx((439.01, 359), abs=0.02)


@pytest.mark.parametrize(
    ("pattern", "given", "width", "longest"),
    [
        ("Si_2.Spe", True, 0.006186, None),
        ("CA_sum.Spe", False, 0.006186, 2.5),
        ("19_01_23_Si*", False, 0.00613, 1.47),
        ("CPI_A_00[15].dat", False, 0.05, 2.0),
        ("test-data.dat", False, 0.008, 1.52),
    ],
)
def test_instruments_files_fit_with_no_start(cases, fits, tmp_path, pattern, given, width, longest):
    paths = sorted((cases / "pals" / "spectra").glob(pattern))
    options = ["--components", 3, "--out", tmp_path, "--tables", 0, *["--channel-width", width] * given]
    found = fits(*paths, *options)
    assert len(found) == len(paths) > 0
    for fit in found:
        assert fit["channel_width"] == width
        assert fit["reduced_chi2"] < 1.25
        assert min(values(fit["intensities"])) > 0
        if longest:
            assert fit["lifetimes"][2]["value"] == pytest.approx(longest, rel=0.05)
        else:
            assert "barely resolved" in " ".join(fit["notes"])


def test_the_fit_of_dquickltfit_is_found(cases, fits, tmp_path):
    path = cases / "pals" / "spectra" / "TestData_5psPerChannel.dat"
    (fit,) = fits(path, "--components", 3, "--channel-width", 0.005, "--out", tmp_path, "--tables", 0)
    assert (
        np.abs(np.subtract(values(fit["lifetimes"]), [0.15992, 0.3868, 3.603])) < [5e-4, 6e-3, 8e-3]
    ).all()
    assert values(fit["fwhm"]) == pytest.approx([0.1979], abs=2e-4)


def test_a_hydraharp_fit_ends_before_the_second_peak(cases, fits, tmp_path):
    path = cases / "pals" / "spectra" / "Si_hydraharp.dat"
    (fit,) = fits(path, "--components", 2, "--out", tmp_path)
    assert fit["range"][1] < 550
    assert fit["lifetimes"][0]["value"] == pytest.approx(0.218, abs=0.015)  # That of silicon.
