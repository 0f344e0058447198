"""The same model in Python. The data's integer controls are the columns jcy1, jcy2, ..."""

import numpy as np


def predict(p, data):
    return np.where(data["jcy1"] == 1, p["p1"], -10 * (p["p2"] - p["p1"] ** 2))
