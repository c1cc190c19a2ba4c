"""backtest() against conformal() on slices, a case by hand, and the identity for its miss rate."""

import csv

import numpy as np
import pandas as pd
import pytest
from problems import SHAPES, covers
from series_problems import drifting, regions

from confpredict import ConformalWarning, LeastSquares, backtest, conformal
from confpredict._studies.adaptation import Adaptation, Forecast


def adaptation_table(run):
    rows = list(csv.reader(run.summary().as_csv().splitlines()))
    header, *rest = rows[rows.index(["Adaptation"]) + 1 :]
    body = rest[: [len(row) == len(header) for row in rest].index(False)]
    return pd.DataFrame(body, columns=header).astype(
        {"steps": int, "miss rate": float, "shift": float}
    )


def test_a_case_by_hand():
    """With two rows and alpha = 1/3, y is in the region unless it is the strangest of the three.

    The strangest is the farthest from their mean, so rows a < b give [2a - b, 2b - a]: the fit,
    plus or minus 1.5 (b - a). At adapt = 3 log 2, a hit halves the width and a miss multiplies it
    by 4.
    """
    run = backtest("y ~ 1", {"y": [0, 2, 3, 7, 6]}, window=2, alpha=1 / 3, adapt=3 * np.log(2))
    expected = [[1, 1 - 3, 1 + 3], [2.5, 2.5 - 1.5 / 2, 2.5 + 1.5 / 2], [5, 5 - 6 * 2, 5 + 6 * 2]]
    np.testing.assert_allclose(regions(run.table), expected)
    assert run.table["covered"].to_dict() == {2: True, 3: False, 4: True}
    assert run.coverage == 2 / 3
    np.testing.assert_allclose(run.intervals(), [[6.5, 5, 8]])


def test_an_upper_bound_by_hand():
    """With two rows and alpha = 1/3 the bound is the larger. A hit takes log 2 from c.

    Step 2: the bound 2 covers -1, from 3 away. Step 3: the bound 2 is 1.5 from its fit, so the unit
    is 3, and it drops by (2 - 1) * 3 to -1, across the fit. It misses 1, from 1 away, so c = log 2.
    Step 4: the bound 1 is 1 from its fit, the median gap is 2, and it rises by (2 - 1) * 2.
    """
    options = {"window": 2, "alpha": 1 / 3, "adapt": 3 * np.log(2), "shape": "upper"}
    table = backtest("y ~ 1", {"y": [0, 2, -1, 1, 0]}, **options).table
    np.testing.assert_allclose(table["upper"], [2, -1, 3])
    assert table["covered"].tolist() == [True, False, True] and (table["lower"] == -np.inf).all()


@pytest.mark.parametrize(
    ("formula", "options"),
    [
        ("log(y) ~ ns(x, 3) + g", {}),
        ("scale(y) ~ t", {"shape": "equal-tailed", "level": 0.8}),
        ("y ~ t", {"weights": "w", "by": "g", "shape": "lower"}),
        ("y ~ t", {"method": "polynomial", "confidence": 0.8}),
        ("y ~ t", {"method": "cqr", "sampling_weights": "w", "alpha": 0.3}),
        ("y ~ t", {"method": "cv+"}),
        ("y ~ t", {"method": "split", "cluster": "t"}),
        ("count ~ x", {"family": "poisson"}),
        ("cbind(count, n - count) ~ x", {"family": "binomial"}),
        ("boxcox(y) ~ s(x)", {"spread": "x"}),
        (["y ~ t", "log(y) ~ x"], {}),
        ("y ~ I(x > knot)", {"env": {"knot": 5}}),
    ],
)
def test_without_adaptation_each_step_is_a_call_of_conformal(formula, options, quiet):
    data = drifting(55)
    run = backtest(formula, data, start=50, window=51, horizon=2, adapt=0, **options)
    expected = [
        conformal(formula, data[max(0, row - 52) : row - 1], **options).intervals(data[row:][:1])
        for row in range(51, 55)
    ]
    pd.testing.assert_frame_equal(run.table[["fit", "lower", "upper"]], pd.concat(expected))
    latest = conformal(formula, data[4:], **options)
    pd.testing.assert_frame_equal(run.intervals(data[:3]), latest.intervals(data[:3]))


@pytest.mark.parametrize("horizon", [1, 3])
def test_the_adaptation_run_literally_and_its_identity(horizon):
    data, gamma = drifting(130), 0.3
    adapt = gamma * np.sqrt(horizon)
    run, plain = (backtest("y ~ t", data, start=30, horizon=horizon, adapt=a) for a in (adapt, 0))
    misses, expected = [], []
    for fit, lower, upper, y, _ in plain.table.to_numpy():
        known = misses[: max(0, len(misses) - horizon + 1)]
        factor = np.exp(gamma * (sum(known) - 0.1 * len(known)))
        expected.append([fit, fit - factor * (fit - lower), fit + factor * (upper - fit)])
        misses.append(not expected[-1][1] <= y <= expected[-1][2])
    np.testing.assert_allclose(regions(run.table), expected)
    # The last c shows in how much wider than the plain one the next interval is.
    widths = [np.ptp(each.intervals({"t": [131]}).to_numpy()) for each in (run, plain)]
    c = np.log(widths[0] / widths[1])
    assert 1 - run.coverage == pytest.approx(0.1 + c / (gamma * len(misses)), abs=1e-12)
    assert plain.coverage < 0.7 < 0.84 < run.coverage


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("alpha", [0.1, 0.5])
def test_the_long_run_rate_holds_for_a_trend_that_the_model_lacks(shape, alpha):
    """The fit lags ever further below the series, so a lower bound must cross it."""
    data = pd.DataFrame({"y": np.arange(300) / 10 + np.random.default_rng(0).normal(size=300)})
    run = backtest("y ~ 1", data, start=20, shape=shape, alpha=alpha, adapt=0.5)
    table, found = run.table, adaptation_table(run)
    tails = [table["y"] < table["lower"], table["y"] > table["upper"]]
    assert run.coverage == pytest.approx(1 - alpha, abs=0.03)
    assert (table["covered"] == covers(table, table["y"])).all()
    np.testing.assert_allclose(
        found["miss rate"], alpha / len(found) + found["shift"] / (0.5 * 280)
    )
    if shape != "equal-tailed":
        assert found["miss rate"][0] == pytest.approx(1 - run.coverage)
    else:  # ends that cross give an empty region, which hides its tail from the table
        hidden = table["lower"].isna().mean()
        shown = np.mean(tails, axis=1)
        assert (np.abs(found["miss rate"] - shown) <= hidden + 1e-12).all()
        np.testing.assert_allclose(found["miss rate"], alpha / 2, atol=0.03)
    if shape == "lower":
        assert (table["lower"] > table["fit"]).mean() > 0.8


@pytest.mark.parametrize("horizon", [1, 2, 4])
@pytest.mark.parametrize(
    ("formula", "options"),
    [
        ("y ~ ns(x, 3) + scale(t)", {}),
        ("y ~ g + center(x)", {"shape": "upper", "method": LeastSquares(ridge=5)}),
        ("y ~ C(g, contr.sum) + t", {"shape": "equal-tailed", "alpha": 0.3}),
        ("y ~ t", {"by": "g", "alpha": 0.3, "time": "floor(t / 2)", "window": 30}),
    ],
)
def test_nothing_from_the_future_reaches_an_interval(formula, options, horizon, quiet):
    data = drifting(56)
    step = data["t"] // 2 if "time" in options else data["t"]
    now = step[47]
    # All but the predictors of this step is changed, in every step too late for its fit.
    changed, late = data.copy(), step > now - horizon
    changed.loc[late, "y"] *= -50
    changed.loc[late & (step != now), ["x", "g"]] = 99.0, "A level that sorts first"
    first, second = (
        regions(backtest(formula, each, start=34, horizon=horizon, **options).table)
        for each in (data, changed)
    )
    pd.testing.assert_frame_equal(first[step[first.index] == now], second[step[first.index] == now])
    assert not first[-1:].equals(second[-1:])
    # One step earlier, the same change does reach it.
    changed.loc[step == now - horizon, "y"] *= -50
    third = backtest(formula, changed, start=34, horizon=horizon, **options).table
    assert not first.loc[47].equals(regions(third).loc[47])


def test_a_later_label_does_not_renumber_the_earlier_ones():
    data = drifting(40).assign(g=np.resize(["a", "c", "d"], 40))
    changed = data.copy()
    changed.loc[39, ["g", "x"]] = "b", np.nan
    first, second = (
        regions(backtest("y ~ x + as.numeric(factor(g))", each, start=35).table)[:-1]
        for each in (data, changed)
    )
    pd.testing.assert_frame_equal(first, second)


@pytest.mark.parametrize("shape", SHAPES)
def test_the_adaptation_has_no_units(shape):
    data = drifting(60)
    first, second = (
        backtest(f"{left} ~ t", data, start=25, shape=shape).table
        for left in ("y", "I(1e-6 * y - 3)")
    )
    np.testing.assert_allclose((regions(second) + 3) * 1e6, regions(first), rtol=1e-5)


def test_a_step_of_tied_rows_moves_c_once_by_its_weighted_share_of_misses():
    data = drifting(120).assign(day=lambda frame: frame["t"] // 4)
    options = {"time": "day", "start": 41, "sampling_weights": "w"}
    run, plain = backtest("y ~ t", data, **options), backtest("y ~ t", data, adapt=0, **options)
    table = run.table.join(data[["day", "w"]])
    assert table.index[0] == 44  # start is rounded up to a whole step
    sums = table.assign(missed=table["w"] * ~table["covered"]).groupby("day")[["missed", "w"]].sum()
    c = (0.25 * (sums["missed"] / sums["w"] - 0.1)).cumsum().shift(fill_value=0)
    factors = (table["upper"] - table["fit"]) / (plain.table["upper"] - table["fit"])
    np.testing.assert_allclose(np.log(factors), c[table["day"]], atol=1e-12)
    assert run.coverage == pytest.approx(np.average(table["covered"], weights=table["w"]))


def test_each_group_adapts_alone():
    data = drifting(140)
    run, plain = (backtest("y ~ t", data, start=50, by="g", adapt=g) for g in (0.25, 0))
    new = pd.DataFrame({"t": 140, "g": ["b", "a"]})
    widths = [np.ptp(each.intervals(new).to_numpy(), axis=1) for each in (run, plain)]
    sums = (0.25 * (0.9 - run.table["covered"])).groupby(data["g"]).sum()
    np.testing.assert_allclose(np.log(widths[0] / widths[1]), sums[["b", "a"]])
    found = adaptation_table(run).set_index("group")["shift"]
    np.testing.assert_allclose(found[["a", "b"]], sums)
    with pytest.warns(ConformalWarning, match="no training rows for group 'z'"):
        assert run.intervals({"t": [140], "g": ["z"]})["upper"][0] == np.inf


def test_the_whole_line_covers_but_does_not_narrow_later_regions():
    data = drifting(40)
    with pytest.warns(ConformalWarning, match="In 6 of 38 fits.* whole line") as caught:
        early = backtest("y ~ 1", data, start=3)
    assert len(caught) == 1 and early.table["covered"][:6].all()
    pd.testing.assert_frame_equal(early.table[6:], backtest("y ~ 1", data, start=9).table)
    assert adaptation_table(early)["steps"][0] == 31


def test_an_interval_of_no_width_can_still_widen(quiet):
    y = np.r_[np.zeros(100), np.resize([1.0, -1.0], 9)]
    run, plain = (
        backtest("y ~ 1", {"y": y}, start=99, method="transformation", adapt=g) for g in (1, 0)
    )
    assert plain.table["covered"].tolist() == [True] + [False] * 9
    assert run.table["covered"].sum() >= 6


def test_an_empty_region_is_a_miss_and_then_grows_from_its_fit():
    ends = np.full((4, 2), np.nan)
    plain = Forecast(np.zeros(4), ends, np.full(4, np.inf))
    adaptation, ones = Adaptation(2 * np.log(2), 0.5, "two-sided", None), np.ones(4)
    moved, state = adaptation.run(plain, 2 * ones, np.arange(4), np.zeros(4, int), ones, 1)
    # The outcomes lie 2 from the fit. A miss adds log 2 to c, and a hit takes it away.
    np.testing.assert_allclose(moved[:2], [[np.nan, np.nan], [-2, 2]])
    assert state.steps[0, 0] == 4


@pytest.mark.parametrize("shape", SHAPES)
def test_ends_stay_in_the_support(shape, quiet):
    data = drifting(90)
    data.loc[50:, "count"] = np.random.default_rng(1).choice([0, 1, 19, 20], 40)
    options = {"start": 40, "shape": shape, "family": "binomial", "method": "split", "alpha": 0.3}
    run, plain = (backtest("cbind(count, n - count) ~ x", data, adapt=g, **options) for g in (1, 0))
    ends = pd.concat([run.table, run.intervals({"x": [1, 9]}, trials=20)])[["lower", "upper"]]
    assert np.isin(ends.dropna(), np.arange(21)).all()
    assert abs(run.coverage - 0.7) <= max(0.1, abs(plain.coverage - 0.7))
    assert run.table[:1].equals(plain.table[:1]) and not run.table.equals(plain.table)


def test_one_hit_does_not_cut_a_count_from_each_end():
    data = {"y": np.r_[np.resize([3, 4, 5, 6, 7], 40), 5, 5]}
    table = backtest("y ~ 1", data, start=40, family="poisson").table
    assert table[["lower", "upper"]].to_numpy().tolist() == [[3, 7], [3, 7]]


def test_a_huge_rate_overflows_nothing():
    table = backtest("y ~ t", drifting(60), start=20, adapt=1e6).table
    assert np.isfinite(regions(table)).all(axis=None) and not table["covered"].all()
