"""`probability` for numbers and survival times: by hand, against `quantiles`, and against truth."""

import numpy as np
import pandas as pd
import pytest
from problems import line
from scipy import stats
from statsmodels.duration.survfunc import SurvfuncRight

import confpredict as cp
from confpredict import ConformalError, ConformalWarning, conformal

ROWS = line(199).assign(w=lambda rows: 1 + rows["x"] % 1)
NEW = line(6, seed=1).assign(w=1.5).drop(columns="y")


@pytest.mark.parametrize("method", ["ls", "transformation", "polynomial"])
def test_by_hand_with_ties(method):
    fit = conformal("y ~ 1", {"y": [1, 2, 2, 2, 3, 5, 8, 8, 9]}, "upper", method=method)
    found = fit.probability(below=[0, 2, 2.5, 8, 100])
    assert found.iloc[0].tolist() == pytest.approx([0.05, 0.45, 0.45, 0.85, 0.95])
    assert list(found.columns) == [0, 2, 2.5, 8, 100]
    assert fit.probability(above=2).item() == pytest.approx(0.55)
    assert fit.probability({"y": [2, None]}).tolist() == pytest.approx([0.45, np.nan], nan_ok=True)


@pytest.mark.parametrize(
    ("formula", "options"),
    [
        ("y ~ x", {}),
        ("y ~ x", {"weights": "w", "by": "x > 5"}),
        ("y ~ x", {"sampling_weights": "w"}),
        ("y ~ x", {"method": "split"}),
        ("y ~ x", {"method": "cqr"}),
        ("y ~ x", {"method": "cv+"}),
        ("y ~ x", {"method": "polynomial", "shape": "upper"}),
        ("y ~ x", {"family": "gamma"}),
        ("boxcox(y) ~ s(x)", {}),
        ("boxcox(y) ~ s(x)", {"tuning": "reml", "spread": "x"}),
        ("log(y) ~ x", {}),
        ("I(1 / y) ~ log(x)", {}),
        ("I(-y) ~ x", {"method": "cqr"}),
        ("log(y / w) ~ x", {}),
    ],
    ids=str,
)
def test_it_agrees_with_quantiles(formula, options):
    """It passes p at the quantile, to within the half of a rank that is the new row's own."""
    fit = conformal(formula, ROWS, **options)
    probs = [0.05, 0.3, 0.7, 0.9]
    quantiles = fit.quantiles(NEW, probs, back_transform=True)
    half = 1 / len(fit.calibration_index) + 1e-9 if "by" not in options else 0.006
    for p in probs:
        before, after = (
            fit.probability(NEW, below=quantiles[p] + step, back_transform=True)
            for step in (-2e-3, 2e-3)
        )
        assert (before <= p + half).all() and (after >= p - half).all()
        assert (after - before < 0.05).all()
    curves = fit.probability(NEW, below=np.linspace(-5, 45, 101), back_transform=True)
    assert (np.diff(curves) >= 0).all()


def test_centiles_are_uniform_and_have_finite_z_scores():
    test = line(2000, seed=2)
    test.loc[0, "y"] = 1e6
    centiles = conformal("y ~ x + z", line(2000)).probability(test)
    assert stats.kstest(centiles, "uniform").statistic < 0.045
    assert np.isfinite(stats.norm.ppf(centiles)).all()


@pytest.mark.parametrize("method", [None, "split"])
def test_counts_follow_the_true_distribution(method):
    rng = np.random.default_rng(0)
    x = rng.uniform(0, 1, 3000)
    rows = {"x": x, "y": rng.poisson(np.exp(0.5 + x))}
    fit = conformal("y ~ x", rows, family="poisson", method=method)
    limits = [-1, 0, 1, 2, 2.9, 3, 5]
    found = fit.probability({"x": [0.5]}, below=limits).iloc[0]
    np.testing.assert_allclose(found, stats.poisson.cdf(limits, np.e), atol=0.035)
    assert found[-1] == 0 and found[2] == found[2.9]


def test_successes_cannot_pass_their_trials():
    rows = {"x": ROWS["x"], "k": np.random.default_rng(5).binomial(10, 0.5, len(ROWS))}
    fit = conformal("cbind(k, 10 - k) ~ x", rows, family="binomial")
    found = fit.probability({"x": [5]}, above=[2, 4], trials=4).iloc[0]
    assert found[2] == pytest.approx(5 / 16, abs=0.08) and found[4] == 0


def test_rows_without_an_answer_get_nan():
    fit = conformal("y ~ x + g", ROWS)
    with pytest.warns(ConformalWarning, match="'d'"):
        found = fit.probability({"x": [None, 5, 5], "g": ["a", "d", "a"]}, above=19)
    assert found.isna().tolist() == [True, True, False]


def test_a_limit_on_the_wrong_scale_is_warned_of():
    with pytest.warns(ConformalWarning, match=r"value of log.*back_transform=True"):
        conformal("log(y) ~ x", ROWS).probability(NEW, above=20)


def survival_times(n, seed=0):
    """Weibull times, of which about half outlast the trial and others drop out."""
    rng = np.random.default_rng(seed)
    x = rng.normal(size=n)
    true = np.exp(x) * rng.weibull(1.5, n)
    leaves = np.minimum(rng.uniform(0, 3, n), 1.0)
    return pd.DataFrame({"x": x, "time": np.minimum(true, leaves), "died": true <= leaves})


@pytest.mark.parametrize("options", [{}, {"censoring": "independent"}, {"sampling_weights": "w"}])
def test_without_predictors_it_is_the_kaplan_meier_curve(options):
    rows = survival_times(150).assign(w=np.resize([1, 3], 150))
    rows["time"] = np.ceil(rows["time"] * 20) / 20  # so that events tie with censored rows
    weights = rows["w"] if "sampling_weights" in options else None
    curve = SurvfuncRight(rows["time"], rows["died"], freq_weights=weights)
    fit = conformal("Surv(time, died) ~ 1", rows, "lower", **options)
    found = fit.probability({"w": [1]}, above=[0, *curve.surv_times])
    np.testing.assert_allclose(found.iloc[0], [1, *curve.surv_prob])
    with pytest.warns(ConformalWarning, match="no further than 1"):
        assert fit.probability({"w": [1]}, above=2).isna().all()


def test_each_group_has_its_own_curve():
    rows = survival_times(300)
    high = rows[rows["x"] > 0]
    curve = SurvfuncRight(high["time"], high["died"])
    fit = conformal("Surv(time, died) ~ 1", rows, "lower", by="x > 0")
    found = fit.probability({"x": [1]}, above=curve.surv_times)
    np.testing.assert_allclose(found.iloc[0], curve.surv_prob)


@pytest.mark.parametrize("method", ["cv+", "split"])
def test_each_row_has_its_own_survival_curve(method):
    rows = survival_times(4000)
    fit = conformal("Surv(time, died) ~ x", rows, "lower", censoring="independent", method=method)
    new = pd.DataFrame({"x": [-1.5, 0, 1.5]})
    times = np.array([0.1, 0.4, 0.9])
    true = np.exp(-((times / np.exp(new[["x"]].to_numpy())) ** 1.5))
    np.testing.assert_allclose(
        fit.probability(new, above=times), true, atol=0.05
    )  # four standard errors
    bounds = fit.quantiles(new[:2], 0.05)[0.05]
    np.testing.assert_allclose(fit.probability(new[:2], below=bounds), 0.05, atol=0.01)


def test_non_detects_by_hand():
    """From the top: 1/6 lies at 9, 1/6 at 7, and the 2/3 that is left is shared by 2 and <2."""
    rows = {"y": [2, 2, 5, 5, 7, 9], "seen": [0, 1, 0, 0, 1, 1]}
    fit = conformal("Surv(y, seen, type='left') ~ 1", rows, "upper", level=0.8)
    found = fit.probability(above=[2, 5, 7, 8, 9])
    assert found.iloc[0].tolist() == pytest.approx([1 / 3, 1 / 3, 1 / 6, 1 / 6, 0])
    centiles = fit.probability({"y": [7, 5], "seen": [1, 0]})
    assert centiles.tolist() == pytest.approx([5 / 6, np.nan], nan_ok=True)


@pytest.mark.parametrize(
    ("formula", "options", "asked", "words"),
    [
        ("y ~ x", {}, {"below": 1, "above": 2}, "Give one"),
        ("y ~ x", {}, {"below": "high"}, "below must be a finite number"),
        ("y ~ x", {}, {"above": [1, np.inf]}, "above must be a finite number"),
        ("y ~ x", {}, {}, "needs below= or above="),
        ("g ~ x", {"family": "multinomial"}, {"above": 1}, "above=.*has labels"),
        ("Surv(y, y + 1, type='interval2') ~ x", {}, {"above": 1}, r"quantiles\(\)"),
        ("y ~ x", {"method": cp.Custom(lambda bag, point: point[-1])}, {"above": 1}, "plausib"),
    ],
)
def test_refusals(formula, options, asked, words):
    with pytest.raises(ConformalError, match=words):
        conformal(formula, ROWS, **options).probability({"x": [5]}, **asked)
