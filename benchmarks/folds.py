"""A chosen model in folds, for clusters and for counts, fit included, beside boosting."""

import numpy as np
import pandas as pd

from .chosen import PREDICTORS, boosted_cv_plus, curved
from .common import header, medians, ours, report


def growth_curves(subjects, seed):
    """Twelve visits of each subject, whose growth levels off."""
    rng = np.random.default_rng(seed)
    k = np.repeat(np.arange(subjects), 12)
    t = np.tile(np.arange(0.0, 24, 2), subjects)
    rate = 1 + rng.normal(size=subjects)[k] / 5
    y = 40 * np.exp(2 * rate * (1 - np.exp(-t / 12)) + rng.normal(size=len(k)) / 20)
    return pd.DataFrame({"t": t, "y": y}), k


def counts(rows, seed):
    rng = np.random.default_rng(seed)
    x = rng.normal(size=(len(PREDICTORS), rows))
    mean = np.exp(1 + np.sin(2 * x[0]) / 2 + x[1] ** 2 / 10 + 0.3 * x[2] + np.tanh(x[3]) / 5)
    return pd.DataFrame(dict(zip(PREDICTORS, x, strict=True))).assign(y=rng.poisson(mean))


def chosen_in_folds():
    header("work", "against", "ours", "theirs", "ratio")

    peer = "MAPIE CV+, boosting, 10 folds"
    data, k = growth_curves(50, 0)
    new = growth_curves(10, 1)[0]
    for formula, repeats in [("boxcox(y) ~ s(t)", 9), ("boxcox(y) ~ s(t) + (1 + t | k)", 3)]:
        jobs = [ours(formula, data.assign(k=k), new, cluster="k"), boosted_cv_plus(data, new, 10)]
        work = f"`{formula}`, 50 clusters of 12, 120 new"
        report(work, peer, medians(jobs, repeats))

    data, new = counts(2000, 0), counts(1000, 1)
    calls = [("y ~ s(.)", "poisson"), ("y ~ s(.)", "negbin"), ("y ~ te(.)", "poisson")]
    jobs = [ours(formula, data, new, family=family) for formula, family in calls]
    *times, theirs = medians([*jobs, boosted_cv_plus(data, new, 10)], 5)
    for (formula, family), time in zip(calls, times, strict=True):
        work = f'`{formula}`, `family="{family}"`, 2,000 rows, 1,000 new'
        report(work, peer, (time, theirs))

    large = curved(10**5, 0), curved(10**4, 1)
    jobs = [ours("boxcox(y) ~ s(.)", *large, method=method) for method in ("cv+", "ls")]
    report('`boxcox(y) ~ s(.)`, `method="cv+"`, 10⁵ rows, 10⁴ new', "the default", medians(jobs, 3))
