import warnings
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx
from support import ROOT

from knolls_models.bands import Slit, Spectrum, fit
from knolls_models.bands.formats import decks
from knolls_models.errors import InputError, InputWarning

CARDS = (ROOT / "examples" / "bands" / "three.deck").read_text().splitlines()
HEAD, DATA, INDICES = CARDS[:5], CARDS[5:-4], CARDS[-4:]


def parsed(cards):
    return decks.parse("\n".join(cards) + "\n", Path("test.deck"))


def integers(*values):
    return "".join(f"{value:5d}" for value in values)


def reals(*values):
    return "".join(f"{value:15.5f}" for value in values)


(CLEAN,) = parsed(CARDS)


def test_program_x():
    result = fit(CLEAN)
    found = [[band.indices[key].value for key in ("x1", "x2", "x3", "x4")] for band in result.bands]
    truth = [(0.5, 1468, 0.2, 0.1), (0.3, 1455, 0.15, 0.1), (0.4, 1430, 0.25, 0.05)]
    assert np.array(found) == approx(np.array(truth), abs=0.002)
    assert result.fs == approx(200 * 0.001**2 / 12, rel=0.15)  # The rounding of the cards.


def test_program_xi_reaches_the_same_minimum():
    (deck,) = parsed([*HEAD[:2], integers(1, 1, 200, 3, 300, 50, 1, 2, 2), *CARDS[3:]])
    assert deck.model.subspace == 2
    assert fit(deck).fs == approx(fit(CLEAN).fs, rel=1e-6)


@pytest.mark.parametrize(
    ("mode", "cards", "slit"),
    [
        (1, [reals(2.5)], Slit(width=2.5, spacing=0.5)),
        (2, ["    7", reals(0, 1, 2, 3, 4), reals(2, 0)], Slit(ordinates=[0, 1, 2, 3, 4, 2, 0], spacing=0.5)),
    ],
)
def test_program_xii(mode, cards, slit):
    (deck,) = parsed([*HEAD[:2], HEAD[2] + integers(mode), *HEAD[3:], *cards, *DATA, *INDICES])
    assert deck.model.slit == slit
    assert deck.y.tolist() == CLEAN.y.tolist()


def test_programs_xiii_and_xiv_calculate_without_fitting():
    cards = [reals(0.2, 970, 0.2, 0.1), reals(0.05)]
    (widths,) = parsed(["", "", integers(1, 1, 2, 10), reals(0.8), *cards])
    assert fit(widths).bands[0].fwhm.value == approx(10.163906)
    (curve,) = parsed(["", "", integers(1, 1, 21, 1, 2, 1), reals(980, 1, 0.8), *cards])
    assert fit(curve).misfit.calculated[10] == approx(10**-0.35)


@pytest.mark.parametrize("switch", [1, 2])
def test_limit_and_noneg_are_bounds(switch):
    """The band is 69 wide, and its Gauss part is negative."""
    x = 1700 - 2.0 * np.arange(200)
    u = (0.03 * (x - 1500)) ** 2
    y = 1000 * 10 ** -(0.6 / (1 + u) - 0.2 * np.exp(-0.64 * u))
    points = [f"{10 * at:5.0f}{t:4.0f}" for at, t in zip(x, y, strict=True)]
    data = [" ".join(points[k : k + 8]) for k in range(0, 200, 8)]

    def band(limit, noneg):
        head = ["", "", integers(1, 1, 200, 1, 2, 300, 10, 1, limit, noneg), reals(1700, 2, 0.8), HEAD[4]]
        return fit(parsed([*head, *data, reals(0.3, 1502, 0.05, 0.1), reals(0)])[0]).bands[0]

    assert (band(switch, 2).fwhm.value == 50) == (switch == 1)
    assert band(2, switch).indices["x5"].value == approx(0 if switch == 1 else -0.2, abs=0.005)


def test_an_ordinate_of_1000_touches_its_wavenumber():
    assert parsed([*HEAD, "150001000" + DATA[0][9:], *DATA[1:], *INDICES])[0].y[0] == 1


@given(st.permutations(DATA))
def test_cards_in_any_order_give_the_same_points(data):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        (deck,) = parsed([*HEAD, *data, *INDICES])
    assert deck.y.tolist() == CLEAN.y.tolist()
    assert bool(caught) == ("corrections" in deck.details) == (data != DATA)


@pytest.mark.parametrize(
    ("data", "words"),
    [
        ([*DATA[1:9], DATA[0], *DATA[9:]], "line 14: the card from 1500 was misplaced"),
        ([DATA[0], *DATA], "line 7: this card repeats line 6"),
        ([DATA[0].replace("14990", "17990"), *DATA[1:]], "line 6: the wavenumber 1799 was corrected to 1499"),
    ],
)
def test_corrections_are_reported(data, words):
    with pytest.warns(InputWarning, match=words):
        (deck,) = parsed([*HEAD, *data, *INDICES])
    assert deck.y.tolist() == CLEAN.y.tolist()


def test_a_faulty_deck_of_a_series_stops_no_other():
    head = [*HEAD[:2], "    2" + HEAD[2][5:], *HEAD[3:]]
    first, second, third = parsed([*head, *DATA, *INDICES, *head, *DATA[1:], *INDICES, *CARDS])
    assert (first.label, third.label) == ("test.deck #1", "test.deck #3")
    assert "8 of the NP = 200 points are missing, from 1500 to 1496.5" in str(second)


def test_cards_typed_without_columns():
    (deck,) = parsed([" ".join(card.split()) for card in CARDS])
    assert (deck.y.tolist(), deck.model) == (CLEAN.y.tolist(), CLEAN.model)


@given(
    st.integers(2, len(CARDS) - 1), st.integers(0, 60), st.integers(0, 80), st.text("0129.-E x\n", max_size=6)
)
def test_a_damaged_deck_is_read_or_refused_in_words(line, column, cut, junk):
    cards = [*CARDS[:line], CARDS[line][:column] + junk + CARDS[line][column + cut :], *CARDS[line + 1 :]]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", InputWarning)
        for deck in parsed(cards) if decks.is_deck("\n".join(cards)) else []:
            assert isinstance(deck, Spectrum | InputError)
            assert len(deck.x) == 200 if isinstance(deck, Spectrum) else "test.deck, line" in str(deck)
