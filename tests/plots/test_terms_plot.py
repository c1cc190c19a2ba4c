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


def test_two_numbers_get_a_contour():
    data = waves(300)
    data["y"] = data.a * data.b + np.log(data.y) / 10
    fit = conformal("y ~ te(a, b) + s(w)", data)
    smooth, contour, colour_bar = fit.plot("terms").axes
    assert [smooth.get_xlabel(), contour.get_xlabel(), contour.get_ylabel()] == ["w", "a", "b"]
    assert colour_bar.get_ylabel() == "effect on y"
    # What is drawn is the fit, up to a constant.
    new = pd.DataFrame({"a": [-1, -1, 1, 1], "b": [-1, 1, -1, 1], "w": 0.0})
    drawn = (
        fit._fit.fitted.description().term_effects()[1].effect(new.a.to_numpy(), new.b.to_numpy())
    )
    assert np.ptp(drawn - fit.intervals(new)["fit"]) < 1e-6 and np.ptp(drawn - new.a * new.b) < 0.3


def test_a_number_and_a_factor_get_a_curve_for_each_level():
    data = waves(300).assign(g=np.resize(["$u$", "v"], 300))
    data["y"] = np.where(data.g == "v", np.sin(2 * data.a), 3 - data.a) + data.w / 9
    fit = conformal("y ~ s(a, by=C(g, Sum))", data)
    [ax] = fit.plot("terms").axes
    assert [line.get_label()[-5:] for line in ax.lines] == [r"\$u\$", ") = v"]
    offsets = []
    for line, level in zip(ax.lines, ["$u$", "v"], strict=True):
        a, curve = (values[40:-40:20] for values in line.get_data())
        offsets += list(curve - fit.intervals({"a": a, "g": [level] * len(a)})["fit"])
    assert np.ptp(offsets) < 1e-6


def test_a_larger_surface_gets_main_effects():
    data = waves(300)
    data["y"] = data.a * (1 + data.b) + 2 * (data.g == "v") + data.w / 9
    axes = conformal("y ~ te(a, b, g)", data).plot("terms").axes
    assert [ax.get_title("left") for ax in axes] == [f"main effect of {name}" for name in "abg"]
    a, curve = axes[0].lines[0].get_data()
    assert np.polyfit(a[abs(a) < 2], curve[abs(a) < 2], 1)[0] == pytest.approx(1, abs=0.3)
    bars = axes[2].collections[-1].get_segments()
    assert bars[1][0, 1] - bars[0][0, 1] == pytest.approx(2, abs=0.1)
