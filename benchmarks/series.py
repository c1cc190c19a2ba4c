"""A backtest beside the same refits in statsmodels, and its forecasts beside ARIMA's."""

import contextlib
import io
import time
from functools import partial

import numpy as np
import pandas as pd
import statsmodels.api as sm
import statsmodels.formula.api as smf

from confpredict import backtest

from .common import duration, header, judged, medians, row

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


HORIZON = 12
DIRECT = "y ~ t + factor(month) + last(y) + lag(y, 12)"


def real_series():
    """Monthly series that come with statsmodels."""
    air = sm.datasets.co2.load_pandas().data["co2"].resample("MS").mean()["1965":]
    sea = sm.datasets.elnino.load_pandas().data.drop(columns="YEAR").to_numpy().ravel()
    return {"co2": air.to_numpy(), "elnino": sea}


def airline_ends(y, first):
    """The 90% intervals of ARIMA(0,1,1)(0,1,1), by row and horizon. It is refitted yearly."""
    ends = {}
    for n_known in range(first, len(y)):
        model = sm.tsa.SARIMAX(y[:n_known], order=(0, 1, 1), seasonal_order=(0, 1, 1, 12))
        if (n_known - first) % 12 == 0:
            params = model.fit(disp=False).params
        found = model.filter(params).get_forecast(HORIZON).conf_int(alpha=0.1)
        ends |= {(n_known + ahead, ahead + 1): found[ahead] for ahead in range(HORIZON)}
    return ends


def forecasts():
    header("series", "months", "`backtest` covers", "ARIMA covers", "score over ARIMA's", "time")
    for name, y in real_series().items():
        data = pd.DataFrame({"y": y, "t": range(len(y)), "month": np.arange(len(y)) % 12})
        began = time.perf_counter()
        with contextlib.redirect_stderr(io.StringIO()):
            table = backtest(DIRECT, data, horizon=range(1, HORIZON + 1)).table
        took = time.perf_counter() - began
        ends = airline_ends(y, len(y) // 2)
        theirs = np.array([ends[key] for key in zip(table.index, table["horizon"], strict=True)])
        coverage, score = judged(table["y"], table["lower"], table["upper"])
        their_coverage, their_score = judged(table["y"], *theirs.T)
        cells = (f"{each:.2f}" for each in (coverage, their_coverage, score / their_score))
        row(name, len(y), *cells, duration(took))
