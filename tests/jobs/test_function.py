"""Python models: what is shipped, what a call sees, and which stored results stay good."""

import sys

import numpy as np
import pytest
from numpy.testing import assert_allclose

from knolls.evaluator import Evaluator
from knolls.job.load import load_job
from knolls.journal import Journal
from knolls_solver.problem import Request

PYTHON = 'python = "model.py:predict"'
ROWS = "t,y,dy,kind\n0,3,1,a\n1,2,1,b\n2,1,1,a\n"


def model(body, head=""):
    return {"model.py": f"import numpy as np\n{head}\ndef predict(p, data):\n    {body}\n", "decay.csv": ROWS}


def test_imports_are_shipped_and_nothing_else(decay, evaluate):
    files = model(
        "import late\n    return data['t'] + one + pack.two + late.four + deep.eight", "from helper import *"
    )
    files |= {
        "helper.py": "import pack\nfrom bare import deep\none = 1",
        "pack/__init__.py": "from .inner import two",
        "pack/inner.py": "two = int(open(__file__.replace('inner.py', 'two.txt')).read())",
        "pack/two.txt": "2",
        "late.py": "four = int(open('tables/four.txt').read())",
        "tables/four.txt": "4",
        "bare/deep.py": "eight = 8",
    }
    others = {"unused.py": "(", "bare/big.dat": "", "pack/__pycache__/old.pyc": ""}
    job = load_job(decay((PYTHON, PYTHON + '\nfiles = ["tables"]'), files=files | others))
    assert set(job.model.recipe.files) == files.keys() - {"decay.csv"}
    assert evaluate(job).values.tolist() == [15, 16, 17]


@pytest.mark.parametrize(
    ("reference", "files"),
    [
        ("code/f.py", {"code/f.py": "from near import predict", "code/near.py": "from model import predict"}),
        (
            "lib.f",
            {"lib/__init__.py": "", "lib/f.py": "from .g import predict", "lib/g.py": "from model import *"},
        ),
        (
            "../common/f.py",
            {
                "../common/f.py": "from g import predict",
                "../common/g.py": model("return data['t']")["model.py"],
            },
        ),
        ("signal.py", {"signal.py": "import signal\nassert signal.SIGINT\nfrom model import predict"}),
        ("my fit-2.py", {"my fit-2.py": "from model import predict"}),
    ],
)
def test_where_a_model_may_lie(decay, evaluate, reference, files):
    result = evaluate(load_job(decay(("model.py", reference), files=model("return data['t']") | files)))
    assert (result.error, result.values.tolist()) == ("", [0, 1, 2])


def test_jobs_in_one_process_keep_their_own_modules(decay, evaluate):
    head = "import sys, os\nsys.path.append(os.path.join(os.path.dirname(__file__), 'lib'))"
    files = model("import helper, hidden\n    return data['t'] * 0 + helper.n + hidden.n", head)
    jobs = [
        load_job(
            decay(
                (PYTHON, PYTHON + '\nfiles = ["lib"]'),
                files=files | {"helper.py": f"n = {n}", "lib/hidden.py": f"n = {10 * n}"},
                folder=f"job{n}",
            )
        )
        for n in (1, 2)
    ]
    path = list(sys.path)
    assert [evaluate(job).values[0] for job in jobs * 2] == [11, 22, 11, 22]
    assert sys.path == path and not {"model", "helper", "hidden"} & set(sys.modules)


def test_a_task_gets_its_own_rows_of_every_column(decay, evaluate):
    body = "assert list(data) == ['t', 'y', 'dy', 'kind'] and len(set(data['kind'])) == 1\n"
    body += "    return data['y'] * len(data['t'])"
    job = load_job(decay((PYTHON, PYTHON + '\nsplit = "kind"'), files=model(body)))
    assert evaluate(job).values.tolist() == [6, 2, 2]


def test_changing_the_arguments_changes_no_later_call(decay, evaluate):
    body = "p['a'] += 1; data['t'] += 1; data['y'][:] += 1; data['u'] = 2\n"
    body += "    return p['a'] * data['t'] + data.pop('y')"
    job = load_job(decay(files=model(body)))
    assert [evaluate(job).values.tolist() for _ in range(2)] == [[10, 15, 20]] * 2
    assert job.problem.observed.tolist() == [3, 2, 1]


@pytest.mark.parametrize(
    ("body", "message"),
    [
        ("return np.loadtxt('table.dat')", "[model] files"),
        ("import absent_module", "Install the module"),
        ("return p['tua']", 'Did you mean "tau"'),
        ("return data['time']", "t, y, dy, kind"),
        ("return 1 / 0", "model.py, line 4"),
        ("pass", "returned nothing"),
        ("return 1.0", "one number where 3 values"),
        ("return [1, 2]", "shape (2,) where 3 values"),
        ("return data['t'] * 1j", "complex"),
        ("return data['kind']", "not numbers"),
        ("return {'y': 1}", "a dict that is not numbers"),
    ],
)
def test_a_failure_says_what_to_do(decay, evaluate, body, message):
    result = evaluate(load_job(decay(files=model(body))))
    assert np.isnan(result.values).all() and message in result.error


@pytest.mark.parametrize(
    "returned", ["{'a': t, 'tau': 2 * t, 'background': 1}", "np.c_[t, 2 * t, 1 + 0 * t]"]
)
def test_an_analytic_jacobian(decay, evaluate, returned):
    files = model("return data['t']", f"def slopes(p, data):\n    t = data['t']\n    return {returned}")
    path = decay((PYTHON, PYTHON + '\njacobian = "model.py:slopes"\nsplit = "kind"'), files=files)
    assert load_job(path).problem.analytic and not load_job(path, differences=True).problem.analytic
    assert_allclose(evaluate(load_job(path), jacobian=True).jacobian, [[0, 0, 1], [1, 2, 1], [2, 4, 1]])


@pytest.mark.parametrize(
    ("body", "change", "repeated"),
    [
        ("return data['t'] + helper.n", {"decay.csv": ROWS.replace("3,1", "4,2")}, False),
        ("return data['t'] + ('y' in data)", {"decay.csv": ROWS.replace("3,1", "4,2")}, False),
        ("return data['dy']", {"decay.csv": ROWS.replace("3,1", "4,1")}, False),
        ("return data['dy']", {"decay.csv": ROWS.replace("3,1", "3,2")}, True),
        ("return dict(data)['y']", {"decay.csv": ROWS.replace("3,1", "4,1")}, True),
        ("return data.get('Y')", {"decay.csv": ROWS.replace("3,1", "4,1")}, True),
        ("import copy; return copy.deepcopy(data)['y']", {"decay.csv": ROWS.replace("3,1", "4,1")}, True),
        ("return data['t']", {"decay.csv": ROWS.replace("0,3", "7,3")}, True),
        ("return data['T']", {"decay.csv": ROWS.replace("0,3", "7,3")}, True),
        ("return data['t']", {"decay.csv": ROWS.replace(",b", ",c")}, False),
        ("return data['t']", model("return -data['t']"), True),
        ("return data['t'] + helper.n", {"helper.py": "n = 2"}, True),
    ],
)
def test_stored_results_are_used_again_but_are_never_stale(decay, pool, tmp_path, body, change, repeated):
    files = model(body, "import helper") | {"helper.py": "n = 1"}
    first = load_job(decay(files=files))
    second = load_job(
        decay(("a = 5.0", "a = { value = 6.0, max = 9 }"), files=files | change, folder="moved")
    )
    with Journal(tmp_path / "journal") as journal:
        for job in (first, second):
            evaluator = Evaluator(job.model, pool, journal)
            assert not evaluator.evaluate([Request(np.ones(3))])[0].error
    assert evaluator.computed == repeated


@pytest.mark.parametrize("new", ["", "sigma = 0.5", 'sigma = "0.1 * y"'])
def test_other_weights_keep_the_stored_results(decay, pool, tmp_path, new):
    with Journal(tmp_path / "journal") as journal:
        for path in (decay(), decay(('sigma = "dy"', new), folder="other")):
            evaluator = Evaluator(load_job(path).model, pool, journal)
            evaluator.evaluate([Request(np.ones(3))])
    assert evaluator.computed == 0


@pytest.mark.parametrize("way", ["PYTHONPATH", "sys.path", "subfolder", "import_module", "files"])
def test_an_edit_to_any_code_of_the_users_makes_another_model(decay, evaluate, tmp_path, monkeypatch, way):
    library = tmp_path / {"PYTHONPATH": "mine", "sys.path": "mine", "subfolder": "decay/lib"}.get(
        way, "decay"
    )
    library.mkdir(parents=True)
    head = {
        "PYTHONPATH": "import far_away",
        "sys.path": f"import sys\nsys.path.append({str(library)!r})\nimport far_away",
        "subfolder": "import sys\nsys.path.append(sys.path[0] + '/' + 'lib')\nimport far_away",
        "import_module": "import importlib\nfar_away = importlib.import_module('far_away')",
        "files": "far_away = __import__('far_' + 'away')",
    }[way]
    if way == "PYTHONPATH":
        monkeypatch.syspath_prepend(library)
    declared = '\nfiles = ["far_away.py", "farther.py"]' * (way == "files")
    path = decay((PYTHON, PYTHON + declared), files=model("return data['t'] + far_away.n", head))
    (library / "far_away.py").write_text("from farther import n")
    jobs = []
    for n in (1, 1, 22):
        (library / "farther.py").write_text(f"n = {n}")
        jobs.append(load_job(path))
        assert evaluate(jobs[-1]).values[0] == n
    first, same, edited = (job.model.recipe.name for job in jobs)
    assert first == same != edited


def test_data_passes_for_a_dict(decay, evaluate):
    body = "assert isinstance(data, dict) and data and {**data}.keys() == (data | {}).keys() == data.keys()\n"
    body += "    return (lambda t, y, **others: t + y)(**data)"
    assert evaluate(load_job(decay(files=model(body)))).values.tolist() == [3, 3, 3]


def test_a_column_that_the_model_keeps_counts_as_read(decay, pool, tmp_path):
    files = model("kept or kept.append(data['y'])\n    return kept[0]", "kept = []")
    with Journal(tmp_path / "journal") as journal:
        requests = [Request(np.ones(3)), Request(np.zeros(3))]
        Evaluator(load_job(decay(files=files)).model, pool, journal).evaluate(requests)
        changed = load_job(decay(files=files | {"decay.csv": ROWS.replace("3,1", "4,1")}))
        assert Evaluator(changed.model, pool, journal).evaluate(requests[1:])[0].values.tolist() == [4, 2, 1]


@pytest.mark.parametrize(
    ("head", "path"),
    [
        ("", "'tables/k.dat'"),
        ("NAME = './tables/k.dat'", "NAME"),
        ("from pathlib import Path\nHERE = Path(__file__).resolve().parent", "HERE / 'tables' / 'k.dat'"),
        ("import os\nhere = os.path.dirname(__file__)", "os.path.join(here, 'tables', 'k.dat')"),
        ("import os\nhere = os.path.dirname(os.path.abspath(__file__))", "f'{here}/tables/k.dat'"),
        ("from names import TABLE", "TABLE"),
        ("def table(name='tables/k.dat'): return name", "table()"),
        ("", "'ABSOLUTE/tables/k.dat'"),
    ],
)
def test_a_file_that_the_code_names_is_part_of_the_model(decay, evaluate, tmp_path, head, path):
    body = f"return data['t'] + 1 / np.loadtxt({path}) / 2".replace("ABSOLUTE", str(tmp_path / "decay"))
    files = model(body, f"import numpy as np\n{head}") | {"names.py": "TABLE = 'tables/k.dat'"}
    jobs = []
    for k in (1, 1, 4):
        jobs.append(load_job(decay(files=files | {"tables/k.dat": str(k)})))
        assert evaluate(jobs[-1]).values[0] == 1 / k / 2
    first, same, edited = (job.model.recipe.name for job in jobs)
    assert first == same != edited


@pytest.mark.parametrize(
    "head",
    [
        "def log(): open('HOME/calls.log', 'a').write('.')",
        "LOG = 'HOME/calls.log'\ndef count(): open(LOG, mode='w').write(open(LOG).read() + '.')",
        "LOG = Path('HOME') / 'calls.log'\ndef count(): LOG.write_text(LOG.read_text() + '.')",
        "NAME = 'calls.log'\ndef log(): return Path(os.environ['LOGS']) / NAME",
        "def log(): return os.path.join(os.environ['LOGS'], 'calls.log')",
        "if __name__ == '__main__': open('calls.log')",
        "def plot(): open('decay.csv'), open('job.toml'), open('job-out/result.json')",
    ],
)
def test_logs_results_and_the_data_are_no_part_of_the_model(decay, tmp_path, head):
    files = model("return data['t']", head.replace("HOME", str(tmp_path / "decay")))
    names = set()
    for run in "12":
        files |= dict.fromkeys(["calls.log", "job-out/result.json", "job-out/journal.knolls"], run)
        files["decay.csv"] = ROWS.replace("3,1", f"3,{run}")
        names.add(load_job(decay(("a = 5.0", f"a = {run}"), files=files)).model.recipe.name)
    assert len(names) == 1


def test_files_may_be_patterns(decay):
    path = decay((PYTHON, PYTHON + '\nfiles = ["t/*.dat"]'), files={"t/a.dat": "", "t/b.dat": "", "t/c": ""})
    assert list(load_job(path).model.recipe.files) == ["model.py", "t/a.dat", "t/b.dat"]
