"""Ranks, sample sizes and tolerance bounds, on the responses 1 to n."""

from fractions import Fraction

import numpy as np
import pytest
from problems import SHAPES, prose
from scipy import stats

from confpredict import ConformalWarning, Split, Transformation, conformal, required_sample_size


def ends(n, shape, **options):
    fit = conformal("y ~ 1", {"y": np.arange(1, n + 1)}, shape, method="polynomial", **options)
    return tuple(fit.intervals().iloc[0, 1:])


@pytest.mark.parametrize(
    ("n", "alpha", "r"),
    [
        (99, 0.29, 29),
        (9, 1 - 0.9, 1),
        (8, 1 / 3, 3),
        (100, 0.1, 10),
        (98, 0.1, 9),
        (9, np.float32(0.1), 1),
        (6, Fraction(2, 7), 2),
        (19, 1 - 0.95, 1),
        (99, 0.0999999, 9),
    ],
)
def test_alpha_means_the_obvious_rational(n, alpha, r):
    assert ends(n, "upper", alpha=alpha) == (-np.inf, n + 1 - r)
    assert ends(n, "lower", alpha=alpha) == (r, np.inf)


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("method", ["ls", "polynomial", "jackknife+"])
def test_too_few_rows_give_the_whole_line_and_the_n_needed(method, shape):
    needed = 19 if shape == "equal-tailed" else 9
    assert required_sample_size(0.1, shape) == needed
    y = np.sqrt(np.arange(needed))
    assert (
        np.isfinite(conformal("y ~ 1", {"y": y}, shape, method=method).predict()).sum(axis=1)[0] > 1
    )
    with pytest.warns(ConformalWarning, match=f"at least {needed} rows"):
        fit = conformal("y ~ 1", {"y": y[1:]}, shape, method=method)
    with pytest.warns(ConformalWarning, match=f"at least {needed} rows"):
        assert fit.intervals().iloc[0, 1:].tolist() == [-np.inf, np.inf]
    assert fit.guarantee == 1 and f"at least {needed} rows" in prose(fit.summary())


def test_the_guarantee_is_the_rank_over_n_plus_one():
    data = {"y": np.random.default_rng(0).permutation(100)}
    assert conformal("y ~ 1", data).guarantee == 91 / 101
    assert conformal("y ~ 1", data, "equal-tailed", alpha=0.05).guarantee == 97 / 101
    assert conformal("y ~ 1", data, method="split").guarantee == 46 / 51


def test_wilks_bounds():
    wilks = {"alpha": 0.05, "confidence": 0.95}
    assert required_sample_size(shape="upper", **wilks) == 59
    assert required_sample_size(shape="equal-tailed", **wilks) == 93
    assert [ends(n, "upper", **wilks)[1] for n in (59, 92, 93)] == [59, 92, 92]
    assert ends(93, "equal-tailed", **wilks) == (1, 93)
    with pytest.warns(ConformalWarning, match="at least 59 rows"):
        assert ends(58, "upper", **wilks)[1] == np.inf


@pytest.mark.parametrize("n", [30, 77, 500])
@pytest.mark.parametrize(("alpha", "confidence"), [(0.1, 0.9), (0.25, 0.99), (0.2, 0.5)])
def test_the_tolerance_rank_is_the_smallest_that_is_sure_enough(n, alpha, confidence):
    j = 1 + np.argmax(stats.binom.cdf(np.arange(n), n, 1 - alpha) >= confidence)
    assert ends(n, "upper", alpha=alpha, confidence=confidence)[1] == j


@pytest.mark.parametrize(
    ("method", "shape", "n"),
    [("polynomial", "upper", 14), (Transformation("x"), "two-sided", 14), (Split(), "lower", 28)],
)
def test_confidence_attains_its_probability(method, shape, n):
    """With 14 scores the rank gives 0.802; its neighbours give 0.956 and 0.552."""
    rng, met = np.random.default_rng(0), []
    for _ in range(500):
        x = rng.normal(size=n)
        formula, signal = ("y ~ 1", 0) if isinstance(method, Split) else ("y ~ x", x)
        data = {"x": x, "y": signal + rng.normal(size=n)}
        fit = conformal(formula, data, shape, alpha=0.2, confidence=0.8, method=method)
        _, lower, upper = fit.intervals({"x": 0}).iloc[0]
        met.append(stats.norm.cdf(upper) - stats.norm.cdf(lower) >= 0.8)
    assert np.mean(met) == pytest.approx(0.802, abs=0.055)
