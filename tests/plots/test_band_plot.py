"""The band's options draw the fit's own intervals, and legends cover no data."""

import re

import matplotlib.pyplot as plt
import numpy as np
import pytest
from everyday import coded
from problems import SHAPES, covers, line

from confpredict import ConformalWarning, conformal


def edges(ax):
    """The solid lines: each band's lower end, then its upper."""
    return [each.get_data() for each in ax.lines if each.get_linestyle() == "-"]


def points(ax):
    return {each.get_label(): np.array(each.get_offsets()) for each in ax.collections}


def legend(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()]


def test_by_draws_a_band_for_each_level_over_its_own_range():
    data = line(120)
    fit = conformal("y ~ x * g", data)
    panels = fit.plot(by="g").axes
    overlay = fit.plot(by="g", ax=plt.subplots()[1]).axes[0]
    for i, ((level, rows), ax) in enumerate(zip(data.groupby("g"), panels, strict=True)):
        at, upper = edges(ax)[1]
        np.testing.assert_array_equal(edges(overlay)[2 * i + 1], (at, upper))
        np.testing.assert_array_equal(points(ax)["training rows"], rows[["x", "y"]])
        assert (ax.get_xlim(), ax.get_ylim()) == (panels[0].get_xlim(), panels[0].get_ylim())
        assert (at[0], at[-1]) == (rows["x"].min(), rows["x"].max())
        np.testing.assert_allclose(upper, fit.intervals({"x": at, "g": level})["upper"])
        assert ax.get_title("left") == f"g = {level}" and f"g = {level}" in legend(overlay)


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
    assert ax.get_title("left").splitlines() == [
        "At z = 1.5, g = b",
        "Each point is moved to these values, keeping its score.",
    ]


def test_with_one_predictor_no_point_is_moved():
    fit, test = conformal("y ~ x", line()), line(80, seed=1)
    missed = fit.augment(test).query("not covered")
    ax = fit.plot(test=test).axes[0]
    assert len(missed) and f"test: {80 - len(missed)} covered" in points(ax)
    np.testing.assert_array_equal(points(ax)[f"test: {len(missed)} missed"], missed[["x", "y"]])
    assert ax.get_title("left") == ""


@pytest.mark.parametrize("left", ["y", "log(y)"])
def test_a_moved_point_is_a_partial_residual(left):
    """Under a split, the score is the residual itself."""
    data = line(120)
    fit = conformal(f"{left} ~ x + z", data, method="split")
    shift = fit.params["z"] * (2 - data["z"])
    expected = data["y"] + shift if left == "y" else data["y"] * np.exp(shift)
    ax = fit.plot(newdata={"z": 2}, back_transform=True).axes[0]
    np.testing.assert_allclose(points(ax)["training rows"][:, 1], expected)


def test_a_moved_point_keeps_its_plausibility_under_a_chosen_power_and_spread():
    data = coded().assign(y=lambda d: np.exp(d["y"] / 8 + (d["z"] > 0) * d["t"] / 9))
    fit = conformal("boxcox(y) ~ x + z", data[:300], spread="z", method="split")
    test = data[300:]
    drawn = points(fit.plot(newdata={"z": 0.5}, test=test).axes[0])
    x, y = np.vstack([rows for name, rows in drawn.items() if name.startswith("test")]).T
    moved = fit.plausibility({"x": x, "z": 0.5, "y": y}).set_axis(x)
    assert fit.chosen["power"] < 1
    np.testing.assert_array_equal(moved[test["x"]], fit.plausibility(test))


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize(
    "options",
    [
        {"formula": "y ~ x + z + g"},
        {"formula": "y ~ x + z", "weights": "t", "by": "g"},
        {"formula": "y ~ x + z", "method": "cqr"},
        {"formula": "boxcox(y) ~ x + z", "method": "split"},
        {"formula": "c ~ x + offset(log(t / 9))", "family": "poisson", "method": "split"},
    ],
    ids=["plain", "weights and groups", "cqr", "power", "small counts"],
)
def test_missed_rows_lie_outside_the_band_and_covered_ones_inside(options, shape):
    data = coded(500).assign(c=lambda d: d["c"] // 9)
    fit = conformal(data=data[:300], shape=shape, **options)
    held = {"z": 0.5, "g": "b", "t": 2.0}
    held = {name: held[name] for name in fit._fit.spec.input_columns if name != "x"}
    drawn = points(fit.plot(newdata=held, test=data[300:]).axes[0])
    n_covered = fit.augment(data[300:])["covered"].sum()
    for name, inside in [(f"{n_covered} covered", True), (f"{200 - n_covered} missed", False)]:
        x, y = drawn[f"test: {name}"].T
        table = fit.intervals({"x": x, **held})
        if inside:  # the power and its inverse may differ in the last digit
            table += [0, -1e-9, 1e-9]
        assert (covers(table, y) == inside).all()


def test_test_rows_go_to_the_panels_of_their_groups():
    fit, test = conformal("y ~ x + z", line(120)), line(80, seed=1)
    for by, groups in [
        ("g", test["g"]),
        ("z", np.searchsorted(np.sort(line(120)["z"])[[39, 79]], test["z"])),
    ]:
        panels = fit.plot(by=by, test=test).axes
        for ax, (_, rows) in zip(panels, test.groupby(groups), strict=True):
            drawn = [xy for name, xy in points(ax).items() if name.startswith("test")]
            assert sorted(np.vstack(drawn)[:, 0]) == sorted(rows["x"])


def test_rows_have_their_own_intervals_when_typical_values_are_outside_the_data():
    data = line(120).assign(twin=lambda d: d["x"] + d["z"] / 100)
    fit = conformal("y ~ x + twin", data)
    ax = fit.plot().axes[0]
    bars = next(each for each in ax.collections if "interval" in each.get_label())
    np.testing.assert_allclose(
        np.array(bars.get_segments())[:, :, 1], fit.intervals()[["lower", "upper"]]
    )
    np.testing.assert_array_equal(points(ax)["training rows"], data[["x", "y"]])
    assert not ax.lines and "own interval" in ax.get_title("left")

    text = fit.summary().as_csv().split("\n\n")[2]
    rows = [int(row) for row in re.findall(r"\d+", text.splitlines()[-1])]
    table = np.array([row.split(",") for row in text.splitlines()[2:-1]], float)
    np.testing.assert_allclose(table[:, 1:], fit.intervals(data.loc[rows]))


def test_the_band_is_dotted_where_it_leaves_the_data():
    data = line(200).assign(z=lambda d: d["x"] + 0.8 * d["z"])
    ax = conformal("y ~ x + z", data).plot().axes[0]
    at, upper = edges(ax)[1]
    is_solid = np.isfinite(upper)
    assert is_solid[np.abs(at - 5) < 1.5].all() and not is_solid[[0, -1]].any()
    assert "outside the data at these values" in legend(ax)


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
    [{}, {"by": "z > 0", "test": line(80, 1), "level": [0.5, 0.9]}, {"x": "g"}],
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
    assert foot > max(np.nanmax(lines), *(xy[:, 1].max(initial=0) for xy in points(ax).values()))
