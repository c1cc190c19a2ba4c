"""boxcox(y) ~ s(.) on five predictors, fit included, beside peers and at three sizes."""

import tracemalloc

import numpy as np
import pandas as pd
import statsmodels.formula.api as smf
from mapie.regression import CrossConformalRegressor
from sklearn.ensemble import GradientBoostingRegressor

from confpredict import conformal

from .common import duration, header, medians, row, seconds
from .speed import arrays

PREDICTORS = [f"x{j}" for j in range(5)]


def curved(rows, seed):
    rng = np.random.default_rng(seed)
    x = rng.normal(size=(len(PREDICTORS), rows))
    mean = 1 + np.sin(2 * x[0]) / 2 + x[1] ** 2 / 10 + 0.3 * x[2] + np.tanh(x[3]) / 5
    y = np.exp(mean + 0.3 * rng.normal(size=rows))
    return pd.DataFrame(dict(zip(PREDICTORS, x, strict=True))).assign(y=y)


def ours(data, new, **options):
    return lambda: conformal("boxcox(y) ~ s(.)", data, **options).intervals(new)


def boosted_cv_plus(data, new, folds=5):
    (x, y), x_new = arrays(data), arrays(new)[0]

    def work():
        boosting = GradientBoostingRegressor(random_state=0)
        model = CrossConformalRegressor(boosting, 0.9, method="plus", cv=folds, random_state=0)
        return model.fit_conformalize(x, y).predict_interval(x_new)

    return work


def spline_ols(data, new):
    formula = "y ~ " + " + ".join(f"bs({name}, df=14)" for name in PREDICTORS)
    # patsy refuses values outside the training range.
    inside = new.clip(data.min(), data.max(), axis=1)
    return lambda: smf.ols(formula, data).fit().get_prediction(inside).summary_frame(alpha=0.1)


def choosing():
    header("`boxcox(y) ~ s(.)`", "against", "ours", "theirs", "ratio")

    def report(work, peer, jobs, repeats):
        times = medians(jobs, repeats)
        row(work, peer, *map(duration, times), f"{times[0] / times[1]:.2f}×")

    small, middle, large = (
        (curved(rows, 0), curved(new, 1))
        for rows, new in [(200, 100), (10**5, 10**4), (10**6, 10**5)]
    )
    jobs = [ours(*small), boosted_cv_plus(*small)]
    report("200 rows, 100 new", "MAPIE CV+, boosting, 5 folds", jobs, 9)
    jobs = [ours(*middle), spline_ols(*middle)]
    report("10⁵ rows, 10⁴ new", "statsmodels OLS with `bs(x, df=14)`", jobs, 3)

    # A new row at a column's extremes costs a fit of its own, so the draw matters. The smaller
    # job runs before and after the larger, so that a noisy machine slows them alike.
    def both_sizes(seed):
        lesser, greater = (ours(data, curved(len(new), seed)) for data, new in (middle, large))
        before = [seconds(lesser) for _ in range(3)]
        return seconds(greater), np.mean(before + [seconds(lesser) for _ in range(3)])

    times = np.mean([both_sizes(seed) for seed in range(1, 6)], axis=0)
    ratio = f"{times[0] / times[1]:.2f}×"
    row("10⁶ rows, 10⁵ new, over five draws", "the same at 10⁵", *map(duration, times), ratio)
    jobs = [ours(*small, spread="."), ours(*small)]
    report('200 rows, 100 new, `spread="."`', "without `spread`", jobs, 5)

    tracemalloc.start()
    ours(*large)()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    design = len(large[0]) * (len(PREDICTORS) + 1) * 8
    print(
        f"\nPeak memory at 10⁶ rows: {peak / 1e6:.0f} MB, {peak / design:.1f}× the design before "
        "any spline is expanded."
    )
