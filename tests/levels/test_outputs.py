"""The .lev and .lin files, and their rounding."""

from decimal import Decimal

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx

from knolls_models.levels.rounding import rounded, texts

TRIANGLE = ["g|a|1000.000|0.010|cm-1", "a|b|500.000|0.020|||Q", "g|b|1500.090|0.020|||B"]


def shown(value, uncertainty, threshold):
    values = np.array([value])
    places, raised = rounded(values, np.array([uncertainty]), threshold)
    return texts(values, places)[0], texts(raised, places)[0]


@pytest.mark.parametrize(
    ("value", "uncertainty", "threshold", "expected"),
    [
        (1.23449, 0.025, 25, ("1.234", "0.025")),
        (1.23, 0.026, 25, ("1.23", "0.03")),
        (1.23, 0.026, 99, ("1.230", "0.026")),
        (1.2349, 0.0347, 25, ("1.23", "0.04")),
        (2.675, 0.05, 25, ("2.68", "0.05")),
        (-0.001, 0.05, 25, ("0.00", "0.05")),
        (2466067546, 7027, 25, ("2466068000", "7000")),
    ],
)
def test_rule_of_m_with_the_rounding_error_in_quadrature(value, uncertainty, threshold, expected):
    assert shown(value, uncertainty, threshold) == expected


@given(st.floats(-1e5, 1e5), st.floats(1e-6, 1), st.floats(10, 99.9999))
def test_rounding_keeps_the_value_within_half_a_digit(value, uncertainty, threshold):
    text, _ = shown(value, uncertainty, threshold)
    digit = 10.0 ** Decimal(text).as_tuple().exponent
    assert abs(float(text) - value) <= 0.501 * digit
    assert threshold / 10.001 < uncertainty / digit < threshold * 1.0001


def test_the_columns(lopt, run):
    found = run(lopt(TRIANGLE))
    assert " ".join(found.lev["a"]) == "Designation Energy D1 D2 D3 N_lines Comments"
    assert list(found.lev["b"].values()) == ["b", "1500.050", "0.03", "0.015", "_", "2, 1B, 1Q, 2L", ""]
    assert " ".join(found.lin[0]) == (
        "Iobs W_obs uncW_o wn_o uncWnO W_c_air W_c_vac S uncW_c Wn_c uncWnC "
        "dWO-C dEO-C L1 L2 E1 E2 F Weight Unit"
    )


def test_d1_is_equation_30(lopt, run):
    # Both lines of b have the weight 2500 and the residual 0.04.
    assert run(lopt(TRIANGLE)).levels["b"]["d1"] == approx((2 * (0.02**2 + 0.04**2)) ** 0.5 / 2)


def test_the_settings_of_the_outputs(lopt, run):
    settings = (
        "Y ; omit calc. wavelengths\nY ; write virtual lines\n3 ; number of trials\nN ; round input lines"
    )
    found = run(lopt(["g|a|10.123456|0.1|cm-1", "p|q|1"], "g 0 0\np 50 2", settings))
    assert "W_c_vac" not in found.lin[0]
    assert found.lin[0]["W_obs"] == "10.123456"
    assert [found.lin[-1][name] for name in ("F", "L2", "Wn_c", "uncWnC")] == ["virt", "p", "50.0", "2.0"]
    assert float(found.lev["a"]["d"]) == 0 < found.levels["a"]["numerical_error"] < 1e-14


def test_without_tabs_the_decimal_points_align(lopt, run):
    found = run(lopt([*TRIANGLE, "b|c|12345.678912|0.00001"], settings="N ; tab-delimited output"))
    text = (found.out / "run.lev").read_text()
    assert "\t" not in text
    assert len({row.index(".") for row in text.splitlines()[1:]}) == 1


def test_tuning_lets_the_published_levels_reproduce_a_single_line(lopt, run):
    lines = ["g|a|1000.04|0.5|cm-1", "g|a|1000.05", "a|b|10.12345|0.0001"]

    def published(tune):
        found = run(lopt(lines, settings=f"{tune} ; tune single-line levels"))
        assert (found.energies["b"], found.lin[2]["S"]) == (approx(1010.16845, abs=1e-9), "*")
        return Decimal(found.lev["b"]["Energy"]) - Decimal(found.lev["a"]["Energy"])

    assert published("Y") == Decimal("10.12345")
    assert float(published("N")) == approx(10.12345, abs=1e-4)


def test_an_energy_may_have_more_digits_than_a_float(lopt, run):
    found = run(lopt(["g|a|1000000|1e-12|cm-1", "a|b|1.000000000001"]))
    assert found.lev["b"]["Energy"] == "1000001.0000000000010"


def test_levels_are_in_the_order_of_their_published_energies(lopt, run):
    assert list(run(lopt(["g|a|99.6|5|cm-1", "g|b|99.8|0.01"])).lev) == ["g", "b", "a"]


def test_labels_stay_text_in_a_spreadsheet(lopt, run):
    found = run(lopt(["g|=1+1|5|0.1|cm-1", "g|-1/2|6"]))
    assert (list(found.lev), list(found.levels)) == (["g", "'=1+1", "-1/2"], ["g", "=1+1", "-1/2"])
