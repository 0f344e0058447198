import numpy as np
import pytest
from scipy import constants

from knolls_models.continua import planck, planck_continuum, polynomial, power_law, power_law_continuum

X = np.linspace(200, 900, 200)


def test_values():
    assert polynomial([0, 2], 1, 2, 3).tolist() == [1, 17]
    assert power_law([2, 4], 3, -2, 2).tolist() == [3, 0.75]
    radiance = X**-5 / np.expm1(constants.h * constants.c / (X * 1e-9 * constants.k * 8200))
    assert planck(X, 8200) == pytest.approx(radiance / radiance.max(), rel=1e-4)


@pytest.mark.parametrize(
    ("continuum", "truth"), [(power_law_continuum(500), [3, -1.7]), (planck_continuum(), [1000, 8200, 50])]
)
def test_a_continuum_is_found_under_lines_without_start_values(fit, continuum, truth):
    clean = continuum.evaluate(X, np.array(truth))[0]
    y = clean * (1 + np.random.default_rng(0).normal(0, 0.002, 200) + 2 * (np.arange(200) % 9 == 4))
    start = continuum.start(X, y)
    result = fit(lambda p: continuum.evaluate(X, p)[0], start, y, "dls")
    assert result.converged and (np.abs(result.values - truth) < 3 * result.errors).all()
    for column, step in zip(
        continuum.evaluate(X, result.values)[1].T, np.diag(1e-5 * result.values), strict=True
    ):
        up, down = (continuum.evaluate(X, result.values + sign * step)[0] for sign in (1, -1))
        assert column == pytest.approx((up - down) / (2 * step.sum()), rel=1e-5, abs=1e-8)
