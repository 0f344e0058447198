"""Lifetime fits: their speed beside SciPy's, the gain from a second worker, and memory in a growing batch."""

import os

os.environ["OPENBLAS_NUM_THREADS"] = "1"

import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from pathlib import Path

import numpy as np
import psutil
from scipy.optimize import least_squares
from scipy.special import erfc

from knolls_models import pals
from knolls_models.pals.lineshape import FWHM_PER_WIDTH, Curves, Shape

KNOLLS = str(Path(sys.executable).with_name("knolls"))
WIDTH, FIRST, LAST = 0.0268, 275, 2000
FWHM, SHARES, SHIFTS = (
    np.array([0.26, 0.22, 0.34]),
    np.array([0.75, 0.13, 0.12]),
    np.array([0, -0.036, -0.094]),
)
RESOLUTION = (
    f"resolution = {{ fwhm = {FWHM.tolist()}, intensities = [75, 13, 12], shifts = {SHIFTS.tolist()} }}"
)
START = [0.15, 0.6, 2.5]
SETTINGS = f"""
range = [{FIRST}, {LAST}]
time_zero = 286
lifetimes = {START}
{RESOLUTION}

[simulation]
lifetimes = [0.2, 0.45, 3.2]
intensities = [20, 52, 28]
channel_width = {WIDTH}
channels = 2048
time_zero = 285.6
counts = 3e6
background = 550
seed = 1
{RESOLUTION}
"""
EDGES = np.arange(FIRST, LAST + 2.0)
SIGMAS = FWHM / WIDTH / FWHM_PER_WIDTH


def printed_formula(p):
    """The model as the PALSfit report gives it, vectorised."""
    rates, u = (WIDTH / p[:3])[:, None, None], EDGES - p[6] - SHIFTS[:, None] / WIDTH
    sigmas = SIGMAS[:, None]
    phi = np.exp(rates * (rates * sigmas**2 / 2 - u)) * erfc((rates * sigmas**2 - u) / (2**0.5 * sigmas))
    return -0.5 * p[3:6] @ np.diff(SHARES @ (phi + erfc(u / (2**0.5 * sigmas)))) + p[7]


def our_lineshape(p):
    shape = Shape(p[:3] / WIDTH, np.full(3, np.nan), p[6] + SHIFTS / WIDTH, SIGMAS, SHARES)
    return p[3:6] @ Curves(EDGES, shape).values + p[7]


def scipy_fit(model, spectrum):
    """The same two cycles, from the same start, to lifetimes with errors."""
    counts = spectrum.counts[FIRST - 1 : LAST]
    background = counts[-100:].mean()
    p, variances = [*START, *[(counts - background).sum() / 3] * 3, 286, background], counts
    for _ in range(2):
        found = least_squares(lambda p, v=variances: (counts - model(p)) / np.sqrt(v), p, x_scale="jac")
        p = found.x
        variances = model(p)
    return p[:3], np.sqrt(np.linalg.inv(found.jac.T @ found.jac).diagonal()[:3])


def one_core(folder):
    """The peers take turns with knolls on every tenth spectrum, so all meet the same machine."""
    pairs = pals.read_control(folder / "settings.toml", simulated(folder, 500))
    peers = {printed_formula: "the printed formula", our_lineshape: "our own lineshape code"}
    fits, seconds = [], {name: [] for name in ("knolls", *peers)}

    def timed(name, function, *arguments):
        begun = time.process_time()
        found = function(*arguments)
        seconds[name].append(time.process_time() - begun)
        return found

    pals.fit(*pairs[0])
    for number, (spectrum, settings) in enumerate(pairs):
        fits.append(timed("knolls", pals.fit, spectrum, settings))
        for model in peers if number % 10 == 0 else ():
            lifetimes, errors = timed(model, scipy_fit, model, spectrum)
            assert (np.abs(np.array(fits[-1].lifetimes)[:, 0] - lifetimes) < 0.05 * errors).all()
    rates = {name: 1 / np.mean(times) for name, times in seconds.items()}
    print(f"One core, 3 lifetimes, 3 Gaussians, {LAST - FIRST + 1} channels: {rates['knolls']:.0f} fits/s")
    for model, name in peers.items():
        ratio = f"{rates['knolls'] / rates[model]:.1f} times" + " (target 5)" * (model is printed_formula)
        print(f"  SciPy with differences on {name}: {rates[model]:.1f} fits/s; {ratio}")

    found = np.array(
        [[*f.lifetimes, *f.intensities, f.mean_lifetime, f.time_zero, f.background] for f in fits]
    )
    ratios = found[:, :, 0].std(axis=0, ddof=1) / found[:, :, 1].mean(axis=0)
    print(f"Scatter / error in 500 spectra: {ratios.min():.3f} to {ratios.max():.3f} (target 0.9 to 1.1)")


def simulated(folder, count):
    out = folder / str(count)
    command = [KNOLLS, "pals", folder / "settings.toml", "--simulate", str(count), "--out", out]
    subprocess.run(command, check=True, stdout=subprocess.DEVNULL)
    return out / "simulated.dat"


def batch(folder, spectra, workers, *options):
    """The whole command's seconds, and the largest memory of master and workers together, in MB."""
    out = tempfile.mkdtemp(dir=folder)
    command = [KNOLLS, "pals", folder / "settings.toml", spectra, "--workers", str(workers), "--out", out]
    begun, peak = time.perf_counter(), 0
    with psutil.Popen([*command, *options], stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL) as master:
        while master.returncode is None:
            with suppress(psutil.Error):
                peak = max(peak, sum(p.memory_info().rss for p in (master, *master.children(recursive=True))))
                master.wait(0.5)
        seconds = time.perf_counter() - begun
    assert master.returncode == 0
    return seconds, peak / 1e6


def main():
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        (folder / "settings.toml").write_text(SETTINGS)
        one_core(folder)
        spectra = simulated(folder, 2000)
        turns = [[batch(folder, spectra, workers)[0] for workers in (1, 2)] for _ in range(3)]
        one, two = np.median(turns, axis=0)
        times = f"{one:.1f} s on one worker, {two:.1f} s on two (medians of 3)"
        print(f"2000 spectra, the whole command: {times}; {one / two:.2f} times (target 1.7)")
        # With every nonlinear term fixed, a fit is quick and its results are nearly as large.
        fixed = "--lifetimes", "0.2F,0.45F,3.2F", "--time-zero", "285.6F"
        small, large = (batch(folder, simulated(folder, count), 2, *fixed)[1] for count in (500, 5000))
        print(
            f"Memory of all processes: {small:.0f} MB for 500 spectra, {large:.0f} MB for 5000 (target: flat)"
        )


if __name__ == "__main__":
    main()
