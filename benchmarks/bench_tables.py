"""Reading a million rows, beside numpy.loadtxt on the clean file, and refusing what is past the limits."""

import tempfile
import time
import warnings
from pathlib import Path

import numpy as np

from knolls_models.errors import InputError
from knolls_models.tables import read_table, reader
from knolls_models.text import MAX_BYTES

ROWS = 1_000_000


def seconds(action):
    began = time.process_time()
    action()
    return time.process_time() - began


def read(path):
    with warnings.catch_warnings(action="ignore"):
        table = read_table(path)
        assert len(table) == ROWS
        return [table.numbers(name, missing=True) for name in ("x", "y", "dy")]


def refuse(path):
    try:
        read_table(path)
    except InputError:
        return
    raise AssertionError(f"{path} was not refused")


def main(path):
    values = np.random.default_rng(0).uniform(1, 1000, (ROWS, 3))
    clean = "x,y,dy\n" + "".join(f"{x:.6f},{y:.6f},{dy:.6f}\n" for x, y, dy in values.tolist())
    path.write_text(clean)
    peer = seconds(lambda: np.loadtxt(path, delimiter=",", skiprows=1))
    print(f"{ROWS} rows of 3 columns, CPU seconds. Target: seconds. numpy.loadtxt, clean file: {peer:.2f} s")
    forms = {
        "clean CSV": lambda: clean.encode(),
        "blanks, title and notes": lambda: f"Run 7\n\n# {clean.replace(',', '  ')}\nEnd of run\n".encode(),
        "UTF-16, semicolons, decimal commas": lambda: (
            clean.replace(",", ";").replace(".", ",").encode("utf-16")
        ),
        "every cell in quotes": lambda: ('"' + clean.replace(",", '","').replace("\n", '"\n"')[:-1]).encode(),
        "a gap written n/a": lambda: (clean[: clean.rindex(",")] + ",n/a\n").encode(),
    }
    for name, content in forms.items():
        path.write_bytes(content())
        taken = seconds(lambda: read(path))
        print(f"  {name:36} {taken:5.2f} s  {taken / peer:5.1f} x loadtxt")
    print("Refusals. Target: quick.")
    path.write_bytes(b"1,2\n" * (reader.MAX_LINES + 1))
    print(f"  {'too many lines':36} {seconds(lambda: refuse(path)):5.2f} s")
    with path.open("wb") as stream:
        stream.truncate(MAX_BYTES + 1)
    print(f"  {'too many bytes':36} {seconds(lambda: refuse(path)):5.2f} s")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        main(Path(folder) / "table.csv")
