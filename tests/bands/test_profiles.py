"""Band shapes, their derivatives, and Programs XIII and XIV."""

import numpy as np
import pytest
from pytest import approx
from scipy.integrate import quad
from scipy.special import voigt_profile

from knolls_models.bands import Band, BandModel, Slit, Spectrum, envelope, fit
from knolls_models.bands.curves import Envelope
from knolls_models.bands.indices import product_band, sum_band
from knolls_models.bands.profiles import PROFILES
from knolls_models.bands.resolve import given_parameters
from knolls_models.bands.target import Target
from knolls_solver.problem import Request

X = np.linspace(900, 1000, 201)


def as_given(band):
    model = BandModel(bands=[band], baseline="none")
    return fit(Spectrum(X, 0 * X, "absorbance"), model, adjust=False).bands[0]


def ordinates(band, x):
    return envelope(BandModel(bands=[band], baseline="none"), x).envelope


@pytest.mark.parametrize("profile", PROFILES)
@pytest.mark.parametrize("shape", [0, 0.3, 1])
def test_height_width_and_area_mean_the_same_for_every_profile(profile, shape):
    band = Band(950, 0.7, 12, shape, profile=profile)
    assert ordinates(band, [944, 950, 956]) == approx([0.35, 0.7, 0.35])
    # x = 950 + 6 tan(t) brings the wings within reach.
    t, weights = np.polynomial.legendre.leggauss(120)
    area = weights @ (
        ordinates(band, 950 + 6 * np.tan(t * np.pi / 2)) * 3 * np.pi / np.cos(t * np.pi / 2) ** 2
    )
    assert as_given(band).area.value == approx(area, rel=1e-6)


def check_jacobian(model, scale):
    target = Target.of(Spectrum(X, 0 * X + 1, scale), model)
    parameters = given_parameters(model, target)
    evaluate, point = Envelope(target, parameters), parameters.vector()
    for column, step in zip(
        evaluate(Request(point, True)).jacobian.T, 1e-5 * np.eye(len(point)), strict=True
    ):
        difference = (evaluate(Request(point + step)).values - evaluate(Request(point - step)).values) / 2e-5
        assert column == approx(difference, abs=1e-5 * np.abs(difference).max())


@pytest.mark.parametrize("profile", PROFILES)
@pytest.mark.parametrize("scale", ["transmittance", "absorbance", "intensity"])
@pytest.mark.parametrize("slit", [None, Slit(width=3)])
def test_derivatives_of_bands(profile, scale, slit):
    bands = [Band(940, 0.5, 9, 0.3, profile=profile), Band(955, 0.3, 14, 0.8, profile=profile)]
    check_jacobian(BandModel(bands=bands, coefficients=[0.1, 0.02, -0.01], slit=slit), scale)


def test_derivatives_of_wings():
    check_jacobian(BandModel(baseline="wings", coefficients=[0.1, 0.02, 0.3, 9, 0.2, 14]), "transmittance")


def test_voigt_is_the_convolution():
    band = Band(950, 1, 12, 0.6, profile="voigt")
    parts = as_given(band).indices
    curve = voigt_profile(X - 950, parts["gauss_fwhm"].value / 2.35482005, parts["cauchy_fwhm"].value / 2)
    assert ordinates(band, X) == approx(curve / curve.max(), rel=1e-6)


@pytest.mark.parametrize(
    ("band", "fwhm", "shape"),
    [
        (product_band(0.3, 970, 0.2, 0.1), 8.27742, 2 / 3),
        (product_band(0.6, 955, 0.2, -0.2), 6.12228, 0.5),
        (product_band(0.3, 940, 0.1, 0.1), 12.24456, 0.5),
        (sum_band(0.2, 970, 0.2, 0.1, 0.8), 10.1639, 0.739301),
        (sum_band(0.1, 940, 0.1, 0.2, 0.8), 20.5945, 0.414848),
    ],
)
def test_widths_and_shape_ratios_of_program_xiii(band, fwhm, shape):
    found = as_given(band)
    assert found.fwhm.value == approx(fwhm, rel=2e-6)
    assert found.shape.value == approx(shape, abs=1e-5)  # The bulletin rounds a constant to 1.0645.


def test_envelope_follows_the_equations_of_the_bulletin():
    bands = [product_band(0.3, 970, 0.2, 0.1), sum_band(0.1, 940, 0.1, 0.2, 0.8)]
    curves = envelope(BandModel(bands=bands, coefficients=[0.05]), X[::-1], "transmittance")
    one, other = X[::-1] - 970, X[::-1] - 940
    product = 0.3 * np.exp(-((0.1 * one) ** 2)) / (1 + (0.2 * one) ** 2)
    total = 0.1 / (1 + (0.1 * other) ** 2) + 0.2 * np.exp(-((0.08 * other) ** 2))
    assert curves.components == approx(np.array([product, total]))
    assert curves.envelope == approx(10 ** -(0.05 + product + total))


@pytest.mark.parametrize("width", [0.7, 3, 5.2])
def test_a_triangular_slit_blurs_the_transmittance(width):
    model = BandModel(bands=[Band(950, 1.5, 6, profile="cauchy")], baseline="none", slit=Slit(width=width))

    def seen(offset):
        return (1 - abs(offset) / width) / width * 10 ** (-1.5 / (1 + ((2 + offset) / 3) ** 2))

    expected = quad(seen, -width, width, points=[0])[0]
    assert envelope(model, X, "transmittance").envelope[X == 952] == approx(expected, rel=1e-3)
    assert envelope(model, X, "absorbance").envelope[X == 952] == approx(-np.log10(expected), rel=1e-3)


def test_slit_ordinates_run_from_high_x_to_low():
    band = Band(950, 1, 6)
    model = BandModel(bands=[band], baseline="none", slit=Slit(ordinates=[0, 1, 0, 0, 0]))
    assert envelope(model, X, "intensity").envelope == approx(ordinates(band, X + 0.5))
