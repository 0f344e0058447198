import shutil
from contextlib import contextmanager
from subprocess import DEVNULL, PIPE

import numpy as np
import pytest
from support import ROOT, started

import knolls


class Peak:
    """A Gaussian on a sloping baseline. It counts its calls, and fails in the rows of `failing`."""

    names = ("height", "centre", "width", "level", "slope")
    start = (2.0, 0.3, 1.3, 0.5, 0.2)
    x = np.linspace(-4, 4, 30)
    sigma = np.linspace(0.04, 0.08, 30)

    def __init__(self):
        self.calls, self.failing = 0, []
        self.observed = self.exact([3.0, 0.0, 1.0, 1.0, 0.1]) + np.random.default_rng(4).normal(0, self.sigma)

    def exact(self, p):
        return p[0] * np.exp(-0.5 * ((self.x - p[1]) / p[2]) ** 2) + p[3] + p[4] * self.x

    def jacobian(self, p):
        u = (self.x - p[1]) / p[2]
        bell = np.exp(-0.5 * u**2)
        return np.column_stack([bell, p[0] * bell * u / p[2], p[0] * bell * u**2 / p[2], u**0, self.x])

    def __call__(self, p):
        self.calls += 1
        values = self.exact(p)
        values[self.failing] = np.nan
        return values

    def steer(self, **options):
        given = {
            "names": self.names,
            "labels": [f"line {i + 1}" for i in range(30)],
            "groups": ["left"] * 15 + ["right"] * 15,
            "fingerprint": "peak",
        }
        return knolls.InteractiveFit(self, self.start, self.observed, self.sigma, **given | options)


@pytest.fixture
def peak():
    return Peak()


@pytest.fixture
def fit(peak):
    with peak.steer() as fit:
        yield fit


@pytest.fixture
def rosenbrock(tmp_path):
    """A copy of the example's job file, with its neighbours."""
    return shutil.copytree(ROOT / "examples" / "rosenbrock", tmp_path / "rosenbrock") / "job.toml"


@pytest.fixture(scope="session")
def serve():
    """Run `knolls steer --web`, and give the process and the page's address."""

    @contextmanager
    def serve(job, *options):
        with started("steer", job, "--web", *options, stdin=DEVNULL, stdout=PIPE, stderr=PIPE) as process:
            said = []
            for line in process.stderr:
                if line.startswith("Open "):
                    yield process, line.split()[1]
                    return
                said.append(line)
            pytest.fail("".join(said))

    return serve
