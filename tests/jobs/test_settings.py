import pytest

from knolls_models.errors import InputError
from knolls_models.settings import Section

TEXT = """version = 1
title = "x"
# size = 3
[fit]
size = 3.0
Mode = " FAST "
limits = { low = "1.5D0", high = inf }

[[band]]
centre = 1
[[band]]
centre = true
"""


@pytest.fixture
def top(tmp_path):
    (tmp_path / "a.toml").write_text(TEXT)
    return Section.read(tmp_path / "a.toml")


def test_values_and_defaults(top):
    fit = top.section("fit")
    assert list(top) == ["title", "fit", "band"]
    assert (fit.integer("size"), fit.choice("Mode", ["fast", "slow"]), fit.flag("quiet", False)) == (
        3,
        "fast",
        False,
    )
    assert fit.section("limits").numbers("low") == [1.5]
    assert fit.section("limits").number("high", infinite=True) == float("inf")
    assert (top.texts("title"), top.section("none").values, top.sections("none")) == (["x"], {}, [])


@pytest.mark.parametrize(
    ("read", "message"),
    [
        (
            lambda t: t.section("fit").only("size", "mode"),
            'line 6: fit.Mode is not a known key. Did you mean "mode"',
        ),
        (
            lambda t: t.section("fit").integer("size", minimum=4),
            "line 5: fit.size is 3.0. It must be a whole",
        ),
        (lambda t: t.section("fit").text("file"), "line 4: fit.file is missing"),
        (lambda t: t.section("fit").section("limits").number("high"), "line 7: fit.limits.high is Infinity"),
        (lambda t: t.sections("band")[1].number("centre"), "line 12: band[2].centre is true"),
        (lambda t: t.section("title"), "line 2: title is"),
    ],
)
def test_a_mistake_has_its_line_and_key(top, read, message):
    with pytest.raises(InputError) as caught:
        read(top)
    assert f"a.toml, {message}" in str(caught.value)
