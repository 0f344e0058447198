import shutil

import numpy as np
import pytest
from click.testing import CliRunner
from support import ROOT, strict_json

from knolls.cli.main import _knolls
from knolls_models.bands import Spectrum


@pytest.fixture
def example(tmp_path, monkeypatch):
    """A copy of the bands example, as the working directory."""
    monkeypatch.chdir(shutil.copytree(ROOT / "examples" / "bands", tmp_path, dirs_exist_ok=True))
    return tmp_path


@pytest.fixture
def command(example):
    """Runs knolls bands in this process, with no plots and the results in out/."""

    def run(*args, status=0):
        defaults = ["bands", "--workers=0", "--plots=0", "--out=out"]
        done = CliRunner().invoke(_knolls, [*defaults, *map(str, args)], catch_exceptions=False)
        assert done.exit_code == status, done.output
        return done

    return run


@pytest.fixture
def fits(command):
    return lambda *args, **options: strict_json(command(*args, "--json", **options).stdout)["fits"]


@pytest.fixture
def simulated():
    """Pseudo-Voigt bands (centre, height, fwhm, shape), worked out apart from the code under test."""

    def make(bands, x=None, baseline=0.1, noise=0.002, units="absorbance", seed=0):
        x = np.linspace(1400, 1600, 201) if x is None else x
        y = baseline(x) if callable(baseline) else np.full(len(x), baseline)
        for centre, height, fwhm, shape in bands:
            square = (2 * (x - centre) / fwhm) ** 2
            y = y + height * (shape / (1 + square) + (1 - shape) * 0.5**square)
        y = 10**-y if units == "transmittance" else y
        return Spectrum(x, np.random.default_rng(seed).normal(y, noise), units)

    return make
