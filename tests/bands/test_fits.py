"""Fits of simulated spectra, whose truth is known."""

from dataclasses import replace

import numpy as np
import pytest
from pytest import approx
from scipy.optimize import curve_fit

from knolls_models.bands import Band, BandModel, Parameter, Slit, Spectrum, compare, envelope, fit, subtract
from knolls_models.bands.indices import product_band, sum_band
from knolls_models.errors import InputError

PAIR = [(1480, 0.6, 18, 0.4), (1505, 0.3, 24, 0.6)]
STARTS = BandModel(bands=[Band(1477), Band(1509)], baseline=0)


def assert_found(result, truth):
    assert result.converged
    for band, (centre, height, fwhm, _) in zip(result.bands, truth, strict=True):
        for found, true in ((band.centre, centre), (band.height, height), (band.fwhm, fwhm)):
            assert abs(found.value - true) < 4 * found.error


def test_values_and_errors_agree_with_scipy_for_parameters_and_for_areas(simulated):
    spectrum = simulated(PAIR, units="transmittance")

    def by_areas(x, c1, w1, s1, area, c2, w2, s2, ratio, level):
        bands = [
            (c, 2 * a / w / (s * np.pi + (1 - s) * np.sqrt(np.pi / np.log(2))), w, s)
            for c, w, s, a in ((c1, w1, s1, area), (c2, w2, s2, ratio * area))
        ]
        return simulated(bands, x, level, 0, "transmittance").y

    values, covariance = curve_fit(
        by_areas, spectrum.x, spectrum.y, [1480, 18, 0.4, 14, 1505, 24, 0.6, 0.7, 0]
    )
    result = fit(spectrum, STARTS)
    one, two = result.bands
    ours = [one.centre, one.fwhm, one.shape, one.area, two.centre, two.fwhm, two.shape]
    ours = np.array([*ours, result.area_ratios["b2 / b1"], result.baseline])
    assert np.abs((ours[:, 0] - values) / ours[:, 1]).max() < 0.01
    assert ours[:, 1] == approx(np.sqrt(covariance.diagonal()), rel=2e-3)
    assert two.fraction.error == approx(ours[7, 1] / (1 + ours[7, 0]) ** 2, rel=1e-6)


def test_errors_are_absolute_with_sigma(simulated):
    spectrum = simulated(PAIR)
    plain, weighted = fit(spectrum, STARTS), fit(replace(spectrum, sigma=np.full(201, 0.01)), STARTS)
    scatter = np.sqrt(plain.fs / plain.dof)
    assert weighted.bands[0].area.error == approx(plain.bands[0].area.error * 0.01 / scatter, rel=1e-3)


@pytest.mark.parametrize(("x_unit", "y_unit"), [(1e-9, 1e8), (1e3, 1e-12)])
def test_units_do_not_matter(simulated, x_unit, y_unit):
    spectrum, model = simulated(PAIR), BandModel(count=2, baseline=1)
    scaled = fit(Spectrum(spectrum.x * x_unit, spectrum.y * y_unit, "intensity"), model)
    area = fit(spectrum, model).bands[1].area
    assert np.divide(scaled.bands[1].area, x_unit * y_unit) == approx(area, rel=1e-3)


@pytest.mark.parametrize(
    "start",
    [product_band(0.4, 1498, 0.2, 0), product_band(0.4, 1498, 0, 0.2), product_band(0.4, 1498, 0, 0)],
)
def test_no_fit_sticks_at_a_pure_form(start):
    x = np.linspace(1450, 1550, 201)
    y = 10 ** -(0.05 + 0.5 * np.exp(-((0.1 * (x - 1500)) ** 2)) / (1 + (0.2 * (x - 1500)) ** 2))
    (band,) = fit(Spectrum(x, y, "transmittance"), BandModel(bands=[start], baseline=0)).bands
    assert [band.indices[key].value for key in ("x3", "x4")] == approx([0.2, 0.1], rel=1e-5)


@pytest.mark.parametrize("profile", ["pseudo-voigt", "voigt", "product", "sum"])
@pytest.mark.parametrize("shape", [0, 1])
def test_a_pure_band_converges_with_errors_under_every_mixed_profile(simulated, profile, shape):
    truth = [(1500, 0.5, 15, shape)]
    result = fit(simulated(truth), BandModel(bands=[Band(1497, profile=profile)], baseline=0))
    assert_found(result, truth)
    assert result.bands[0].flags == ()


def test_the_ratio_of_a_sum_band_is_fixed_or_free():
    x = np.linspace(1400, 1600, 201)
    y = 0.3 / (1 + (0.2 * (x - 1500)) ** 2) + 0.2 * np.exp(-((0.08 * (x - 1500)) ** 2))
    start = sum_band(0.2, 1499, 0.15, 0.2, 0.8)
    fixed, free = (
        fit(Spectrum(x, y, "absorbance"), BandModel(bands=[band], baseline=0)).bands[0].indices
        for band in (start, replace(start, ratio=Parameter(0.8, fixed=False)))
    )
    assert fixed["x4"].value == approx(0.8 * fixed["x3"].value)
    assert [free[key].value for key in ("x1", "x3", "x4", "x5")] == approx([0.3, 0.2, 0.08, 0.2], rel=1e-5)


def test_the_slit_is_taken_out_of_the_width():
    x, slit = np.linspace(1450, 1550, 101), Slit(width=6)
    y = envelope(
        BandModel(bands=[Band(1500, 1, 7)], coefficients=[0], slit=slit), x, "transmittance"
    ).envelope
    spectrum, model = Spectrum(x, y, "transmittance"), BandModel(count=1, baseline=0)
    assert fit(spectrum, replace(model, slit=slit)).bands[0].fwhm.value == approx(7, rel=1e-5)
    assert fit(spectrum, model).bands[0].fwhm.value > 9


def test_fixed_bounded_and_tied_parameters(simulated):
    bands = [Band(Parameter(1481, fixed=True), name="a"), Band(1509, fwhm=Parameter(15, max=20), name="b")]
    model = BandModel(bands=bands, baseline=0, same=["shape"], constraints=["a.height = 2 * b.height"])
    result = fit(simulated(PAIR), model)
    a, b = result.bands
    assert result.converged and result.dof == 201 - 6
    assert a.centre == (1481, 0)
    assert b.fwhm.value == 20 and "bound" in b.flags
    assert a.shape == approx(b.shape)
    assert a.height == approx(np.multiply(2, b.height))


def test_ranges_masks_gaps_and_uneven_falling_points(simulated):
    x = np.sort(np.random.default_rng(1).uniform(1300, 1700, 500))[::-1]
    spectrum = simulated([*PAIR, (1560, 2, 2, 0), (1350, 1, 10, 0)], x)
    spectrum.y[250] = np.nan
    result = fit(spectrum, replace(STARTS, ranges=[(1600, 1400)], masks=[(1553, 1567)]))
    assert_found(result, PAIR)
    assert len(result.points) == np.sum((abs(x - 1500) <= 100) & (abs(x - 1560) > 7)) - 1
    assert "1 of the points have no absorbance" in result.notes[0]


@pytest.mark.parametrize("model", [BandModel(count=3), BandModel(baseline=2)])
def test_a_shoulder_and_a_curved_baseline_are_found(simulated, model):
    truth = [(1470, 0.8, 16, 0.5), (1483, 0.3, 14, 0.5), (1550, 0.1, 10, 0.5)]
    spectrum = simulated(truth, baseline=lambda x: 0.1 + 1e-5 * (x - 1480) ** 2, units="transmittance")
    result = fit(spectrum, model)
    assert_found(result, truth)
    assert result.model.baseline == 2


def test_found_bands_join_the_given_ones(simulated):
    assert_found(fit(simulated(PAIR), BandModel(bands=[Band(1478)], count=2, baseline=0)), PAIR)


def test_noise_alone_has_no_bands(simulated):
    assert fit(simulated([]), BandModel(baseline=1)).bands == ()


def test_a_band_is_not_given_up_because_one_is_too_few(simulated):
    truth = [(1450, -0.03, 40, 0), (1490, 0.03, 30, 0), (1545, 0.04, 25, 0), (1600, -0.06, 70, 0)]
    (band,) = fit(simulated(truth, noise=2e-4), BandModel(count=1)).bands
    assert "vanished" not in band.flags


@pytest.mark.parametrize(
    ("truth", "starts", "flag"),
    [
        ([(1480, 0.6, 18, 0.4)], [1480, Parameter(1560, 1550, 1570)], "vanished"),
        ([(1480, 0.6, 18, 0.4), (1605, 0.8, 30, 0.5)], [1480, 1595], "outside"),
        ([(1480, 0.3, 18, 0.4), (1482, 0.3, 18, 0.4)], [1476, 1486], "unresolved"),
    ],
)
def test_doubtful_bands_are_flagged(simulated, truth, starts, flag):
    result = fit(simulated(truth), BandModel(bands=[Band(c, 0.2, 15) for c in starts], baseline=0))
    assert flag in result.bands[1].flags
    assert any(note.startswith("band b2") for note in result.notes)


def test_the_moving_subspace_ends_at_the_whole_minimum_with_its_errors(simulated):
    rng = np.random.default_rng(2)
    truth = [(420 + 25 * k + rng.uniform(-4, 4), rng.uniform(0.3, 1), 11, 0.5) for k in range(45)]
    spectrum = simulated(truth, 400 + 0.5 * np.arange(2300))
    model = BandModel(bands=[Band(c + rng.uniform(-2, 2), 0.5, 13) for c, *_ in truth], baseline=0)
    swept, whole = fit(spectrum, model), fit(spectrum, replace(model, subspace=0))
    assert_found(swept, truth)
    assert swept.evaluations < whole.evaluations
    assert swept.fs == approx(whole.fs, rel=1e-6)
    assert [b.area.error for b in swept.bands] == approx([b.area.error for b in whole.bands], rel=1e-3)


@pytest.mark.parametrize("method", ["dls", "huber", "cauchy", {"method": "lts", "starts": 5}])
def test_robust_fits_pass_spikes_by(simulated, method):
    spectrum, spikes = simulated(PAIR), [7, 72, 73, 110, 160]
    spectrum.y[spikes] += [0.9, 0.3, 0.5, 2, 0.2]
    result = fit(spectrum, BandModel(count=2, baseline=0, robust=method))
    assert_found(result, PAIR)
    assert set(spikes) <= set(result.outliers)
    assert result.misfit.statistics()["total"].rms < 0.0025


def test_a_robust_continuum_ignores_the_lines(simulated):
    lines = [(centre, 1, 30, 0) for centre in (1550, 1900, 2800)]
    spectrum = simulated(lines, np.linspace(1300, 4000, 600), lambda x: (x / 2000) ** -1.7, 0.01, "intensity")
    slope = fit(spectrum, BandModel(count=0, baseline="power-law", robust="dls")).coefficients["slope"]
    assert slope.value == approx(-1.7, abs=0.01)


def test_the_misfit_splits_into_noise_and_true_misfit(simulated):
    observed, calculated = simulated(PAIR), simulated(PAIR[:1], noise=0)
    misfit = compare(observed, calculated)
    smooth = np.array([-3, 12, 17, 12, -3]) / 35
    assert misfit.noise[2:-2] == approx(observed.y[2:-2] - np.convolve(observed.y, smooth, "valid"))
    assert misfit.true[2:-2] == approx(np.convolve(observed.y - calculated.y, smooth, "valid"))
    assert misfit.statistics()["true"][2:] == approx((0.3, 1505), abs=0.005)


def test_spectra_are_subtracted_in_absorbance(simulated):
    mixture = simulated(PAIR, noise=0, units="transmittance")
    solvent = simulated([(1505, 0.6, 24, 0.6)], np.linspace(1600, 1400, 801), baseline=0.2, noise=0)
    expected = simulated(PAIR[:1], baseline=0, noise=0, units="transmittance")
    assert subtract(mixture, solvent, 0.5).y == approx(expected.y)


@pytest.mark.parametrize(
    ("model", "words"),
    [
        (BandModel(ranges=[(100, 200)]), "runs from 1400 to 1600"),
        (BandModel(count=3, ranges=[(1400, 1405)]), "6 points cannot determine"),
        (BandModel(count=2001), "up to 2000 bands"),
        (BandModel(bands=[Band(1500, fwhm=-1)]), "must be above 0"),
        (BandModel(bands=[Band(1500, profile="voight")]), "voigt"),
        (replace(STARTS, constraints=["b3.fwhm = b1.fwhm"]), "b3.fwhm"),
        (replace(STARTS, area_ratios=["b1 / b7"]), '"b7" is not a band'),
        (replace(STARTS, slit=Slit(ordinates=[1, 2, 2, 1])), "odd number"),
    ],
)
def test_a_wrong_model_is_explained(simulated, model, words):
    with pytest.raises(InputError, match=words):
        fit(simulated(PAIR), model)
