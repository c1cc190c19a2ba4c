"""Centile charts draw `quantiles`, and the predicted plot draws `augment`."""

from itertools import pairwise

import numpy as np
import pytest
from matplotlib.text import Text
from problems import SHAPES, line

from confpredict import ConformalError, conformal

USUAL = [0.03, 0.1, 0.25, 0.5, 0.75, 0.9, 0.97]


def labels(ax):
    return [text.get_text() for text in ax.texts]


def test_the_curves_are_the_quantiles_and_the_shares_are_counted_as_by_hand():
    data = line(200, seed=1)
    fit = conformal("log(y) ~ x", line(200))
    ax = fit.plot("centiles", test=data, back_transform=True).axes[0]
    at = ax.lines[0].get_xdata()
    expected = fit.quantiles({"x": at}, USUAL, back_transform=True)
    np.testing.assert_allclose(np.transpose([each.get_ydata() for each in ax.lines]), expected)
    shares = fit.quantiles(data, USUAL, back_transform=True).gt(data["y"], axis=0).mean()
    names = ["3rd", "10th", "25th", "50th", "75th", "90th", "97th"]
    assert labels(ax) == [f"{name} ({s:.1%})" for name, s in zip(names, shares, strict=True)]


def test_shares_of_test_rows_are_weighted():
    test = line(150, seed=1)
    fit = conformal("y ~ x", line(200), method="split", sampling_weights="1 + 4 * (z > 0)")
    ax = fit.plot("centiles", test=test, probs=0.5).axes[0]
    below = test["y"] < np.interp(test["x"], *ax.lines[0].get_data())
    assert labels(ax) == [f"50th ({np.average(below, weights=1 + 4 * (test['z'] > 0)):.1%})"]
    assert "weighted share of these test rows" in ax.get_title("left")


@pytest.mark.parametrize("left", ["y", "boxcox(y)"])
def test_each_level_of_the_one_factor_has_a_chart_without_what_it_cannot_support(left):
    """A 3% bound needs 33 rows. The power's lower bound would be 0, which is no centile."""
    data = line(100).assign(g=np.repeat(["few", "many"], [32, 68]))
    fit = conformal(f"{left} ~ x", data, by="g")
    figure = fit.plot("centiles")
    few, many = figure.axes
    assert (len(few.lines), len(many.lines)) == (5, 7)
    at, median = few.lines[2].get_data()
    np.testing.assert_allclose(median, fit.quantiles({"x": at, "g": "few"}, 0.5)[0.5])
    caption = figure.texts[0].get_text()
    assert "Left out for g = few: the 3rd and 97th, which would take 33 rows" in caption


def test_labels_do_not_collide():
    data = line(300).assign(y=lambda d: 50 * d["x"] + d["z"])
    figure = conformal("y ~ x", data).plot("centiles", probs=[0.01, 0.025, 0.11, 0.22, 0.5])
    figure.canvas.draw()
    texts = figure.axes[0].texts
    assert [text.get_text().split()[0] for text in texts] == [
        "1st",
        "2.5th",
        "11th",
        "22nd",
        "50th",
    ]
    boxes = [Text.get_window_extent(text) for text in texts]
    assert all(low.y1 <= high.y0 + 1 for low, high in pairwise(boxes))
    assert max(box.x1 for box in boxes) <= figure.bbox.x1


@pytest.mark.parametrize(
    ("formula", "message"),
    [("y ~ g", "g is a factor"), ("y ~ 1", "no predictor"), ("y ~ x + twin", "outside the data")],
)
def test_centiles_need_a_number_to_run_along(formula, message):
    data = line().assign(twin=lambda d: d["x"] + d["z"] / 100)
    with pytest.raises(ConformalError, match=message):
        conformal(formula, data).plot("centiles")


@pytest.mark.parametrize("shape", SHAPES)
def test_predicted_draws_each_row_with_its_own_interval(shape):
    fit, test = conformal("log(y) ~ x + z + g", line(), shape), line(80, seed=1)
    ax = fit.plot("predicted", test=test, level=0.7, back_transform=True).axes[0]
    table = fit.augment(test, level=0.7, back_transform=True)
    bars, covered, missed = ax.collections
    for drawn, rows in [(covered, table.query("covered")), (missed, table.query("not covered"))]:
        np.testing.assert_allclose(drawn.get_offsets(), rows[["fit", "y"]])
        assert drawn.get_label().startswith(f"{len(rows)} ")
    ends = np.array(bars.get_segments())[:, :, 1]
    closed = {"upper": [1], "lower": [0]}.get(shape, [0, 1])
    np.testing.assert_allclose(ends[:, closed], table[["lower", "upper"]].to_numpy()[:, closed])
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("predicted y", "observed y")


def test_predicted_without_test_rows_shows_the_scored_ones_and_says_so():
    fit = conformal("y ~ x + z", line(), method="split")
    ax = fit.plot("predicted").axes[0]
    drawn = np.vstack([each.get_offsets() for each in ax.collections[1:]])
    assert sorted(drawn[:, 1]) == sorted(line()["y"][fit.calibration_index])
    assert "30 calibration rows" in ax.get_title("left") and "test=" in ax.get_title("left")
