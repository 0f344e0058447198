"""Undo, leaving and returning, and scripts."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import knolls
from knolls.journal import Journal

DAY = "exclude slope\nstep lambda=3\ntry\naccept\ninclude slope\nauto 1\nexclude right\nfan lambda=0,9\n"
LINES = [
    *("jacobian", "jacobian all central", "jacobian without left", "step lambda=2 k=3", "step scaling=2"),
    *("try", "fan k=1,2", "accept", "accept 1", "reject", "auto 1", "auto 2 fletcher", "set centre=0.1"),
    *("exclude width", "include width", "exclude row:3-20", "include left", "undo", "redo", "retry"),
]


def snapshot(fit):
    result = fit.result()
    trials = [(trial.choice, trial.chi2) for trial in fit.trials]
    return repr((fit.values.tolist(), result.errors.tolist(), result.message, fit.history, trials))


def test_undo_takes_back_whole_moves(peak, fit):
    points = [fit.values]
    for move in ("step\ntry\naccept", "set width=1.1", "auto 1"):
        fit.run(move)
        points.append(fit.values)
    calls, end = peak.calls, snapshot(fit)
    for point in points[-2::-1]:
        fit.undo()
        assert np.array_equal(fit.values, point)
    for _ in range(3):
        fit.redo()
    assert snapshot(fit) == end
    fit.undo(to=3)
    fit.accept()
    assert np.array_equal(fit.values, points[1])
    assert peak.calls == calls


def test_tomorrow_opens_where_today_ended(peak, tmp_path):
    with peak.steer(journal=tmp_path) as fit:
        fit.run(DAY)
        left, evaluations = snapshot(fit), fit.evaluations
    calls = peak.calls
    with peak.steer(journal=tmp_path) as fit:
        assert (snapshot(fit), fit.evaluations) == (left, evaluations)
        fit.accept()
        fit.undo(to=0)
        fit.run(DAY)
        assert snapshot(fit) == left
    assert peak.calls == calls


@settings(max_examples=25)
@given(st.lists(st.sampled_from(LINES), min_size=4, max_size=14))
def test_any_decisions_resume_and_replay(tmp_path_factory, peak, lines):
    journal = tmp_path_factory.mktemp("journal")
    with peak.steer(journal=journal) as fit:
        for line in lines:
            try:
                fit.run(line)
            except knolls.InputError:
                continue
        left, script = snapshot(fit), fit.script()
    with peak.steer(journal=journal) as resumed, peak.steer() as replayed:
        replayed.run(script)
        assert snapshot(resumed) == snapshot(replayed) == left


def test_a_changed_job_starts_afresh_and_can_recall(peak, tmp_path):
    with peak.steer(journal=tmp_path) as fit:
        fit.run(DAY)
        values = fit.values
    peak.sigma = 2 * peak.sigma
    with pytest.warns(UserWarning, match=r"has changed .*\(uncertainties\)"):
        fit = peak.steer(journal=tmp_path)
    with fit:
        assert tuple(fit.values) == peak.start
        fit.recall()
        assert np.array_equal(fit.values, values)
        assert fit.result().dof == 10


def test_a_damaged_decision_drops_only_those_built_on_it(peak, tmp_path):
    with peak.steer(journal=tmp_path) as fit:
        fit.run("set height=2.5\nset centre=0.125\nset width=1.5")
    file = tmp_path / "journal.knolls"
    file.write_bytes(file.read_bytes().replace(b"set centre", b"set cent??"))
    for expected in ([2.5, 0.3, 1.3, 0.5, 0.2], [2.5, 0.3, 1.3, 0.75, 0.2]):
        with peak.steer(journal=tmp_path) as fit:
            assert fit.values.tolist() == expected
            fit.set({"level": 0.75})


def test_decisions_of_a_later_format_are_refused(peak, tmp_path):
    with Journal(tmp_path) as journal:
        journal.append("steer", {"version": 2})
    with pytest.raises(knolls.InputError, match="format 2, of a newer knolls"):
        peak.steer(journal=tmp_path)
