import json
import re
import shutil
import socket

import numpy as np
import psutil
import pytest
from support import wait_until

from knolls.job.load import load_job
from knolls.journal import Journal
from knolls_models.errors import InputError, InputWarning
from knolls_models.program import failures
from knolls_solver.problem import Request

PEST = 'templates = { "in.dat" = "in.tpl" }\ninstructions = { "out.dat" = "out.ins" }\n'
FILES = {
    "in.tpl": "ptf ~\n~a     ~ ~b     ~\n",
    "out.ins": "pif ~\nl1 !Y1! !y2! \n",
    "run.sh": "cp in.dat out.dat\n",
    "data.csv": "name,kind,x,y\ny2,p,2,1\ny1,q,3,1\n",
}


@pytest.fixture
def job(tmp_path):
    def write(model, script="cp in.dat out.dat", files=()):
        folder = tmp_path / "job"
        folder.mkdir(exist_ok=True)
        for name, text in {**FILES, "run": f"#!/bin/sh\n{script}\n", **dict(files)}.items():
            (folder / name).write_bytes(text if isinstance(text, bytes) else text.encode())
        rest = '[parameters]\na = 0.123456789\nb = 2\n[data]\nfile = "data.csv"\nobserved = "y"\n'
        (folder / "job.toml").write_text(f"[model]\n{model}\n{rest}")
        return load_job(folder / "job.toml")

    return write


def test_values_come_back_by_name_as_they_were_written(job, evaluator, failed):
    loaded = job(f'command = ["./run"]\n{PEST}')
    assert evaluator(loaded)().values.tolist() == [2, 0.1234568]
    assert loaded.problem.quantize(loaded.problem.start).tolist() == [0.1234568, 2]
    assert not failed.exists()


@pytest.mark.parametrize(
    "model",
    [
        'command = "cat"\nstdin = "in.dat"\nstdout = "out.dat"',
        'command = "cat < in.dat | cat > out.dat"\nshell = true',
        'command = "run"',
        'command = "sh run.sh"',
        'command = ["sh", "run"]\nfiles = ["run"]',
        'command = ["sh", "made"]\nbuild = "cp run made"\nfiles = ["run"]',
    ],
)
def test_ways_to_run(job, evaluator, model):
    assert evaluator(job(f"{model}\n{PEST}"))().values.tolist() == [2, 0.1234568]


def test_no_shell_reads_the_arguments(job, evaluator):
    loaded = job('command = ["./run", "$(echo 7) *"]', "test \"$1\" = '$(echo 7) *' && echo 1 2")
    assert evaluator(loaded)().values.tolist() == [1, 2]


def test_json_in_and_numbers_out(job, evaluator, tmp_path):
    script = f"cat - rows.json >> {tmp_path}/seen; echo 5"
    assert evaluator(job('command = ["./run"]\nsplit = "kind"', script))().values.tolist() == [5, 5]
    seen = [json.loads(line) for line in (tmp_path / "seen").read_text().splitlines()]
    assert seen[:2] == [{"a": 0.123456789, "b": 2}, {"name": ["y2"], "kind": ["p"], "x": [2]}]


def test_several_programs_each_give_their_rows(job, evaluator):
    model = f"""
        [[model.programs]]
        command = ["./run"]
        {PEST}
        [[model.programs]]
        name = "virial"
        command = ["echo", "30", "50"]
        rows = {{ kind = ["B", "C"] }}
        [[model.programs]]
        command = ["echo", "40"]
    """
    loaded = job(model, files={"data.csv": "name,kind,y\ny1,v,0\nt,b,0\nu,z,0\ny2,v,0\nw,C,0\n"})
    assert [part.name for part in loaded.model.parts] == ["run", "virial", "echo"]
    assert evaluator(loaded)().values.tolist() == [0.1234568, 30, 40, 2, 50]


def test_a_program_is_not_run_again_for_a_parameter_that_it_lacks(job, evaluator, tmp_path):
    model = "".join(
        f'[[model.programs]]\ncommand = "./run"\ntemplates = {{ in = "{name}.tpl" }}\nrows = {{ x = {x} }}\n'
        for name, x in (("a", 2), ("b", 3))
    )
    files = {f"{name}.tpl": f"ptf ~\n~{name} ~\n" for name in "ab"}
    with Journal(tmp_path / "journal") as journal:
        evaluate = evaluator(job(model, f"tee -a {tmp_path}/runs < in", files), journal)
        assert evaluate(np.array([1.0, 2])).values.tolist() == [1, 2]
        points = [[3.0, 2], [1.0, 4], [3.0, 4]]
        results = evaluate.evaluator.evaluate([Request(np.array(point)) for point in points])
    assert [result.values.tolist() for result in results] == points
    assert sorted((tmp_path / "runs").read_text().split()) == ["1.0", "2.0", "3.0", "4.0"]


def test_a_script_saved_on_windows(job, evaluator):
    files = {"run": "\ufeff#!/bin/sh\r\ncp in.dat out.dat\r\n"}
    assert evaluator(job(f'command = "./run"\n{PEST}', files=files))().values.tolist() == [2, 0.1234568]


def test_patterns_in_files_pass_over_the_job_and_its_results(job, tmp_path):
    assert list(job(f'command = "./run"\nfiles = ["*.sh"]\n{PEST}').model.recipe.files) == ["run", "run.sh"]
    (tmp_path / "job" / "fitted").mkdir()
    loaded = job(f'command = "./run"\nfiles = ["."]\n{PEST}', files={"fitted/journal.knolls": ""})
    assert set(loaded.model.recipe.files) == {"run", *FILES}


def test_old_output_is_never_read(job, evaluator):
    script = "grep -q 0.5 in.dat || cp in.dat out.dat; echo spoiled >> table; test $(wc -l < table) = 1"
    model = f'command = ["./run"]\nfiles = ["out.dat", "table"]\n{PEST}'
    evaluate = evaluator(job(model, script, {"out.dat": "7 7\n", "table": ""}))
    assert evaluate(np.array([1.0, 2])).values.tolist() == [2, 1]
    assert "exit status 0, but it wrote no out.dat" in evaluate(np.array([0.5, 2])).error


def test_a_failed_run_keeps_its_folder(job, evaluator, failed, monkeypatch):
    monkeypatch.setattr(failures, "KEPT_RUNS", 3)
    evaluate = evaluator(job(f'command = ["./run"]\n{PEST}', "cp in.dat out.dat; echo no root >&2; exit 3"))
    result = evaluate()
    (kept,) = failed.iterdir()
    assert np.isnan(result.values).all()
    assert all(part in result.error for part in ("exit status 3", "no root", socket.gethostname(), str(kept)))
    assert (kept / "in.dat").read_text() == ".1234568      2.0\n"

    (failed / "mine").mkdir()
    for k in range(5):
        evaluate(np.array([k, 1.0]))
    assert len(list(failed.iterdir())) == 4 and (failed / "mine").exists() and not kept.exists()


def test_asterisks_fail_one_value(job, evaluator, failed):
    result = evaluator(job(f'command = ["./run"]\n{PEST}', r"printf '    1.50*****  \000\n' > out.dat"))()
    assert result.values.tolist() == pytest.approx([np.nan, 1.5], nan_ok=True)
    assert "y2" in result.error and str(failed) in result.error


def test_a_timeout_ends_the_run_and_its_children(job, evaluator, failed):
    script = "sleep 300 & echo $! > child; wait"
    assert "timeout of 1 s" in evaluator(job(f'command = ["./run"]\ntimeout = 1\n{PEST}', script))().error
    child = int(next(failed.glob("*/child")).read_text())

    def ended():
        try:
            return psutil.Process(child).status() == psutil.STATUS_ZOMBIE
        except psutil.NoSuchProcess:
            return True

    wait_until(ended)


@pytest.mark.parametrize(
    ("model", "script", "message"),
    [
        ('command = ["./run"]', "kill -SEGV $$", "killed by signal 11"),
        ('command = ["./run"]', "cat masses", r"list that in \[model\] files"),
        ('command = ["no-such-program"]', "", "could not be started.*Install it"),
        (
            'command = ["./made"]\nbuild = ["./run"]',
            "echo bad syntax; exit 1",
            "(?s)building made.*bad syntax",
        ),
    ],
)
def test_other_failures(job, evaluator, model, script, message):
    assert re.search(message, evaluator(job(model, script))().error)


def test_a_template_keeps_its_code_page_and_loses_its_carriage_returns(job, evaluator):
    files = {
        "in.tpl": "ptf ~\r\n\xc5 ~a     ~ ~b     ~\r\n".encode("cp1252"),
        "out.ins": "pif ~\nl1 !y1! !y2!",
    }
    loaded = job(f'command = ["./run"]\n{PEST}', "echo $(wc -c < in.dat) 0 > out.dat", files)
    assert evaluator(loaded)().values.tolist() == [0, 20]


@pytest.mark.parametrize(
    ("words", "page"),
    [("\u0413\u0435\u0441\u043e \u0414\u0438", "cp1251"), ("\u8475\u8bfb\u5e4c\u5b98", "gbk")],
)
def test_a_template_keeps_its_bytes_even_if_its_code_page_is_mistaken(job, evaluator, tmp_path, words, page):
    files = {"in.tpl": f"ptf ~\n{words}\n~a ~ ~b ~\n".encode(page)}
    evaluator(job(f'command = ["./run"]\n{PEST}', f"cp in.dat {tmp_path}", files))()
    assert (tmp_path / "in.dat").read_bytes() == f"{words}\n.123  2.0\n".encode(page)


def test_the_recipe_follows_an_installed_program_but_not_the_jobs_place(job, tmp_path):
    installed = tmp_path / "installed"
    installed.write_text("#!/bin/sh\n")
    installed.chmod(0o700)
    model = f'command = ["{installed}"]\n{PEST}'
    name = job(model).model.recipe.name
    assert (
        load_job(shutil.copytree(tmp_path / "job", tmp_path / "moved") / "job.toml").model.recipe.name == name
    )
    installed.write_text("#!/bin/sh\n# changed\n")
    assert job(model).model.recipe.name != name


@pytest.mark.parametrize(
    ("model", "files", "message"),
    [
        (f'command = "./run < in.dat"\n{PEST}', {}, r'line 2: model.command holds "<", but no shell'),
        (f'command = ["./walk"]\n{PEST}', {}, "there is no such file"),
        (f'command = ["../run"]\n{PEST}', {}, "outside"),
        ("command = []", {}, "is empty"),
        ('command = "./run"\nstdin = "other"', {}, "neither in templates nor a file"),
        ('command = "./run"\ntemplates = { in.dat = "in.tpl" }', {}, "in quotes"),
        ('command = "./run"\ntemplates = { "../in" = "in.tpl" }', {}, "outside"),
        ('command = "./run"\ntemplates = { "in.tpl" = "in.dat" }', {}, "before the ="),
        (f'command = "./run"\n{PEST.replace("out.dat", "in.dat")}', {}, "read it as output too"),
        (f'command = "./run"\n{PEST}', {"data.csv": "name,y\ny1,1\ny22,1"}, r'line 3: .*"y22". Did you mean'),
        (f'command = "./run"\n{PEST}', {"data.csv": "x,y\n1,1\n2,1"}, 'Add a column "name"'),
        (f'command = "./run"\n{PEST}', {"out.ins": "pif ~\nl1 !y1!\nl1 !y1!"}, "line 3: .*read already"),
        ('[[model.programs]]\ncommand = "a"\n[[model.programs]]\ncommand = "b"', {}, "rows is missing"),
        ('[[model.programs]]\ncommand = "a"\nrows = { x = 2 }', {}, "line 3: no program calculates"),
        ('[[model.programs]]\ncomand = "a"', {}, 'Did you mean "command"'),
    ],
)
def test_bad_jobs(job, model, files, message):
    with pytest.raises(InputError, match=message):
        job(model, files=files)


def test_doubtful_jobs(job):
    with pytest.warns(InputWarning, match="no template field for b"):
        job(f'command = "./run"\n{PEST}', files={"in.tpl": "ptf ~\n~a  ~"})
    with pytest.warns(InputWarning, match='"run", which is not copied'):
        job(f'command = "sh run"\n{PEST}')
