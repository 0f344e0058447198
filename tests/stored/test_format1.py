"""What users stored in format 1 must open in every release. Never regenerate the files in format1/."""

import shutil
from pathlib import Path

import pytest
from support import knolls_json, run_knolls

from knolls.journal import Journal
from knolls_protocol.keys import read_keys


@pytest.fixture
def folder(tmp_path):
    return shutil.copytree(Path(__file__).with_name("format1"), tmp_path / "stored")


def test_a_steered_fit_opens_with_its_history(folder):
    def steer(script):
        options = "--workers", 0, "--out", "steered"
        return knolls_json("steer", "job.toml", *options, input=script, cwd=folder)

    state = steer("show\n")
    assert state["parameters"]["tau"]["value"] == 3.5799554397480833
    assert (state["fixed"], state["evaluations"]) == (["background"], 8)
    state = steer("undo\n")
    assert state["parameters"]["tau"]["value"] == 1
    assert state["parameters"]["tau"]["error"] > 0 and state["evaluations"] == 8


def test_results_that_come_back_in_a_spool_are_used(folder):
    options = "--workers", "files:spool", "--detach", "--out", "detached"
    done = run_knolls("fit", "job.toml", *options, status=75, cwd=folder)
    assert "chi2 7183.57" in done.stderr
    with Journal(folder / "detached") as journal:
        assert len(journal) == 7


def test_a_key_file(tmp_path):
    master, worker = "6DiU)0i/XW<fMMRp]3:waKI[iMU:8z??j8xu%q$H", "gs:fK50cQhn4K$Z[X{j*b.KIq]V2gu:w^dryfWv)"
    (tmp_path / "key").write_text(f"# For tests.\nversion = 1\nmaster = '{master}'\nworker = '{worker}'\n")
    keys = read_keys(tmp_path / "key")
    assert keys.master_public == b"+5#D2Xr}}-YA:/rZd*Vya[q4W)2}knCr#je8.q21"
    assert keys.worker_public == b"opHY?7PAGd?.DLU.vX5(U(35o<bJH)&SQrU4+2h^"
