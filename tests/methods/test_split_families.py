"""GLMs under Split and CVPlus, against statsmodels fits calibrated by hand."""

import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from problems import covers, line, prose
from split_by_hand import around, kth, parts, records
from statsmodels.genmod.families import links

from confpredict import ConformalError, ConformalWarning, CVPlus, Split, conformal

DATA, NEW = records(), records(8, seed=1)
families = sm.families


def glm(family, response, rows):
    """A function from rows to their means, for one trial."""
    fitted = sm.GLM(response, np.column_stack([rows["x"] ** 0, rows["x"]]), family).fit()
    return lambda new: fitted.predict(np.column_stack([new["x"] ** 0, new["x"]]))


@pytest.mark.parametrize(
    ("family", "response"),
    [
        (families.Poisson(), "c"),
        (families.Poisson(links.Sqrt()), "c"),
        (families.NegativeBinomial(alpha=0.5), "c"),
        (families.Tweedie(var_power=1.3), "c"),
        (families.Gamma(links.Log()), "t"),
        (families.InverseGaussian(), "t"),
        (families.Gaussian(links.Log()), "y"),
    ],
    ids=["poisson", "root", "negative binomial", "tweedie", "gamma", "inverse normal", "normal"],
)
@pytest.mark.filterwarnings("ignore:The Sqrt link")
def test_family_with_split_has_pearson_scores_and_ends_in_the_support(family, response):
    fit = conformal(f"{response} ~ x", DATA, family=family, method="split")
    fitting, calibration = parts(fit, DATA)
    mean = glm(family, fitting[response], fitting)
    scale, new_scale = (np.sqrt(family.variance(mean(rows))) for rows in (calibration, NEW))
    margin = kth(np.abs(calibration[response] - mean(calibration)) / scale) * new_scale
    lower, upper = np.maximum(0, mean(NEW) - margin), mean(NEW) + margin
    if isinstance(family, families.Poisson | families.NegativeBinomial):
        lower, upper = np.ceil(lower), np.floor(upper)
    np.testing.assert_allclose(fit.intervals(NEW).T, [mean(NEW), lower, upper], atol=1e-6)


@pytest.mark.parametrize("link", [links.Logit(), links.Probit(), links.CLogLog()], ids=type)
def test_a_binomial_split_counts_successes(link):
    family = families.Binomial(link)
    fit = conformal("cbind(s, m - s) ~ x", DATA, family=family, method="split")
    fitting, calibration = parts(fit, DATA)
    chance = glm(family, np.column_stack([fitting["s"], fitting["m"] - fitting["s"]]), fitting)
    (p, m), (new_p, new_m) = ((chance(rows), rows["m"]) for rows in (calibration, NEW))
    q = kth(np.abs(calibration["s"] - m * p) / np.sqrt(m * p * (1 - p)))
    centre, margin = new_m * new_p, q * np.sqrt(new_m * new_p * (1 - new_p))
    ends = np.clip([np.ceil(centre - margin), np.floor(centre + margin)], 0, new_m.to_numpy())
    for result in (fit, pickle.loads(pickle.dumps(fit))):
        np.testing.assert_allclose(result.intervals(NEW).T, [centre, *ends], rtol=1e-6)


def test_a_binomial_under_cv_plus_counts_successes():
    folds, lows, highs = np.random.default_rng(0).permutation(120) % 3, [], []
    for fold in range(3):
        kept, out = DATA[folds != fold], DATA[folds == fold]
        chance = glm(families.Binomial(), np.column_stack([kept.s, kept.m - kept.s]), kept)
        for residual in np.abs(out["s"] - out["m"] * chance(out)):
            lows.append(residual - NEW["m"] * chance(NEW))
            highs.append(residual + NEW["m"] * chance(NEW))
    ends = np.clip([np.ceil(-kth(lows)), np.floor(kth(highs))], 0, NEW["m"].to_numpy())
    fit = conformal("cbind(s, m - s) ~ x", DATA, family="binomial", method=CVPlus(3))
    np.testing.assert_array_equal(fit.intervals(NEW)[["lower", "upper"]].T, ends)


def test_a_learned_scale_grows_with_the_root_of_the_trials():
    method = Split(families.Binomial(), "normalised")
    fit = conformal("cbind(s, m - s) ~ x", DATA, method=method)
    table = fit.intervals({"x": [5, 5], "m": [8, 32]})
    assert np.divide(*(table["upper"] - table["lower"])) == pytest.approx(1 / 2)


def test_a_family_as_the_model_keeps_its_unclipped_ends():
    fit = conformal("c ~ x", DATA, method=Split(families.Poisson()))
    fitting, calibration = parts(fit, DATA)
    expected = around(glm(families.Poisson(), fitting["c"], fitting), calibration, NEW, "c")
    np.testing.assert_allclose(fit.intervals(NEW), expected)
    assert expected.min() < 0


def test_tied_counts_stay_inside():
    """Each row of a level has the same mean, so scores tie, and a tie is in the region."""
    data = DATA.assign(year=2020 + DATA["k"])
    fit = conformal("c ~ year", data, family="poisson", method="split")
    fitting, calibration = parts(fit, data.assign(x=data["k"]))
    means = glm(families.Poisson(), fitting["c"], fitting)(calibration)
    scores = np.round(np.abs(calibration["c"] - means) / np.sqrt(means), 9)
    inside = covers(fit.intervals(calibration), calibration["c"])
    np.testing.assert_array_equal(inside, scores <= kth(scores))


@pytest.mark.parametrize("method", [Split(score="normalised"), "split", CVPlus(3)], ids=str)
def test_a_mean_outside_the_range_rules_nothing_out(method, engel):
    with pytest.warns(ConformalWarning, match="The inversepower link can give means") as caught:
        fit = conformal("foodexp ~ income", engel, family=families.Gamma(), method=method)
    assert len(caught) == 1
    with pytest.warns(ConformalWarning, match="For row 1 the region is"):
        table = fit.intervals({"income": [500, 30_000]})
    assert 0 < table["upper"][0] < 1000 and table.loc[1, ["lower", "upper"]].tolist() == [0, np.inf]


def test_the_default_gamma_link_gives_no_negative_interval(engel):
    with pytest.warns(ConformalWarning, match=r"inversepower link.*links.Log\(\)"):
        fit = conformal("foodexp ~ income", engel, method=Split(families.Gamma(), "pearson"))
    with pytest.warns(ConformalWarning, match=r"\(inversepower link\) gives a mean there"):
        assert fit.intervals({"income": [3000]}).loc[0, "lower":].tolist() == [0, np.inf]


@pytest.mark.parametrize("family", [families.Poisson(), families.Tweedie(var_power=1.7)], ids=type)
@pytest.mark.parametrize("method", ["split", CVPlus(3)], ids=["split", "cv+"])
def test_a_level_of_zeros_gives_one_warning_and_spoils_no_other_level(family, method):
    data = DATA.assign(c=1000 * DATA["c"] * (DATA["g"] != "a"))
    with pytest.warns(ConformalWarning, match="infinite coefficients") as caught:
        fit = conformal("c ~ x + g", data, family=family, method=method)
    table = fit.intervals({"x": [5, 5], "g": ["a", "b"]})
    assert len(caught) == 1 and table["lower"][0] == 0
    assert table["fit"][1] < table["upper"][1] < 3 * table["fit"][1]


@pytest.mark.filterwarnings("ignore:Perfect separation")
def test_fitting_rows_that_are_all_zeros_give_an_answer():
    with pytest.warns(ConformalWarning, match="infinite coefficients"):
        fit = conformal("I(0 * c) ~ x", DATA, family="poisson", method="split")
    assert (fit.intervals(NEW)[["lower", "upper"]] == 0).all(axis=None)


@pytest.mark.filterwarnings("ignore:The Identity link")
@pytest.mark.usefixtures("quiet")
def test_an_impossible_mean_still_scores_a_calibration_row():
    family, data = families.Poisson(links.Identity()), DATA.copy()
    data.loc[conformal("c ~ x", DATA, method="split").calibration_index[:9], "x"] = -3
    fit = conformal("c ~ x", data, method=Split(family))
    fitting, calibration = parts(fit, data)
    mean = glm(family, fitting["c"], fitting)
    assert (mean(calibration) < 0).sum() == 9
    np.testing.assert_allclose(fit.intervals(NEW), around(mean, calibration, NEW, "c"), atol=1e-6)


@pytest.mark.filterwarnings("ignore:Perfect separation")
def test_separation_is_named():
    with pytest.warns(ConformalWarning, match="predictors separate the outcomes"):
        fit = conformal("I(x > 5) ~ x", DATA, family="binomial", method="split")
    assert fit.intervals({"x": [1, 9]})[["lower", "upper"]].to_numpy().tolist() == [[0, 0], [1, 1]]
    assert "infinite coefficients" in prose(fit.summary())


@pytest.mark.parametrize("kind", [Split, lambda model: CVPlus(3, model)], ids=["split", "cv+"])
def test_a_response_outside_the_range_is_refused(kind):
    for formula, family, message in [
        ("c ~ x", families.Binomial(), r"from 0 to 1.*cbind\(successes, failures\)"),
        ("cbind(c, 3 - c) ~ x", families.Binomial(), "from 0 to its number of trials"),
        ("c ~ x", families.Tweedie(var_power=2.5), r"above 0.*Tweedie\(var_power=1.5\)"),
        ("z ~ x", families.Poisson, "from 0, but it is as low as -"),
    ]:
        with pytest.raises(ConformalError, match=message):
            conformal(formula, DATA, method=kind(family))
    shares = conformal("I(s / m) ~ x", DATA, method=kind(families.Binomial())).predict(NEW)["fit"]
    assert shares.between(0.1, 0.9).all()


@pytest.mark.parametrize("formula", ["k ~ x", "k ~ s(x)"])
def test_only_a_stated_absolute_score_is_told_that_it_is_pearsons(formula):
    """Any other warning here would be an error."""
    data = line(60).assign(k=lambda rows: rows["y"].round())
    pearson = conformal(formula, data, family="poisson", method="split")
    assert pearson.method.score == "pearson"
    with pytest.warns(ConformalWarning, match=r"Split\(score='absolute'\) uses Pearson's"):
        stated = conformal(formula, data, family="poisson", method=Split(score="absolute"))
    assert Split().score == "absolute" and Split() == Split(score="absolute")
    defaults = [Split(), Split(seed=0), pickle.loads(pickle.dumps(Split()))]
    fits = [conformal(formula, data, family="poisson", method=method) for method in defaults]
    fits.append(pickle.loads(pickle.dumps(fits[0])).update(alpha=0.1))
    for fit in (stated, *fits):
        pd.testing.assert_frame_equal(fit.intervals(data[:3]), pearson.intervals(data[:3]))
