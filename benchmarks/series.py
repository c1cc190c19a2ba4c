"""A backtest beside the same refits in statsmodels."""

import contextlib
import io
from functools import partial

import numpy as np
import pandas as pd
import statsmodels.formula.api as smf

from confpredict import backtest

from .common import duration, header, medians, row

START, STEPS = 100, 1000


def monthly(rows):
    rng, t = np.random.default_rng(0), np.arange(rows)
    y = t / 50 + np.sin(2 * np.pi * t / 12) + rng.normal(size=rows)
    return pd.DataFrame({"y": y, "t": t, "month": t % 12})


def ours(formula, data):
    with contextlib.redirect_stderr(io.StringIO()):  # the progress bar
        backtest(formula, data, start=START)


def refits(formula, data):
    """The fits alone: statsmodels is not asked for a prediction or an interval."""
    for stop in range(START, len(data)):
        smf.ols(formula, data[:stop]).fit()


def backtests():
    data = monthly(START + STEPS)
    header(f"{STEPS:,} steps", "`backtest`", "statsmodels' refits", "ratio")
    for formula in ("y ~ t", "y ~ t + C(month)"):
        times = medians([partial(work, formula, data) for work in (ours, refits)], 3)
        row(f"`{formula}`", *map(duration, times), f"{times[0] / times[1]:.2f}")
