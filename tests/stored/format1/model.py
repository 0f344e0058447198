import numpy as np


def predict(p, data):
    """`p` holds the parameters by name, and `data` the rows' columns. Return one value a row."""
    return p["a"] * np.exp(-data["t"] / p["tau"]) + p["background"]
