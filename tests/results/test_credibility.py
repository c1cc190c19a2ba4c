"""An answer is near the training responses, or comes with a warning that it is not."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from everyday import said

from confpredict import ConformalWarning, Split, backtest, conformal, load_dataset

FAR = "far from the training responses"


def sparse_counts(seed):
    rng = np.random.default_rng(seed)
    g = np.arange(100) % 10
    counts = np.minimum(rng.poisson(np.where(g < 3, 0.25, 1.0)), 4)
    return pd.DataFrame({"c": counts, "x": rng.normal(size=100), "g": pd.Categorical(g)})


def exposed(seed=0, n=300):
    rng = np.random.default_rng(seed)
    x, t = rng.normal(size=n), rng.uniform(1, 30, n)
    return pd.DataFrame({"y": rng.poisson(0.2 * t * np.exp(x / 4)), "x": x, "t": t})


def curve(seed=0, n=120):
    rng = np.random.default_rng(seed)
    x = rng.uniform(1, 5, n)
    return pd.DataFrame({"y": np.exp(np.sin(x) + rng.normal(0, 0.2, n)), "x": x})


@pytest.mark.parametrize("method", ["split", "cv+"])
@pytest.mark.parametrize("family", ["poisson", "negbin"])
@pytest.mark.parametrize("right", ["x + g", "s(x) + g"])
@pytest.mark.filterwarnings("ignore::statsmodels.tools.sm_exceptions.PerfectSeparationWarning")
def test_a_level_of_zeros_does_not_blow_up_the_ends(right, family, method, quiet):
    for seed in range(8 if method == "split" else 1):
        data = sparse_counts(seed)
        ends = conformal(f"c ~ {right}", data, family=family, method=method).intervals(data)
        assert ends["upper"].median() <= 6


@pytest.mark.parametrize("method", ["split", "cv+"])
def test_an_interval_includes_a_zero_that_is_more_likely_than_not(method):
    for seed in range(6):
        rng = np.random.default_rng(seed)
        x = rng.normal(size=600)
        data = {"y": rng.poisson(7 * np.exp(x / 3) * rng.gamma(1 / 30, 30, 600)), "x": x}
        fit = conformal("y ~ x", data, family="negbin", method=method)
        assert (fit.intervals({"x": [-2, -1, 0, 1, 2]})["lower"] == 0).all()


@pytest.mark.parametrize("method", [None, "split", "cv+"])
@pytest.mark.parametrize("family", ["poisson", "negbin"])
def test_a_forgotten_log_in_an_offset_is_named(family, method):
    options = {"data": exposed(), "family": family, "method": method}
    assert "offset(log(t))" in said(lambda: conformal("y ~ x + offset(t)", **options))
    assert said(lambda: conformal("y ~ x + offset(log(t))", **options)) == ""


MISFITS = {
    "an offset in other units": ("y ~ x + offset(1000 * t)", {}),
    "an offset of the wrong sign": ("y ~ x + offset(-3 * log(t))", {"family": "negbin"}),
    "an exposure under a logarithm": ("log(y + 1) ~ x + offset(t)", {}),
    "no intercept": ("I(y + 500) ~ 0 + x", {}),
    "a measure about 0": ("I(y + 60) ~ 1", {"method": "polynomial"}),
}


@pytest.mark.parametrize("case", MISFITS)
def test_one_check_finds_a_misfit_whatever_its_cause(case):
    formula, options = MISFITS[case]
    assert FAR in said(lambda: conformal(formula, exposed(), **options))


def test_a_measure_that_estimates_nothing_is_recommended_last():
    message = said(lambda: conformal("y ~ 1", curve(), confidence=0.9, method="ls"))
    assert message.index("'split'") < message.index("'polynomial'")


def test_an_end_that_the_inverse_blows_up_is_warned_of():
    rng = np.random.default_rng(0)
    data = pd.DataFrame(rng.normal(size=(24, 21)), columns=[f"x{j}" for j in range(21)])
    data["y"] = np.exp(2 * rng.normal(size=24))
    fit = conformal("log(y) ~ .", data, method="jackknife+")
    message = said(lambda: fit.intervals(data.iloc[:8] * 0.9, back_transform=True))
    assert "far beyond every training response" in message


@pytest.mark.filterwarnings("ignore::confpredict.ConformalWarning")
def test_a_backtest_of_a_positive_series_stays_positive():
    rng = np.random.default_rng(0)
    time = np.arange(114)
    data = pd.DataFrame({"v": np.exp(6 + 1.5 * np.sin(time / 1.55) + rng.normal(0, 0.4, 114))})
    result = backtest("boxcox(v) ~ time", data.assign(time=time), time="time", start=30)
    assert result.table["lower"].min() == 0


@pytest.mark.parametrize("unit", [1e-160, 1e-290, 1e100])
@pytest.mark.parametrize(
    "formula, options",
    [
        ("y ~ x", {}),
        ("y ~ s(x)", {}),
        ("y ~ s(x)", {"spread": "x"}),
        ("y ~ s(x)", {"method": "split"}),
        ("y ~ s(x)", {"tuning": "reml"}),
        ("y ~ x", {"family": "gamma"}),
        ("y ~ x", {"family": "gamma", "method": "split"}),
        ("y ~ s(x)", {"family": "gamma", "method": "split"}),
        ("y ~ x", {"method": Split(sm.families.Gamma(sm.families.links.Log()))}),
    ],
)
def test_the_units_of_the_response_change_nothing(formula, options, unit):
    data, new = curve(), {"x": [1.5, 3, 4.5]}
    expected = conformal(formula, data, **options).intervals(new)
    found = conformal(formula, data.assign(y=data["y"] * unit), **options).intervals(new)
    np.testing.assert_allclose(found / unit, expected, rtol=1e-4)


def test_a_predictor_too_small_to_square_is_warned_of():
    with pytest.warns(ConformalWarning, match="x is about .*Rescale"):
        conformal("y ~ x", curve().eval("x = x * 1e-170"))


BUNDLED = {
    "engel": ["foodexp ~ income", "boxcox(foodexp) ~ s(income)", "log(foodexp) ~ log(income)"],
    "penguins": ["body_mass_g ~ te(.)", "body_mass_g ~ s(flipper_length_mm) + (1 | species)"],
    "nhanes2": ["zinc ~ .", "log(zinc) ~ highbp"],
    "randhie": ["mdvis ~ .", "log1p(mdvis) ~ s(disea) + s(fmde)"],
}


@pytest.mark.parametrize("name", BUNDLED)
def test_bundled_data_is_quiet(name):
    data = load_dataset(name).dropna()
    for formula in BUNDLED[name]:
        assert said(lambda f=formula: conformal(f, data).intervals(data[:5])) == ""
