"""The plot of each smooth."""

import numpy as np
import pandas as pd
import pytest

from confpredict import ConformalError, conformal


def waves(n):
    a, b, w, noise = np.random.default_rng(0).normal(size=(4, n))
    y = np.exp(np.sin(2 * a) + b / 4 + noise / 3)
    return pd.DataFrame({"y": y, "a": a, "b": b, "w": w, "g": np.resize(["u", "v"], n)})


def test_the_terms_plot_draws_each_smooth_through_its_partial_residuals():
    data = waves(400)
    fit = conformal("boxcox(y) ~ s(a) + s(b) + g", data)
    axes = fit.plot("terms").axes
    assert [ax.get_xlabel() for ax in axes] == ["a", "b"]
    assert axes[0].get_ylabel() == "effect on log(y)"
    x, curve = axes[0].lines[0].get_data()
    assert np.ptp((curve - np.sin(2 * x))[abs(x) < 2]) < 0.3
    points = axes[0].collections[0].get_offsets()
    residuals = np.log(data["y"] / fit.intervals()["fit"])
    # As a new row, a column's smallest or largest value moves the span, and so the fit.
    inner = ~data.index.isin([*data[["a", "b"]].idxmin(), *data[["a", "b"]].idxmax()])
    drawn = points[:, 1] - np.interp(points[:, 0], x, curve)
    np.testing.assert_allclose(drawn[inner], residuals[inner], atol=2e-3)


@pytest.mark.parametrize("formula", ["y ~ a", "boxcox(y) ~ a", ["y ~ s(w)", "log(y) ~ a + b"]])
def test_the_terms_plot_needs_a_smooth(formula):
    with pytest.raises(ConformalError, match=r"has none\. Fit a formula with s\(x\)"):
        conformal(formula, waves(60)).plot("terms")
