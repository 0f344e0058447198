import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from knolls_models.errors import InputError
from knolls_models.fortran import NUMBER, Format, Records, real


def formatted(format, text, count=None, **options):
    records = Records(text.split("\n"), "x.dat")
    return records.formatted(Format(format), count, "the counts", **options).tolist(), records.line


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("1.0D-03", 1e-3),
        ("1.0-103", 1e-103),
        ("-.5+101", -5e100),
        (" 2q2 ", 200),
        ("5.", 5),
        ("-Inf", -math.inf),
    ],
)
def test_numbers(text, value):
    assert real(text) == value


@pytest.mark.parametrize("text", ["", "1_000", "1.2.3", "e5", "1e", "0x10", "1,5"])
def test_what_is_no_number(text):
    with pytest.raises(ValueError, match="not a number"):
        real(text)


def test_touching_fields_part_at_their_signs():
    found = NUMBER.findall("1.25-3.50-100.5-1.0-103-2.0D+00*****")
    assert found == ["1.25", "-3.50", "-100.5", "-1.0-103", "-2.0D+00", "*****"]
    assert math.isnan(real(found[-1]))


@pytest.mark.parametrize(
    ("format", "text", "count", "values", "line"),
    [
        ("(/,(i2,2i3))", "title\n 1  2  3\n44555666\n 7", None, [1, 2, 3, 44, 555, 666, 7], 4),
        ("((2f4.0))", "  1.  2.\n  3.  4.\n  5.", 3, [1, 2, 3], 2),
        ("(2F5.2)", "  123 1.23", 2, [1.23, 1.23], 1),
        ("(a3,2(1x,i1),t1,i1)", "9bc 1 2", 3, [1, 2, 9], 1),
        ("(1p,f4.0,e6.0)", " 25. 25.E0", 2, [2.5, 25], 1),
        ("(i3,bz,i3)", "1  1  ", 2, [1, 100], 1),
        ("(3i6)", "1,22,333", 3, [1, 22, 333], 1),
        ("(3i2)", " 1\n 2", 4, [1, 0, 0, 2], 2),
        ("(i1/2i1) a remark", "1\n23\n4\n56", None, [1, 2, 3, 4, 5, 6], 4),
    ],
)
def test_formats(format, text, count, values, line):
    assert formatted(format, text, count) == (values, line)


def test_a_bad_field_names_its_line_and_columns():
    with pytest.raises(InputError, match=r'x.dat, line 2: "  x" in columns 4 to 6'):
        formatted("(2i3)", "  1  2\n  3  x")
    with pytest.raises(InputError, match="ends after 2 of the 3"):
        formatted("(2i3)", "  1  2", 3)


@pytest.mark.parametrize("text", ["10f8.0", "(10f8.0", "(5x)", "(i0)", "(z4)", "(9999(9999i1))", "(" * 99])
def test_bad_formats(text):
    with pytest.raises(ValueError, match="format"):
        Format(text)


@pytest.mark.parametrize(
    ("text", "items", "line"),
    [
        ("1 2,3 , 4 5", ["1", "2", "3", "4"], 1),
        ("2*7\n\n8,\n9", ["7", "7", "8", "9"], 4),
        (",1,,2", [None, "1", None, "2"], 1),
        ("2* 1/ 5", [None, None, "1", None], 1),
        ("1\n,2,\n,3", ["1", "2", None, "3"], 3),
        ("'a, b' 999999999*'it''s'", ["a, b", "it's", "it's", "it's"], 1),
    ],
)
def test_list_directed(text, items, line):
    records = Records(text.split("\n"), "x.dat")
    assert (records.items(4, "the values"), records.line) == (items, line)


@given(st.lists(st.integers(-99999, 999999), min_size=1), st.integers(1, 12))
def test_written_counts_read_back(counts, across):
    rows = ["".join(f"{n:6d}" for n in counts[k : k + across]) for k in range(0, len(counts), across)]
    assert formatted(f"({across}i6)", "\n".join(rows))[0] == counts


@given(st.floats(allow_nan=False, allow_infinity=False), st.sampled_from("EeDd"))
def test_written_reals_read_back(value, letter):
    assert real(np.format_float_scientific(value).replace("e", letter)) == value


@given(
    st.text("()/,:0123ifxtep.a- ", max_size=12), st.text("0123 .,*/-e'\n\t\N{NO-BREAK SPACE}", max_size=30)
)
def test_any_text_is_read_or_refused(format, text):
    try:
        assert len(Records(text.split("\n"), "x").reals(3, "values", 0.0)) == 3
        assert len(formatted(f"({format})", text, 3)[0]) == 3
    except ValueError as fault:
        assert isinstance(fault, InputError) or "format" in str(fault)
