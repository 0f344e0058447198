"""Fits from Python: each option, and the honesty of the errors."""

from dataclasses import replace

import numpy as np
import pytest
from support import ROOT

from knolls_models import pals
from knolls_models.errors import InputError
from knolls_models.pals import analysis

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


def test_a_control_file_is_fitted_and_its_errors_follow_from_the_covariance():
    ((found, settings),) = pals.read_control(EXAMPLE / "cyclooctane.pfc")
    fit = pals.fit(found, settings)
    assert (fit.chi2, fit.dof, fit.background) == (pytest.approx(439.01, abs=0.02), 359, (680, None))
    slopes = dict.fromkeys(fit.names, 0.0)
    for k, (lifetime, intensity) in enumerate(zip(fit.lifetimes, fit.intensities, strict=True), 1):
        slopes[f"lifetime_{k}"], slopes[f"intensity_{k}"] = intensity.value / 100, lifetime.value / 100
    gradient = np.array(list(slopes.values()))
    assert fit.mean_lifetime.error**2 == pytest.approx(gradient @ fit.covariance @ gradient)
    assert fit.correlation.diagonal() == pytest.approx(1)


def pulls(fits, truth):
    found = np.array(
        [[*f.lifetimes, *f.intensities, f.mean_lifetime, f.time_zero, f.background] for f in fits]
    )
    scatter, reported = found[:, :, 0].std(axis=0, ddof=1), found[:, :, 1].mean(axis=0)
    return scatter / reported, (found[:, :, 0].mean(axis=0) - truth) / reported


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


def test_a_background_from_few_channels_is_doubted():
    few, many = (pals.fit(spectrum(seed=1), **GIVEN, background={"mean": x}) for x in ([1, 30], [500, 700]))
    assert "leave out its noise" in few.notes[0]
    assert not many.notes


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


def test_guessing_tries_other_intensities_of_the_gaussians_and_says_that_they_are_guessed():
    even = {"fwhm": [0.2, 0.36], "intensities": [55, 45], "shifts": [0, 0.05]}
    fit = pals.fit(spectrum([0.3], [100], resolution=even, counts=2e7, seed=1), components=1)
    assert fit.resolution.intensities == (55, 45)
    assert "intensities are guessed" in fit.notes[0]


def test_a_start_that_leads_nowhere_gives_way_to_a_guessed_one(monkeypatch):
    for effort in ("NEAR", "AMPLE"):
        monkeypatch.setattr(analysis, effort, replace(getattr(analysis, effort), max_evaluations=4))
    fit = pals.fit(spectrum(seed=1), **{**GIVEN, "lifetimes": [0.002, 0.003, 1]})
    assert values(fit.lifetimes) == pytest.approx(LIFETIMES, rel=0.05)
    assert "began again" in fit.notes[0]


def test_a_sloping_background_is_no_lifetime():
    counts = spectrum([0.3], [100], noise=False).counts
    counts += spectrum([500], [100], background=0, noise=False).counts
    fit = pals.fit(counts, **{**GIVEN, "lifetimes": [0.3, 20]})
    assert not fit.converged
    assert "ran away" in fit.message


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
