"""Mistakes planted in a sound list are found, and a sound list draws no remarks."""

from dataclasses import replace

import numpy as np
import pytest
from pytest import approx

from knolls_models.levels import Line, LineList, optimise
from knolls_models.levels.review import review


def sound(seed, count=15):
    """Four lines a level, with uncertainties over five decades; and some places in the list."""
    random = np.random.default_rng(seed)
    energies = np.append(0, np.sort(random.uniform(100, 5e4, count - 1)))
    labels = [f"{3 + k % 5}{'spdf'[k // 5 % 4]} {2 + k // 20}{'SPDF'[k % 4]}{k % 7}" for k in range(count)]
    pairs = {(k, k + 1) for k in range(count - 1)}
    while len(pairs) < 4 * count:
        pairs.add(tuple(sorted(random.choice(count, 2, replace=False).tolist())))
    lines = []
    for lower, upper in sorted(pairs):
        sigma = 10 ** random.uniform(-6, -1)
        value = energies[upper] - energies[lower] + sigma * random.standard_normal()
        lines.append(Line(labels[lower], labels[upper], float(value), sigma))
    return lines, random.permutation(len(lines)).tolist()


def reviewed(lines):
    levels = optimise(LineList(lines))
    return levels, review(levels)


@pytest.mark.parametrize("seed", range(5))
def test_a_sound_list(seed):
    _, found = reviewed(sound(seed)[0])
    assert not (found.swapped or found.slips or found.sunken or found.unchecked)
    assert len(found.suspects) <= 2


@pytest.mark.parametrize("seed", range(5))
def test_a_precise_wrong_line_cannot_hide(seed):
    lines, (wrong, *_) = sound(seed)
    lines[wrong] = replace(lines[wrong], value=lines[wrong].value + 1, uncertainty=1e-11)
    levels, found = reviewed(lines)
    assert abs(levels.lines.residual[wrong]) < 1e-6
    assert (found.suspects[0], levels.lines.deviation[wrong]) == (wrong, approx(1, abs=0.01))
    assert not found.swapped


@pytest.mark.parametrize("count", [1, 3])
@pytest.mark.parametrize("seed", range(12))
def test_swapped_levels(seed, count):
    lines, places = sound(seed)
    for k in places[:count]:
        lines[k] = replace(lines[k], lower=lines[k].upper, upper=lines[k].lower)
    assert reviewed(lines)[1].swapped == sorted(places[:count])


@pytest.mark.parametrize(
    "slip", [str.swapcase, lambda x: x.replace(" ", ""), lambda x: x[1] + x[0] + x[2:], lambda x: x + "x"]
)
def test_typing_slips(slip):
    lines, (wrong, *_) = sound(1)
    meant = lines[wrong].upper
    lines[wrong] = replace(lines[wrong], upper=slip(meant))
    levels, found = reviewed(lines)
    assert {levels.labels[a]: levels.labels[b] for a, b in found.slips.items()} == {slip(meant): meant}
    assert found.unchecked == [wrong]


def test_like_labels_at_other_energies_are_no_slips():
    assert not reviewed([Line("g", "3p", 10, 0.1), Line("g", "3p", 10, 0.1), Line("g", "3P", 90, 0.1)])[
        1
    ].slips


def test_a_bridge_between_two_loops_is_unchecked():
    pairs = [(0, 1), (1, 2), (0, 2), (2, 3), (3, 4), (4, 5), (3, 5)]
    assert reviewed([Line(str(a), str(b), b - a, 0.01) for a, b in pairs])[1].unchecked == [3]


def test_the_report_names_each_finding_by_its_row(lopt, run):
    lines = ["g|a1|100|0.01|cm-1", "g|b|250", "g|c|420", "a1|b|150", "c|a1|320", "b|c|170", "g|A1|100.01"]
    found = run(lopt(lines))
    assert (
        "seem swapped. Mend these first: they distort all others. row lower upper observed 5 c a1"
        in found.text
    )
    assert '"A1" "a1" 7' in found.text
    assert "1 line that nothing checks" in found.text
    assert "disagree by more than their uncertainties" in found.text
    document = found.document
    assert (document["swapped"], document["suspects"][0], document["unchecked"]) == ([4], 4, [6])
    assert document["slips"] == {"A1": "a1"}
