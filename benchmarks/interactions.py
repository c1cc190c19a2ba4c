"""te(.) on five predictors, and random intercepts, fit included, beside peers."""

import tracemalloc

import numpy as np
import pandas as pd
import statsmodels.formula.api as smf
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import ConstantKernel, Matern, WhiteKernel

from .chosen import PREDICTORS, boosted_cv_plus
from .common import header, medians, ours, report, seconds
from .speed import arrays


def interacting(rows, seed):
    """Friedman's first test function, lifted above 0."""
    rng = np.random.default_rng(seed)
    x = rng.uniform(size=(len(PREDICTORS), rows))
    mean = 10 * np.sin(np.pi * x[0] * x[1]) + 20 * (x[2] - 0.5) ** 2 + 10 * x[3] + 5 * x[4]
    y = 10 + mean + rng.normal(size=rows)
    return pd.DataFrame(dict(zip(PREDICTORS, x, strict=True))).assign(y=y)


def grouped(rows, groups, seed):
    effects = np.random.default_rng(0).normal(size=groups)
    rng = np.random.default_rng(seed + 1)
    g = rng.integers(groups, size=rows)
    x = rng.normal(size=rows)
    return pd.DataFrame({"y": 20 + x + effects[g] + rng.normal(size=rows), "x": x, "g": g})


def gaussian_process(kernel, data, new):
    (x, y), x_new = arrays(data), arrays(new)[0]
    model = GaussianProcessRegressor(kernel + WhiteKernel(), normalize_y=True)
    return lambda: model.fit(x, y).predict(x_new, return_std=True)


def surfaces_and_groups():
    header("work", "against", "ours", "theirs", "ratio")

    surface = "boxcox(y) ~ te(.)"
    small, middle, large, largest = (
        (interacting(rows, 0), interacting(new, 1))
        for rows, new in [(200, 100), (1000, 1000), (10**4, 10**3), (10**5, 10**4)]
    )
    times = medians([ours(surface, *small), boosted_cv_plus(*small)], 9)
    report(f"`{surface}`, 200 rows, 100 new", "MAPIE CV+, boosting, 5 folds", times)
    kernels = {"": ConstantKernel() * Matern(), ", amplitude fixed": Matern()}
    peers = [gaussian_process(kernel, *middle) for kernel in kernels.values()]
    own, *times = medians([ours(surface, *middle), *peers], 5)
    for words, time in zip(kernels, times, strict=True):
        peer = f"scikit-learn's Gaussian process{words}"
        report("the same, 1,000 rows, 1,000 new", peer, (own, time))

    # The smaller job runs before and after the larger, so that a noisy machine slows them alike.
    before = seconds(ours(surface, *large))
    times = seconds(ours(surface, *largest)), (before + seconds(ours(surface, *large))) / 2
    report("the same, 10⁵ rows, 10⁴ new", "the same at 10⁴", times)

    mixed = "y ~ x + (1 | g)"
    for rows, groups in [(4000, 65), (30_000, 2500)]:
        data, new = grouped(rows, groups, 0), grouped(1000, groups, 1)
        jobs = [ours(mixed, data, new), lambda d=data: smf.mixedlm("y ~ x", d, groups="g").fit()]
        work = f"`{mixed}`, {rows:,} rows in {groups:,} groups, 1,000 new"
        report(work, "statsmodels' `MixedLM` fit", medians(jobs, 5))

    tracemalloc.start()
    ours(surface, *largest)()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    print(f"\nPeak memory of the surface at 10⁵ rows: {peak / 1e6:.0f} MB.")
