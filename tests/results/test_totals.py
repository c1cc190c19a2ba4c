"""`total`: the formula with literal refits, and its coverage under wrong models."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from problems import line
from scipy import stats

import confpredict as cp
from confpredict import ConformalError, ConformalWarning, conformal

ROWS = line(60).assign(w=lambda rows: 1 + rows["x"] % 1)
NEW = line(40, seed=1).assign(w=lambda rows: 1 + rows["x"] % 1)


def formula_for_total(e, sd, new_fits, new_sd):
    b = e.sum() / sd.sum()
    s = np.sqrt(np.sum((e - b * sd) ** 2) / np.sum(sd**2))
    big_s = new_sd.sum()
    root = np.sqrt(np.sum(new_sd**2) + big_s**2 * np.sum(sd**2) / sd.sum() ** 2)
    return new_fits.sum() + b * big_s + stats.t.ppf([0.5, 0.05, 0.95], len(e) - 1) * s * root


def left_out(fit_to):
    return np.array([fit_to(ROWS.drop(i)).predict(ROWS.loc[[i]]).item() for i in ROWS.index])


@pytest.mark.parametrize(
    "method", ["ls", "jackknife+", "normal", cp.CVPlus(None, score="normalised")]
)
def test_a_line(method):
    e = ROWS["y"] - left_out(lambda rows: smf.ols("y ~ x", rows).fit())
    fits = smf.ols("y ~ x", ROWS).fit().predict(NEW)
    found = conformal("y ~ x", ROWS, method=method).total(NEW)
    np.testing.assert_allclose(found.iloc[0], formula_for_total(e, np.ones(60), fits, np.ones(40)))
    assert list(found.index) == ["total (large-sample)"]


def test_weights():
    e = ROWS["y"] - left_out(lambda rows: smf.wls("y ~ x", rows, weights=rows["w"]).fit())
    fits = smf.wls("y ~ x", ROWS, weights=ROWS["w"]).fit().predict(NEW)
    expected = formula_for_total(e, ROWS["w"] ** -0.5, fits, NEW["w"] ** -0.5)
    np.testing.assert_allclose(conformal("y ~ x", ROWS, weights="w").total(NEW).iloc[0], expected)


def test_a_logarithm_whose_errors_grow_with_the_fit():
    held_out = np.exp(left_out(lambda rows: smf.ols("np.log(y) ~ x", rows).fit()))
    fits = np.exp(smf.ols("np.log(y) ~ x", ROWS).fit().predict(NEW))
    expected = formula_for_total(ROWS["y"] - held_out, held_out, fits, fits)
    fit = conformal("log(y) ~ x", ROWS)
    np.testing.assert_allclose(fit.total(NEW, back_transform=True).iloc[0], expected)
    with pytest.warns(ConformalWarning, match=r"total of log.*back_transform=True"):
        assert fit.total(NEW)["fit"].item() == pytest.approx(np.log(fits).sum(), rel=0.01)


@pytest.mark.parametrize("method", [None, "split"])
def test_counts_with_an_offset(method):
    rows, new = (each.assign(y=(each["y"] * each["w"]).round()) for each in (ROWS, NEW))
    fit = conformal("y ~ x + offset(log(w))", rows, family="poisson", method=method)

    def means(fitted, at):
        model = smf.glm("y ~ x", fitted, family=sm.families.Poisson(), exposure=fitted["w"]).fit()
        return model.predict(at, exposure=at["w"])

    if method == "split":
        scored = rows.loc[fit.calibration_index]
        fitted = rows.drop(scored.index)
        held_out = means(fitted, scored)
    else:
        scored = fitted = rows
        held_out = pd.concat([means(rows.drop(i), rows.loc[[i]]) for i in rows.index])
    fits = means(fitted, new)
    centre, lower, upper = formula_for_total(scored["y"] - held_out, held_out**0.5, fits, fits**0.5)
    expected = [centre, np.floor(lower), np.ceil(upper)]
    np.testing.assert_allclose(fit.total(new).iloc[0], expected, atol=0.05)


def test_one_side_and_the_edges_of_a_family():
    fit = conformal("y ~ x", ROWS)
    upper = fit.total(NEW, shape="upper", level=0.95).iloc[0]
    assert upper.tolist()[1:] == [-np.inf, pytest.approx(fit.total(NEW)["upper"].item())]
    chance = conformal("I(y > 20) ~ z", ROWS, family="binomial")
    assert chance.total(NEW, shape="lower")["upper"].item() == 40
    assert chance.total(NEW, shape="upper")["lower"].item() == 0


@pytest.mark.filterwarnings("ignore::confpredict.ConformalWarning")
@pytest.mark.parametrize(
    ("formula", "options"),
    [
        ("y ~ x", {}),
        ("log(y) ~ x", {}),
        ("y ~ x", {"method": "cqr"}),
        ("y ~ x", {"family": "gamma", "method": "split"}),
        ("boxcox(y) ~ x", {"spread": "x"}),
    ],
    ids=str,
)
def test_coverage_with_skewed_errors_and_a_wrong_model(formula, options):
    def rows(n):
        x = rng.uniform(0, 3, n)
        return pd.DataFrame({"x": x, "y": (1 + x**2) * rng.gamma(1.5, size=n)})

    rng = np.random.default_rng(0)
    covered = []
    for _ in range(800):
        new = rows(100)
        _, lower, upper = (
            conformal(formula, rows(400), **options).total(new, back_transform=True).iloc[0]
        )
        covered.append(lower <= new["y"].sum() <= upper)
    assert 0.84 < np.mean(covered) < 0.96  # the standard error is 0.011


@pytest.mark.filterwarnings("ignore:Far beyond")
def test_an_infinite_prediction_is_refused():
    with pytest.raises(ConformalError, match="infinite y"):
        conformal("I(1 / y) ~ x", ROWS).total({"x": [5, 1000]}, back_transform=True)


def test_it_warns_when_a_sum_is_far_from_normal():
    with pytest.warns(ConformalWarning, match=r"large-sample. With 3 new rows"):
        conformal("y ~ x", ROWS).total(NEW[:3])
    with pytest.warns(ConformalWarning, match="skewness of 7"):
        conformal("y ~ 1", {"y": [*range(59), 1000]}).total(NEW)


@pytest.mark.parametrize(
    ("formula", "options", "new", "words"),
    [
        ("y ~ x", {"cluster": "round(10 * z)"}, NEW, "cluster="),
        ("y ~ x", {"sampling_weights": "w"}, NEW, "sampling_weights="),
        ("y ~ x", {"confidence": 0.8}, NEW, "confidence="),
        ("y ~ x", {"future": 2}, NEW, "future="),
        ("Surv(y, w > 1.1) ~ x", {}, NEW, r"Surv\(\)"),
        ("g ~ x", {"family": "multinomial"}, NEW, "labels"),
        ("y ~ x", {"method": cp.Custom(lambda bag, point: point[-1])}, NEW, "Custom"),
        ("y ~ x", {}, {"x": [1, None]}, "row 1 of newdata.*missing='keep'"),
        ("y ~ g", {}, {"g": ["a", "d"]}, "row 1 of newdata"),
        ("y ~ (1 | g)", {}, {"g": ["a", "d"]}, "row 1 of newdata"),
        ("y ~ x", {}, NEW[:0], "no rows"),
        ("y ~ 1", {}, None, "no rows"),
    ],
)
def test_refusals(formula, options, new, words):
    with pytest.raises(ConformalError, match=rf"total\(\).*{words}"):
        conformal(formula, ROWS, **options).total(new)
