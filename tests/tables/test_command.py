"""knolls read, and a job whose files were saved on another system."""

import csv

import pytest
from support import knolls_json, run_knolls, strict_json

EXPORT = "Lauf 5\n\n Zeit ;Y;Probe;\ns;µV;;\n0;1,5;=A1;\r\n1;;b;\r\n2;\u22122,5D0;c;\r\n3;\u22124,5;d;\r\n"


def test_read_shows_how_a_table_was_understood(tmp_path):
    (path := tmp_path / "a.csv").write_bytes(EXPORT.encode("utf-16"))
    shown = run_knolls("read", path).stdout
    for fact in ("4 rows and 3 columns", "utf-16", "semicolons", "header in line 3", "lines 5 to 8", "µV"):
        assert fact in shown
    assert knolls_json("read", path)["columns"] == {
        "Zeit": [0, 1, 2, 3],
        "Y": [1.5, None, -2.5, -4.5],
        "Probe": ["=A1", "b", "c", "d"],
    }


def test_two_columns_are_also_shown_as_a_spectrum(tmp_path):
    (path := tmp_path / "a.csv").write_text(
        "cm-1,A\n" + "".join(f"{1000 + k},0.{k + 10}\n" for k in range(20))
    )
    shown = knolls_json("read", path)
    assert shown["spectra"][0]["y"] == shown["columns"]["A"]


def test_read_refuses_an_ambiguous_number_until_the_mark_is_named(tmp_path):
    (path := tmp_path / "a.csv").write_text("x;y\n1;1,234\n2;2,345\n")
    done = run_knolls("read", path, "--json", status=2)
    assert "a.csv, line 2" in done.stderr and "--decimal" in done.stderr and not done.stdout
    assert knolls_json("read", path, "--decimal", ",")["columns"]["y"] == [1.234, 2.345]


def test_a_job_from_windows(tmp_path):
    (tmp_path / "a.csv").write_bytes(EXPORT.encode("utf-8-sig"))
    job = '[model]\nformula = "a + b * zeit"\n[parameters]\na = 1\nb = 1\n[data]\nfile = "a.csv"\n'
    (tmp_path / "job.toml").write_text(f'{job}observed = "y"\nlabel = "probe"\n', "utf-16", newline="\r\n")
    done = run_knolls("fit", tmp_path / "job.toml", "--json", "--workers", 0, "--no-plots")
    assert 'line 6: 1 row with no value in column "Y"' in done.stderr
    assert [q["value"] for q in strict_json(done.stdout)["parameters"].values()] == pytest.approx([1.5, -2])
    with (tmp_path / "job-out/residuals.csv").open() as stream:
        assert "'=A1" in list(csv.reader(stream))[1]
