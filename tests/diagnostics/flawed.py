"""Data made to show one fault each, and a way to run the cures that findings name."""

import numpy as np
import pandas as pd

import confpredict


def flawed(fault, n=600, seed=0):
    """Predictors x, z and g, a column of subjects, and a response y with the fault."""
    rng = np.random.default_rng(seed)
    x, z, noise = rng.uniform(1, 9, n), *rng.normal(size=(2, n))
    g, subject = rng.choice(list("abc"), n), np.arange(n) // 10
    kind = np.minimum(np.random.default_rng([seed, 1]).geometric(0.35, n), 10) - 1
    line = 2 * x + z
    y = {
        "none": lambda: line + noise,
        "curve": lambda: line + 0.3 * (x - 5) ** 2 + noise,
        "growing": lambda: z + np.exp(x / 4) * noise,
        "proportional": lambda: z + x * noise,
        "wide middle": lambda: z + np.exp(-abs(x - 5) / 2) * noise,
        "narrow middle": lambda: z + np.exp(abs(x - 5) / 2) * noise,
        "curved and growing": lambda: z + 0.25 * (x - 5) ** 2 + np.exp(x / 4) * noise / 2,
        "product": lambda: np.exp(x / 4 + z / 2 + noise / 4),
        "counts": lambda: rng.poisson(np.exp(x / 3 + z / 2 - 1)),
        "overdispersed": lambda: rng.poisson(np.exp(x / 2 + z / 2) * rng.gamma(3, 1 / 3, n)),
        "binary": lambda: rng.binomial(1, 1 / (1 + np.exp(6 - x - z))),
        "interaction": lambda: line + (x - 5) * z / 2 + z + noise,
        "shifted group": lambda: line + 1.5 * (g == "b") + noise,
        "noisy group": lambda: line + (1 + 2 * (g == "b")) * noise,
        "subjects": lambda: line + 2 * rng.normal(size=n)[subject] + noise,
        "curves by group": lambda: line + 1.2 * (g == "b") * np.maximum(x - 5, 0) + noise,
        "fan": lambda: line + rng.normal(size=n)[subject] * x / 2 + noise,
        "omitted": lambda: line + np.resize([-2, 1, 0, 3], 10)[kind] + noise,
        "drift": lambda: line + np.linspace(0, 6, n) + noise,
    }[fault]()
    data = pd.DataFrame({"y": y, "x": x, "z": z, "g": g, "subject": subject})
    return data.assign(kind=pd.Categorical(kind)) if fault == "omitted" else data


def cures(finding):
    return finding.partition(" Cure: ")[2].replace(") or ", ")\n").splitlines()


def run(cure, fit, data=None):
    return eval(cure, {**vars(confpredict), "fit": fit, "data": data})
