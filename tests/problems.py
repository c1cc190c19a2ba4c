"""Seeded problems, and the helpers that several test files share."""

import numpy as np
import pandas as pd

SHAPES = ["upper", "lower", "two-sided", "equal-tailed"]
KINDS = ["normal", "heavy", "ties", "rare levels"]


def problem(kind, n, seed):
    """Columns y, a, b, a factor f, a group g and weights w."""
    rng = np.random.default_rng(seed)
    a, b, noise = rng.standard_t(2, (3, n)) if kind == "heavy" else rng.normal(size=(3, n))
    f = rng.choice(["p", "q"], n).astype(object)
    y = 1 + a - 2 * b + noise
    if kind == "ties":
        a, b = rng.integers(0, 2, (2, n)).astype(float)
        y = rng.poisson(1 + a).astype(float)
    if kind == "rare levels":
        f[:2], f[-1] = ["once", "twice"], "twice"
    g, w = np.resize(["u", "v"], n), rng.choice([0.25, 1.0, 4.0], n)
    return pd.DataFrame({"y": y, "a": a, "b": b, "f": f, "g": g, "w": w})


def covers(table, y):
    return ((table["lower"] <= y) & (y <= table["upper"])).to_numpy()


def line(n=60, seed=0):
    rng = np.random.default_rng(seed)
    x, z = rng.uniform(1, 9, n), rng.normal(size=n)
    g = rng.choice(["a", "b", "c"], n)
    return pd.DataFrame({"y": 9 + 2 * x + z + rng.normal(size=n), "x": x, "z": z, "g": g})


def prose(report):
    """A report's text with its line wrapping undone."""
    return " ".join(str(report).split())


def distance_from_mean(bag, point):
    """The stored fixtures name this function, so it must stay here."""
    return abs(point[-1] - bag[:, -1].mean())
