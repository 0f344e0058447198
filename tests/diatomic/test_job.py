"""The diatomic model in job files, and the argon fit."""

import shutil

import numpy as np
import pytest
from numpy.testing import assert_allclose
from support import ROOT, knolls_json
from threadpoolctl import threadpool_limits

from knolls import Pool
from knolls.evaluator import Evaluator
from knolls.job.load import load_job
from knolls_models.diatomic import Pair
from knolls_models.errors import InputError
from knolls_solver.problem import Request

JOB = """[model]
builtin = "diatomic"
potential = "morse"
masses = [40, 40]
[parameters]
De = 100.0
re = 3.8
beta = 1.7
[data]
file = "data.csv"
observed = "value"
"""
OWN = """import numpy as np
def potential(p, r):
    x = np.exp(p["beta"] * (p["re"] - r))
    return p["De"] * x * (x - 2)
"""
ROWS = """property,v,J,v2,J2,T,E,reduced_mass,value
level,1,10,,,,,,0
Spacing,2,,,,,,,0
transition,0,4,1,6,,,,0
rotational,1,,,,,,,0
rotational,1,,,,,,18,0
distortion,0,,,,,,,0
virial,,,,,200,,,0
cross section,,,,,,2,,0
phase_shift,,3,,,,2,,0
"""


def morse(r):
    return 100 * (1 - np.exp(-1.7 * (r - 3.8))) ** 2 - 100


def evaluated(folder, job=JOB, rows=ROWS):
    (folder / "job.toml").write_text(job)
    (folder / "data.csv").write_text(rows)
    loaded = load_job(folder / "job.toml")
    with Pool(0) as pool:
        return Evaluator(loaded.model, pool).evaluate([Request(loaded.problem.start)])[0]


@pytest.mark.parametrize("potential", ['"morse"', '"own.py:potential"\nsplit = "property"'])
def test_every_property(tmp_path, potential):
    (tmp_path / "own.py").write_text(OWN)
    pair = Pair(morse, 20)
    expected = [
        *(pair.level(1, 10), pair.level(3) - pair.level(2), pair.level(1, 6) - pair.level(0, 4)),
        *(pair.rotational(1), Pair(morse, 18).rotational(1), pair.distortion(0)),
        *(pair.virial(200), pair.cross_section(2), pair.phase_shift(2, 3)),
    ]
    assert_allclose(evaluated(tmp_path, JOB.replace('"morse"', potential)).values, expected, rtol=1e-8)


def test_a_column_may_state_its_unit_but_no_other(tmp_path):
    rows = "property,T / K,E (cm-1),value\nvirial,200,,0\ncross_section,,2,0\n"
    expected = [Pair(morse, 20).virial(200), Pair(morse, 20).cross_section(2)]
    assert_allclose(evaluated(tmp_path, rows=rows).values, expected, rtol=1e-8)
    with pytest.raises(InputError, match='column "T"'):
        evaluated(tmp_path, rows=rows.replace("/ K", "/ C"))


def test_values_do_not_depend_on_the_number_of_threads(tmp_path):
    found = set()
    for threads in (1, 2, 8):
        with threadpool_limits(threads):
            found.add(evaluated(tmp_path, JOB.replace("100.0", "3000.0")).values.tobytes())
    assert len(found) == 1


def test_an_unbound_level_fails_alone_and_says_why(tmp_path):
    result = evaluated(tmp_path, rows=ROWS.replace("Spacing,2", "spacing,20"))
    assert np.isnan(result.values).tolist() == [False, True] + [False] * 7
    assert "v = 20" in result.error and "does not bind" in result.error


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('"morse"', '"mors"', 'line 3: model.potential must be one of "lennard-jones"'),
        ('"morse"', '"lennard-jones"', 'not "beta"'),
        ('"morse"', '"morse"\np = 5', "line 4: model.p belongs to"),
        ("beta = 1.7", "", "Add beta"),
        ("masses = [40, 40]", "", "model.masses is missing"),
        ("[40, 40]", "[40, -1]", "above 0"),
        ("virial", "viral", 'data.csv, line 8: .* Did you mean "virial"'),
        ("200", "-200", 'line 8: "virial" needs a number above 0 in a column "T"'),
        ("level,1", "level,0.5", "line 2: .* whole number"),
        ("property,", "kind,", "model.property is missing"),
    ],
)
def test_a_mistake_is_named(tmp_path, old, new, message):
    with pytest.raises(InputError, match=message):
        evaluated(tmp_path, JOB.replace(old, new), ROWS.replace(old, new))


def test_argon_from_the_measured_virial_coefficients(cases, tmp_path):
    shutil.copytree(ROOT / "examples/argon", tmp_path, dirs_exist_ok=True)
    constants = (tmp_path / "data.csv").read_text().splitlines()[:4]
    measured = [
        f",virial,,{t},{b},{sigma}" for t, b, sigma in np.loadtxt(cases / "argon/virial-measured.txt")
    ]
    (tmp_path / "data.csv").write_text("\n".join(constants + measured))
    result = knolls_json("fit", tmp_path / "job.toml", "--workers", 0, "--no-plots")
    depth, distance = result["parameters"]["De"], result["parameters"]["re"]
    assert result["converged"] and result["dof"] == 268
    assert depth == {"value": pytest.approx(99.77, abs=0.3), "error": pytest.approx(0.07, abs=0.005)}
    assert distance == {"value": pytest.approx(3.758, abs=0.005), "error": pytest.approx(0.002, abs=0.0005)}


def test_the_argon_example_finds_the_published_well_to_the_same_bit_anywhere(tmp_path):
    results = [
        knolls_json(
            *("fit", ROOT / "examples/argon/job.toml", "--out", tmp_path / workers, "--no-plots"),
            *("--workers", workers, "--width", 4),
            env=dict.fromkeys(["OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS"], threads),
        )
        for workers, threads in (("0", "4"), ("2", "1"))
    ]
    assert results[0] == results[1]
    result = results[0]
    assert result["parameters"]["De"]["value"] == pytest.approx(99.55, abs=0.3)
    assert result["parameters"]["re"]["value"] == pytest.approx(3.757, abs=0.005)
    assert result["parameters"]["C6"] == {"value": 64.3, "error": None}
