"""What backtest() takes as a series, what it refuses, and what it reports."""

import doctest
import inspect
import pickle
import pickletools
import re
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from problems import prose
from series_problems import drifting, regions

from confpredict import Backtest, ConformalError, ConformalWarning, Prefit, _progress, backtest
from confpredict._studies.backtest_record import FORMAT_VERSION

DATA = drifting(40)
MONTHS = pd.period_range("2020-01", periods=40, freq="M")
NAMES = [f"week {i}" for i in range(40)]  # as text, week 10 would come before week 2
TIMES = {
    "numbers": np.arange(40) / 7,
    "periods": MONTHS,
    "dates": MONTHS.to_timestamp(),
    "zoned": pd.date_range("2020-10-25", periods=40, freq="15min", tz="Europe/Paris"),
    "durations": pd.to_timedelta(np.arange(40), "s"),
    "ordered": pd.Categorical(NAMES, NAMES, ordered=True),
}


@pytest.fixture(scope="module")
def run():
    return backtest("y ~ t", DATA, start=20)


@pytest.mark.parametrize("kind", TIMES)
def test_time_sorts_the_rows(kind, run):
    shuffled = DATA.assign(when=TIMES[kind]).sample(frac=1, random_state=0)
    before = shuffled.copy()
    found = pickle.loads(pickle.dumps(backtest("y ~ t", shuffled, time="when", start=20)))
    pd.testing.assert_frame_equal(found.table, run.table)
    pd.testing.assert_frame_equal(shuffled, before)
    assert "20 steps, when" in prose(found.summary())
    assert found.plot().axes[1].get_xlabel() == "when"


def test_time_in_the_index(run):
    data = DATA.set_index(MONTHS.rename("month"))
    table = backtest("y ~ t", data[::-1], time="month", start=20).table
    pd.testing.assert_frame_equal(table, run.table.set_index(data.index[20:]))
    assert "month 2021-09-01 to 2023-04-01" in prose(backtest("y ~ t", data).summary())
    with pytest.warns(ConformalWarning, match="do not rise .* pass time='month'"):
        backtest("y ~ t", data[::-1])


def test_a_window_holds_whole_steps():
    data = {"y": 2.0 ** np.arange(12), "day": [1, 1, 1, 2, 2, 3, 3, 3, 4, 5, 5, 6]}
    with pytest.warns(ConformalWarning, match="whole line"):
        table = backtest("y ~ 1", data, time="day", start=4, window=5).table
    seen = [(0, 5)] * 3 + [(3, 8)] + [(5, 9)] * 2 + [(8, 11)]
    np.testing.assert_allclose(table["fit"], [data["y"][a:b].mean() for a, b in seen])


def test_missing_values_are_skipped_and_counted():
    data = DATA.assign(y=DATA["y"].mask(DATA.index.isin([5, 25, 26])), t=DATA["t"].drop(30))
    found, without = backtest("y ~ t", data, start=20), backtest("y ~ t", data.dropna(), start=19)
    table = found.table
    assert table.index[table["covered"].isna()].tolist() == [25, 26, 30]
    assert regions(table).loc[25].notna().all() and regions(table).loc[30].isna().all()
    pd.testing.assert_frame_equal(table.dropna(), without.table, check_dtype=False)
    assert found.coverage == without.coverage
    counts = "17 scored, 2 skipped for lack of the response, 1 skipped for lack of a predictor"
    assert counts in prose(found.summary())
    with pytest.raises(ConformalError, match="y is missing in rows 5, 25, 26"):
        backtest("y ~ 1", data, start=38, window=10, missing="raise")


def test_subset_picks_the_rows_of_the_series():
    expected = backtest("y ~ t", DATA[DATA["g"] == "a"], start=12).table
    for subset in ("g == 'a'", (DATA["g"] == "a").to_numpy()):
        assert backtest("y ~ t", DATA, start=12, subset=subset).table.equals(expected)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"start": 40}, "start=40 and horizon=1 leave nothing to forecast: data has 40 rows"),
        ({"start": 30, "horizon": 11}, "leave nothing to forecast"),
        ({"start": 0.5}, "start must be a whole number of at least 1, not 0.5"),
        ({"horizon": 0}, "horizon must be a whole number"),
        ({"window": -1}, "window must be a whole number"),
        ({"time": "floor(t / 5)", "window": 4}, "window=4 counts rows, and one step .* has 5"),
        ({"adapt": -1}, "adapt must be a number of at least 0"),
        ({"adapt": True}, "adapt must be a number"),
        ({"time": "g"}, "time='g' must hold numbers, dates or periods, but holds labels"),
        ({"time": "log(t)"}, "missing or infinite in row 0"),
        ({"time": "tt"}, "time='tt': data has no column"),
        ({"method": "split", "confidence": 0.9}, "confidence= cannot be used with adapt=0.25"),
        ({"subset": "scale(x) > 0"}, "later ones would decide what an earlier fit sees"),
        ({"alpha": 0.1, "level": 0.9}, "level"),
        ({"windows": 9}, "unexpected keyword argument 'windows'.*Did you mean 'window'"),
        ({"famly": "gamma"}, "Did you mean 'family'"),
        ({"method": "split", "start": 1}, "(?s)none to fit on.*the 1 row from row 0 .*raise start"),
    ],
)
def test_bad_input_names_its_cure(options, message):
    with pytest.raises(ConformalError, match=message):
        backtest("y ~ t", DATA, **options)


def test_no_outcome_at_all_is_refused():
    with pytest.raises(ConformalError, match="None of the 5 rows that were forecast"):
        backtest("y ~ t", DATA.assign(y=DATA["y"][:35]), start=35)


def test_each_kind_of_warning_is_given_once():
    data = DATA.assign(g=np.r_[np.resize(["a", "b"], 30), np.repeat(["c", "d"], 5)])
    with pytest.warns(ConformalWarning) as caught:
        found = backtest("y ~ t + g", data, start=20)
    levels = [str(each.message) for each in caught if "no training row has" in str(each.message)]
    assert len(levels) == 1 and levels[0].startswith("In 2 of 21 fits, first in the one for row 30")
    assert levels[0] in prose(found.summary()) and caught[0].filename == __file__


def test_going_far_beyond_the_past_is_no_cause_for_a_warning():
    found = backtest("y ~ t", DATA.assign(t=np.r_[0:39, 10_000]), start=30)
    assert found.intervals({"t": [1e6]}).notna().all(axis=None)


def test_intervals_for_what_comes_next():
    whole, past = (backtest("log(y) ~ t", part, start=20) for part in (DATA, DATA[:-1]))
    pd.testing.assert_frame_equal(past.intervals(DATA[-1:]), regions(whole.table)[-1:])
    undone = past.intervals(DATA[-1:], back_transform=True)
    np.testing.assert_allclose(undone, np.exp(regions(whole.table)[-1:]))
    assert past.intervals({"t": [np.nan, 40]}).isna().sum(axis=1).tolist() == [3, 0]
    with pytest.raises(ConformalError, match=r"needs newdata .* in \.table"):
        past.intervals()
    with pytest.raises(ConformalError, match="alpha= cannot change after a backtest"):
        past.intervals(DATA, alpha=0.2)
    with pytest.warns(ConformalWarning, match="bounds y from the other side"):
        falling = backtest("I(1 / y) ~ t", DATA, shape="upper")
        assert falling.intervals({"t": [40]}, back_transform=True)["upper"][0] == np.inf


def test_the_summary(run):
    plain, text = backtest("y ~ t", DATA, start=20, adapt=0), prose(run.summary())
    assert f"adapted {run.coverage:.3f}" in text and f"plain {plain.coverage:.3f}" in text
    late = [each.table["covered"][10:].mean() for each in (run, plain)]
    assert f"30 10 {late[0]:.3f} {late[1]:.3f}" in text
    assert "long-run rate, and no promise for any one step" in text
    assert "adapted" not in prose(plain.summary()) and "steps=20" in repr(run)


def test_the_summary_says_when_the_adaptation_lags_or_empties_a_region():
    texts = [prose(backtest("y ~ t", DATA, adapt=gamma).summary()) for gamma in (0.01, 2)]
    assert ["has not caught up in 20 steps" in text for text in texts] == [True, False]
    rare = backtest("y ~ 1", {"y": np.r_[1, np.zeros(39)]}, family="poisson", adapt=2)
    empty = rare.table["lower"].isna()
    assert empty.any() and not rare.table["covered"][empty].any()
    assert f"narrowed {empty.sum()} regions to nothing" in prose(rare.summary())


def test_a_fitted_model_is_recalibrated_and_never_refitted():
    model = smf.ols("y ~ t", drifting(40, seed=1)).fit()
    found = backtest("y ~ t", DATA, start=35, method=Prefit(model))
    np.testing.assert_allclose(found.table["fit"], model.predict(DATA[35:]))
    assert "the backtest looks ahead through it" in prose(found.summary())


@pytest.mark.parametrize(
    "options",
    [{"formula": "y ~ t + g"}, {"formula": "y ~ t", "by": "g"}, {"formula": "y ~ t + factor(k)"}],
)
def test_stacked_series_get_a_panel_each(options):
    data = pd.DataFrame({"t": np.arange(90) // 3, "k": np.arange(90) % 3})
    data["g"] = data["k"].map(dict(enumerate("abc")))
    data["y"] = 10 * data["k"] + np.random.default_rng(0).normal(size=90)
    found = backtest(data=data, time="t", start=60, **options)
    *panels, _ = found.plot().axes
    for ax, (_, rows) in zip(panels, data[60:].groupby("k"), strict=True):
        assert ax.get_title("left") in (f"g = {rows['g'].iloc[0]}", f"k = {rows['k'].iloc[0]}")
        points = np.vstack([each.get_offsets() for each in ax.collections[1:]])
        assert sorted(points[:, 1]) == sorted(rows["y"])
        np.testing.assert_array_equal(ax.lines[0].get_ydata(), found.table["fit"][rows.index])
    figure, axes = plt.subplots(2)
    assert found.plot(axes) is figure


def test_the_plot(run):
    figure, (upper, lower) = plt.subplots(2)
    assert run.plot([upper, lower]) is figure
    table, points = run.table, {each.get_label(): each for each in upper.collections}
    missed = table[~table["covered"]]
    np.testing.assert_allclose(points["missed"].get_offsets(), np.c_[missed.index, missed["y"]])
    np.testing.assert_allclose(lower.lines[0].get_ydata(), table["covered"].expanding().mean())
    with pytest.raises(ConformalError, match="needs 2 matplotlib Axes"):
        run.plot(upper)


def test_the_users_words_stay_text():
    data = DATA.rename(columns={"y": "$\\y$", "t": "<b>$\\t$"})
    found = backtest("`$\\y$` ~ 1", data, time="<b>$\\t$")
    found.plot().canvas.draw()
    assert "<b>$" not in found.summary().as_html()


def test_nothing_can_change_a_backtest():
    arrays = {"t": np.arange(40.0), "y": DATA["y"].to_numpy().copy()}
    found = backtest("y ~ t", pd.DataFrame(arrays, copy=False))
    before = found.table.copy(), found.intervals({"t": [40]}), str(found.summary())
    arrays["y"][:] = arrays["t"][:] = 0
    handed_out = found.table
    handed_out.iloc[:, :4] = 0.0
    assert found.table.equals(before[0]) and found.intervals({"t": [40]}).equals(before[1])
    assert str(found.summary()) == before[2]


def test_a_long_run_shows_progress(monkeypatch, capsys):
    monkeypatch.setattr(_progress, "_PATIENCE_SECONDS", 0.0)
    backtest("y ~ t", DATA, start=35)
    assert re.search(r"backtest: .*/5", capsys.readouterr().err)


@pytest.mark.parametrize("version", range(1, FORMAT_VERSION + 1))
def test_every_format_of_a_backtest_opens_whole(version):
    path = Path(__file__).parents[1] / "pickles" / f"backtest_format_{version}.pickle"
    fixture = pickle.loads(path.read_bytes())
    for name, stored in fixture["backtests"].items():
        found = pickle.loads(stored["backtest"])
        np.testing.assert_array_equal(found.table.astype(float), stored["table"])
        np.testing.assert_allclose(found.intervals(fixture["new"]), stored["intervals"], rtol=1e-9)
        assert found.coverage == pytest.approx(stored["coverage"])
        assert f"{found.coverage:.3f}" in str(found.summary())
        has_panels = name in ("groups", "lags") or (name == "weights" and version >= 3)
        assert len(found.plot().axes) == (3 if has_panels else 2)
        if stored.get("coming"):
            np.testing.assert_allclose(found.intervals(), stored["coming"], rtol=1e-9)
            assert len(found.plot(kind="forecast").axes) == 1 + has_panels
        elif version < 4:
            with pytest.raises(ConformalError, match="stored without"):
                found.plot(kind="forecast")


def test_a_pickle_names_no_private_module(run):
    words = [str(value) for _, value, _ in pickletools.genops(pickle.dumps(run))]
    assert "confpredict" in words and not [word for word in words if "confpredict._" in word]
    with pytest.raises(ConformalError, match=r"stored in format 99.*Upgrade"):
        Backtest.__new__(Backtest).__setstate__(run.__getstate__() | {"format_version": 99})


@pytest.mark.parametrize("member", [Backtest, Backtest.intervals, Backtest.summary, Backtest.plot])
def test_the_examples_of_a_backtest_run(member):
    """pytest does not collect these, as the class gives the public package as its module."""
    examples = doctest.DocTestParser().get_doctest(inspect.getdoc(member), {}, "", None, None)
    outcome = doctest.DocTestRunner().run(examples)
    assert outcome.attempted and not outcome.failed
