"""The page, in Chromium."""

import csv
import json
import shutil
from contextlib import contextmanager

import numpy as np
import pytest
from playwright.sync_api import expect, sync_playwright
from pytest import approx
from support import ROOT, strict_json

import knolls

PATIENCE = 120_000


@pytest.fixture(scope="module")
def browser():
    if not (program := shutil.which("chromium") or shutil.which("chromium-browser")):
        pytest.skip("Chromium is not installed")
    expect.set_options(timeout=PATIENCE)
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=program)
        yield browser
        browser.close()


@pytest.fixture
def steer(browser, serve):
    """Open a job's page. No script may fail in it, and it may ask nothing of any other site."""

    @contextmanager
    def steer(job, *options):
        faults, asked = [], []
        with serve(job, *options) as (process, address), browser.new_context() as context:
            page = context.new_page()
            page.set_default_timeout(PATIENCE)
            page.on("pageerror", lambda error: faults.append(error))
            page.on("console", lambda message: "Policy" in message.text and faults.append(message.text))
            page.on("request", lambda request: asked.append(request.url))
            page.goto(address)
            settle(page)
            yield page, process
        assert not faults
        assert all(url.startswith(address.partition("?")[0]) for url in asked)

    return steer


def settle(page):
    page.wait_for_selector("body[aria-busy=false]")


def press(page, *selectors):
    for selector in selectors:
        page.click(selector)
        settle(page)


def figure(page, name):
    return float(page.inner_text(f"#{name}"))


def slide(page, name, position):
    before = page.inner_text("#predicted")
    page.fill(f"#{name}-slider", str(position))
    expect(page.locator("#predicted")).not_to_have_text(before)
    return figure(page, "predicted")


def box(table, name):
    return f"#{table} label[title={json.dumps(name)}] input"


def test_steering_argon_to_its_minimum_on_workers(steer, tmp_path):
    job = shutil.copytree(ROOT / "examples" / "argon", tmp_path / "argon") / "job.toml"
    with knolls.InteractiveFit.from_job(job) as automatic:
        automatic.auto(50)
        best = automatic.result()
    with steer(job, "--workers", 2, "--json") as (page, process):
        start = figure(page, "chi2")
        press(page, "#jacobian")
        expect(page.locator("#rank")).to_contain_text("rank 4 of 4")
        assert "of 2 slots" in page.inner_text("#workers-count")

        evaluations = figure(page, "evaluations")
        press(page, box("parameters", "beta1"), box("groups", "rotational"))
        assert (figure(page, "dof"), page.inner_text("#data-count")) == (25, "28 of 30")
        press(page, box("parameters", "beta1"), box("groups", "rotational"))
        assert figure(page, "predicted") < slide(page, "lambda", 100) < slide(page, "k", 1) < start
        assert figure(page, "evaluations") == evaluations

        press(page, "#try")
        tried = figure(page, "tried")
        slide(page, "k", 2)
        assert page.is_disabled("#accept")  # The sliders no longer show the step that was tried.
        press(page, "#trials td.wide", "#accept")
        assert figure(page, "chi2") == approx(tried, rel=1e-6)
        press(page, "#undo", "#try", "#reject")
        assert (figure(page, "chi2"), figure(page, "evaluations")) == (start, evaluations + 1)

        press(page, "#fan", "#accept", "#jacobian", "text=Gauss\N{EN DASH}Newton")
        for _ in range(8):
            press(page, "#try", "#accept", "#jacobian")
            if page.inner_text("#verdict") == "converged":
                break
        assert figure(page, "chi2") == approx(best.chi2, rel=1e-5)
        with page.expect_download() as download:
            page.click("text=Export")
        script = download.value.path().read_text()
        page.click("#quit")
        result = strict_json(process.communicate()[0])

    assert (result["converged"], process.returncode) == (True, 0)
    for name, value, error in zip(best.names[:4], best.values, best.errors, strict=False):
        assert result["parameters"][name]["value"] == approx(value, abs=0.01 * error)
        assert result["parameters"][name]["error"] == approx(error, rel=0.01)
    assert script == (job.with_name("job-out") / "decisions.steer").read_text()


def test_labels_stay_text_and_failed_data_show(steer, tmp_path):
    markup = "<img src=x onerror=document.title='run'>"
    labels = [markup, "</script><b>bold</b>", '"; set a=9 #', "{token} &amp;"]
    with (tmp_path / "data.csv").open("w", newline="") as file:
        rows = [[label, markup if x < 2 else "<i>", x, 2 * x + 1] for x, label in enumerate(labels)]
        csv.writer(file).writerows([["name", "property", "x", "y"], *rows])
    (tmp_path / "model.py").write_text(
        "def predict(p, data):\n"
        "    if data['x'].max() > 1:\n"
        "        raise ValueError('<b>no bound state</b>')\n"
        "    return p['a'] * data['x'] + p['<u>b</u>']\n"
    )
    (tmp_path / "job.toml").write_text(
        f'title = "{markup}"\nmodel = {{python = "model.py:predict", split = "property"}}\n'
        'parameters = {a = 1, "<u>b</u>" = 3}\ndata = {file = "data.csv", observed = "y"}\n'
    )
    with steer(tmp_path / "job.toml", "--workers", 0) as (page, _):
        assert page.locator("#data label:visible").all_inner_texts() == labels
        assert page.locator("#data .bad").all_inner_texts() == ["failed"] * 2
        assert "<b>no bound state</b>" in page.inner_text("#notice")
        press(page, "#exclude-failed", box("groups", markup), box("groups", markup))
        page.fill("#parameters tr:last-child .value", "2")
        page.keyboard.press("Enter")
        settle(page)
        assert figure(page, "chi2") == 1
        press(page, "#jacobian")
        assert "<u>b</u>" in page.inner_text("#directions")
        press(page, "#auto")
        assert figure(page, "chi2") < 1e-20
        assert markup in page.inner_text("#decisions")
        assert page.inner_text("#title") == markup
        assert page.locator("img, u, i, b:not(#guide b)").count() == 0
        assert page.title() != "run"


LARGE = """
import pathlib, time
import numpy as np

def predict(p, data):
    while pathlib.Path({gate!r}).exists():
        time.sleep(0.05)
    return np.interp(data["x"], np.arange(100), [p[f"p{{j}}"] for j in range(100)])
"""


def test_a_large_fit_answers_while_an_evaluation_runs(steer, tmp_path):
    gate, x = tmp_path / "gate", np.linspace(0, 99, 10_000)
    rows = (f"point {i},{at},{np.sin(at / 5)},0.1\n" for i, at in enumerate(x))
    (tmp_path / "data.csv").write_text("name,x,y,s\n" + "".join(rows))
    (tmp_path / "model.py").write_text(LARGE.format(gate=str(gate)))
    (tmp_path / "job.toml").write_text(
        'model.python = "model.py:predict"\ndata = {file = "data.csv", observed = "y", sigma = "s"}\n'
        'fit.spare_constraints = ["p0 = p1"]\n' + "".join(f"parameters.p{j} = 1\n" for j in range(100))
    )
    with steer(tmp_path / "job.toml", "--workers", 1) as (page, _):
        press(page, "#jacobian", box("constraints", "p0 = p1"))
        assert "rank 99 of 99" in page.inner_text("#rank")
        assert page.locator("#data .datum").count() < 100

        gate.touch()
        page.click("#try")
        expect(page.locator("#workers-count")).to_contain_text("1 of 1 slots busy")
        expect(page.locator("#notice")).to_contain_text("try: 0 of 1 tasks")
        assert figure(page, "predicted") < slide(page, "lambda", 200)
        page.fill("#filter", "point 9999")
        assert page.locator("#data label:visible").all_inner_texts() == ["point 9999"]
        press(page, "#stop")
        assert "Stopped" in page.inner_text("#notice")

        page.click("#try")
        page.click(box("data", "point 9999"))
        expect(page.locator("#notice")).to_contain_text("1 more waiting")
        gate.unlink()
        settle(page)
        page.reload()
        settle(page)
        assert (page.inner_text("#data-count"), page.inner_text("#trials-tab")) == (
            "9999 of 10000",
            "Trials (1)",
        )
