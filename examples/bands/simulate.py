"""Write the spectra and the card deck of this example, beside this file."""

from pathlib import Path

import numpy as np

from knolls_models.bands import Band, BandModel, envelope

HERE = Path(__file__).parent


def carbonyl(bonded, rng):
    """A JCAMP-DX file, in percent transmittance. `bonded` is the second band's share of the pair's area."""
    bands = [Band(1735, 0.8 * (1 - bonded), 20, 0.4), Band(1708, 0.5 * bonded, 32, 0.4), Band(1640, 0.08, 14)]
    x = np.arange(1800, 1599, -1.0)
    y = envelope(BandModel(bands=bands, coefficients=[0.05, -0.01]), x, "percent").envelope
    hundredths = np.round(100 * rng.normal(y, 0.15)).astype(int)
    header = {
        "TITLE": f"Simulated carbonyl bands, {bonded:.0%} hydrogen-bonded",
        "JCAMP-DX": 4.24,
        "DATA TYPE": "INFRARED SPECTRUM",
        "XUNITS": "1/CM",
        "YUNITS": "TRANSMITTANCE",
        "XFACTOR": 1,
        "YFACTOR": 0.01,
        "FIRSTX": x[0],
        "LASTX": x[-1],
        "NPOINTS": len(x),
        "XYDATA": "(X++(Y..Y))",
    }
    table = [f"{x[k]:g} {' '.join(map(str, hundredths[k : k + 10]))}" for k in range(0, len(x), 10)]
    return [*(f"##{label}={value}" for label, value in header.items()), *table, "##END="]


def deck():
    """Program X's cards for three product bands, with rough starts."""
    x = 1500 - 0.5 * np.arange(200)
    absorbance = 0.04
    for x1, x2, x3, x4 in [(0.5, 1468, 0.2, 0.1), (0.3, 1455, 0.15, 0.1), (0.4, 1430, 0.25, 0.05)]:
        absorbance += x1 * np.exp(-((x4 * (x - x2)) ** 2)) / (1 + (x3 * (x - x2)) ** 2)
    points = [f"{10 * at:5.0f}{1000 * t:4.0f}" for at, t in zip(x, 10**-absorbance, strict=True)]

    def reals(*values):
        return "".join(f"{value:15.5f}" for value in values)

    return [
        "THREE SIMULATED BANDS",
        "PRODUCT FUNCTION",
        "".join(f"{value:5d}" for value in (1, 2, len(x), 3, 1, 300, 10, 1, 1, 2)),
        reals(x[0], 0.5),
        reals(0.01, 1000, 0.5),
        *(" ".join(points[k : k + 8]) for k in range(0, len(points), 8)),
        *(reals(0.35, centre, 0.15, 0.15) for centre in (1470, 1453, 1431)),
        reals(0),
    ]


if __name__ == "__main__":
    rng = np.random.default_rng(1)
    files = {f"spectra/run{k}.jdx": carbonyl(0.2 * k, rng) for k in (1, 2, 3, 4)} | {"three.deck": deck()}
    (HERE / "spectra").mkdir(exist_ok=True)
    for name, lines in files.items():
        (HERE / name).write_text("\n".join(lines) + "\n")
