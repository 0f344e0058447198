import shutil

import pytest
from click.testing import CliRunner
from support import ROOT, strict_json

from knolls.cli.main import _knolls


@pytest.fixture
def example(tmp_path, monkeypatch):
    """A copy of the cyclooctane example, as the working directory."""
    monkeypatch.chdir(shutil.copytree(ROOT / "examples" / "cyclooctane", tmp_path, dirs_exist_ok=True))
    return tmp_path


@pytest.fixture
def command():
    """Runs knolls pals in this process, which spares the imports. Plots must be asked for."""

    def run(*args, status=0, plots=("--plots", "0")):
        arguments = ["pals", "--workers", "0", *plots, *map(str, args)]
        done = CliRunner().invoke(_knolls, arguments, catch_exceptions=False)
        assert done.exit_code == status, done.output
        return done

    return run


@pytest.fixture
def fits(command):
    return lambda *args, **options: strict_json(command(*args, "--json", **options).stdout)["fits"]
