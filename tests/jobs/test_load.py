import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from knolls.job.durations import duration
from knolls.job.load import load_job
from knolls_models.errors import InputError, InputWarning

PYTHON = 'python = "model.py:predict"'
TAU = "tau = { value = 1.0, min = 0 }"


def table(text):
    return {"decay.csv": text}


def test_every_key(decay):
    job = load_job(
        decay(
            (TAU, "tau = { value = 1, min = 0, max = inf, step = 0.01, prior = [2, 0.5] }"),
            ("background = 0.0", "background = { value = 0.5, fixed = true }"),
            (PYTHON, PYTHON + '\nsplit = "t"\ntimeout = "1m"'),
            ("", '[fit]\nconstraints = ["a + 2*tau = 14"]\nrobust = "LTS"\n'),
            (
                "",
                'spare_constraints = ["a = 3"]\nmax_evaluations = 9\nmax_time = "2h"',
            ),
        )
    )
    problem = job.problem
    assert (job.title, problem.names) == ("Decay", ["a", "tau", "background"])
    assert_array_equal(
        [problem.start, problem.lower, problem.fixed, problem.steps, problem.constraints[0].coefficients],
        [[5, 1, 0.5], [-np.inf, 0, -np.inf], [0, 0, 1], [np.nan, 0.01, np.nan], [1, 2, 0]],
    )
    assert [spare.target for spare in job.spare_constraints] == [3]
    assert problem.priors == [(1, 2, 0.5)]
    assert (len(job.model.parts), job.model.recipe.timeout) == (21, 60)
    assert (job.robust.method, job.settings.max_evaluations, job.max_time) == ("lts", 9, 7200)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("title", "titel", 'line 1: titel is not a known key. Did you mean "title"'),
        ("title", "version = 2\nfuture", "line 1: version is 2, .* Upgrade"),
        ("[parameters]", "[Parameters]", 'line 6: .* Did you mean "parameters"'),
        ("python", "pyhton", 'line 4: model.pyhton .* Did you mean "python"'),
        (PYTHON, "", "line 3: model does not say"),
        (PYTHON, PYTHON + '\nformula = "a"', "line 5: model.formula does not go with model.python"),
        (PYTHON, PYTHON + "\ntimeout = 0", "line 5: model.timeout .* above 0"),
        (PYTHON, PYTHON + '\nsplit = "kind"', 'line 5: model.split is "kind", but .* t, y, dy'),
        (PYTHON, PYTHON + '\nfiles = ["gone.dat"]', "line 5: model.files .*no file .*gone.dat"),
        (":predict", "", "line 4: model.python .*file.py:function"),
        ("[model]", 'robust = "dls"\n[model]', r"line 3: robust .* belongs under \[fit\]"),
        ("min = 0", "vary = false", "line 8: .* fixed = true"),
        ("a = 5.0", "a = [5, 0, 9]", "line 7: .* min = 0"),
        ('"dy"', "5", "line 14: .* do not have.* sigma = 5.0"),
        ('"dy"', '"d y"', 'line 14: .* Did you mean "dy"'),
        ('"dy"', '"y - 1"', "decay.csv, line 15: sigma is -0.078"),
        ("", '[fit]\nspare_constraints = ["b = 1"]', "line 16: fit.spare_constraints"),
        (":predict", ":predcit", 'model.py: there is no "predcit". Did you mean "predict"'),
        ("model.py", "other.py", 'cannot find the file "other.py"'),
        (PYTHON, 'formula = "a * exp(-t / tua)"', 'line 4: model.formula uses "tua".* Did you mean "tau"'),
        (PYTHON, 'formula = "a * (t"', "line 4: model.formula .* never closed"),
        (PYTHON, 'builtin = "triatomic"', 'line 4: .* "diatomic"'),
        ("a = 5.0", 'a = "five"', 'line 7: parameters.a is "five". It must be a number'),
        ("a = 5.0", "a = nan", "line 7: parameters.a is NaN"),
        ("a = 5.0", "a = 5,0", "line 7: not valid TOML"),
        ("min = 0", "minimum = 0", 'line 8: parameters.tau.minimum .* "min"'),
        ("min = 0", "min = 2", "line 8: parameters.tau.value is 1, below its min of 2"),
        ("min = 0", "min = 2, max = 0", "above its max"),
        ("min = 0", "prior = [1, 0]", "sigma above 0"),
        ("min = 0", "prior = 1", "a list of 2 numbers"),
        ("min = 0", 'fixed = "yes"', "true or false"),
        ("value = 1.0, ", "", "line 8: parameters.tau.value is missing"),
        ("decay.csv", "gone.csv", 'line 12: data.file .* cannot find the file "gone.csv"'),
        ('observed = "y"', "", "line 11: data.observed is missing"),
        ('"dy"', '"ddy"', 'line 14: data.sigma is "ddy", .* Did you mean "dy"'),
        ('"dy"', "2", "means the observed column.* sigma = 2.0"),
        ('"y"', "9", "line 13: data.observed .* no column 9"),
        ('"dy"', "true", "line 14: data.sigma must be a column"),
        ('"dy"', "-1.0", "above 0"),
        ("", 'select = "t > 99"', "line 15: data.select leaves no rows"),
        ("", 'select = "t + 1"', "Write a comparison"),
        ("", 'select = "z > 1"', '"z", which is not a column'),
        ("", 'columns = ["a", "b", "c", "d"]', "has 4 names"),
        ("", '[fit]\nconstraints = ["a * tau = 1"]', "line 16: fit.constraints .* linearly"),
        ("", '[fit]\nconstraints = ["tau = -1"]', "line 16: fit.constraints .* within the bounds"),
        ("", '[fit]\nrobust = "best"', 'line 16: fit.robust .* "dls"'),
        ("", '[fit]\nmax_time = "soon"', "line 16: fit.max_time"),
        ("", "[fit]\nmax_evaluations = 0", "1 or more"),
    ],
)
def test_a_mistake_is_named(decay, old, new, message):
    with pytest.raises(InputError, match=message):
        load_job(decay((old, new)))


def test_a_model_is_checked_but_not_run(decay):
    assert load_job(decay(files={"model.py": "raise SystemExit\npredict = None"})).title == "Decay"
    with pytest.raises(InputError, match=r"model\.py, line 2: not valid Python"):
        load_job(decay(files={"model.py": "def predict(p, data):\n    return 1 +\n"}))
    with pytest.raises(InputError, match=r"model\.py, line 1: predict\(x, a, b\) .* two arguments"):
        load_job(decay(files={"model.py": "def predict(x, a, b): ..."}))


def test_a_formula_can_test_a_column_of_text(decay, evaluate):
    change = ("+ background", "* (run != 'dark') + background")
    job = load_job(decay(change, files=table("t,y,dy,run\n0,1,1,lit\n0,1,1,dark\n"), job="formula.toml"))
    assert evaluate(job).values.tolist() == [5, 0] and job.x == ["t"]


def test_a_name_cannot_be_both_parameter_and_column(decay):
    with pytest.raises(InputError, match="both a parameter and a column"):
        load_job(decay(("a = 5.0", "a = 5.0\nt = 1.0"), job="formula.toml"))


def test_an_unused_parameter_gets_a_warning(decay):
    with pytest.warns(InputWarning, match="does not use spare"):
        load_job(decay(("a = 5.0", "a = 5.0\nspare = 1.0"), job="formula.toml"))


@pytest.mark.parametrize("sigma", ["0", "-0.1", "", "inf", "n/a?"])
def test_a_bad_sigma_is_refused_with_its_line(decay, sigma):
    with pytest.raises(InputError, match=r'decay\.csv, line 5: .*"dy"'):
        load_job(decay(files=table(f"# note\nt,y,dy\n0,3,1\n1,2,1\n2,1,{sigma}\n3,1,1\n")))


def test_rows_are_selected_and_keep_their_numbers(decay):
    rows = "t,y,dy\n0,9,1\n1,8,1\n2,0,0\n3,,1\n4,5,1\n5,,\n6,3,2\n7,2,1\n8,1,1\n"
    path = decay(("", 'select = ["1 <= t < 8", "sigma > 0", "row != 8"]'), files=table(rows))
    with pytest.warns(InputWarning) as caught:
        job = load_job(path)
    assert [str(w.message).split("csv, ")[1][:13] for w in caught] == ["line 7: 1 row", "line 5: 1 row"]
    assert_array_equal(
        [job.rows, job.columns["t"], job.problem.observed, job.problem.sigma],
        [[2, 5, 7], [1, 4, 6], [8, 5, 3], [1, 1, 2]],
    )


@pytest.mark.parametrize("job", ["job.toml", "formula.toml"])
@pytest.mark.parametrize(
    ("changes", "rows"),
    [
        ([], "Run 7\n T (s) ; Y ; DY\n\n0;3,5;0,25\n1,5;2,5;0,25\n"),
        ([('"y"', "2"), ('"dy"', '3\ncolumns = ["t"]')], "0 3.5 0.25\n1.5 2.5 0.25\n"),
        ([('"dy"', "0.25")], "t,y\n0,3.5\n1.5,2.5\n"),
        ([('"dy"', '"sqrt(w) / 2"')], "t,y,w\n0,3.5,0.25\n1.5,2.5,0.25\n"),
        (
            [("", "select = \"run == 'a' and t < 2\"")],
            "t,y,dy,run\n0,3.5,.25,a\n1,0,0,b\n1.5,2.5,.25,A\n2,1,1,a\n",
        ),
        ([("decay.csv", r"C:\\lab\\DECAY.CSV")], "t,y,dy\n0,3.5,0.25\n1.5,2.5,0.25\n"),
    ],
)
def test_other_ways_to_give_the_same_data(decay, evaluate, job, changes, rows):
    loaded = load_job(decay(*changes, files=table(rows), job=job))
    assert_array_equal([loaded.problem.observed, loaded.problem.sigma], [[3.5, 2.5], [0.25, 0.25]])
    assert_allclose(evaluate(loaded).values, 5 * np.exp([0, -1.5]))


def test_a_whole_number_that_may_be_meant_as_a_sigma_gets_a_warning(decay):
    with pytest.warns(InputWarning, match='means the column "t".* sigma = 1.0'):
        load_job(decay(('"dy"', "1"), files=table("t,y\n1,2\n2,1\n")))


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.filterwarnings("ignore")
def test_a_job_file_in_another_encoding(decay, encoding):
    path = decay(("Decay", "D\u00e9cay"))
    path.write_bytes(path.read_text().replace("\n", "\r\n").encode(encoding))
    assert load_job(path).title == "D\u00e9cay"


def test_durations():
    assert [duration(text) for text in ("90", "1.5 m", "2H", "1d", "1:30:00")] == [90, 90, 7200, 86400, 5400]
    for text in ("0", "-1", "nan", "1:30", "True"):
        with pytest.raises(ValueError, match="above 0"):
            duration(text)
