"""A fit whose tasks are carried to the workers in a folder."""

import shutil

import pytest
from rig import CRASH_ONCE, FINE, GATE, RAISE, STALL_ONCE, Y, decay, evaluate, values
from support import knolls_json, run_knolls, strict_json, wait_until

import knolls
from knolls.evaluator import Evaluator
from knolls.journal import Journal
from knolls_workers import spool_front
from knolls_workers.shift import Shift
from knolls_workers.supervisor import Supervisor


def drain(folder):
    supervisor = Supervisor(2)
    try:
        spool_front.serve(folder, supervisor, Shift(drain=True))
    finally:
        supervisor.close()


@pytest.fixture
def spool(tmp_path):
    return tmp_path / "spool"


@pytest.fixture
def ask(stunts, spool, tmp_path):
    """Runs a detached master on some points; None while their results are pending."""
    spec = stunts.evaluator(None).spec

    def master(*points):
        try:
            with Journal(tmp_path / "j") as journal, knolls.Pool(f"files:{spool}", detach=True) as pool:
                return evaluate(Evaluator(spec, pool, journal), *points)
        except knolls.ResultsPending:
            return None

    return master


def test_the_commands_as_a_user_gives_them(tmp_path):
    run_knolls("init", "decay", tmp_path / "home")
    job, spool, away = tmp_path / "home/job.toml", tmp_path / "home/spool", tmp_path / "away/elsewhere"
    command = "fit", job, "--workers", f"files:{spool}", "--detach"
    assert "knolls worker files:" in run_knolls(*command, status=75).stderr
    shutil.move(spool, away)
    (tmp_path / "home").rename(tmp_path / "hidden")
    assert "failed: 0" in run_knolls("worker", f"files:{away}", "--drain").stderr
    (tmp_path / "hidden").rename(tmp_path / "home")
    shutil.move(away, spool)
    for _ in range(15):
        done = run_knolls(*command, "--json", status=None)
        if done.returncode != 75:
            break
        drain(spool)
    assert done.returncode == 0
    direct = knolls_json("fit", job, "--workers", 0, "--width", 64, "--out", tmp_path / "direct")
    assert strict_json(done.stdout) == direct
    assert not list(spool.rglob("*.knolls"))


def test_from_python_with_copies_that_never_delete(tmp_path, spool):
    def fit(**options):
        with knolls.Pool(f"files:{spool}", detach=True) as pool:
            return knolls.fit(decay, [1, 1, 0], Y, workers=pool, **options)

    with pytest.raises(knolls.InputError, match="journal="):
        fit()
    trips = 0
    while True:
        try:
            result = fit(journal=tmp_path / "j")
            break
        except knolls.ResultsPending:
            trips += 1
            shutil.copytree(spool, tmp_path / "away", dirs_exist_ok=True)
            drain(tmp_path / "away")
            shutil.copytree(tmp_path / "away", spool, dirs_exist_ok=True)
        assert trips < 50
    assert result.values.tolist() == knolls.fit(decay, [1, 1, 0], Y, width=64).values.tolist()
    assert trips == result.rounds


def test_two_journals_share_no_results_and_pending_tasks_outlive_a_tidy_close(tmp_path, spool):
    def ask(journal):
        with knolls.Pool(f"files:{spool}", detach=True) as pool, pytest.raises(knolls.ResultsPending):
            knolls.fit(decay, [1, 1, 0], Y, workers=pool, journal=tmp_path / journal, fingerprint="v1")
        return {path.name.partition(".")[0] for path in (spool / "tasks").iterdir()}

    keys = ask("one")
    assert keys
    assert keys.isdisjoint(ask("two"))
    assert ask("one") == keys


def test_half_copied_duplicate_and_foreign_files_are_never_trusted(ask, spool, stunts, caplog):
    points = [(FINE, n) for n in range(5)]
    assert ask(*points) is None
    assert ask(*points) is None
    drain(spool)
    cut, flipped, swapped, doubled, sound = sorted((spool / "results").iterdir())
    cut.write_bytes(cut.read_bytes()[:-9])
    flipped.write_bytes(flipped.read_bytes()[:-20] + b"\xff" + flipped.read_bytes()[-19:])
    shutil.copy(sound, swapped)
    shutil.copy(doubled, doubled.with_name(doubled.stem + " (copy).knolls"))
    shutil.copy(doubled, doubled.with_name(doubled.stem + "0.knolls"))
    for box in ("tasks", "results", "claims", "recipes"):
        (spool / box / "notes.txt").write_text("mine")
    assert ask(*points) is None
    assert caplog.text.count("is damaged") == 3
    drain(spool)
    assert values(ask(*points)) == [0, 2, 4, 6, 8]
    assert len(stunts.starts()) == 8
    assert len(list(spool.rglob("notes.txt"))) == 4


@pytest.mark.parametrize("box", ["tasks", "recipes"])
def test_a_half_copied_task_or_model_is_reported_and_rewritten(ask, spool, box):
    ask((FINE, 1))
    (path,) = (spool / box).iterdir()
    path.write_bytes(path.read_bytes()[:30])
    with pytest.raises(knolls.InputError, match="damaged, or lack their model"):
        drain(spool)
    assert ask((FINE, 1)) is None
    drain(spool)
    assert values(ask((FINE, 1))) == [2]


def test_an_array_of_workers_runs_each_task_once(ask, files, stunts):
    points = [(GATE, n) for n in range(30)]
    ask(*points)
    workers = [files.worker(tag, "--drain") for tag in "abc"]
    wait_until(lambda: len(stunts.starts()) == 3)
    assert ask(*points) is None
    stunts.open()
    assert [worker.wait(60) for worker in workers] == [0, 0, 0]
    assert values(ask(*points)) == [*range(0, 60, 2)]
    assert len(stunts.starts()) == 30


@pytest.mark.parametrize("fate", ["kill", "suspend", "terminate"])
def test_the_claim_of_a_worker_that_stopped_passes_on(ask, files, spool, stunts, impatient, fate):
    ask((STALL_ONCE, 1))
    worker = files.worker("", "--drain")
    wait_until(stunts.starts)
    getattr(worker, fate)()
    if fate != "suspend":
        worker.wait(60)
    drain(spool)
    assert values(ask((STALL_ONCE, 1))) == [2]


def test_failures_come_back_as_results(ask, spool, stunts):
    points = (RAISE, 1), (CRASH_ONCE, 2)
    ask(*points)
    drain(spool)
    failed, survivor = ask(*points)
    assert "libscatter.so" in failed.error
    assert (survivor.values[0], len(stunts.starts(1))) == (4, 1)


def test_what_fails_on_a_broken_host_is_left_for_another(ask, spool, monkeypatch):
    ask((FINE, 1), (FINE, 2))
    with monkeypatch.context() as broken:
        broken.setenv("TAG", "broken")
        broken.setattr("knolls_workers.liveness.host_name", lambda: "broken")
        drain(spool)
    drain(spool)
    assert values(ask((FINE, 1), (FINE, 2))) == [2, 4]


def test_a_folder_that_is_no_spool_or_a_newer_one_is_named(spool):
    with pytest.raises(knolls.InputError, match="is not a spool folder"):
        drain(spool)
    spool.mkdir()
    (spool / "spool.txt").write_text("knolls spool 2\n")
    with pytest.raises(knolls.InputError, match="newer knolls"):
        knolls.Pool(f"files:{spool}")
