"""Several horizons, lags and stacked series, against columns that are shifted by hand."""

import pickle

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from everyday import said
from problems import prose
from series_problems import drifting, regions

from confpredict import ConformalError, ConformalWarning, backtest, conformal
from confpredict._fit.fit import Fit

N = 48
LONG = drifting(N + 4).assign(
    quarter=np.arange(N + 4) % 4, date=pd.date_range("2020-01-01", periods=N + 4, freq="MS")
)
DATA, FUTURE = LONG[:N], LONG[N:].drop(columns=["y", "count"])
SHOPS = pd.concat(
    [drifting(30, seed).assign(shop=name)[seed:] for seed, name in enumerate("abc")],
    ignore_index=True,
).sample(frac=1, random_state=0)
LAGGED = "y ~ t + factor(quarter) + last(y) + lag(y, 4)"


def shifted(data, h, by=None):
    columns = data if by is None else data.sort_values("t").groupby(by)
    return data.assign(
        y0=columns["y"].shift(h),
        y2=columns["y"].shift(h + 2),
        y4=columns["y"].shift(4),
        x0=columns["x"].shift(h),
        g0=columns["g"].shift(h),
        count0=columns["count"].shift(h),
    )


def at(run, h):
    table = run.table
    return table[table["horizon"] == h].drop(columns="horizon")


@pytest.fixture(scope="module")
def run():
    return backtest(LAGGED, DATA, time="t", start=36, horizon=range(1, 5))


@pytest.mark.parametrize(
    ("formula", "by_hand", "options", "by_hand_options"),
    [
        ("y ~ t + last(y) + last(y, 2) + lag(y, 4)", "y ~ t + y0 + y2 + y4", {}, {}),
        ("y ~ x + lag(y, k=2 * 2)", "y ~ x + y4", {"window": 30}, {}),
        ("y ~ x", "y ~ x", {"by": "g", "shape": "equal-tailed", "alpha": 0.3}, {}),
        ("log(y) ~ last(log(y)) + log(last(x))", "log(y) ~ log(y0) + log(x0)", {}, {}),
        ("log(y / last(y)) ~ last(g):x", "log(y / y0) ~ g0:x", {}, {}),
        ("y ~ offset(last(y))", "y ~ offset(y0)", {"method": "cv+"}, {}),
        ("y ~ last(y) + last( `y`, 0) + last(x) - last(x )", "y ~ y0", {}, {}),
        ("y ~ ns(last(y), 2)", "y ~ ns(y0, 2)", {"method": "split", "alpha": 0.2}, {}),
        ("y ~ s(last(y))", "y ~ s(y0)", {"spread": "last(x)"}, {"spread": "x0"}),
        (["y ~ last(y)", "y ~ lag(y, 4)"], ["y ~ y0", "y ~ y4"], {"spread": "."}, {}),
        ("y ~ t", "y ~ t", {"weights": "1 / last(x)"}, {"weights": "1 / x0"}),
        ("y ~ last(y)", "y ~ y0", {"missing": "keep"}, {}),
        ("y ~ last(y)", "y ~ y0", {"method": "normal", "sampling_weights": None}, {}),
        ("count ~ x + last(log1p(count))", "count ~ x + log1p(count0)", {"family": "poisson"}, {}),
    ],
)
def test_each_horizon_is_the_backtest_of_columns_shifted_by_hand(
    formula, by_hand, options, by_hand_options, quiet
):
    found = backtest(formula, DATA, time="t", start=42, horizon=[3, 1], **options)
    coming = pickle.loads(pickle.dumps(found)).intervals(FUTURE[:3], back_transform=True)
    for h, rows in {1: [N], 3: [N + 1, N + 2]}.items():
        data = shifted(LONG, h)
        single = backtest(
            by_hand, data[:N], time="t", start=42, horizon=h, **options | by_hand_options
        )
        pd.testing.assert_frame_equal(at(found, h), single.table, rtol=1e-7)
        expected = single.intervals(data.loc[rows], back_transform=True)
        pd.testing.assert_frame_equal(coming.loc[rows], expected, rtol=1e-7)


def test_a_forecast_is_a_conformal_fit_to_the_shifted_rows():
    found = backtest("y ~ last(y)", DATA, start=44, horizon=[1, 2], adapt=0).intervals()
    for h in (1, 2):
        fit = conformal("y ~ y0", shifted(DATA, h))
        np.testing.assert_allclose(found.iloc[[h - 1]], fit.intervals({"y0": DATA["y"][-1:]}))


def test_the_dot_leaves_out_the_lags():
    data = DATA[["y", "x"]]
    dotted, named = (backtest(f"y ~ {x} + log(last(y))", data, start=44) for x in ".x")
    pd.testing.assert_frame_equal(dotted.table, named.table)
    assert "horizon" not in named.table
    restored = pickle.loads(pickle.dumps(dotted))
    pd.testing.assert_frame_equal(restored.intervals({"x": [2]}), named.intervals({"x": [2]}))


def test_a_column_that_is_named_like_a_lag_keeps_its_values():
    data = DATA.rename(columns={"x": "last(y)"})
    found = backtest("y ~ `last(y)` + last(y)", data, start=44)
    expected = backtest("y ~ x + y0", shifted(DATA, 1), start=44)
    pd.testing.assert_frame_equal(found.table, expected.table)


def test_the_callers_own_functions_keep_their_meaning():
    def lag(x, k):
        return x * k

    found = backtest("y ~ lag(x, 2) + last(t)", DATA, start=44, horizon=3, env={"last": np.sqrt})
    expected = backtest("y ~ x + sqrt(t)", DATA, start=44, horizon=3)
    pd.testing.assert_frame_equal(found.table, expected.table)


@pytest.mark.parametrize("formula", ["y ~ last(y) + last(x, 1)", "y ~ lag(y, 3)"])
def test_nothing_after_its_origin_reaches_a_forecast(formula):
    changed = DATA.assign(**{name: DATA[name].where(DATA["t"] <= 40, 0) for name in "xy"})
    first, second = (
        backtest(formula, each, start=36, horizon=[1, 2, 3]) for each in (DATA, changed)
    )
    origins = first.table.index - first.table["horizon"]
    is_same = np.isclose(regions(first.table), regions(second.table), rtol=1e-12).all(axis=1)
    np.testing.assert_array_equal(is_same, origins <= 40)


@pytest.mark.parametrize(("formula", "n_fits"), [("y ~ lag(y, 4)", 5), ("y ~ last(y)", 5 + 4 + 3)])
def test_horizons_with_one_design_share_their_fits(formula, n_fits, monkeypatch):
    fits, of_plan = [], Fit.of_plan
    monkeypatch.setattr(Fit, "of_plan", lambda *given: fits.append(1) or of_plan(*given))
    backtest(formula, DATA, start=44, horizon=range(1, 4))
    assert len(fits) == n_fits


@pytest.mark.parametrize("in_index", [False, True])
def test_stacked_series_read_their_own_lags(in_index):
    data = SHOPS.set_index(["shop", "t"]) if in_index else SHOPS
    found = backtest("y ~ last(y) + lag(y, 4)", data, time="t", series="shop", horizon=[1, 2])
    coming = found.intervals()
    assert coming.index.tolist() == [(shop, t) for shop in "abc" for t in (30, 31)]
    for h in (1, 2):
        longer = pd.concat([SHOPS, coming.index.to_frame()], ignore_index=True)
        hand = shifted(longer, h, "shop")
        single = backtest("y ~ y0 + y4", hand[: len(SHOPS)], time="t", horizon=h)
        np.testing.assert_allclose(at(found, h).astype(float), single.table.astype(float))
        np.testing.assert_allclose(coming[h - 1 :: 2], single.intervals(hand[hand["t"] == 29 + h]))
    given = found.intervals({"shop": ["c", "a"], "t": [31, 30]})
    np.testing.assert_allclose(given, coming.iloc[[5, 0]])
    titles = [ax.get_title("left") for ax in found.plot(kind="forecast").axes]
    assert titles == ["shop = a", "shop = b", "shop = c"]
    assert len(found.plot().axes) == 4 and "3, by shop" in prose(found.summary())
    with pytest.raises(ConformalError, match="no series for label 'd'"):
        found.intervals({"shop": ["d"], "t": [30]})


def test_a_series_that_skips_a_step_lacks_that_lag():
    data = SHOPS.query("not (shop == 'b' and t == 25)")
    with pytest.warns(ConformalWarning, match="uneven for label 'b'"):
        table = backtest("y ~ last(y)", data, time="t", series="shop").table
    lacking = data.loc[table.index[table["fit"].isna()], ["shop", "t"]]
    assert lacking.to_numpy().tolist() == [["b", 26]]


def test_stacked_series_with_no_time_warn():
    stacked = SHOPS.sort_index()
    assert "time='t'" in said(lambda: backtest("y ~ last(y)", stacked, start=85))


CALENDARS = {
    "numbers": 1990 + np.arange(N + 4) / 12,
    "month starts": LONG["date"],
    "month ends": LONG["date"] + pd.offsets.MonthEnd(),
    "each 15th": LONG["date"] + pd.Timedelta(days=14),
    "periods": LONG["date"].dt.to_period("M"),
    "working days": pd.bdate_range("2024-01-01", periods=N + 4),
    "a change of clocks": pd.date_range("2024-02-11", periods=N + 4, tz="Europe/Paris"),
    "durations": pd.to_timedelta(np.arange(N + 4), "h"),
}


@pytest.mark.parametrize("kind", CALENDARS)
def test_a_row_finds_its_horizon_in_any_calendar(run, kind):
    data = LONG.assign(when=CALENDARS[kind])
    found = backtest(LAGGED, data[:N], time="when", start=36, horizon=range(1, 5))
    expected = run.intervals(FUTURE).to_numpy()
    np.testing.assert_allclose(found.intervals(data[-2:-1]), expected[2:3])
    np.testing.assert_allclose(found.intervals(data[N:][::-1]), expected[::-1])
    coming = found.intervals()
    np.testing.assert_allclose(coming, expected)
    times = LONG["date"] if kind == "periods" else data["when"]
    wanted = times[N:].tolist()
    assert coming.index.tolist() == (
        pytest.approx(wanted, rel=1e-10) if kind == "numbers" else wanted
    )
    assert found.plot(kind="forecast").axes[0].get_xlabel() == "when"


def test_rows_with_no_time_go_by_a_counter_or_their_order(run):
    counted = backtest(LAGGED, DATA, start=36, horizon=range(1, 5))
    pd.testing.assert_frame_equal(counted.intervals(FUTURE[2:3]), run.intervals(FUTURE[2:3]))
    assert "no t, so they are taken as" in said(lambda: counted.intervals({"quarter": [2]}))
    dated = backtest("y ~ x + last(y)", DATA, time="date", start=44, horizon=[1, 2])
    pd.testing.assert_frame_equal(dated.intervals(FUTURE[["x"]][:2]), dated.intervals(FUTURE[:2]))
    assert "next steps, in order" in said(lambda: dated.intervals(FUTURE[["x"]][:1]))
    late = FUTURE[:1].assign(date=pd.Timestamp("2024-01-31"))
    assert "between two steps" in said(lambda: dated.intervals(late))
    assert dated.intervals([]).empty


def test_ordered_labels_are_placed_by_their_categories():
    weeks = [f"week {t}" for t in range(N + 2)]
    data = DATA.assign(week=pd.Categorical(weeks[:N], weeks, ordered=True))
    found = backtest("y ~ last(y)", data, time="week", start=44, horizon=[1, 2])
    np.testing.assert_allclose(found.intervals({"week": weeks[-1:]}), found.intervals()[1:])
    with pytest.raises(ConformalError, match="'week 100' in newdata, whose order is unknown"):
        found.intervals({"week": ["week 100"]})


def test_uneven_gaps_warn_where_steps_are_counted():
    data = DATA.drop(20)
    for formula, horizon in [("y ~ last(y)", 1), ("y ~ 1", [1, 2])]:
        with pytest.warns(ConformalWarning, match="uneven, as from 2021-08-01 to 2021-10-01"):
            found = backtest(formula, data, time="date", start=44, horizon=horizon)
    assert found.intervals().index.name == "horizon" and "uneven" in prose(found.summary())
    np.testing.assert_allclose(found.intervals(FUTURE[:2]), found.intervals())
    assert found.plot(kind="forecast").axes
    assert not said(lambda: backtest("y ~ 1", data, time="date", start=44, horizon=2))


def test_a_missing_last_value_is_not_replaced_by_an_older_one():
    data = DATA.assign(y=DATA["y"].mask(DATA["t"] == N - 1))
    with pytest.warns(ConformalWarning) as caught:
        assert backtest("y ~ last(y)", data, start=44).intervals().isna().all(axis=None)
    no_response, no_lag = (str(each.message) for each in caught)
    assert "pass them as newdata" in no_response and "that last(y) reads for row 48" in no_lag
    with pytest.raises(ConformalError, match="y is missing in row 47"):
        backtest("y ~ last(y)", data, start=44, missing="raise")
    assert backtest("y ~ last(y)", DATA, start=44, horizon=[1, 2], missing="raise").coverage > 0


def test_rows_beyond_the_longest_horizon(run):
    with pytest.raises(ConformalError, match=r"lags reach only to horizon=4.*range\(1, 7\)"):
        run.intervals({"t": [N + 5], "quarter": [0]})
    plain = backtest("y ~ t", DATA, start=44, horizon=[1, 2])
    assert "horizon=range(1, 5)" in said(lambda: plain.intervals(FUTURE))
    with pytest.raises(ConformalError, match="t is missing or infinite in row 0"):
        plain.intervals({"t": [np.nan]})


def test_only_counters_and_cycles_are_carried_on():
    data = DATA.assign(pulse=DATA["t"] == 20, wave=np.sin(DATA["t"] * np.pi / 6))
    found = backtest("y ~ g + wave", data, start=44, horizon=[1, 2])
    given = {"g": ["a", "b"], "wave": np.sin(np.array([N, N + 1]) * np.pi / 6)}
    np.testing.assert_allclose(found.intervals(), found.intervals(given))
    with pytest.raises(ConformalError, match="does not say what 'x', 'pulse' will be"):
        backtest("y ~ t + x + pulse", data, start=44, horizon=[1, 2]).plot(kind="forecast")


def test_newdata_needs_only_what_cannot_be_carried_on():
    found = backtest(f"{LAGGED} + x", DATA, time="date", start=42, horizon=range(1, 5))
    pd.testing.assert_frame_equal(found.intervals(FUTURE[["x"]]), found.intervals(FUTURE))
    third = FUTURE[2:3]
    pd.testing.assert_frame_equal(found.intervals(third[["x", "date"]]), found.intervals(third))
    with pytest.raises(ConformalError, match=r"no column 'x'\. Its columns are 't'\.$"):
        found.intervals(FUTURE[["t"]])


def test_messages_name_dated_rows_by_their_dates():
    data = DATA.assign(y=DATA["y"].mask(DATA["t"] == 3)).set_index("date").to_period()
    with pytest.raises(ConformalError, match="missing in row '2020-04' of"):
        backtest("y ~ t", data, missing="raise")


def test_the_summary_has_a_row_for_each_horizon(run):
    rows = run.summary().as_csv().splitlines()
    first = next(place for place, row in enumerate(rows) if row.startswith("horizon,rows"))
    for h in range(1, 5):
        table = at(run, h)
        width = table["upper"] - table["lower"]
        missed = (table["lower"] - table["y"]).clip(0) + (table["y"] - table["upper"]).clip(0)
        cells = np.array(rows[first + h].split(","), dtype=float)[[0, 1, 2, 4, 6]]
        expected = [h, 13 - h, table["covered"].mean(), width.mean(), (width + 20 * missed).mean()]
        np.testing.assert_allclose(cells, expected)
    assert run.coverage == pytest.approx(run.table["covered"].mean())
    assert run.table.index.is_monotonic_increasing


def test_the_figure_draws_the_series_and_then_its_intervals():
    found = backtest("log(y) ~ x + last(log(y))", DATA, time="t", start=40, horizon=range(1, 5))
    _, ax = plt.subplots()
    found.plot(ax, kind="forecast", newdata=FUTURE[::-1], back_transform=True)
    expected = found.intervals(FUTURE, back_transform=True)
    observed, centre = ax.lines
    np.testing.assert_allclose(observed.get_xydata(), DATA[["t", "y"]])
    np.testing.assert_allclose(centre.get_xydata(), np.c_[FUTURE["t"], expected["fit"]])
    heights = np.unique(ax.collections[0].get_paths()[0].vertices[:, 1])
    np.testing.assert_allclose(heights, np.unique(expected[["lower", "upper"]]))
    assert "no proof" in ax.get_title("left")
    fits = found.plot(horizon=3).axes[0].lines[0].get_ydata()
    np.testing.assert_allclose(fits, at(found, 3)["fit"])


@pytest.mark.parametrize(
    ("formula", "options", "message"),
    [
        ("y ~ lag(y, 2)", {"horizon": range(1, 4)}, r"not yet known 3 steps.*Write last\(y\)"),
        ("y ~ lag(y)", {"horizon": 2}, "not yet known"),
        ("y ~ lag(y, 0)", {}, "not yet known"),
        ("y ~ t", {"by": "lag(y) > 0", "horizon": 2}, "not yet known"),
        *[
            (f"y ~ {call}", {}, "one whole number of steps back")
            for call in ("lag(y, -1)", "last(y, 1.5)", "lag(y, t)", "lag(y, c(1, 2))", "last()")
        ],
        ("y ~ last(y - lag(y, 4))", {}, "no lag in it"),
        ("y ~ last(scale(y))", {}, "learns from later rows"),
        ("y ~ last(y - mean(y))", {}, "learns from later rows"),
        ("y ~ last(log(x - 2))", {}, "undefined in rows"),
        ("y ~ last(y)", {"subset": "last(y) > 0"}, "no function 'last'"),
        ("y ~ last(y)", {"time": "quarter"}, "quarter 0 has more. Pass series="),
        ("y ~ 1", {"time": "quarter", "series": "g"}, "one row of each series"),
        ("y ~ 1", {"series": "g"}, "needs time="),
        ("y ~ 1", {"time": "t", "series": "shop"}, "no column 'shop'"),
        ("y ~ 1", {"time": "t", "series": 3}, "must name a column"),
        ("y ~ 1", {"horizon": []}, "horizon must be"),
        ("y ~ 1", {"horizon": range(3)}, "at least 1, not 0"),
        ("y ~ 1", {"horizon": [1, 30]}, "horizon=30 leave nothing"),
    ],
)
def test_refusals(formula, options, message):
    with pytest.raises(ConformalError, match=message):
        backtest(formula, DATA, **options)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"ax": "forecast"}, "Write kind='forecast'"),
        ({"kind": "fan"}, "kind must be one of"),
        ({"newdata": FUTURE}, "newdata= is not for kind='backtest'"),
        ({"kind": "forecast", "horizon": 2}, "horizon= is not for"),
        ({"horizon": 5}, "one of 1, 2, 3, 4, not 5"),
    ],
)
def test_refusals_of_the_plot(run, options, message):
    with pytest.raises(ConformalError, match=message):
        run.plot(**options)


def test_conformal_points_to_backtest_for_lags():
    with pytest.raises(ConformalError, match=r"backtest\(\) reads lag\(\) and last\(\)"):
        conformal("y ~ last(y)", DATA)
