"""Write spectrum.csv: a black body at 8200 K under many lines, with an offset, spikes and noise."""

from pathlib import Path

import numpy as np

from knolls_models.continua import planck

random = np.random.default_rng(1)
wavelength = np.linspace(200, 900, 1401)
intensity = 1000 * planck(wavelength, 8200) + 50
for centre in random.uniform(200, 900, 90):
    height, width = random.lognormal(6, 1), random.uniform(0.3, 0.9)
    intensity += height * np.exp(-0.5 * ((wavelength - centre) / width) ** 2)
intensity[random.choice(len(wavelength), 8)] += 3000
intensity += random.normal(0, 5, len(wavelength))

rows = "".join(f"{x:.1f},{y:.1f}\n" for x, y in zip(wavelength, intensity, strict=True))
Path(__file__).with_name("spectrum.csv").write_text("wavelength,intensity\nnm,counts\n" + rows)
