"""The command language."""

import pytest
from hypothesis import example, given
from hypothesis import strategies as st

import knolls
from knolls.steering import tables
from knolls.steering.commands import COMMANDS, execute
from knolls.steering.interactive import helm_of
from knolls.steering.shell import completions


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("stpe", 'Did you mean "step"'),
        ("step lamda=3", 'Did you mean "lambda"'),
        ("step lambda=x", "Give a number"),
        ("step lambda=-1", "positive"),
        ("step lambda=nan", "lambda is"),
        ("step k=0", "from 1"),
        ("step factor=0", "positive"),
        ("step scaling=3", "1 .the units. or 2"),
        ("step gauss-newton k=2", "no lambda or k"),
        ("step 3", "Write: step"),
        ("exclude", "Write: exclude"),
        ("exclude width hieght", 'Did you mean "height"'),
        ("exclude row:99", "run from 1 to 30"),
        ("accept 7", "no trial 7"),
        ("auto", "Write: auto"),
        ("auto 0", "1 or more"),
        ("auto 3 flecher", "default or fletcher"),
        ("set width", "set NAME=VALUE"),
        ("set width=1,5", "Give a number"),
        ("undo to 99", "no decision 99"),
        ("show nothing", "no table"),
    ],
)
def test_a_mistake_is_explained_and_loses_nothing(peak, fit, line, cause):
    fit.run("step lambda=2\ntry")
    history, calls = fit.history, peak.calls
    with pytest.raises(knolls.InputError, match=cause):
        fit.run(line)
    assert (fit.history, peak.calls) == (history, calls)


@pytest.mark.parametrize(
    ("line", "decision"),
    [
        ("STEP Lambda = 1d-1  K=2 # try this", "step lambda=0.1 k=2"),
        ("step gn factor=.5\r", "step gauss-newton factor=0.5"),
        ("exclude Width, line 3 line 4", 'exclude width "line 3" "line 4"'),
        ("exclude row:1-15", "exclude left"),
        ("exclude *e", "exclude centre slope"),
        ("set width 2", "set width=2"),
    ],
)
def test_ways_to_write_a_command(fit, line, decision):
    fit.run(line)
    assert fit.history[-1][0] == decision


LABELS = st.lists(
    st.one_of(
        st.text("ab A*#\"'=:,\\[é\n", max_size=5), st.sampled_from(["failed", "all", "row:1", "p0", "1"])
    ),
    min_size=4,
    max_size=4,
)


@given(LABELS, LABELS, st.sets(st.integers(0, 3), min_size=1, max_size=3))
@example(["", "", "", "row:1"], ["", "", "row:1", ""], {0})
@example(["", "", "", ""], ["", "", "", "row:1"], {0})
@example(["a", "A", "datum:a", "b"], ["", "", "", ""], {0})
@example(["a", "b", "ab", "c"], ["", "", "", ""], {0, 1})
@example(["", "", "", ""], [":", "", "", "A"], {1, 2, 3})
def test_any_labels_survive_a_script(labels, groups, rows):
    def opened():
        return knolls.InteractiveFit(lambda p: [p[0]] * 4, [0], [1, 2, 4, 8], labels=labels, groups=groups)

    with opened() as fit, opened() as again:
        fit.exclude(data=sorted(rows))
        again.run(fit.script())
        assert again.chi2 == fit.chi2 == 85 - sum(4**row for row in rows)


@given(st.sampled_from(sorted(COMMANDS.keys() - {"export"})), st.text("k=1 ,.*:\"'#-ep0", max_size=9))
def test_any_line_is_carried_out_or_refused(verb, rest):
    with knolls.InteractiveFit(lambda p: [p[0], p[1], p[0] * p[1]], [1, 2], [3, 1, 4]) as fit:
        try:
            assert isinstance(execute(fit, f"{verb} {rest}"), str)
        except knolls.InputError:
            assert len(fit.history) == 1


def test_every_table_carries_the_labels_with_a_constraint_on(peak):
    with peak.steer(constraints=["height + level = 4"]) as fit:
        fit.run("exclude slope\nstep lambda=2\ntry")
        shown = {view: execute(fit, f"show {view}") for view in tables.VIEWS}
    for view in ("parameters", "step", "vectors", "changes", "covariance", "correlations", "jacobian"):
        assert all(name in shown[view] for name in peak.names[:4]), view
    for view in ("data", "left", "jacobian"):
        assert "line 30" in shown[view]
    assert "height + level = 4" in shown["constraints"]
    assert "15 of 15" in shown["groups"]


def test_export_never_overwrites(fit, tmp_path):
    fit.run(f"set width=2\nexport {tmp_path / 'my fit.steer'}")
    with pytest.raises(knolls.InputError, match="exists"):
        fit.run(f"set width=3\nexport {tmp_path / 'my fit.steer'}")
    assert (tmp_path / "my fit.steer").read_text().endswith("restart\nset width=2\n")


@pytest.mark.parametrize(
    ("before", "word", "expected"),
    [
        ("", "ex", ["exclude ", "export "]),
        ("step ", "la", ["lambda="]),
        ("set ", "w", ["width="]),
        ("exclude width line ", "3", ["3 ", "30 "]),
        ("show ", "cor", ["correlations "]),
    ],
)
def test_completion(fit, before, word, expected):
    assert completions(helm_of(fit).names, before, word) == expected
