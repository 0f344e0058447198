import json
import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from knolls_models.errors import EvaluationError, InputError
from knolls_models.program.spelling import Quantizer, spell
from knolls_models.program.templates import narrowest, parse_template, spell_point

finite = st.floats(-1e300, 1e300)


def fill(text, **values):
    names = list(values)
    template = parse_template(text, "in.tpl", names)
    return template.fill(spell_point(np.array([*values.values()]), narrowest([template], len(names)), names))


@pytest.mark.parametrize(
    ("value", "width", "text"),
    [
        (math.pi, 8, "3.141593"),
        (-1 / 3, 8, "-.333333"),
        (1234567.4, 8, "1234567."),
        (12345678.0, 8, "1.2346e7"),
        (1.23456e10, 8, "12.346e9"),
        (1.23456e-10, 8, ".1235e-9"),
        (0.00123456789, 8, ".0012346"),
        (9.9999999, 8, "10.0"),
        (0.1, 30, "0.1"),
        (1 / 3, 12, "0.3333333333"),
        (1e-300, 8, "1.0e-300"),
        (0.0, 3, "0.0"),
        (-1e-10, 5, None),
    ],
)
def test_as_many_digits_as_fit(value, width, text):
    assert spell(value, width) == text


@given(finite, st.integers(8, 30))
def test_what_is_written_fits_has_a_point_and_stays_put(value, width):
    text = spell(value, width)
    assert len(text) <= width and "." in text
    assert float(text) == pytest.approx(value, rel=5 * 10.0 ** (7 - width) * (10 if width >= 12 else 1))
    assert float(spell(float(text), width)) == float(text) == Quantizer([width])(np.array([value]))[0]


@given(finite)
def test_a_wide_field_is_exact_and_valid_json(value):
    assert json.loads(spell(value, 24)) == value


def test_the_narrowest_field_sets_the_digits_of_all():
    assert fill("JTF $\n$ A       $,$a  $ $b$ x", a=math.pi, b=2.0) == "      3.142,3.142 2.0 x\n"


def test_names_that_differ_in_case_alone_stay_apart():
    assert fill("ptf ~\n~a~ ~A~\n", a=1.0, A=2.0) == "1.0 2.0\n"


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("~a  ~\n", 'line 1: .*Begin with "ptf"'),
        ("", "line 1"),
        ("ptf a\n", "cannot be the delimiter"),
        ("ptf ~\n\n~tau  ~ ~\n", 'line 3: a "~" has no partner'),
        ("ptf ~\n~tua  ~\n", 'line 2: .*Did you mean "tau"'),
    ],
)
def test_faults_name_their_line(text, message):
    with pytest.raises(InputError, match=message):
        fill(text, tau=1.0)


def test_a_value_that_cannot_fit_fails_the_evaluation():
    with pytest.raises(EvaluationError, match="a = -1e-10 does not fit its 3 columns"):
        fill("ptf ~\n~a~", a=-1e-10)


@given(st.text("~ab \n", max_size=30))
def test_any_template_keeps_its_layout_or_is_refused(body):
    try:
        filled = fill(f"ptf ~\n{body}\n", a=1.0, b=2.0)
    except InputError:
        return
    assert list(map(len, filled.split("\n"))) == list(map(len, f"{body}\n".split("\n")))


def test_the_pest_template(cases):
    text = (cases / "pest" / "hk_Layer_1.ref.tpl").read_text()
    filled = fill(text, **{f"K_{k:02d}": k / 3 for k in range(1, 11)})
    assert len(filled) == len(text) - len("ptf ~\n")
    assert filled.split()[3:5] + filled.split()[-2:] == ["1.3333", "1.6667", "3.3333", "3.3333"]
