"""knolls levels: Ni II beside importing SciPy, and a molecular network beside a tenth of it."""

import os
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import NamedTuple

import numpy as np

KNOLLS = Path(sys.executable).with_name("knolls")
NI2 = Path(__file__).resolve().parents[2] / "shared/cases/levels/ni2/ni2_lopt.par"
PER_J = 100


class Cost(NamedTuple):
    wall: float
    cpu: float
    megabytes: float


def run(*command, status=0):
    began = time.perf_counter()
    process = subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
    _, ended, usage = os.wait4(process.pid, 0)
    process.returncode = os.waitstatus_to_exitcode(ended)
    assert process.returncode == status, command
    return Cost(time.perf_counter() - began, usage.ru_utime + usage.ru_stime, usage.ru_maxrss / 1024)


def levels(path, out, status=0):
    return run(KNOLLS, "levels", path, "--no-plots", "--out", out, status=status)


def medians(costs):
    return Cost(*map(statistics.median, zip(*costs, strict=True)))


def write_network(path, count, reach):
    """Ten lines a level, between levels whose J differ by at most `reach`, in no order."""
    random = np.random.default_rng(count)
    j = np.arange(count) // PER_J
    energies = 0.3 * j * (j + 1) + random.uniform(0, 5000, count)
    one = random.integers(0, count, 9 * count + 1)
    low, high = np.maximum(j[one] - reach, 0) * PER_J, np.minimum((j[one] + reach + 1) * PER_J, count)
    other = low + (one - low + random.integers(1, high - low)) % (high - low)
    # A chain through all the levels keeps them in one group.
    ends = np.hstack([[one, other], [np.arange(count - 1), np.arange(1, count)]])
    ends = np.take_along_axis(ends, energies[ends].argsort(axis=0), axis=0)[:, random.permutation(10 * count)]
    sigma = 10 ** random.uniform(-6, -2, 10 * count)
    values = energies[ends[1]] - energies[ends[0]] + sigma * random.standard_normal(10 * count)
    labels = [f"J{level // PER_J}n{level % PER_J}" for level in range(count)]
    with path.open("w") as stream:
        stream.write("lower,upper,value,uncertainty\n")
        for lower, upper, value, error in zip(*ends.tolist(), values.tolist(), sigma.tolist(), strict=True):
            stream.write(f"{labels[lower]},{labels[upper]},{value:.9f},{error:.3g}\n")
    return path


def compare(name, ours, peer_name, peer, target):
    print(
        f"{name}: {ours.wall:.2f} s; {peer_name}: {peer.wall:.2f} s; "
        f"ratio {ours.wall / peer.wall:.2f} (of CPU time {ours.cpu / peer.cpu:.2f}), target at most {target}"
    )


def main():
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        out = folder / "out"
        if NI2.exists():
            pairs = [
                (levels(NI2, out), run(sys.executable, "-c", "import scipy.sparse.linalg")) for _ in range(9)
            ]
            ours, peer = map(medians, zip(*pairs, strict=True))
            compare("ni2", ours, "import scipy.sparse.linalg", peer, "2 (LOPT in Java: 3.4)")
        else:
            print("ni2: skipped, as the reference cases are not in ../shared/cases")
        tenth = write_network(folder / "tenth.csv", 2_000, reach=1)
        small = medians([levels(tenth, out) for _ in range(3)])
        large = levels(write_network(folder / "whole.csv", 20_000, reach=1), out)
        compare("20,000 levels and 200,000 lines", large, "a tenth", small, 30)
        print(f"its memory: {large.megabytes:.0f} MB, target at most 2000")


if __name__ == "__main__":
    main()
