"""method="normal" against lm, lmer, gam and EnvStats, and what it says of itself."""

import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from problems import SHAPES, line, prose
from scipy import integrate, optimize, stats

import confpredict as cp
from confpredict import ConformalError, ConformalWarning, conformal

REFERENCE = Path(__file__).parents[1] / "reference"
DATA = pd.read_csv(REFERENCE / "normal_data.csv")
NEW = DATA.iloc[[0, 19, 44, 69]]
VALUES = pd.read_csv(REFERENCE / "normal_values.csv", index_col="case")


def normal(formula, data=DATA, shape="two-sided", level=0.95, **options):
    return conformal(formula, data, shape, level=level, method="normal", **options)


@pytest.mark.filterwarnings("ignore:Far beyond")
@pytest.mark.parametrize(
    "formula", ["y ~ 1", "y ~ x * f", "log(y) ~ poly(x, 2) + offset(log(t))", "y ~ 0 + x"]
)
def test_it_is_predict_lm(formula):
    np.testing.assert_allclose(normal(formula, DATA[:13]).intervals(NEW), VALUES.loc[formula], 1e-9)


def test_it_is_predict_lm_with_weights():
    found = normal("y ~ x", weights="w").intervals(NEW)
    np.testing.assert_allclose(found, VALUES.loc["weights"], 1e-9)


@pytest.mark.parametrize("random", ["(1 | batch)", "(1 + x | batch)"])
def test_a_new_batch_is_lmers(random):
    fit = normal(f"y ~ x + site + {random}")
    expected = VALUES.loc[f"new {random}"]
    np.testing.assert_allclose(fit.intervals(NEW.assign(batch="new")), expected, atol=0.01)
    assert "6 for a new group of batch" in prose(fit.summary())
    by_cluster = fit.update(cluster="batch").intervals(NEW.drop(columns="batch"))
    np.testing.assert_allclose(by_cluster, expected, atol=0.01)


def test_a_known_batch_and_a_smooth_are_gams():
    found = normal("y ~ x + site + (1 | batch)").intervals(NEW)
    np.testing.assert_allclose(found, VALUES.loc["known batch"], atol=0.002)
    # The bases and the priors differ. The interval is 1.7 wide.
    np.testing.assert_allclose(
        normal("wavy ~ s(x)").intervals(NEW), VALUES.loc["smooth"], atol=0.08
    )


@pytest.mark.parametrize("shape", ["two-sided", "upper"])
@pytest.mark.parametrize("n", [6, 10, 20, 72])
def test_tolerance_limits_are_those_of_envstats(n, shape):
    found = normal("y ~ 1", DATA[:n], shape, 0.9, confidence=0.95).intervals().iloc[0]
    np.testing.assert_allclose(found, VALUES.loc[f"tolerance {n} {shape}"], atol=2e-4)


@pytest.mark.filterwarnings("ignore:Far beyond")
@pytest.mark.parametrize("n", [8, 3000])
def test_a_regressions_tolerance_interval_has_its_confidence(n):
    """The chance is integrated the other way round, over s."""
    rows = line(n)
    x = np.array([5.0, 9.0, 40.0])
    found = normal("y ~ x", rows, level=0.9, confidence=0.95).intervals({"x": x})
    residuals = rows["y"] - np.polyval(np.polyfit(rows["x"], rows["y"], 1), rows["x"])
    factors = (found["upper"] - found["fit"]) / np.sqrt(residuals @ residuals / (n - 2))
    g = 1 / n + (x - rows["x"].mean()) ** 2 / (n * rows["x"].var(ddof=0))

    def chance_given(share, k, d):
        radius = k * np.sqrt(stats.chi2.ppf(share, n - 2) / (n - 2))

        def spare(shift):
            return stats.norm.cdf(shift + radius) - stats.norm.cdf(shift - radius) - 0.9

        if spare(0) <= 0:
            return 0.0
        return 2 * stats.norm.cdf(optimize.brentq(spare, 0, radius + 1) / d) - 1

    for k, d in zip(factors, np.sqrt(g), strict=True):
        least = stats.chi2.cdf((n - 2) * (stats.norm.ppf(0.95) / k) ** 2, n - 2)
        chance = integrate.quad(chance_given, least, 1, (k, d), epsabs=1e-6)[0]
        assert chance == pytest.approx(0.95, abs=2e-5)


@pytest.mark.parametrize("formula", ["y ~ x", "boxcox(y) ~ s(x) + (1 | g)"])
@pytest.mark.parametrize("shape", SHAPES)
def test_ends_plausibilities_and_probabilities_agree(formula, shape):
    fit = normal(formula, line(40), shape, 0.9)
    new = line(3, seed=1)
    ends = fit.intervals(new)
    for side in {"lower", "upper"} - {{"upper": "lower", "lower": "upper"}.get(shape)}:
        np.testing.assert_allclose(fit.plausibility(new, ends[side]), 0.1)
    np.testing.assert_allclose(fit.probability(new, below=fit.quantiles(new, 0.8)[0.8]), 0.8)


@pytest.mark.parametrize(
    ("formula", "options"),
    [
        ("y ~ ns(x, 3)", {"weights": "w"}),
        ("y ~ x", {"confidence": 0.9}),
        ("y ~ x", {"future": 3}),
        ("boxcox(y + 9) ~ s(x) + (1 | batch)", {"spread": "x"}),
        ("y ~ x + (1 | batch)", {"cluster": "batch"}),
    ],
)
def test_it_claims_no_proof(formula, options):
    fit = normal(formula, DATA.assign(x=DATA["x"].mask(DATA.index == 3)), **options)
    assert not fit.exact and np.isnan(fit.guarantee) and fit.method == cp.Normal()
    text = prose(fit.summary()).lower()
    assert "proven" not in text and "guarantee" not in text and "proof: none" in text
    assert "proven" not in prose(fit.diagnostics()).lower()
    again = pickle.loads(pickle.dumps(fit))
    new = NEW.assign(batch=99)
    pd.testing.assert_frame_equal(again.intervals(new), fit.intervals(new))


def test_standard_errors_are_the_classical_ones():
    rows = line(12)
    result = stats.linregress(rows["x"], rows["y"])
    assert f"{result.stderr:.4f}" in prose(normal("y ~ x", rows).summary())


def test_the_warnings_for_too_few_name_it():
    with pytest.warns(ConformalWarning, match=r"19 rows.*method='normal' gives"):
        conformal("y ~ x", DATA[:18], level=0.95)
    with pytest.warns(ConformalWarning, match=r"method='normal', with \(1 \| batch\)"):
        conformal("y ~ x", DATA, cluster="batch")
    with pytest.warns(ConformalWarning, match=r"larger alpha.$"):
        conformal("round(w) ~ 1", DATA[:5], family="poisson")


@pytest.mark.filterwarnings("ignore:The fit is saturated")
def test_no_degree_of_freedom_gives_the_whole_line():
    two_batches = normal("y ~ site + (1 | batch)", DATA[DATA["batch"].isin([1, 8])])
    for fit, new in ((normal("y ~ x", DATA[:2]), DATA[:1]), (two_batches, NEW.assign(batch=0))):
        with pytest.warns(ConformalWarning, match="degree of freedom"):
            assert np.isinf(fit.intervals(new)[["lower", "upper"]]).all(axis=None)


def test_a_perfect_fit_covers_its_line():
    x = np.arange(10) / 10
    ends = normal("y ~ x", {"x": x, "y": 3 * x + 0.1}).intervals({"x": x + 0.05})
    y = 3 * (x + 0.05) + 0.1
    assert ((ends["lower"] <= y) & (y <= ends["upper"]) & (ends["upper"] - y < 1e-9)).all()


def test_the_studies_take_it():
    table = cp.compare("y ~ x", line(), ["normal"]).set_index("method")
    pd.testing.assert_series_equal(table.iloc[0], table.loc["normal theory"], check_names=False)
    assert np.isnan(table["guarantee"]).all()
    assert 0.8 < cp.backtest("y ~ x", line(200), start=10, method="normal").coverage < 0.97


@pytest.mark.parametrize(
    ("formula", "options", "words"),
    [
        ("y ~ x", {"by": "site"}, "by=.*method='normal'"),
        ("y ~ x", {"sampling_weights": "w"}, "sampling_weights=.*method='normal'"),
        ("y ~ x", {"cluster": "batch"}, r"Add \(1 \| batch\)"),
        ("y ~ s(x)", {"tuning": "grid"}, "tuning='grid'.*method='normal'"),
        ("t ~ x", {"family": "gamma"}, "family=.*method='normal'"),
        ("f ~ x", {"family": "multinomial"}, "method='normal'"),
        ("Surv(t, w > 1) ~ x", {}, "method='normal'"),
    ],
)
def test_refusals(formula, options, words):
    with pytest.raises(ConformalError, match=words):
        normal(formula, **options)


def test_a_figure_of_one_threshold_is_refused_for_a_tolerance_interval():
    with pytest.raises(ConformalError, match="confidence=None"):
        normal("y ~ x", confidence=0.9).plot("plausibility")
