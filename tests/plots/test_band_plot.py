"""The band's options draw the fit's own intervals, and legends cover no data."""

import numpy as np
import pytest
from problems import line

from confpredict import ConformalWarning, conformal


def edges(ax):
    """The solid lines: each band's lower end, then its upper."""
    return [each.get_data() for each in ax.lines if each.get_linestyle() == "-"]


def legend(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()]


def test_by_draws_a_band_for_each_level_over_its_own_range():
    data = line(120)
    fit = conformal("y ~ x * g", data)
    ax = fit.plot(by="g").axes[0]
    uppers = edges(ax)[1::2]
    for (level, rows), (at, upper) in zip(data.groupby("g"), uppers, strict=True):
        assert (at[0], at[-1]) == (rows["x"].min(), rows["x"].max())
        np.testing.assert_allclose(upper, fit.intervals({"x": at, "g": level})["upper"])
        assert f"g = {level}" in legend(ax)


def test_a_blank_level_gets_its_own_band():
    data = line(120)
    with pytest.warns(ConformalWarning, match="blank level"):
        fit = conformal("y ~ x + g", data.assign(g=np.where(data.index % 3, "b", "")))
    uppers = edges(fit.plot(by="g").axes[0])[1::2]
    for level, (at, upper) in zip(["", "b"], uppers, strict=True):
        np.testing.assert_allclose(upper, fit.intervals({"x": at, "g": level})["upper"])


def test_newdata_holds_the_other_predictors():
    data = line()
    fit = conformal("y ~ x + z + g", data)
    ax = fit.plot(newdata={"z": 1.5, "g": "b"}).axes[0]
    at, lower = edges(ax)[0]
    np.testing.assert_allclose(lower, fit.intervals({"x": at, "z": 1.5, "g": "b"})["lower"])
    assert ax.get_title("left") == "At z = 1.5, g = b"


def test_test_rows_are_marked_by_their_own_intervals():
    fit, test = conformal("y ~ x + z", line()), line(80, seed=1)
    missed = fit.augment(test).query("not covered")
    marks = {each.get_label(): each for each in fit.plot(test=test).axes[0].collections}
    assert len(missed) and f"test: {80 - len(missed)} covered" in marks
    np.testing.assert_array_equal(
        marks[f"test: {len(missed)} missed"].get_offsets(), missed[["x", "y"]]
    )


def test_a_list_of_levels_is_a_fan():
    fit = conformal("y ~ x", line())
    ax = fit.plot(level=[0.5, 0.95, 0.8]).axes[0]
    shades = [each.get_paths()[0].vertices for each in ax.collections if each.get_zorder() == 0]
    for level, outline in zip([0.95, 0.8, 0.5], shades, strict=True):
        table = fit.intervals({"x": outline[:, 0]}, level=level)
        on_an_end = np.isclose(table[["lower", "upper"]], outline[:, 1:]).any(axis=1)
        assert on_an_end.all() and any(f"{level:.0%}" in text for text in legend(ax))


@pytest.mark.parametrize(
    "options",
    [{}, {"by": "g", "test": line(80, 1), "level": [0.5, 0.9]}, {"x": "g"}],
    ids=["plain", "crowded", "factor"],
)
@pytest.mark.parametrize("sign", [1, -1])
def test_the_legend_lies_above_all_that_is_drawn(options, sign):
    data = line(120).assign(x=lambda frame: sign * frame["x"])
    if "test" in options:
        options = options | {"test": options["test"].assign(x=lambda frame: sign * frame["x"])}
    figure = conformal("y ~ x + g", data).plot(**options)
    figure.canvas.draw()
    ax = figure.axes[0]
    foot = ax.transData.inverted().transform(ax.get_legend().get_window_extent())[0, 1]
    lines = np.concatenate([each.get_ydata() for each in ax.lines])
    assert foot > max(np.nanmax(lines), data["y"].max())
