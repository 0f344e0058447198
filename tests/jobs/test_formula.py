import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from knolls_models.constraints import parse_constraint
from knolls_models.errors import InputError
from knolls_models.formula.operations import FUNCTIONS
from knolls_models.formula.parser import MAX_LENGTH, MAX_NESTING, parse

VALUES = {"a": 2.0, "b": 3.0, "lambda": 5.0, "Air.Flow": 7.0, "t (s)": 11.0, "\u03c4": 13.0}


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("a + b * 4", 14),
        ("-a^2", -4),
        ("a ** b ^ 2", 512),
        ("a^-1 * b", 1.5),
        ("a - b - 1", -2),
        ("12 / a / b", 2),
        ("1/2", 0.5),
        ("1.5D2 + .5 + 2. + 1e-1", 152.6),
        ("lambda * Air.Flow + `t (s)` \u2212 \u03c4", 33),
        ("np.exp(a) * SIN(pi / 2)", math.exp(2)),
        ("exp[-a]\n + log(1)", math.exp(-2)),
        ("where(a < b, 1, 2) + (a >= b) + (1 < a <= 2)", 2),
        ("(a < b) - (a > b)", 1),
        ("max(a, b) + erf(0) + atan(1)", 3 + math.pi / 4),
        ("polynomial(a, 1, 2, b) + power_law(4, 1, 2, a) + power_law(a, 1, b)", 29),
        ("a > 1 and b > 5 or b == 3", 1),
        ("(a > 1) & (b > 5) | a > b", 0),
        ("(a < 1 and 0 / 0 > 1) + (a > 1 or 0 / 0 > 1)", 1),
        ("9^9^9^9", math.inf),
    ],
)
def test_values(text, value):
    assert parse(text).evaluate(VALUES) == pytest.approx(value)


@pytest.mark.parametrize("name", FUNCTIONS)
def test_every_function_takes_arrays(name):
    x = np.array([0.5, 1.5])
    values = parse(f"{name}({', '.join('x' * FUNCTIONS[name].arity)})").evaluate({"x": x})
    assert values.shape == (2,) and np.isfinite(values).any()


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "ends early"),
        ("a *", "ends early"),
        ("2 a", "Put \\* between"),
        ("(a + b", "never closed"),
        ("a + b)", "character 6"),
        ("y = a", "right-hand side"),
        ("1,5 * a", "decimal point"),
        ("epx(a)", 'Did you mean "exp"'),
        ("exp(a, b)", "Give it 1"),
        ("__import__('os')", "not a function"),
        ("a if b else 1", '"if" is unexpected'),
        ("a % 2", "The operators are"),
        ("(" * 5000 + "a" + ")" * 5000, "nested"),
        ("-" * 5000 + "a", "nested"),
        ("a" + "^a" * 5000, "nested"),
        ("a+" * MAX_LENGTH + "a", "longer"),
    ],
    ids=lambda text: text[:20],
)
def test_refusals(text, cause):
    with pytest.raises(InputError, match=cause):
        parse(text)


def test_the_limits_can_be_reached():
    assert parse("+".join("a" * 20_000)).evaluate(VALUES) == 40_000
    assert parse("abs(" * MAX_NESTING + "a" + ")" * MAX_NESTING).evaluate(VALUES) == 2


def combined(inner):
    binary = st.tuples(inner, st.sampled_from([" + ", "-", "*", " / "]), inner).map("".join)
    return binary | inner.map("({})".format) | inner.map("-{}".format) | inner.map("({})**2".format)


@given(st.recursive(st.sampled_from(["a", "b", "1.5", "7e-1"]), combined, max_leaves=12))
def test_arithmetic_is_pythons(text):
    values = {"a": np.float64(math.pi), "b": np.float64(math.e)}
    try:
        with np.errstate(all="ignore"):
            expected = eval(text, dict(values))
    except ZeroDivisionError:
        return
    assert parse(text).evaluate(values) == pytest.approx(expected, nan_ok=True)


@given(
    st.lists(
        st.sampled_from([*"ab1.()[]+-*/^,<=` \u00b2\u0663'", "exp(", "1e", "==", " and ", "where("])
    ).map("".join)
)
def test_any_text_is_a_formula_or_an_input_error(text):
    for read in (parse, lambda text: parse_constraint(text, ["a", "b"])):
        try:
            assert read(text)
        except InputError as error:
            assert str(error).endswith((".", "?"))


@pytest.mark.parametrize(
    ("text", "coefficients", "target"),
    [
        ("a + 2*tau = 14", [1, 2, 0], 14),
        ("a == tau", [1, -1, 0], 0),
        ("3 - (a - lambda) / 2 = sqrt(4) * tau + 2^3", [-0.5, -2, 0.5], 5),
        ("pi = -a", [1, 0, 0], -math.pi),
    ],
)
def test_constraints(text, coefficients, target):
    constraint = parse_constraint(text, ["a", "tau", "lambda"])
    assert (constraint.coefficients.tolist(), constraint.target) == (coefficients, target)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("a * tau = 1", "linearly"),
        ("1 / a = 1", "linearly"),
        ("a^2 = 1", "linearly"),
        ("abs(a) = 1", "linearly"),
        ("a <= tau", "min and max"),
        ("a + tau", 'no "="'),
        ("a = tau = 1", "one equals sign"),
        ("a + tua = 1", 'Did you mean "tau"'),
        ("a - a = 1", "no parameter"),
        ("1 = 1", "no parameter"),
        ("a / 0 = 1", "division by zero"),
    ],
)
def test_bad_constraints(text, cause):
    with pytest.raises(InputError, match=cause):
        parse_constraint(text, ["a", "tau"])
