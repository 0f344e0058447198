"""The distribution works outside the checkout."""

import subprocess
import sys
import sysconfig
import venv
import zipfile
from pathlib import Path

from support import ROOT, strict_json


def test_an_installed_wheel_fits_the_argon_example(tmp_path):
    def run(*command):
        done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
        assert done.returncode == 0, done.stdout + done.stderr
        return done.stdout

    run(sys.executable, "-m", "build", "--no-isolation", "--outdir", tmp_path, ROOT)
    (wheel,) = tmp_path.glob("*.whl")
    with zipfile.ZipFile(wheel) as archive:
        assert "knolls/steering/web/static/index.html" in archive.namelist()
    venv.create(tmp_path / "venv", symlinks=True)
    python = tmp_path / "venv" / "bin" / "python"
    run(sys.executable, "-m", "pip", "--python", python, "install", "--no-deps", "--no-compile", wheel)
    # The dependencies are borrowed. A folder named in a .pth file does not bring its own .pth files along.
    (packages,) = (tmp_path / "venv").glob("lib/*/site-packages")
    (packages / "borrowed.pth").write_text(sysconfig.get_path("purelib"))
    assert Path(run(python, "-c", "import knolls; print(knolls.__file__)").strip()).is_relative_to(packages)
    run(python.with_name("knolls"), "init", "argon", "argon")
    assert strict_json(run(python.with_name("knolls"), "fit", "argon/job.toml", "--json"))["converged"]
