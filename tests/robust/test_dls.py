"""DLS against the paper's constants, and against its algorithm written out plainly."""

import numpy as np
import pytest

from knolls_solver.robust import gaussian

X = np.linspace(0, 10, 60)
LINE = np.column_stack([np.ones(60), X])


def dirty(clean, noise, seed, share=0.2):
    random = np.random.default_rng(seed)
    values = clean + random.normal(0, noise, len(clean))
    wrong = random.choice(len(clean), int(share * len(clean)), replace=False)
    values[wrong] += noise * random.uniform(8, 100, len(wrong))
    return values


def plain_dls(design, y, k, removal):
    def refit(rows):
        values = np.linalg.lstsq(design[rows], y[rows])[0]
        return values, np.abs(y[rows] - design[rows] @ values)

    rows, found, fewest = np.arange(len(y)), [], design.shape[1] + 3
    while len(rows) >= fewest:
        values, distances = refit(rows)
        width = distances.max()
        found.append((distances @ distances / width**k, width, values, rows))
        while len(rows) >= fewest and (distances >= removal * width).any():
            rows = rows[distances < removal * width]
            distances = refit(rows)[1]
    return max(found, key=lambda subset: subset[0])


def test_calibration():
    assert gaussian.width_for(2) == pytest.approx(1.36876, abs=5e-6)
    assert gaussian.share(gaussian.width_for(2)) == pytest.approx(0.83, abs=0.005)
    assert gaussian.exponent_for(1) == pytest.approx(2.435, abs=5e-4)


@pytest.mark.parametrize(("k", "width"), [(2, 1.369), (2.435, 1.0)])
def test_gaussian_noise_gives_the_calibrated_width(linear, k, width):
    noise = np.random.default_rng(0).normal(size=50_000)
    result = linear(np.ones((len(noise), 1)), noise, {"method": "dls", "k": k})
    assert result.robust.width == pytest.approx(width, abs=0.12)
    assert result.robust.scatter == pytest.approx(1, abs=0.01)


@pytest.mark.parametrize("weighted", [False, True])
@pytest.mark.parametrize(("k", "removal"), [(2, 1), (2, 0.9), (2.435, 1), (2.8, 0.95)])
def test_the_subset_is_the_papers(linear, k, removal, weighted):
    sigma = 0.1 + 0.05 * X if weighted else np.ones(60)
    y = 1 + 2 * X + dirty(0 * X, 1, 1) * sigma
    density, width, values, rows = plain_dls(LINE / sigma[:, None], y / sigma, k, removal)
    options = {"method": "dls", "k": k, "removal": removal}
    result = linear(LINE, y, options, sigma=sigma if weighted else None)
    assert result.converged
    assert sorted({*range(60)} - {*result.outliers}) == rows.tolist()
    assert result.values == pytest.approx(values)
    assert result.robust.width == pytest.approx(width)
    assert result.robust.layers[result.robust.best].density == pytest.approx(density)


@pytest.mark.parametrize(("given", "believed"), [(None, False), (0.1, True), (0.01, False)])
def test_the_errors_of_section_4(linear, given, believed):
    result = linear(LINE, dirty(1 + 2 * X, 0.1, 2), "dls", sigma=given and np.full(60, given))
    close = np.delete(LINE, result.outliers, axis=0)
    sigma = given if believed else result.robust.width * (given or 1) / 1.36876
    expected = sigma * np.sqrt(np.linalg.inv(close.T @ close).diagonal())
    assert result.robust.section4_errors == pytest.approx(expected, rel=1e-5)


@pytest.mark.parametrize("k", [2, 2.5])
def test_the_indefinite_case(linear, k):
    design, y = np.vander(np.arange(12.0), 2), 3 * np.arange(12.0) + 1
    y[[2, 7]] += 9, -14
    unit = np.sqrt(np.linalg.inv((close := np.delete(design, [2, 7], axis=0)).T @ close).diagonal())
    unknown = linear(design, y, {"method": "dls", "k": k})
    assert unknown.converged and unknown.robust.indefinite and unknown.outliers == (2, 7)
    assert unknown.values == pytest.approx([3, 1])
    assert np.isnan(unknown.errors).all()

    resolved = linear(design, y, {"method": "dls", "k": k, "resolution": 0.5})
    assert resolved.robust.layers[-1].density == pytest.approx(0.5 ** (2 - k) * (1 + 9 / 3))
    assert resolved.errors == pytest.approx(0.5 * unit)
    weighted = linear(design, y, {"method": "dls", "k": k, "resolution": 0.5}, sigma=np.full(12, 2.0))
    assert weighted.robust.layers[-1].density == pytest.approx(0.25 ** (2 - k) * (1 + 9 / 3))
    assert weighted.errors == pytest.approx(2 * unit)


@pytest.mark.parametrize("seed", range(3))
def test_tangents_reach_the_refitting_method_in_few_evaluations(fit, seed):
    def decay(p):
        return p[0] * np.exp(-X / p[1]) + p[2]

    y, start = dirty(decay([10, 2, 1]), 0.05, seed), [5, 1, 0]
    quick, plain = fit(decay, start, y, "dls"), fit(decay, start, y, {"method": "dls", "refit": True})
    assert quick.converged and plain.converged
    assert (np.abs(quick.values - plain.values) < quick.robust.section4_errors).all()
    assert quick.evaluations <= 5 * fit(decay, start, y).evaluations
    assert plain.evaluations > 3 * quick.evaluations


def test_the_errors_cover_where_those_of_section_4_do_not(linear):
    options = {"method": "dls", "removal": 0.9}
    fits = [linear(LINE, dirty(0 * X, 1, seed), options) for seed in range(120)]
    assert 0.62 < np.mean([np.abs(f.values) < f.errors for f in fits]) < 0.82
    assert np.mean([np.abs(f.values) < f.limits95 for f in fits]) > 0.92
    assert np.mean([np.abs(f.values) < 1.96 * f.robust.section4_errors for f in fits]) < 0.88
