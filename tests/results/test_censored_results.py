"""What a censored fit reads, refuses, says, judges, draws and stores."""

import pickle
import re
from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from censored_referee import FORMULAS, ends, rows
from problems import covers, prose

import confpredict as cp
from confpredict import ConformalError, ConformalWarning, CVPlus, conformal

DATA, TEST = (
    each.assign(k=np.arange(len(each)) // 5 + start, w=1 + each["x"] % 1, z=each["x"] * 7 % 1)
    for each, start in ((rows(150), 0), (rows(200, seed=1), 999))
)
RIGHT = FORMULAS["right"]


@pytest.mark.parametrize(
    "left",
    [
        "Surv(time, zero_one)",
        "Surv(time, one_two)",
        "Surv(time, one_two == 2)",
        "Surv(time, outcome == 'died')",
        "Surv(time, !alive)",
        "Surv(event=status, time=time)",
        "Surv(time, time2=status, type='right')",
        "survival::Surv(time, status)",
        "Surv(time, last, type='interval2')",
        "Surv(time, time, zero_one, type='interval')",
    ],
)
def test_each_coding_means_the_same(left):
    status = DATA["status"]
    data = DATA.assign(
        zero_one=1 * status,
        one_two=1 + status,
        outcome=np.where(status, "died", "left"),
        alive=~status,
        last=DATA["time"].where(status),
    )
    fit = conformal(f"{left} ~ x", data, family="weibull")
    pd.testing.assert_frame_equal(fit.intervals(TEST), conformal(RIGHT, DATA).intervals(TEST))


def test_a_dot_leaves_out_both_columns_and_a_missing_status_drops_its_row():
    data = DATA[["time", "status", "x"]].assign(status=(1.0 * DATA["status"]).iloc[3:])
    fit = conformal("Surv(time, status) ~ .", data)
    assert list(fit.params.index) == ["Intercept", "x"] and fit.nobs == 147


def test_test_rows_keep_the_coding_of_the_training_rows():
    """In these test rows every status is 1, which the training rows use for censored."""
    fit = conformal(RIGHT, DATA.assign(status=1 + DATA["status"]), "upper")
    judged = fit.augment(TEST.assign(status=1, time=0.1))
    assert judged["covered"][np.isfinite(judged["upper"])].isna().all()
    with pytest.raises(ConformalError, match="Code them alike"):
        fit.diagnostics(TEST)


def test_a_function_of_the_callers_that_is_named_surv_keeps_its_meaning():
    fit = conformal(RIGHT, DATA, env={"Surv": lambda time, status: time + status})
    plain = conformal("I(time + status) ~ x", DATA)
    pd.testing.assert_frame_equal(fit.intervals(TEST), plain.intervals(TEST))


@pytest.mark.parametrize(
    ("formula", "cause", "cure"),
    [
        ("Surv(time, three) ~ x", "three has the codes 0, 1, 2", "three == 2"),
        ("Surv(time, g) ~ x", "holds labels: 'a', 'b'", "g == 'b'"),
        ("Surv(time, three == 9) ~ x", "has no events: all 150", "shape='lower'"),
        ("Surv(time - time, status) ~ x", "is 0 in rows 0, 1", "family='gaussian'"),
        ("Surv(hi, lo, type='interval2') ~ x", "hi is above lo in rows", "lower limit first"),
        ("Surv(lo, hi) ~ x", "hi has the codes 3, 6", "Say which code|type='interval2'"),
        ("Surv(x, time, status) ~ g", "Start and stop times", r"Surv\(stop - start, status\)"),
        ("Surv(time, status, type='mstate') ~ x", "type must be one of", "'right', 'left'"),
        ("Surv(time, status, origin=1) ~ x", "not origin=", "subtract it"),
        ("Surv(time, status) ~ x + strata(g)", "no function 'strata'", "by="),
        ("Surv(time, status) ~ x + time", "a part of the response", "predictors only"),
        ("text ~ x", "such as '<5'", r"Surv\(value, observed, type='left'\)"),
        ("Surv(text, status) ~ x", "such as '<5'", r"Surv\(value, observed, type='left'\)"),
    ],
)
def test_bad_input_gets_its_cause_and_cure(formula, cause, cure):
    data = DATA.assign(three=np.arange(150) % 3, text=["<5", *map(str, DATA["time"][1:])])
    with pytest.raises(ConformalError, match=f"(?s){cause}.*({cure})"):
        conformal(formula, data)


def test_the_cure_for_text_runs():
    text = np.where(DATA["detected"], "", "<") + DATA["value"].astype(str)
    data = DATA[["x"]].assign(lead=text)
    with pytest.raises(ConformalError) as caught:
        conformal("lead ~ x", data)
    pattern = r"value = (.*) and observed = (.*), and write (Surv.*) on the left"
    value, observed, left = re.search(pattern, str(caught.value)).groups()
    scope = {"pd": pd, "data": data}
    data = data.assign(value=eval(value, scope), observed=eval(observed, scope))
    expected = conformal(FORMULAS["left"], DATA).intervals(TEST)
    pd.testing.assert_frame_equal(conformal(f"{left} ~ x", data).intervals(TEST), expected)


def test_a_status_that_seems_the_wrong_way_round_warns():
    with pytest.warns(ConformalWarning, match="censored == 0"):
        conformal("Surv(time, censored) ~ x", DATA.assign(censored=~DATA["status"]))
    with pytest.warns(ConformalWarning, match="none is taken as censored"):
        conformal(RIGHT, DATA.assign(status=1))


@pytest.mark.parametrize(
    ("options", "name"),
    [
        ({"formula": [RIGHT, "Surv(time, status) ~ g"]}, "a list of formulas"),
        ({"spread": "x"}, "spread="),
        ({"weights": "w"}, "weights="),
        ({"family": "poisson"}, "'poisson'"),
        ({"method": "ls"}, "method='ls'"),
        ({"method": "cqr"}, "method='cqr'"),
        ({"method": cp.Split(score="normalized")}, "score="),
        ({"formula": "Surv(time, status) ~ s(x)", "tuning": "grid"}, "tuning='grid'"),
        ({"censoring": "independent", "confidence": 0.9}, "confidence="),
        ({"censoring": "independent", "formula": FORMULAS["left"]}, "type='left'"),
        ({"censoring": "independent", "formula": "time ~ x"}, "censoring='independent'"),
        ({"censoring": "random"}, "'random'"),
        ({"family": "weibull", "formula": "time ~ x"}, "family='weibull'"),
    ],
)
def test_what_does_not_combine_is_refused_by_name(options, name):
    with pytest.raises(ConformalError, match=re.escape(name)):
        conformal(**{"formula": RIGHT, "data": DATA, **options})


def test_studies_that_need_every_verdict_refuse():
    with pytest.raises(ConformalError, match=r"backtest\(\) cannot take Surv"):
        cp.backtest(RIGHT, DATA, start=100)
    with pytest.raises(ConformalError, match=r"simulate\(\) cannot take Surv"):
        cp.simulate(lambda n, rng: rows(n), formula=RIGHT, runs=2)


OPTIONS = [
    {},
    {"by": "g"},
    {"cluster": "k"},
    {"sampling_weights": "w"},
    {"method": "split"},
    {"subset": "z > 0.1"},
]


@pytest.mark.parametrize(
    ("censoring", "options"),
    [("any", {"confidence": 0.8}), *product(["any", "independent"], OPTIONS)],
    ids=str,
)
@pytest.mark.parametrize("right", ["1", "x + g", "s(x) + (1 | g)"])
def test_what_combines_works_throughout(censoring, right, options):
    if "s(x)" in right and set(options) <= {"cluster", "subset"}:
        options = {**options, "method": CVPlus(5)}
    formula = f"Surv(time, status) ~ {right}"
    fit = conformal(formula, DATA, "lower", alpha=0.2, censoring=censoring, **options)
    table = fit.intervals(TEST)
    assert 0.7 < covers(table, TEST["true"]).mean() < 0.99
    assert fit.exact == (censoring == "any")
    assert max(map(len, str(fit.summary()).splitlines())) <= 80
    np.testing.assert_allclose(fit.quantiles(TEST, [0.2])[0.2], table["lower"])
    again = pickle.loads(pickle.dumps(fit.trimmed()))
    pd.testing.assert_frame_equal(again.intervals(TEST), table)
    assert list(fit.diagnostics(TEST).overall["rows"]) == [200]


def test_a_surface_is_fitted():
    true = DATA["true"] * np.exp(4 * (DATA["x"] - 1) * (DATA["z"] - 0.5))
    data = DATA.assign(time=true.clip(upper=25), status=true < 25)
    additive, surface = (
        conformal(f"Surv(time, status) ~ {right}", data, method="split").chosen["scale"]
        for right in ("x + z", "te(x, z)")
    )
    assert surface < 0.9 * additive


def test_update_changes_the_assumption_and_the_family():
    options = {"censoring": "independent", "family": "loglogistic"}
    updated = conformal(RIGHT, DATA).update(". ~ . + g", **options)
    direct = conformal(f"{RIGHT} + g", DATA, **options)
    pd.testing.assert_frame_equal(updated.intervals(TEST), direct.intervals(TEST))
    assert updated.update(censoring="any").exact


def test_the_summary_has_the_events_the_scale_and_the_reach():
    fit = conformal(RIGHT, DATA)
    text = prose(fit.summary())
    n_events = DATA["status"].sum()
    assert f"Events: {n_events} observed, {150 - n_events} censored on the right" in text
    assert f"Scale: {fit.chosen['scale']:.4g}" in text
    assert f"Follow-up reaches {DATA['time'].max():g}." in text
    assert "An upper end of inf means" in text


@pytest.mark.parametrize(("leaves", "is_named"), [(15.0, False), (DATA["z"] * 15 + 0.1, True)])
def test_independent_censoring_is_named_only_where_it_would_help(leaves, is_named):
    data = DATA.assign(time=np.minimum(DATA["true"], leaves), status=DATA["true"] <= leaves)
    text = prose(conformal(RIGHT, data, "lower").summary())
    assert ("censoring='independent' gives tighter bounds" in text) == is_named


def test_finite_ends_that_take_all_the_misses_warn():
    """Four in five outlive this study, so only the old get an upper end."""
    smokers = cp.load_dataset("nhefs")[:900]
    with pytest.warns(ConformalWarning, match="shape='lower'") as caught:
        fit = conformal("Surv(years, died) ~ age + sex", smokers, "upper")
    finite = fit.augment().query("upper < inf")
    missed = (finite["years"] > finite["upper"]).mean()
    assert missed > 0.5 and f"{missed:.0%} of those lie beyond" in str(caught[0].message)
    assert fit.update(shape="lower").exact  # and has no warning


@pytest.mark.parametrize("shape", ["lower", "upper", "two-sided"])
@pytest.mark.parametrize("kind", FORMULAS)
def test_a_verdict_is_given_only_where_it_is_known(kind, shape):
    fit = conformal(FORMULAS[kind], DATA, shape, alpha=0.4)
    table = fit.augment(TEST)
    lo, hi = ends(TEST, kind)
    lo = np.maximum(lo, 0)
    surely = covers(table, lo) & covers(table, hi)
    surely_not = (hi < table["lower"]) | (lo > table["upper"])
    unknown = table["covered"].isna()
    assert unknown.any() and (unknown == ~(surely | surely_not)).all()
    assert (table["covered"] == covers(table, TEST["true"]))[~unknown].all()

    expected = [surely.mean(), 1 - surely_not.mean(), unknown.sum()]
    compared = cp.compare(FORMULAS[kind], DATA, test=TEST, shape=shape, alpha=0.4)
    for record in (fit.diagnostics(TEST).overall.iloc[0], compared.iloc[0]):
        assert list(record[["coverage_least", "coverage_most", "unknown"]]) == pytest.approx(
            expected
        )
        assert record["below"] + record["above"] == surely_not.sum()
        assert np.isnan(record["coverage"]) == (kind == "interval")


@pytest.mark.parametrize("shape", ["lower", "upper", "two-sided"])
@pytest.mark.parametrize("kind", ["right", "left"])
def test_the_estimate_of_coverage_is_near_that_of_the_true_responses(kind, shape):
    test = rows(40_000, seed=2)
    fit = conformal(FORMULAS[kind], DATA, shape, alpha=0.4)
    true = covers(fit.intervals(test), test["true"]).mean()
    record = fit.diagnostics(test).overall.iloc[0]
    assert record["coverage"] == pytest.approx(true, abs=0.005)


def test_censoring_alone_is_no_finding():
    """Rows with a large x leave early, so the recorded times curve with x."""
    rng = np.random.default_rng(0)
    x = rng.random(1500)
    true = np.exp(2 * x + rng.normal(size=1500))
    leaves = 10 * np.exp(-4 * x**2)
    data = pd.DataFrame({"x": x, "time": np.minimum(true, leaves), "status": true <= leaves})
    assert conformal(RIGHT, data, family="lognormal").diagnostics().findings == []


def test_a_date_of_entry_makes_a_series_and_the_survival_time_does_not(quiet):
    data = DATA.sort_values("time")
    assert "order of time" not in prose(conformal(RIGHT, data).diagnostics())
    dated = prose(conformal(RIGHT, data.assign(year=np.arange(150))).diagnostics())
    assert "order of time" in dated and "backtest" not in dated


@pytest.mark.parametrize(("kind", "marker"), [("right", "+"), ("left", "v")])
@pytest.mark.parametrize("figure", ["band", "predicted", "centiles"])
def test_figures_mark_the_censored_rows(figure, kind, marker):
    lo, hi = ends(DATA, kind)
    ax = conformal(FORMULAS[kind], DATA).plot(figure).axes[0]
    marked = [y for line in ax.lines if line.get_marker() == marker for y in line.get_ydata()]
    recorded = lo if kind == "right" else hi
    assert sorted(marked) == pytest.approx(sorted(recorded[lo < hi]))


def test_a_moved_miss_stays_outside_a_band_that_stops_at_the_horizon():
    def studied(rows):
        true = rows["true"] * np.where(rows["g"] == "a", 1, 3)
        return rows.assign(time=true.clip(upper=9), status=true < 9)

    fit = conformal(f"{RIGHT} + g", studied(DATA), "lower", alpha=0.3)
    ax = fit.plot(test=studied(TEST), newdata={"g": ["b"]}).axes[0]
    [misses] = (each for each in ax.collections if "missed" in each.get_label())
    x, y = np.asarray(misses.get_offsets()).T
    lower = fit.intervals({"x": x, "g": ["b"] * len(x)})["lower"]
    assert (lower == 9).any() and (y < lower).all()


@pytest.mark.parametrize("kind", FORMULAS)
def test_every_figure_is_drawn(kind):
    fit = conformal(FORMULAS[kind].replace("~ x", "~ s(x) + g"), DATA, method="split")
    for figure in ("band", "predicted", "centiles", "calibration", "coverage"):
        assert fit.plot(figure, test=TEST).axes[0].has_data()
    for figure in ("plausibility", "overview", "terms"):
        assert fit.plot(figure).axes[0].has_data()
    with pytest.raises(ConformalError, match="needs test rows"):
        fit.plot("coverage")


def test_stored_censored_results_open_whole():
    path = Path(__file__).parents[1] / "pickles" / "censored_format_7.pickle"
    fixture = pickle.loads(path.read_bytes())
    for stored, intervals, scale in fixture["results"].values():
        fit = pickle.loads(stored)
        np.testing.assert_allclose(fit.intervals(fixture["new"]), intervals, rtol=1e-7)
        assert fit.chosen["scale"] == pytest.approx(scale)
        assert fit.formula in prose(fit.summary())
