"""Fits from Python: the published cases, each option, and the honesty of the errors."""

from itertools import pairwise

import numpy as np
import pytest
from support import ROOT

from knolls_models import pals
from knolls_models.errors import InputError

EXAMPLE = ROOT / "examples" / "cyclooctane"
LIFETIMES, INTENSITIES = [0.15, 0.45, 2.0], [25, 50, 25]
SETUP = {"resolution": {"fwhm": 0.25}, "channel_width": 0.03, "time_zero": 50}
GIVEN = {**SETUP, "lifetimes": [0.12, 0.5, 2.5], "range": [40, 700]}


def spectrum(lifetimes=LIFETIMES, intensities=INTENSITIES, **more):
    return pals.simulate(
        lifetimes, intensities, **{**SETUP, "channels": 700, "counts": 3e6, "background": 100, **more}
    )


def values(found):
    return [each.value for each in found]


def errors(found):
    return [each.error for each in found]


@pytest.mark.parametrize("name", ["cyclooctane.pfc", "cyclooctane.toml"])
def test_cyclooctane_to_two_units_of_the_last_digit(name):
    (arguments,) = pals.read_control(EXAMPLE / name)
    fit = pals.fit(*arguments)
    assert (fit.converged, fit.dof) == (True, 359)
    assert (fit.chi2, fit.significance) == pytest.approx((439.01, 99.76), abs=0.02)
    found = [*fit.lifetimes, *fit.intensities, fit.time_zero]
    published = [0.1373, 0.3564, 1.21, 2.76, 11.1027, 55.5892, 5.0721, 28.2361, 136.354]
    assert values(found) == pytest.approx(published, abs=2e-4)
    deviations = [0.0048, 0.0011, 0.0972, 0.0154, 0.0959, 0.3834, 0.2999, 0.463, 0.0113]
    assert errors(found) == pytest.approx(deviations, abs=2e-4)
    assert fit.background == (680, None)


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
def test_within_a_standard_deviation_of_palsfit3(cases, name):
    control = cases / "pals" / "palsfit3" / name
    spectra = [control.with_name("PATFIT_res-test-spectrum.dat")] * name.endswith("rfc")
    fits = [pals.fit(*arguments) for arguments in pals.read_control(control, *spectra)]
    text = control.with_suffix(".out").read_text()
    assert len(fits) == len(list(printed(text, "LIFETIMES"))) > 0
    for word, found in {
        "LIFETIMES": [fit.lifetimes for fit in fits],
        "INTENSITIES": [fit.intensities for fit in fits],
        "SIGMA": [fit.sigmas[2:] for fit in fits],
        "FWHM": [fit.fwhm for fit in fits],
        "SHIFTS": [fit.shifts for fit in fits],
        "TIME-ZERO": [[fit.time_zero] for fit in fits],
    }.items():
        for ours, (theirs, deviations) in zip(found, printed(text, word), strict=False):
            assert (np.abs(np.subtract(values(ours), theirs)) <= deviations).all(), word


def test_every_instrument_file_fits_with_no_start(cases):
    widths = {"Si_2.Spe": 0.006186, "TestData_5psPerChannel.dat": 0.005}
    fits = {
        path.name: pals.fit(*pals.read_spectra(path), components=3, channel_width=widths.get(path.name))
        for path in sorted((cases / "pals" / "spectra").iterdir())
        if "CPI_A_00" not in path.name or "001" in path.name
    }
    for name, fit in fits.items():
        assert fit.converged, name
        assert fit.chi2 / fit.dof < 1.25, name
        assert min(values(fit.intensities)) > 0, name
    quick = fits["TestData_5psPerChannel.dat"]
    assert (np.abs(np.subtract(values(quick.lifetimes), [0.15992, 0.3868, 3.603])) < [5e-4, 6e-3, 8e-3]).all()
    assert values(quick.fwhm) == pytest.approx([0.1979], abs=2e-4)
    assert fits["Si_hydraharp.dat"].channels[-1] < 550  # A second peak begins there.


def pulls(fits, truth):
    found = np.array(
        [[*f.lifetimes, *f.intensities, f.mean_lifetime, f.time_zero, f.background] for f in fits]
    )
    scatter, reported = found[:, :, 0].std(axis=0, ddof=1), found[:, :, 1].mean(axis=0)
    return scatter / reported, (found[:, :, 0].mean(axis=0) - truth) / reported


def test_the_scatter_of_500_spectra_matches_the_errors():
    expected, generator = spectrum(noise=False).counts, np.random.default_rng(0)
    fits = [pals.fit(generator.poisson(expected), **GIVEN) for _ in range(500)]
    ratios, biases = pulls(fits, [*LIFETIMES, *INTENSITIES, 0.7625, 50, 100])
    assert ratios == pytest.approx(1, abs=0.1)
    assert biases == pytest.approx(0, abs=0.2)


def test_poisson_is_the_maximum_of_the_likelihood_and_unbiased_at_low_counts():
    drawn = [spectrum([0.3, 2.0], [70, 30], counts=5000, background=0.2, seed=seed) for seed in range(100)]
    fits = [pals.fit(each, **{**GIVEN, "lifetimes": [0.25, 2.5]}, poisson=True) for each in drawn]
    ratios, biases = pulls(fits, [0.3, 2.0, 70, 30, 0.81, 50, 0.2])
    assert ratios == pytest.approx(1, abs=0.25)
    assert biases == pytest.approx(0, abs=0.35)
    assert np.mean([fit.chi2 / fit.dof for fit in fits]) == pytest.approx(1, abs=0.02)
    # With free areas and background, the likelihood's maximum keeps the sum of the counts.
    assert fits[0].fitted.sum() == pytest.approx(fits[0].measured.sum(), abs=0.05)
    smoothed = pals.fit(drawn[0], **{**GIVEN, "lifetimes": [0.25, 2.5]}, poisson=False)
    assert smoothed.deviance > fits[0].deviance
    assert "--poisson" in " ".join(smoothed.notes)


@pytest.mark.parametrize(
    ("keywords", "fewer"),
    [
        ({}, 0),
        ({"lifetimes": [0.4, 0.4, 0.4]}, 0),
        ({"lifetimes": [{"value": 0.15, "fixed": True}, 0.5, 3]}, 1),
        ({"time_zero": {"value": 50, "fixed": True}}, 1),
        ({"intensities": {2: 50}}, 1),
        ({"intensities": {1: 25, 2: 50, 3: 25}}, 2),
        ({"combinations": [[1, 0, -1]]}, 1),
        ({"background": 100}, 1),
        ({"background": {"mean": [1, 10]}}, 1),
        ({"area": {"range": [1, 700], "counts": 3.07e6}}, 1),
        (
            {
                "lifetimes": [{"value": x, "fixed": True} for x in LIFETIMES],
                "time_zero": {"value": 50, "fixed": True},
            },
            4,
        ),
    ],
)
def test_true_constraints_leave_the_truth(keywords, fewer):
    fit = pals.fit(spectrum(noise=False), **{**GIVEN, **keywords})
    assert fit.converged
    assert sorted(values(fit.lifetimes)) == pytest.approx(LIFETIMES, rel=1e-4)
    assert sorted(values(fit.intensities)) == pytest.approx(sorted(INTENSITIES), rel=1e-4)
    assert fit.dof == 661 - 8 + fewer
    for number in keywords.get("intensities", ()):
        assert fit.intensities[number - 1].error is None


def test_broadening_in_the_sample_and_in_the_source():
    drawn = spectrum([0.2, 2.5, 0.6], [54, 36, 10], sigmas=[0, 0.6, 0.2], noise=False)
    source = {"lifetimes": [0.6], "sigmas": [0.2], "total": 10}
    second = {"lifetimes": [0.3, 2.0], "sigmas": [0, 0.3], "time_zero": {"value": 50, "fixed": True}}
    first = {"lifetimes": [0.2, 2.5, 0.6], "sigmas": [0, 0.5, {"value": 0.2, "fixed": True}]}
    fit = pals.fit(drawn, **{**GIVEN, **first}, source=source, second_cycle=second)
    assert values([*fit.lifetimes, *fit.sigmas, *fit.intensities]) == pytest.approx(
        [0.2, 2.5, 0, 0.6, 60, 40], rel=1e-3
    )
    assert fit.sigmas[1].error > 0
    assert fit.time_zero == (50, None)


def test_a_broadening_that_is_not_there_goes_to_zero_with_a_note():
    fits = (pals.fit(spectrum(seed=seed), **GIVEN, sigmas=[0, 0, 0.4]) for seed in range(12))
    fit = next(fit for fit in fits if fit.sigmas[2].value == 0)
    assert fit.converged
    assert fit.sigmas[2].error is None
    assert "sigma_3 has gone to 0" in fit.notes[0]


def test_a_resolution_fit_finds_a_shift_of_the_other_sign_and_feeds_the_next_fit():
    truth = {"fwhm": [0.22, 0.36], "intensities": [80, 20], "shifts": [0, -0.15]}
    start = {"fwhm": [0.25, 0.4], "intensities": [80, 20], "shifts": [0, 0.15], "free": True}
    reference = pals.fit(
        spectrum([0.11], [100], resolution=truth, noise=False), lifetimes=[0.15], resolution=start
    )
    assert values([*reference.fwhm, *reference.shifts]) == pytest.approx([0.22, 0.36, 0, -0.15], abs=1e-4)
    assert sum(minimum.starts for minimum in reference.minima) > 1
    fit = pals.fit(spectrum(resolution=truth, noise=False), components=3, resolution=reference.resolution)
    assert values(fit.lifetimes) == pytest.approx(LIFETIMES, rel=1e-3)
    assert errors(fit.fwhm) == [None, None]


@pytest.mark.parametrize(
    ("lifetimes", "intensities", "setup"),
    [
        ([0.11], [100], {"background": 0, "channel_width": 0.1, "channels": 256}),
        ([0.16, 0.38, 1.6], [75, 22, 3], {"channel_width": 0.005, "channels": 4096, "time_zero": 900}),
        ([0.2, 0.5, 100], [30, 50, 20], {"channel_width": 0.1, "channels": 8000}),
        ([0.35, 1.8], [70, 30], {"counts": 3e4, "background": 0.1}),
    ],
)
def test_guessing_finds_the_components_despite_spikes_and_dead_ends(lifetimes, intensities, setup):
    drawn = spectrum(lifetimes, intensities, seed=2, **setup)
    drawn.counts[:8] = drawn.counts[-20:] = 0
    drawn.counts[0] = drawn.counts[-1] = 5e6
    fit = pals.fit(drawn)
    assert fit.converged
    found = [*fit.lifetimes, *fit.fwhm]
    assert (np.abs(np.subtract(values(found), [*lifetimes, 0.25])) < 4 * np.array(errors(found))).all()


def test_guessing_adds_a_gaussian_to_a_lopsided_resolution_but_not_for_a_missing_component():
    lopsided = {"fwhm": [0.22, 0.4], "intensities": [80, 20], "shifts": [0, -0.1]}
    fit = pals.fit(spectrum([0.2, 1.5], [90, 10], resolution=lopsided, seed=1), components=2)
    assert values([*fit.lifetimes, *fit.fwhm]) == pytest.approx([0.2, 1.5, 0.22, 0.4], rel=0.03)
    short = pals.fit(spectrum(seed=1), components=2)
    assert len(short.fwhm) == 1
    assert "the model misses something" in short.notes[-1]


def test_a_lifetime_that_runs_away_is_not_convergence():
    fit = pals.fit(
        spectrum([1e-5, 1.0], [30, 70], time_zero=49.9, noise=False),
        **{**GIVEN, "lifetimes": [0.05, 1], "time_zero": {"value": 50, "fixed": True}},
    )
    assert not fit.converged
    assert "ran away" in fit.message
    assert errors(fit.lifetimes) == [None, None]


@pytest.mark.parametrize(
    ("counts", "keywords", "words"),
    [
        (np.zeros(700), {}, "holds no counts"),
        (np.random.default_rng(0).poisson(50, 700), {}, "only a flat background"),
        (np.where(np.arange(700) == 99, -3, spectrum(seed=1).counts), {}, "channel 100 holds -3"),
        (np.ones((2, 700)), {}, "shape"),
        (spectrum(seed=1).counts, {"range": [40, 900]}, "the spectrum has 1 to 700"),
        (spectrum(seed=1).counts, {"channel_width": None}, "--channel-width"),
        (spectrum(seed=1).counts, {"lifetime": [1]}, 'Did you mean "lifetimes"'),
        (spectrum(seed=1).counts, {"lifetimes": [0.1, -1]}, "above 0"),
        (spectrum(seed=1).counts, {"intensities": {1: 50, 2: 20, 3: 20}}, "add up to 90"),
        (spectrum(seed=1).counts, {"combinations": [1, 1, 1]}, "add up to 0"),
    ],
)
def test_bad_input_is_named(counts, keywords, words):
    with pytest.raises(InputError, match=words):
        pals.fit(counts, **{**GIVEN, **keywords})
