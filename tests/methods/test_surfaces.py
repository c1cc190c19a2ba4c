"""Surfaces and a spread that bends: coverage, anchors, and what the fit says of itself."""

import numpy as np
import pandas as pd
import pytest
from chosen_problems import left_out
from problems import covers, prose

from confpredict import ConformalError, ConformalWarning, backtest, compare, conformal, simulate
from confpredict._methods.chosen import anchors


def saddle(n, seed=0, noise=0.2):
    rng = np.random.default_rng(seed)
    a, b = rng.uniform(-1, 1, (2, n))
    data = pd.DataFrame({"a": a, "b": b, "g": np.resize(["u", "v"], n)})
    y = 6 + 3 * a * b + noise * rng.normal(size=n)
    return data.assign(y=y, w=rng.choice([1.0, 2.0, 5.0, 9.0], n))


@pytest.mark.parametrize(
    ("formula", "options", "missed"),
    [
        ("boxcox(y) ~ te(a, b)", {}, 4),
        ("y ~ s(a, by=g) + te(a, b)", {"shape": "upper"}, 4),
        ("y ~ te(a, b)", {"weights": "w", "shape": "equal-tailed"}, 4),
        ("y ~ te(a, b)", {"by": "g"}, 4),
        ("y ~ a", {"spread": "s(b)"}, 4),
    ],
    ids=str,
)
def test_leaving_each_row_out_covers_exactly_the_right_number(formula, options, missed):
    assert left_out(formula, saddle(22), **options).sum() == 22 - missed


@pytest.mark.parametrize("most_for_whole_kernel", [2000, 20])
@pytest.mark.parametrize("options", [{}, {"weights": "w", "spread": "a"}], ids=str)
def test_the_count_is_exact_among_the_rows_that_have_scores(
    most_for_whole_kernel, options, monkeypatch
):
    """The new row changes places with each scored row in turn, and the anchors stay."""
    monkeypatch.setattr(anchors, "MOST_WITHOUT_ANCHORS", 10)
    monkeypatch.setattr(anchors, "MOST_FOR_WHOLE_KERNEL", most_for_whole_kernel)
    monkeypatch.setattr(anchors, "MOST_ANCHORS", 15)
    data = saddle(37, 1)
    scored = conformal("y ~ te(a, b)", data[:36]).calibration_index
    assert len(scored) == 36 - 15
    covered = 0
    for row in [*scored, 36]:
        order = np.arange(37)
        order[[row, 36]] = 36, row
        fit = conformal("y ~ te(a, b)", data.iloc[order[:36]], alpha=0.2, **options)
        covered += covers(fit.pieces(data.iloc[[row]]), data["y"][row]).any()
    assert covered == 22 - 4


def test_anchors_begin_past_400_rows():
    few, many = (conformal("y ~ s(a, by=g)", saddle(n).round(1), by="g") for n in (400, 401))
    assert len(few.calibration_index) == 400 and "help to fit" not in str(few.summary())
    assert len(many.calibration_index) == 201
    text = prose(many.summary())
    assert (
        "201 rows have scores; 200 only help to fit" in text
        and "row order has a small effect" in text
    )
    assert "Scores: 201;" in prose(many.diagnostics()) and len(many.plot("overview").axes) == 4
    assert len(conformal("y ~ s(a) + s(b)", saddle(401)).calibration_index) == 401


def test_many_rows_give_the_true_width():
    """Few distinct rows keep this quick, though the kernel is projected on 1,000 anchors."""
    data, new = (d.round({"a": 1, "b": 1}) for d in (saddle(2500), saddle(200, 1)))
    fit = conformal("y ~ te(a, b)", data)
    table = fit.intervals(new)
    assert len(fit.calibration_index) == 1500
    np.testing.assert_allclose(table["upper"] - table["lower"], 2 * 1.645 * 0.212, rtol=0.12)
    np.testing.assert_allclose(table["fit"], 6 + 3 * new.a * new.b, atol=0.15)


def test_a_surface_is_chosen_only_where_effects_interact():
    data = saddle(150)
    fit = conformal("y ~ te(a, b)", data)
    assert fit.chosen["surface"]["terms"] == ["te(a, b)"] and "interact" in prose(fit.summary())
    table = fit.intervals(data[:20])
    assert (table["upper"] - table["lower"]).max() < 1  # a straight band is 3.5 wide

    data["y"] += np.sin(3 * data.a) - 3 * data.a * data.b
    fit = conformal("y ~ te(a, b)", data)
    assert fit.chosen["surface"] == {} and "effects add up" in prose(fit.summary())
    pd.testing.assert_series_equal(fit.params, conformal("y ~ s(a) + s(b)", data).params)


@pytest.mark.parametrize(
    "change",
    [
        lambda d: d.assign(b=d.a),
        lambda d: d.assign(a=1.0),
        lambda d: d.assign(a=d.a.round(), b=d.b.round(), y=d.y.round()),
        lambda d: d.assign(a=d.a.round(1) + 1e-9 * d.b, b=0.0),
        lambda d: d.assign(y=6 + d.a * d.b),
        lambda d: d.assign(y=2.0),
        lambda d: d.assign(a=d.a.where(d.index != 2, 1e9)),
    ],
)
def test_degenerate_rows_keep_the_guarantee(change, quiet):
    assert left_out("y ~ te(a, b)", change(saddle(15, 3))).sum() >= 12


def test_the_spread_rises_and_falls():
    rng = np.random.default_rng(0)
    x = np.linspace(10, 20, 800)
    u = (x - 10) / 10
    data = pd.DataFrame({"x": x, "y": rng.normal(size=800) * np.exp(u + 8 * u * (1 - u))})
    fit = conformal("y ~ 1", data, spread="s(x)")
    assert fit.chosen["spread"] == {"s(x)": pytest.approx(np.e)}
    assert fit.chosen["hump"] == {"s(x)": pytest.approx(np.e**2)}
    # u + 8 u (1 - u) peaks at u = 9/16, where it is 81/32.
    words = "grows 12.6-fold as x goes from 10.01 to 15.62, then shrinks 4.6-fold by 19.99"
    assert words in prose(fit.summary())
    table = fit.intervals({"x": [10, 15, 20]})
    np.testing.assert_allclose(table["upper"], 1.645 * np.exp([0, 2.5, 1]), rtol=0.15)


@pytest.mark.parametrize("spread", ["s(a, b)", "s(a, k=3)", "s(g)"])
def test_a_spread_bends_along_one_number(spread):
    with pytest.raises(ConformalError, match=r"spread=.*one (numeric )?column"):
        conformal("y ~ a", saddle(30), spread=spread)


def test_a_surface_works_in_studies():
    data = saddle(60)
    formula = "y ~ te(a, b)"
    [score] = compare(formula, data, folds=2)["interval_score"]
    assert score < compare("y ~ a + b", data, ["ls"], folds=2)["interval_score"][0] / 2
    fit = conformal(formula, data)
    pd.testing.assert_frame_equal(
        backtest(formula, data, start=58, adapt=0).intervals(data[:2]), fit.intervals(data[:2])
    )

    def draw(n, rng):
        return saddle(n, rng.integers(1 << 30))

    study = simulate(draw, formula=formula, n=19, runs=3, shapes="two-sided", progress=False)
    assert list(study["method"]) == ["ls"]


def test_no_cure_turns_a_surface_into_a_product():
    data = saddle(300)
    data["y"] += np.random.default_rng(1).normal(size=300) * np.where(data.g == "u", 0.1, 3)
    fit = conformal("y ~ te(a, b) + g", data)
    findings = str(fit.diagnostics()).partition("Findings")[2]
    assert "by='g'" in findings and "cqr" not in findings
    with pytest.warns(ConformalWarning, match="is the plain product"):
        fit.update(method="cqr")
