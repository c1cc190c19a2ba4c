"""Figures show the fit's own numbers under the user's own names."""

import io

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from problems import SHAPES, covers, line

from confpredict import ConformalError, conformal

KINDS = {
    "band": {},
    "predicted": {},
    "plausibility": {},
    "calibration": {"test": line(80, 1)},
    "coverage": {},
    "overview": {},
}


def legend(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()]


@pytest.mark.parametrize("shape", SHAPES)
def test_the_band_is_the_intervals_at_typical_values(shape):
    data = line(61)
    fit = conformal("y ~ g + x + z", data, shape)
    ax = fit.plot().axes[0]
    at = ax.lines[0].get_xdata()
    table = fit.intervals({"x": at, "z": data["z"].median(), "g": data["g"].mode()[0]})
    drawn = [curve.get_ydata() for curve in ax.lines if curve.get_marker() == "None"]
    np.testing.assert_allclose(np.transpose(drawn), table.replace([np.inf, -np.inf], np.nan))
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("x", "y")
    assert ("open side" in legend(ax)) == (shape in ("upper", "lower"))


def test_the_plausibility_curve_crosses_its_threshold_at_the_ends():
    fit = conformal("y ~ x", line())
    curve, threshold = fit.plot("plausibility", newdata={"x": 4}).axes[0].lines
    assert threshold.get_ydata()[0] == 6 / 61
    table = fit.intervals({"x": [4] * len(curve.get_xdata())})
    assert np.array_equal(curve.get_ydata() > 6 / 61, covers(table, curve.get_xdata()))


def test_coverage_figures_show_the_diagnostics():
    fit, test = conformal("y ~ x", line()), line(200, seed=1)
    report = fit.diagnostics(test, by="g")
    marked = fit.plot("calibration", test=test).axes[0].lines[-1]
    assert marked.get_xydata().tolist() == [[0.9, report.coverage]]
    points = fit.plot("coverage", test=test, by="g").axes[0].containers[0].lines[0]
    assert list(points.get_ydata()) == report.by_group["coverage"].tolist()


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize(
    ("formula", "method"),
    [
        ("y ~ 1", "polynomial"),
        ("y ~ g", "split"),
        ("log(y) ~ x * g", "cqr"),
        ("y ~ x + I(2 * x) + z", "cv+"),
    ],
)
def test_every_kind_draws_on_the_axes_given(formula, method, kind):
    figure, axes = plt.subplots(*[2, 2] if kind == "overview" else [])
    assert conformal(formula, line(90), method=method).plot(kind, axes, **KINDS[kind]) is figure
    assert all(ax.has_data() and ax.get_xlabel() and ax.get_ylabel() for ax in figure.axes)


@pytest.mark.parametrize("kind", KINDS)
def test_names_are_not_read_as_mathematics(kind):
    names = {"y": r"cost $\bad{$", "x": "$x^$"}
    fit = conformal("`cost $\\bad{$` ~ `$x^$`", line().rename(columns=names))
    options = {key: frame.rename(columns=names) for key, frame in KINDS[kind].items()}
    picture = io.BytesIO()
    fit.plot(kind, **options).savefig(picture, format="png", dpi=30)  # mathtext would fail here
    assert picture.getvalue().startswith(b"\x89PNG")


def test_dates_and_the_original_scale():
    data = line().assign(day=pd.date_range("2020-01-01", periods=60))
    ax = conformal("log(y) ~ day", data).plot(back_transform=True).axes[0]
    assert ax.lines[0].get_xdata()[0] == np.datetime64("2020-01-01") and ax.get_ylabel() == "y"


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"kind": "qq"}, "kind must be one of"),
        ({"kind": "overview", "by": "g"}, "by= has no effect on kind='overview'"),
        ({"kind": "coverage", "level": [0.5, 0.9]}, "level= or alpha= has no effect"),
        ({"by": "round(z * 100)"}, "groups, and a figure holds 36 panels"),
        ({"newdata": {"x": [1, 2]}}, "one row of values to hold fixed"),
        ({"newdata": {"x": 1, "zz": 2}}, "newdata has 'zz', which the band does not depend on"),
        ({"newdata": {"x": np.nan}}, "x is missing in newdata"),
        ({"x": "z"}, "x must be a predictor's column"),
        ({"probs": [0.5]}, "probs= has no effect on kind='band'"),
        ({"kind": "centiles", "probs": [3, 50]}, "probs must be"),
        ({"kind": "centiles", "probs": []}, "probs is empty"),
        ({"kind": "centiles", "probs": 0.001}, "0.1th, which would take 999 rows"),
        ({"kind": "centiles", "level": 0.5}, "level= or alpha= has no effect"),
        ({"kind": "predicted", "level": [0.5, 0.9]}, "draws one level"),
        ({"kind": "calibration"}, "needs test rows"),
        ({"kind": "plausibility", "newdata": {"x": [1, 2]}}, "one complete row"),
        ({"kind": "overview", "ax": "left"}, "needs 4 matplotlib Axes"),
    ],
)
def test_bad_requests_are_refused_and_leave_no_figure(options, message):
    with pytest.raises(ConformalError, match=message):
        conformal("y ~ x", line()).plot(**options)
    assert not plt.get_fignums()


def test_the_band_follows_weights_that_the_predictor_sets():
    data = line().assign(w=lambda frame: frame["x"] ** -2)
    fit = conformal("y ~ x", data, weights="w")
    at, upper = fit.plot().axes[0].lines[-1].get_data()
    np.testing.assert_allclose(upper, fit.intervals({"x": at, "w": at**-2})["upper"])


@pytest.mark.parametrize("confidence", [None, 0.95])
@pytest.mark.parametrize("shape", ["upper", "equal-tailed"])
def test_leave_one_out_coverage_is_that_of_refitting(shape, confidence):
    data = line(90)
    options = {"alpha": 0.3, "method": "polynomial", "confidence": confidence, "by": "g"}
    points = conformal("y ~ x", data, shape, **options).plot("coverage").axes[0].containers[0]
    tables = [
        conformal("y ~ x", data.drop(i), shape, **options).predict(data.loc[[i]])
        for i in data.index
    ]
    expected = pd.Series(covers(pd.concat(tables), data["y"])).groupby(data["g"]).mean()
    assert list(points.lines[0].get_ydata()) == expected.tolist()
