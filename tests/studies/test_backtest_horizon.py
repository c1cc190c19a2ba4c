"""A backtest far ahead, out of order, and on the response's own scale."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from everyday import said
from problems import prose
from series_problems import drifting

from confpredict import ConformalError, backtest

DATA = drifting(40).assign(date=pd.date_range("2020-01-01", periods=40, freq="MS"))
FUTURE = pd.DataFrame(
    {"t": range(40, 46), "x": 5, "date": pd.date_range("2023-05-01", periods=6, freq="MS")}
)


def test_a_band_two_years_ahead_stays_in_proportion():
    """With the full step at this horizon, the band grows wider than the whole series."""
    monthly = sm.datasets.co2.load_pandas().data["co2"].resample("MS").mean()["1965":"1997"]
    data = pd.DataFrame({"y": monthly, "t": range(len(monthly)), "month": monthly.index.month})
    run = backtest("y ~ t + factor(month)", data, window=120, horizon=24)
    assert (run.table["upper"] - run.table["lower"]).max() < np.ptp(data["y"]) / 4
    assert "larger adapt" not in prose(run.summary())


@pytest.mark.parametrize(
    ("formula", "time"), [("y ~ t", "t"), ("y ~ t", None), ("y ~ x", "date"), ("y ~ x", "t")]
)
@pytest.mark.parametrize("horizon", [1, 3])
def test_rows_beyond_the_horizon_warn(formula, time, horizon):
    run = backtest(formula, DATA, time=time, start=35, horizon=horizon)
    assert "horizon=6" in said(lambda: run.intervals(FUTURE))
    assert not said(lambda: run.intervals(FUTURE[:horizon]))
    assert not said(lambda: run.intervals(DATA))
    assert not said(lambda: run.intervals(FUTURE.iloc[[0] * 9]))


def test_one_far_row_warns_and_so_do_many_without_a_time():
    run = backtest("y ~ x", DATA, time="date", start=35)
    assert "horizon=6" in said(lambda: run.intervals(FUTURE[-1:]))
    assert "larger horizon" in said(lambda: run.intervals(FUTURE[["x"]]))
    assert not said(lambda: run.intervals(FUTURE[["x"]][:1]))


DATED = DATA[["y", "x", "date"]]
OUT_OF_ORDER = {
    "newest first": DATED[::-1].reset_index(drop=True),
    "text": DATED[::-1].astype({"date": str}),
    "periods": DATED.assign(date=DATED["date"].dt.to_period("M"))[::-1],
    "index": DATED[::-1].set_index("date"),
    "panel": pd.concat([DATED[:20].assign(id=i) for i in (1, 2)]).set_index(["id", "date"]),
}


@pytest.mark.parametrize("kind", OUT_OF_ORDER)
def test_dates_that_do_not_rise_warn(kind):
    assert "time='date'" in said(lambda: backtest("y ~ x", OUT_OF_ORDER[kind], start=36))


def test_dates_that_rise_are_quiet_beside_others_that_do_not():
    data = DATED.assign(born=DATED["date"].to_numpy()[::-1])
    assert not said(lambda: backtest("y ~ x", data, start=36))


@pytest.mark.parametrize(
    ("left", "undo"),
    [("log(y)", np.exp), ("log(y / w)", lambda ends: np.exp(ends).mul(DATA["w"][20:], axis=0))],
)
def test_the_summary_and_the_plot_transform_back(left, undo):
    run = backtest(f"{left} ~ t", DATA, start=20)
    ends = undo(run.table[["lower", "upper"]])
    rows = run.summary(back_transform=True).as_csv().splitlines()
    adapted = next(row for row in rows if row.startswith("adapted")).split(",")
    assert float(adapted[1]) == pytest.approx(run.coverage)
    assert float(adapted[4]) == pytest.approx((ends["upper"] - ends["lower"]).mean())
    top = run.plot(back_transform=True).axes[0]
    low, high = top.get_ylim()
    assert top.get_ylabel() == "y" and low < DATA["y"][20:].min() < DATA["y"][20:].max() < high


def test_a_left_side_that_each_fit_learns_is_not_transformed_back():
    with pytest.raises(ConformalError, match="each fit learned its own"):
        backtest("scale(y) ~ t", DATA, start=36).summary(back_transform=True)


@pytest.mark.parametrize("name", ["h", "n_ahead", "steps"])
def test_other_names_for_the_horizon_lead_to_it(name):
    assert "horizon=" in said(lambda: backtest("y ~ t", DATA, **{name: 12}))
