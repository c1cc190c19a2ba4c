"""tuning="reml", fit included, beside the grid and peers."""

import tracemalloc

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import statsmodels.formula.api as smf

from confpredict import conformal

from .chosen import boosted_cv_plus, curved
from .common import header, medians, ours, report
from .folds import growth_curves
from .interactions import interacting


def children(rows, seed):
    """A skewed measure that dips and then rises with age, sooner in girls, and fans out."""
    rng = np.random.default_rng(seed)
    age = rng.uniform(0, 20, rows)
    girl = rng.integers(2, size=rows)
    median = 15 + 2.5 * np.exp(-age / 2) + 7 / (1 + np.exp(-(age - 13 + girl) / 2))
    spread = 0.07 + 0.08 / (1 + np.exp(-(age - 8) / 2))
    y = median / (1 - spread * rng.normal(size=rows) / 2) ** 2
    return pd.DataFrame({"y": y, "age": age, "sex": np.where(girl, "girl", "boy")})


def slopes(rows, groups, seed):
    effects = np.random.default_rng(0).normal(size=(2, groups))
    rng = np.random.default_rng(seed + 1)
    g = rng.integers(groups, size=rows)
    x = rng.uniform(0, 3, rows)
    noise = (0.5 + x / 3) * rng.normal(size=rows)
    y = 20 + 2 * np.sin(2 * x) + effects[0, g] + effects[1, g] * x / 2 + noise
    return pd.DataFrame({"y": y, "x": x, "g": g})


def drawn(formula, data, plot, **options):
    def work():
        figure = conformal(formula, data, **options).plot(**plot)
        figure.canvas.draw()
        plt.close(figure)

    return work


def by_reml():
    plt.switch_backend("Agg")
    header("work", "against", "ours", "theirs", "ratio")

    surface = "boxcox(y) ~ te(.)"
    rows = interacting(1000, 0), interacting(1000, 1)
    jobs = [ours(surface, *rows, spread=".", tuning="reml"), ours(surface, *rows, tuning="grid")]
    work = f'`{surface}`, `spread="."`, 1,000 rows, 1,000 new'
    report(work, "the grid, with no spread", medians(jobs, 5))

    data = children(7000, 0)
    chart = "boxcox(y) ~ s(age, by=sex)"
    jobs = [
        drawn(chart, data, {"kind": "centiles"}, spread=["s(age)", "sex"], tuning="reml"),
        drawn("y ~ ns(age, 10) * sex", data, {"kind": "band"}),
    ]
    work = f'centile chart of `{chart}`, `spread=["s(age)", "sex"]`, 7,000 rows'
    report(work, "band plot of `y ~ ns(age, 10) * sex`", medians(jobs, 5))

    data = slopes(2000, 100, 0)
    mixed = "y ~ s(x) + (1 + x | g)"
    jobs = [
        ours(mixed, data, slopes(100, 100, 1), spread="x", tuning="reml"),
        lambda: smf.mixedlm("y ~ x", data, groups="g", re_formula="~x").fit(),
    ]
    work = f'`{mixed}`, `spread="x"`, 2,000 rows in 100 groups, 100 new'
    report(work, "statsmodels' `MixedLM` fit of the slope alone", medians(jobs, 5))

    data, k = growth_curves(50, 0)
    new = growth_curves(10, 1)[0]
    growth = "boxcox(y) ~ s(t) + (1 + t | k)"
    jobs = [
        ours(growth, data.assign(k=k), new, cluster="k", tuning="reml"),
        boosted_cv_plus(data, new, 10),
    ]
    work = f"`{growth}`, leaving out each of 50 clusters of 12, 120 new"
    report(work, "MAPIE CV+, boosting, 10 folds", medians(jobs, 5))

    largest, large = (
        ours("boxcox(y) ~ s(.)", curved(n, 0), curved(n // 10, 1), tuning="reml")
        for n in (10**6, 10**5)
    )
    work = "`boxcox(y) ~ s(.)`, 10⁶ rows, 10⁵ new"
    report(work, "the same at 10⁵ rows, 10⁴ new", medians([large, largest], 3)[::-1])

    tracemalloc.start()
    largest()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    print(f"\nPeak memory at 10⁶ rows: {peak / 1e6:.0f} MB.")
