"""A censored response against survreg, against literal refits, and against its true values."""

from pathlib import Path

import censored_referee as referee
import numpy as np
import pandas as pd
import pytest
from censored_referee import FORMULAS, rows
from problems import covers

from confpredict import ConformalWarning, CVPlus, conformal
from confpredict._arrays import Bounds
from confpredict._numerics.follow_up import CensoringCurve

FOLDER = Path(__file__).parents[1] / "reference"
R_DATA = pd.read_csv(FOLDER / "survreg_data.csv")
SURVREG = pd.read_csv(FOLDER / "survreg_values.csv")
NEW = pd.DataFrame({"x": np.linspace(-1.5, 4, 23)})


def numbers(text):
    return np.array(text.split(), dtype=float)


@pytest.mark.parametrize("r", list(SURVREG.itertuples()), ids=lambda r: f"{r.family}, {r.formula}")
def test_the_fit_is_survregs(r):
    fit = conformal(r.formula, R_DATA, family=r.family)
    table = fit._fit.fitted.description().tables()[0].frame
    order = np.argsort(fit.params.to_numpy())  # patsy puts factors first
    r_order = np.argsort(numbers(r.coef))
    np.testing.assert_allclose(fit.params.iloc[order], numbers(r.coef)[r_order], rtol=1e-6)
    np.testing.assert_allclose(table["se"].iloc[order], numbers(r.se)[r_order], rtol=1e-4)
    assert fit.chosen["scale"] == pytest.approx(r.scale, rel=1e-6)
    np.testing.assert_allclose(fit.intervals(R_DATA[:3])["fit"], numbers(r.median), rtol=1e-6)


def test_many_rows_start_from_a_few_and_reach_the_same_fit():
    r = SURVREG.iloc[0]
    fit = conformal(r.formula, pd.concat([R_DATA] * 150, ignore_index=True), method=CVPlus(2))
    np.testing.assert_allclose(np.sort(fit.params), np.sort(numbers(r.coef)), rtol=1e-6)


def test_smooths_and_random_terms_are_near_mgcvs():
    mgcv = pd.read_csv(FOLDER / "survreg_mgcv.csv")
    formula = "Surv(time, status) ~ s(x) + f + (1 | g)"
    fit = conformal(formula, R_DATA, family="lognormal", method=CVPlus(2))
    assert np.abs(np.log(fit.fittedvalues) - mgcv["eta"]).mean() < 0.03
    assert fit.chosen["scale"] == pytest.approx(mgcv["scale"][0], rel=0.02)


def test_kaplan_meier_by_hand_with_ties():
    """Times 1, 2, 2+, 2+, 3, 4+, 5, 5+. At 2 the event leaves first, so 2 of 6 are censored."""
    lo = np.array([1.0, 2, 2, 2, 3, 4, 5, 5])
    is_censored = np.array([0, 0, 1, 1, 0, 1, 0, 1], dtype=bool)
    bounds = Bounds(lo, np.where(is_censored, np.inf, lo), np.zeros(8, dtype=bool))
    curve = CensoringCurve(bounds)
    before = curve.before(np.array([1, 2, 2.5, 4, 5, 6]))
    np.testing.assert_allclose(before, [1, 1, 4 / 6, 4 / 6, 4 / 6 * 2 / 3, 0])
    assert curve.horizon == 5
    np.testing.assert_allclose(curve.masses(bounds), [1, 1, 0, 0, 3 / 2, 0, 9 / 4, 9 / 4])


@pytest.mark.parametrize(("n", "horizon"), [(10, 10), (20, 19), (25, 23)])
def test_the_horizon_is_the_last_time_with_a_tenth_followed(n, horizon):
    """With all of 1 to n censored, G just before t is (n + 1 - t) / n."""
    bounds = Bounds(np.arange(1.0, n + 1), np.full(n, np.inf), np.zeros(n, dtype=bool))
    assert CensoringCurve(bounds).horizon == horizon


def folds_of(fit, data):
    folds = fit._fit.fitted.folds
    return np.where(data.index.isin(fit.calibration_index), 0, -1) if folds is None else folds


@pytest.mark.parametrize("method", [CVPlus(4), "split"], ids=["folds", "split"])
@pytest.mark.parametrize("family", referee.LAWS)
@pytest.mark.parametrize("kind", FORMULAS)
def test_the_ends_are_those_of_literal_refits(kind, family, method):
    data = rows(80, seed=len(family))
    fit = conformal(FORMULAS[kind], data, family=family, method=method)
    for alpha in (0.1, 0.25):
        expected = referee.intervals(data, folds_of(fit, data), NEW, kind, family, alpha)
        both = fit.intervals(NEW, alpha=2 * alpha)
        np.testing.assert_allclose(both[["lower", "upper"]], expected, rtol=1e-5, atol=1e-5)
        for side in ("lower", "upper"):
            one = fit.intervals(NEW, alpha=alpha, shape=side)
            np.testing.assert_allclose(one[side], both[side], rtol=1e-12)


@pytest.mark.parametrize("method", [CVPlus(4), "split"], ids=["folds", "split"])
@pytest.mark.parametrize("seed", range(3))
def test_independent_censoring_is_literal_too(seed, method):
    data = rows(90, seed)
    fit = conformal(FORMULAS["right"], data, method=method, censoring="independent", alpha=0.3)
    expected = referee.intervals(data, folds_of(fit, data), NEW, "right", "weibull", 0.15, True)
    np.testing.assert_allclose(fit.intervals(NEW)[["lower", "upper"]], expected, rtol=1e-5)
    assert not fit.exact


@pytest.mark.parametrize("shape", ["lower", "upper", "two-sided"])
@pytest.mark.parametrize("method", ["cv+", "split"])
@pytest.mark.parametrize("kind", FORMULAS)
def test_the_interval_holds_the_plausible_responses(kind, method, shape):
    fit = conformal(FORMULAS[kind], rows(120), shape, method=method, alpha=0.2)
    new = NEW.loc[NEW.index.repeat(40)]
    y = np.tile(np.append(np.geomspace(0.1, 200, 34), [2, 3, 4, 24, 30, 39]), len(NEW))
    assert ((fit.plausibility(new, y) > 0.2) == covers(fit.intervals(new), y)).all()


def test_without_predictors_the_ends_are_order_statistics():
    data = rows(99)
    lo, hi = referee.ends(data, "interval")
    table = conformal("Surv(lo, hi, type='interval2') ~ 1", data, alpha=0.5).intervals()
    assert list(table.iloc[0, 1:]) == [np.sort(lo)[24], np.sort(hi)[74]]


def test_without_predictors_each_group_has_its_own_median():
    data = rows(150)
    fit = conformal("Surv(time, status) ~ 1", data, by="g")
    for level, group in data.groupby("g"):
        alone = conformal("Surv(time, status) ~ 1", group).intervals()
        np.testing.assert_allclose(fit.intervals({"g": [level]}), alone[:1])


def hides_early_deaths(true, x):
    """Those who would die soon leave just before, and look like the others."""
    is_lost = true < np.exp(1 + x)
    return np.where(is_lost, 0.99 * true, true), np.where(is_lost, np.inf, true)


def hides_long_lives(true, x):
    is_lost = true > np.exp(1.3 + x)
    return np.where(is_lost, np.exp(0.8 + x), true), np.where(is_lost, np.inf, true)


def hides_low_values(true, x):
    is_lost = true < np.exp(0.7 + x)
    return np.where(is_lost, np.nan, true), np.where(is_lost, np.exp(1.5 + x), true)


def keeps_the_truth_at_an_edge(true, x):
    is_high = true > np.exp(1 + x)
    return np.where(is_high, true / 3, true), np.where(is_high, true, 3 * true)


def hides_nothing(true, x):
    return true, true


@pytest.mark.parametrize("shape", ["lower", "upper", "two-sided"])
@pytest.mark.parametrize(
    "censor",
    [
        hides_nothing,
        hides_early_deaths,
        hides_long_lives,
        hides_low_values,
        keeps_the_truth_at_an_edge,
    ],
)
def test_a_split_covers_its_count_of_true_times_under_any_censoring(censor, shape, quiet):
    """Each of 20 rows is the new one in turn, and the other 19 are scored. 16 must be covered."""
    data = rows(39, seed=5).assign(true=lambda d: d["true"] + d["x"] / 1000)  # with no ties
    data["lo"], data["hi"] = censor(data["true"], data["x"])
    data["hi"] = data["hi"].replace(np.inf, np.nan)

    def fitted(training):
        training = training.reset_index(drop=True)
        return conformal(FORMULAS["interval"], training, shape, alpha=0.2, method="split")

    scored = list(fitted(data[:38]).calibration_index)
    n_covered = 0
    for row in [*scored, 38]:
        order = np.arange(39)
        order[[row, 38]] = [38, row]
        swapped = data.iloc[order]
        table = fitted(swapped[:38]).intervals(swapped[38:])
        n_covered += covers(table, swapped["true"][38:]).sum()
    assert len(scored) == 19
    assert n_covered == 16 if censor is hides_nothing else n_covered >= 16


def wrong_model(n, rng):
    """The times curve with x and have heavy tails. Nearly half drop out, whatever their times."""
    x = rng.uniform(-1, 1, n)
    true = np.exp(x + 0.7 * x**2 + 0.4 * rng.standard_t(4, n))
    leaves = rng.exponential(2.5, n)
    columns = {"x": x, "true": true, "time": np.minimum(true, leaves), "status": true <= leaves}
    return pd.DataFrame(columns)


@pytest.mark.parametrize("method", ["cv+", "split"])
def test_independent_censoring_covers_within_two_points_under_a_wrong_model(method):
    rng = np.random.default_rng(34)
    test = wrong_model(2000, rng)
    found = {}
    for _ in range(12):
        data = wrong_model(1000, rng)
        for censoring in ("any", "independent"):
            fit = conformal(FORMULAS["right"], data, method=method, censoring=censoring)
            for side in ("lower", "upper"):
                share = covers(fit.intervals(test, shape=side), test["true"]).mean()
                found.setdefault((censoring, side), []).append(share)
    for side in ("lower", "upper"):
        assert np.mean(found["independent", side]) == pytest.approx(0.9, abs=0.02)
        assert np.mean(found["any", side]) > 0.93


def test_with_by_each_group_has_its_own_censoring_curve():
    data = rows(400)
    early = (data["g"] == "a") & (data["time"] > 9)
    data = data.assign(time=data["time"].mask(early, 9), status=data["status"] & ~early)
    options = {"censoring": "independent", "alpha": 0.4}
    fit = conformal("Surv(time, status) ~ 1", data, by="g", **options)
    for level, group in data.groupby("g"):
        alone = conformal("Surv(time, status) ~ 1", group, **options).intervals()
        np.testing.assert_allclose(fit.intervals({"g": [level]}), alone[:1])


@pytest.mark.parametrize("formula", ["x", "s(x)"])
def test_the_unit_of_time_does_not_matter(formula):
    data = rows(100)
    days, seconds = (
        conformal(f"Surv({time}, status) ~ {formula}", data, method=CVPlus(3)).intervals(NEW)
        for time in ("time", "time * 86400")
    )
    np.testing.assert_allclose(seconds / 86400, days, rtol=1e-3)


def test_a_level_with_no_events_warns_and_still_answers():
    data = rows(120).assign(status=lambda d: d["status"] & (d["g"] == "a"))
    with pytest.warns(ConformalWarning, match="has no best fit"):
        fit = conformal("Surv(time, status) ~ x + g", data, "lower")
    assert np.isfinite(fit.intervals(data)["lower"]).all()
