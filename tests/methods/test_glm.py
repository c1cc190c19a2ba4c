"""`family=` as a user meets it."""

from concurrent.futures import ThreadPoolExecutor

import glm_referee as referee
import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from glm_problems import fitted, frame, problem

from confpredict import ConformalError, ConformalWarning, _progress, conformal, load_dataset
from confpredict._methods.glm import newton

families, links = sm.families, sm.families.links
RATE = "claims ~ age + region + offset(log(years))"


@pytest.fixture
def policies():
    return load_dataset("policies")[:200]


@pytest.mark.parametrize("twist", ["outlier", "ties"])
@pytest.mark.parametrize("kind", referee.FAMILIES)
def test_the_reported_fit_is_statsmodels(kind, twist):
    data = problem(kind, twist, 60, np.random.default_rng(0))
    fit, theirs = fitted(kind, frame(data)), referee.statsmodels_fit(kind, data, cov_type="HC0")
    np.testing.assert_allclose(fit.params, theirs.params, atol=1e-7)
    means = fit.intervals(frame(data)[:3])["fit"]
    np.testing.assert_allclose(means, (theirs.mu * data["trials"])[:3], rtol=1e-7)
    described = fit._fit.fitted.description()
    examined = fit._fit.fitted.residuals()
    np.testing.assert_allclose(described.tables()[0].frame["robust se"], theirs.bse, rtol=1e-6)
    np.testing.assert_allclose(examined.values, theirs.resid_pearson, atol=1e-6)
    hat = theirs.get_hat_matrix_diag(observed=False)
    np.testing.assert_allclose(examined.leverages(), hat, rtol=1e-6)
    printed = {
        line.split(":")[0]: float(line.split()[1].replace(",", ""))
        for line in fit.summary().as_text().splitlines()
        if line.startswith(("Deviance:", "Dispersion:"))
    }
    wanted = {"Deviance": theirs.deviance, "Dispersion": theirs.pearson_chi2 / theirs.df_resid}
    assert printed == pytest.approx(wanted, rel=1e-3)


def test_counts_by_hand():
    """With no predictors the score is |y - mean of all ten|, up to a common factor."""
    fit = conformal("y ~ 1", {"y": [2, 3, 3, 4, 4, 4, 5, 5, 6]}, family="poisson")
    # At y = 6 the mean is 4.2, and the 2 is further off. At y = 7 it is 4.3, and nothing is.
    assert fit.intervals().iloc[0].tolist() == pytest.approx([4, 2, 6])
    assert fit.plausibility(None, y=[1, 2, 4, 6, 7, 2.5, -1]).tolist() == pytest.approx(
        [0.1, 0.3, 1.0, 0.3, 0.1, 0, 0]
    )


@pytest.mark.parametrize(
    "family",
    [
        families.Gamma(),
        families.Binomial(links.Probit()),
        families.Binomial(links.CLogLog()),
        families.Poisson(links.Sqrt()),
        families.Tweedie(var_power=2.5),
        families.InverseGaussian(links.Log()),
        families.Gaussian(links.Log()),
    ],
)
def test_other_families_are_sent_to_split(family):
    with pytest.raises(ConformalError, match=rf"{type(family).__name__} \(.*method='split'"):
        conformal("y ~ 1", {"y": np.ones(20)}, family=family)


def test_tweedie_at_its_ends_is_poisson_and_gamma(policies):
    def tweedie(formula, data, power):
        return conformal(formula, data, family=families.Tweedie(var_power=power))

    poisson = conformal(RATE, policies, family="poisson")
    np.testing.assert_allclose(tweedie(RATE, policies, 1).params, poisson.params)
    costs = policies[policies["cost"] > 0]
    gamma = conformal("cost ~ age", costs, family="gamma").intervals(costs[:3])
    pd.testing.assert_frame_equal(tweedie("cost ~ age", costs, 2).intervals(costs[:3]), gamma)


def test_quantiles_are_the_one_sided_bounds(policies):
    fit, new = conformal(RATE, policies, family="poisson"), policies[:20]
    quantiles = fit.quantiles(new, [0.2, 0.9])
    assert quantiles[0.2].tolist() == fit.intervals(new, alpha=0.2, shape="lower")["lower"].tolist()
    upper = fit.intervals(new, shape="upper")
    assert quantiles[0.9].tolist() == upper["upper"].tolist() and (upper["lower"] == 0).all()


@pytest.mark.parametrize("kind", ["poisson", "gamma"])
def test_many_weighted_rows_get_the_answers_of_single_ones(kind):
    """Large batches take the bounds that the few rows of test_contract.py never reach."""
    rng = np.random.default_rng(2)
    table = frame(problem(kind, "plain", 900, rng), s=rng.uniform(0.5, 2, 900))
    fit, new = fitted(kind, table[:600], sampling_weights="s"), table[600:]
    together, chances = fit.intervals(pd.concat([new, new[:5]])), fit.plausibility(new)
    np.testing.assert_array_equal(together[-5:], together[:5])
    for i in (0, 150, 299):
        np.testing.assert_allclose(fit.intervals(new.iloc[[i]]), together.iloc[[i]], rtol=1e-8)
        assert fit.plausibility(new.iloc[[i]]).item() == pytest.approx(chances.iloc[i], rel=1e-12)


@pytest.mark.parametrize("kind", referee.CONTINUOUS)
def test_units_do_not_matter(kind):
    table = frame(problem(kind, "zeros", 45, np.random.default_rng(3)))
    table = table.assign(y=table["y"] + (table["x2"] == 1) * (table.index % 2))
    ends = fitted(kind, table).intervals(table[:3]).to_numpy()
    for unit in (1e-12, 1e15):
        other = table.assign(y=table["y"] * unit, x0=table["x0"] / unit, w=table["w"] * unit)
        scaled = fitted(kind, other).intervals(other[:3]).to_numpy() / unit
        np.testing.assert_allclose(scaled, ends, atol=1e-4 * np.ptp(ends[:, 1:], axis=1).max())


def test_an_aliased_column_changes_nothing_unless_a_new_row_breaks_it(policies):
    data = policies.assign(months=12 * policies["age"])
    plain, fit = (conformal(f, data, family="poisson") for f in (RATE, RATE + " + months"))
    assert fit.params.isna().tolist() == [False] * 4 + [True]
    pd.testing.assert_frame_equal(fit.intervals(data[:9]), plain.intervals(data[:9]))
    with pytest.warns(ConformalWarning, match="broken aliasing"):
        ends = fit.intervals(data[:1].assign(months=1))
    assert ends.iloc[0, 1:].tolist() == [0, np.inf]


def test_a_model_that_is_only_an_offset(policies):
    fit = conformal("claims ~ 0 + offset(log(years / 4))", policies[:19], "upper", family="poisson")
    mean = policies["years"][:19] / 4
    cutoff = ((policies["claims"][:19] - mean) / np.sqrt(mean)).nlargest(2).iloc[-1]
    assert fit.intervals({"years": 36}).iloc[0, 2] == np.floor(9 + 3 * cutoff)


def test_a_level_of_zeros_warns_once(policies):
    data = policies.assign(claims=policies["claims"] * (policies["region"] != "rural"))
    with pytest.warns(ConformalWarning, match="mean tends to 0 in rows") as caught:
        fit = conformal(RATE, data, family="poisson")
    assert len(caught) == 1
    rural = fit.intervals({"age": 40, "region": "rural", "years": 8})
    assert rural.iloc[0].tolist() == pytest.approx([0, 0, 0], abs=1e-7)
    others = conformal(RATE, data[data["region"] != "rural"], family="poisson").params
    np.testing.assert_allclose(fit.params[others.index], others, rtol=1e-7)
    errors = fit._fit.fitted.description().tables()[0].frame["robust se"]
    assert errors.index[errors.isna()].tolist() == ["region[T.rural]"]


def test_separation_warns_once():
    data = {"x": np.arange(30.0), "ill": ["no"] * 15 + ["yes"] * 15}
    with pytest.warns(ConformalWarning, match="separate the outcomes") as caught:
        fit = conformal("ill ~ x", data, family="binomial")
    assert len(caught) == 1
    ends = fit.intervals({"x": [3, 14.5, 25]})
    assert ends[["lower", "upper"]].to_numpy().tolist() == [[0, 0], [0, 1], [1, 1]]


@pytest.mark.parametrize("steps", [0, 1, 2])
def test_a_fit_that_stops_early_only_widens_the_regions(policies, monkeypatch, steps):
    new = policies[:20]
    fit = conformal(RATE, policies, family="poisson")
    exact, chances = fit.intervals(new), fit.plausibility(new)
    monkeypatch.setattr(newton, "MOST_STEPS", steps)
    with pytest.warns(ConformalWarning) as caught:
        fit = conformal(RATE, policies, family="poisson")
        assert ["did not converge" in str(warning.message) for warning in caught] == [True]
        rough = fit.intervals(new)
    assert (rough["lower"] <= exact["lower"]).all() and (rough["upper"] >= exact["upper"]).all()
    assert (fit.plausibility(new) >= chances).all()


def test_the_summary_names_an_outlier(policies):
    data = policies.assign(claims=policies["claims"].mask(policies.index == 7, 500))
    assert "row 7 is more than twice" in conformal(RATE, data, family="poisson").summary().as_text()


def test_diagnostics_find_a_missed_curve():
    rng = np.random.default_rng(4)
    x = rng.uniform(-1, 1, 300)
    data = {"x": x, "y": rng.poisson(np.exp(2 + x + x**2))}
    assert "curve" in conformal("y ~ x", data, family="poisson").diagnostics().findings[0]
    assert not conformal("y ~ x + I(x^2)", data, family="poisson").diagnostics().findings


@pytest.mark.parametrize("kind", ["poisson", "binomial", "gamma"])
def test_a_large_fit_needs_hardly_any_refits(kind, monkeypatch):
    """Rare levels and a heavy tail put the largest responses far beyond the bound's reach."""
    rng, n = np.random.default_rng(5), 10_000
    x, level = rng.normal(size=n), np.minimum(rng.geometric(0.5, n), 10)
    y = {
        "poisson": rng.poisson(0.2 * np.exp(0.3 * x)),
        "binomial": rng.binomial(1, 1 / (1 + np.exp(-x))),
        "gamma": rng.lognormal(0.3 * x, 1.5),
    }[kind]
    table = pd.DataFrame({"y": y, "x": x, "level": level})
    fit = conformal("y ~ x + factor(level)", table[300:], family=kind)
    sizes, original = [], newton.fit

    def counted(loss, data, *args):
        sizes.append(len(data.y))
        return original(loss, data, *args)

    monkeypatch.setattr(newton, "fit", counted)
    ends = fit.intervals(table[:300])
    assert sum(sizes) <= 60
    covered = table["y"][:300].between(ends["lower"], ends["upper"])
    assert covered.tolist() == (fit.plausibility(table[:300]) > 0.1).tolist()


def test_long_work_shows_progress(policies, monkeypatch, capsys):
    monkeypatch.setattr(_progress, "_PATIENCE_SECONDS", -1.0)
    conformal(RATE, policies, family="poisson").intervals()
    assert "GLM regions" in capsys.readouterr().err


def test_threads_may_ask_one_fit_for_different_levels():
    policies, alphas = load_dataset("policies"), [0.05, 0.2, 0.5] * 2
    fit = conformal(RATE, policies, family="poisson")
    alone = [fit.intervals(alpha=alpha) for alpha in alphas]
    with ThreadPoolExecutor(3) as pool:
        together = list(pool.map(lambda alpha: fit.intervals(alpha=alpha), alphas))
    pd.testing.assert_frame_equal(pd.concat(together), pd.concat(alone))
