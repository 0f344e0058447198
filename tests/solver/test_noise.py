"""Models whose values are noisy or rounded, or whose inputs are."""

from zlib import crc32

import numpy as np
import pytest
from pytest import approx

X = np.linspace(0, 5, 40)
SCATTER = np.random.default_rng(3).normal(size=len(X))


def decay(p):
    return p[0] * np.exp(-p[1] * X) + p[2]


def decays(p):
    return np.exp(-np.outer(X / 4, p[1::2])) @ p[::2]


def jitter(p):
    return np.random.default_rng(np.array(p).view(np.uint32)).uniform(-1, 1, len(X))


def field(p):
    """As many digits as fit in 8 characters."""
    spellings = ([f"{value:.{digits}g}" for digits in range(8, 0, -1)] for value in p)
    return np.array([float(next(text for text in texts if len(text) <= 8)) for texts in spellings])


ROUGH = {
    "six digits": lambda model: lambda p: [float(f"{y:.5e}") for y in model(p)],
    "four decimals": lambda model: lambda p: np.round(model(p), 4),
    "single precision": lambda model: lambda p: model(p.astype(np.float32)).astype(np.float32),
    "relative noise": lambda model: lambda p: model(p) * (1 + 1e-6 * jitter(p)),
    "absolute noise": lambda model: lambda p: model(p) + 1e-4 * jitter(p),
    "rounded inputs": lambda model: lambda p: model(np.round(p, 5)),
}


def assert_agree(result, clean, share=0.05):
    assert result.converged, result.message
    assert (np.abs(result.values - clean.values) < share * clean.errors).all()
    assert result.errors == approx(clean.errors, rel=share)


@pytest.mark.parametrize("kind", ROUGH)
@pytest.mark.parametrize("start", [[1, 1, 1], [0, 1, 0], [1000, 0.1, 1e-3]])
def test_a_rough_model_gives_the_smooth_answer(fit, kind, start):
    observed = decay([3, 0.7, 0.5]) + 0.02 * SCATTER
    assert_agree(fit(ROUGH[kind](decay), start, observed), fit(decay, [1, 1, 1], observed))


@pytest.mark.parametrize("kind", ROUGH)
def test_a_rough_model_that_returns_residuals(fit, kind):
    observed = decay([3, 0.7, 0.5]) + 0.02 * SCATTER
    result = fit(lambda p: ROUGH[kind](decay)(p) - observed, [1, 1, 1], 0 * X)
    assert_agree(result, fit(decay, [1, 1, 1], observed))


@pytest.mark.parametrize("kind", ROUGH)
def test_a_rough_model_of_exact_data(fit, kind):
    result = fit(ROUGH[kind](decay), [1, 1, 1], decay([3.1234567, 0.7123456, 0.5123456]))
    assert result.converged and result.values == approx([3.1234567, 0.7123456, 0.5123456], abs=2e-4)


@pytest.mark.parametrize("kind", ["six digits", "relative noise"])
def test_noise_does_not_hide_a_flat_valley(fit, kind):
    observed = decays(np.array([0.5, 1, 1, 3, 1.5, 6])) + 1e-4 * SCATTER
    start = [1, 0.4, 3, 4, 4, 8]
    assert_agree(fit(ROUGH[kind](decays), start, observed), fit(decays, start, observed), 0.2)


@pytest.mark.parametrize("kind", ROUGH)
def test_noise_does_not_determine_a_sum(fit, kind):
    observed = decay([3, 0.7, 0.5]) + 0.02 * SCATTER
    result = fit(ROUGH[kind](lambda p: decay([p[0] + p[3], p[1], p[2]])), [1, 1, 1, 0.5], observed)
    assert result.converged and result.undetermined == ("p0", "p3")
    assert result.errors[1:3] == approx(fit(decay, [1, 1, 1], observed).errors[1:], rel=0.05)


@pytest.mark.parametrize("unit", [1, 1e-3, -1e4])
@pytest.mark.parametrize("kind", [None, "six digits"])
def test_inputs_in_a_field_eight_wide(fit, unit, kind):
    def model(p):
        assert np.array_equal(p, field(p))
        return decay(p / [unit, 1, 1])

    observed = decay([3, 0.7, 0.5]) + 0.02 * SCATTER
    clean = fit(lambda p: decay(p / [unit, 1, 1]), [unit, 1, 1], observed)
    assert_agree(fit(ROUGH[kind](model) if kind else model, [unit, 1, 0], observed, quantize=field), clean)


def test_a_rounded_input_stays_within_its_bound(fit):
    result = fit(decay, [1, 0.1, 1], decay([3, 0.7, 0.5]), upper=[9, 2 / 3, 9], quantize=field)
    assert result.converged and result.values[1] == approx(2 / 3, abs=1e-5)


def test_given_steps_are_used(solve):
    log = []
    result = solve(decay, [1, 1, 1], decay([3, 0.7, 0.5]), steps=[np.nan, 0.01, np.nan], log=log)
    assert result.converged and any(np.array_equal(point, [1, 1.01, 1]) for point in log[1])


def test_noise_is_not_learnt_as_curvature(fit):
    def rate(p):
        return p[0] * np.exp(-p[1] / np.linspace(300, 400, 60))

    observed = rate([1e10, 8000]) + np.random.default_rng(14).normal(0, 0.05, 60)
    result = fit(lambda p: rate(p).astype(np.float32), [1e9, 7000], observed, 0.05)
    assert_agree(result, fit(rate, [1e10, 8000], observed, 0.05))


@pytest.mark.parametrize("seed", range(8, 12))
def test_a_small_signal_on_a_large_rounded_offset(fit, seed):
    def energy(p):
        strain = (p[1] / np.linspace(34, 46, 25)) ** (2 / 3) - 1
        return p[0] + 9 * p[1] * p[2] / 16 * strain**2 * (strain * (p[3] - 4) + 2)

    truth = np.array([-3456.7, 40, 0.6, 4.3])
    observed = energy(truth) + np.random.default_rng(seed).normal(0, 2e-3, 25)
    result = fit(lambda p: energy(p).astype(np.float32), [-3456, 39, 0.5, 4], observed, 2e-3)
    clean = fit(energy, truth, observed, 2e-3)
    assert_agree(result, clean, 0.2)  # The rounding is 4 % of sigma.
    assert result.errors == approx(clean.errors, rel=0.02)


@pytest.mark.parametrize("seed", range(16))
def test_failed_probes_do_not_make_noise_of_a_narrow_peak(fit, seed):
    start = [4, 1e6 + 2.2, 1]

    def peak(p):
        return p[0] * np.exp(-(((X + 1e6 - p[1]) / p[2]) ** 2))

    def failing(p):
        if crc32(p.tobytes(), seed) % 10 == 0 and list(p) != start:
            raise ValueError("lost")
        return peak(p)

    observed = peak([5, 1e6 + 2.5, 0.8]) + 0.05 * SCATTER
    assert_agree(fit(failing, start, observed), fit(peak, start, observed))
