import numpy as np


def predict(p, data):
    return np.where(data["name"] == "d1", p["p1"], -10 * (p["p2"] - p["p1"] ** 2))
