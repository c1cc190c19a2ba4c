"""The pruned path against the direct formulas, and the conditioning of the fit."""

import numpy as np
import pandas as pd
import pytest
from problems import KINDS, problem
from referee import crossings

from confpredict import LeastSquares, conformal


@pytest.mark.parametrize("ridge", [0.0, 30.0])
@pytest.mark.parametrize("percent", [1, 10, 50])
@pytest.mark.parametrize("kind", KINDS[:3])
def test_pruned_equals_direct(kind, percent, ridge):
    n, m = 3000, 400
    data, new = problem(kind, n, 0), problem(kind, m, 1)
    new.loc[:40, "a"] *= np.logspace(0, 4, 41)  # far outside the training rows
    x, x_new = (np.column_stack([np.ones(len(d)), d["a"], d["b"]]) for d in (data, new))
    u, v = crossings(x, data["y"].to_numpy(), x_new, ridge)
    r = (n + 1) * percent // 100
    fit = conformal("y ~ a + b", data, alpha=percent / 100, method=LeastSquares(ridge))
    trial = new["y"].to_numpy()[:, None] + 0.01
    infinite = np.full_like(u, np.inf)
    for shape, low, high in [
        ("upper", -infinite, u),
        ("lower", u, infinite),
        ("two-sided", np.minimum(u, v), np.maximum(u, v)),
    ]:
        table = fit.intervals(new, shape=shape)
        np.testing.assert_allclose(table["lower"], np.sort(low)[:, r - 1], rtol=1e-7, atol=1e-8)
        np.testing.assert_allclose(table["upper"], np.sort(high)[:, n - r], rtol=1e-7, atol=1e-8)
        counts = ((low <= trial) & (trial <= high)).sum(axis=1)
        plausibility = fit.plausibility(new, trial[:, 0], shape=shape)
        np.testing.assert_allclose(plausibility, (counts + 1) / (n + 1))


@pytest.mark.parametrize("order", ["random", "sorted", "periodic"])
@pytest.mark.parametrize("per_mille", [1, 100, 500])
def test_the_sampled_band_of_a_large_fit_is_exact(per_mille, order):
    n = 70_000
    data, new = problem("heavy", n, 0), problem("heavy", 12, 1)
    if order == "sorted":
        data = data.sort_values("y")
    if order == "periodic":  # the rows that are sampled mislead, so the guess must be dropped
        data.loc[::9, "y"] += 1000
    x, x_new = (np.column_stack([np.ones(len(d)), d["a"], d["b"]]) for d in (data, new))
    u, r = np.sort(crossings(x, data["y"].to_numpy(), x_new)[0]), (n + 1) * per_mille // 1000
    fit = conformal("y ~ a + b", data, "upper", alpha=per_mille / 1000)
    np.testing.assert_allclose(fit.intervals(new)["upper"], u[:, n - r], 1e-9, 1e-8)
    np.testing.assert_allclose(fit.intervals(new, shape="lower")["lower"], u[:, r - 1], 1e-9, 1e-8)


@pytest.mark.parametrize("options", [{}, {"by": "g"}, {"weights": "w"}])
@pytest.mark.parametrize("kind", KINDS)
def test_a_large_batch_equals_its_rows_one_by_one(kind, options):
    """One row takes the direct path, and many take the pruned one."""
    data = problem(kind, 2000, 2)
    fit = conformal("y ~ a + b + f", data[:-1], **options)
    new = pd.concat([data[:4], data[-300:]])
    together, plausible = fit.intervals(new), fit.plausibility(new)
    for i in [0, 1, 2, 3, 150, 303]:
        np.testing.assert_allclose(fit.intervals(new[i : i + 1]), together[i : i + 1], atol=1e-10)
        assert fit.plausibility(new[i : i + 1]).iloc[0] == plausible.iloc[i]


def test_longley_matches_the_certified_coefficients():
    from statsmodels.datasets import longley

    fit = conformal("TOTEMP ~ .", longley.load_pandas().data)
    # NIST's Statistical Reference Datasets, as in statsmodels' own tests.
    certified = [
        *(-3482258.63459582, 15.0618722713733, -0.358191792925910e-01, -2.02022980381683),
        *(-1.03322686717359, -0.511041056535807e-01, 1829.15146461355),
    ]
    np.testing.assert_allclose(fit.params, certified, rtol=1e-10)


def test_a_raw_cubic_in_years_equals_the_centred_one():
    year = np.arange(1990, 2021)
    y = 0.002 * (year - 2005) ** 3 + np.random.default_rng(0).normal(size=31)
    data, new = {"y": y, "year": year}, {"year": [1985, 2000.5, 2030]}
    raw = conformal("y ~ year + I(year^2) + I(year^3)", data)
    centred = conformal("y ~ poly(year, 3)", data)
    np.testing.assert_allclose(raw.intervals(new), centred.intervals(new), atol=2e-5)
    # Only the tame design may take the faster factorization.
    assert centred._fit.fitted.linear.used_cholesky
    assert not raw._fit.fitted.linear.used_cholesky


@pytest.mark.parametrize("scale", [1e-100, 1e-9, 1e12, 1e100])
def test_units_change_no_answer(scale):
    data = problem("heavy", 60, 3)
    expected = conformal("y ~ a * b + f", data).intervals()
    rescaled = conformal("y ~ a * b + f", data.assign(a=data["a"] * scale)).intervals()
    np.testing.assert_allclose(rescaled, expected, rtol=1e-9)
    response = conformal("y ~ a * b + f", data.assign(y=data["y"] * scale)).intervals()
    np.testing.assert_allclose(response / scale, expected, rtol=1e-9)
