"""Choosing inside the guarantee: coverage, believable widths, and what the fit says of itself."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from chosen_problems import left_out
from problems import SHAPES, covers, prose
from statsmodels.tools.eval_measures import aicc

from confpredict import ConformalError, ConformalWarning, compare, conformal, simulate
from confpredict._terms.positions import PositionFinder

FEATURES = {
    "boxcox": ("boxcox(y) ~ a + b", {}),
    "smooth": ("y ~ s(a) + b", {}),
    "both": ("boxcox(y + 1) ~ s(a) + s(b)", {}),
    "spread": ("y ~ a", {"spread": ["a", "b"]}),
    "list": (["y ~ a", "log(y) ~ a + b", "sqrt(y) ~ s(a)"], {}),
}
features = pytest.mark.parametrize(("formula", "options"), FEATURES.values(), ids=FEATURES)


def curved(n, seed=0):
    rng = np.random.default_rng(seed)
    a, b, noise = rng.normal(size=(3, n))
    data = pd.DataFrame({"y": np.exp(np.sin(2 * a) + b / 4 + noise / 3), "a": a, "b": b})
    return data.assign(g=np.resize(["u", "v"], n), w=rng.choice([1.0, 2.0, 5.0, 9.0], n))


@features
def test_leaving_each_row_out_covers_exactly_the_right_number(formula, options):
    assert left_out(formula, curved(27), **options).sum() == 27 - 5


@pytest.mark.parametrize(
    ("options", "missed"),
    [
        ({"shape": "upper"}, 5),
        ({"shape": "lower"}, 5),
        ({"shape": "equal-tailed"}, 4),
        ({"weights": "w"}, 5),
        ({"by": "g"}, 4),
    ],
    ids=str,
)
def test_the_count_is_exact_with_each_option(options, missed):
    assert left_out("boxcox(y) ~ s(a)", curved(26, 1), **options).sum() == 26 - missed


def test_covered_rows_hold_the_right_share_of_sampling_weight():
    data = curved(30, 2)
    covered = left_out("boxcox(y) ~ s(a)", data, sampling_weights="w") @ data["w"]
    assert 0 <= covered - 0.8 * data["w"].sum() < data["w"].max()


DEGENERATE = {
    "perfect line": lambda d: d.assign(y=7 + d.a / 3),
    "perfect under a log": lambda d: d.assign(y=np.exp(d.a / 3)),
    "perfect but for one row": lambda d: d.assign(y=7 + d.a / 3 + (d.index == 3)),
    "noise near rounding": lambda d: d.assign(y=7 + d.a / 3 + 1e-13 * d.y),
    "constant": lambda d: d.assign(y=0.1),
    "few values": lambda d: d.assign(y=np.ceil(d.y), a=np.sign(d.a), b=d.b.round()),
    "aliased": lambda d: d.assign(b=2 * d.a - 1),
    "constant predictor": lambda d: d.assign(a=3.0),
    "one distant row": lambda d: d.assign(a=d.a.where(d.index != 2, 1e9)),
    "far from 0": lambda d: d.assign(y=d.y + 1e9, a=d.a + 1e9),
}


@pytest.mark.parametrize("name", DEGENERATE)
def test_degenerate_rows_keep_the_guarantee(name, quiet):
    data = DEGENERATE[name](curved(20, 3))
    assert left_out("boxcox(y) ~ s(a) + b", data).sum() >= 16
    assert "Best power" in str(conformal("boxcox(y) ~ s(a) + b", data, spread="a").summary())


@pytest.mark.parametrize("name", ["perfect line", "perfect under a log", "constant"])
def test_a_perfect_fit_gives_a_point(name):
    data = DEGENERATE[name](curved(45, 4)).sort_values("a")
    new = data.iloc[10:40:6]
    table = conformal("boxcox(y) ~ s(a)", data.drop(new.index), spread="a").intervals(new)
    assert covers(table, new["y"]).all()
    np.testing.assert_allclose(table["lower"], table["upper"], rtol=1e-8)


def test_ties_go_to_the_first_candidate():
    data = curved(30).assign(y=2.0)
    chosen = conformal(["boxcox(y) ~ s(a)", "y ~ 1"], data, spread="a").chosen
    assert chosen.tolist() == ["boxcox(y) ~ s(a)", 1.0, {"s(a)": 1.0}, {}]


def test_a_response_of_zeros_gives_zero():
    table = conformal("y ~ s(a)", curved(30).assign(y=0.0)).intervals(curved(3, 1))
    assert (table.to_numpy() == 0).all()


def test_more_columns_than_rows_give_the_whole_line():
    data = pd.DataFrame(np.random.default_rng(0).uniform(1, 2, (14, 16))).add_prefix("x")
    fit = conformal("boxcox(x0) ~ s(.)", data[:12])
    with pytest.warns(ConformalWarning, match="more columns than rows"):
        table = fit.intervals(data[12:])
    assert (table["upper"] == np.inf).all() and (table["lower"] <= 0).all()


@pytest.mark.parametrize("n", [1, 2, 3, 4])
def test_a_handful_of_rows_keeps_the_guarantee(n, quiet):
    covered = left_out("boxcox(y) ~ s(a)", curved(n + 1), alpha=0.5, spread="a")
    assert covered.sum() >= (n + 1) / 2


@pytest.mark.parametrize("shape", SHAPES)
def test_a_list_of_equal_formulas_is_plain_least_squares(shape):
    data, new = curved(50), curved(9, 1)
    plain = conformal("y ~ a + g", data, shape, weights="w")
    twice = conformal(["y ~ a + g", "y ~ g + a"], data, shape, weights="w")
    pd.testing.assert_frame_equal(twice.intervals(new), plain.intervals(new), rtol=1e-9)


def test_many_rows_give_the_same_ends_as_plausibilities():
    """Large enough for several blocks and batches; `plausibility` needs no search."""
    data, new = curved(9000), curved(300, 1)
    fit = conformal("boxcox(y) ~ s(a) + s(b)", data)
    table = fit.intervals(new)
    for end, outward in (("lower", 1 - 1e-6), ("upper", 1 + 1e-6)):
        assert (fit.plausibility(new, table[end]) > 0.1).all()
        assert (fit.plausibility(new, table[end] * outward) <= 0.1).all()


def test_the_richest_household_gets_a_sane_upper_end(engel):
    richest = engel["income"].idxmax()
    for formula in ("boxcox(foodexp) ~ s(income)", "log(foodexp) ~ s(income)"):
        fit = conformal(formula, engel.drop(richest))
        table = fit.intervals(engel.loc[[richest]], back_transform=formula.startswith("log"))
        assert table["upper"].item() < 5 * engel["foodexp"].max()


def test_a_distant_predictor_does_not_explode_under_a_transform():
    rng = np.random.default_rng(0)
    x = rng.lognormal(0, 1, 300)
    data = pd.DataFrame({"x": x, "y": np.exp(np.minimum(x, 8) / 3 + rng.normal(size=300) / 5)})
    fit = conformal("boxcox(y) ~ s(x)", data)
    upper = fit.intervals({"x": [1e2, 1e3]})["upper"]
    assert fit.chosen["power"] == 0
    assert upper.max() < 5 * data["y"].max()


def test_a_line_goes_on_straight_once_a_distant_row_has_shown_that_it_does():
    rng = np.random.default_rng(0)
    x = np.r_[rng.normal(size=60), 9, -7, 12]
    data = pd.DataFrame({"x": x, "y": 30 + 3 * x + rng.normal(size=63) / 1000})
    table = conformal("boxcox(y) ~ s(x)", data[:61]).intervals(data[61:])
    np.testing.assert_allclose(table, conformal("y ~ x", data[:61]).intervals(data[61:]), atol=2e-3)


def test_a_transformed_response_has_the_menu_that_it_has_in_a_list():
    data, new = curved(40), curved(6, 1).assign(a=[-9, -2, 0, 1, 3, 9])
    table = conformal("log(y) ~ s(a)", data).intervals(new, back_transform=True)
    pd.testing.assert_frame_equal(table, conformal(["log(y) ~ s(a)"], data).intervals(new))


Z = 1.645  # the true model's 90% interval is so many standard deviations each way


def designed_doses(rng):
    """Three doses in the training rows, and new rows all the way between them."""
    x = np.r_[np.repeat([0.5, 1.0, 2.0], 15), np.linspace(0.5, 2, 16)]
    return x, 22 + 10 * np.log(x), 3.5


def skewed(draw):
    def rows(rng):
        x = draw(rng, 90)
        return x, 3 + np.log1p(x) / 2, 0.3

    return rows


@pytest.mark.parametrize(
    ("rows", "logged", "formula"),
    [
        (designed_doses, False, "y ~ s(x)"),
        (designed_doses, False, "boxcox(y) ~ s(x)"),
        (skewed(lambda rng, n: rng.lognormal(0, 2, n)), False, "y ~ s(x)"),
        (skewed(lambda rng, n: rng.lognormal(0, 2, n)), True, "boxcox(y) ~ s(x)"),
        (skewed(lambda rng, n: rng.pareto(1, n)), False, "y ~ s(x)"),
        (skewed(lambda rng, n: rng.pareto(1, n)), True, "boxcox(y) ~ s(x)"),
    ],
)
def test_the_widest_interval_is_a_small_multiple_of_the_true_models(rows, logged, formula):
    ratios = []
    for seed in range(8):
        rng = np.random.default_rng(seed)
        x, mean, sd = rows(rng)
        back = np.exp if logged else np.positive
        data = pd.DataFrame({"x": x, "y": back(mean + sd * rng.normal(size=len(x)))})
        table = conformal(formula, data[:45]).intervals(data[45:])
        true_widths = (back(mean + Z * sd) - back(mean - Z * sd))[45:]
        ratios.append((table["upper"] - table["lower"]).max() / true_widths.max())
    assert max(ratios) < 4


def test_a_formula_with_too_many_columns_is_passed_over():
    data, new = curved(13), curved(5, 1)
    fit = conformal(["y ~ poly(a, 6) + poly(b, 5)", "y ~ a"], data)
    plain = conformal("y ~ a", data)
    pd.testing.assert_frame_equal(fit.intervals(new), plain.intervals(new), rtol=1e-9)
    assert "inf for a formula with too many columns" in prose(fit.summary())


def test_a_level_seen_once_keeps_the_guarantee(quiet):
    data = curved(24, 5).assign(g=["once", "twice", "twice", *"uv" * 10, "u"])
    assert left_out("boxcox(y) ~ s(a) + g", data).sum() >= 20


@pytest.mark.parametrize("mean", [4, 6])
def test_a_mean_position_on_a_threshold_is_read_alike_whichever_row_is_new(mean):
    tenths = np.array([0, 0, 10, 10, 5, 5, 5, 5, 1, 7, 2, 6, 3, 1, 0])  # their mean is 4
    x = (tenths if mean == 4 else 10 - tenths) * 0.7 + 0.1
    found = [PositionFinder(np.delete(x, j)).with_each(x[[j]])[0] for j in range(len(x))]
    np.testing.assert_array_equal(found, [[x.min(), x.max(), 0]] * len(x))


def test_a_smooth_that_is_straight_has_the_slope_of_least_squares():
    data = curved(200).assign(a=np.linspace(3, 50, 200))
    data["y"] = 2 + data["a"] / 4 + data["b"]
    fit = conformal("y ~ s(a)", data)
    assert fit.chosen["edf"] == {"s(a)": 1.0}
    np.testing.assert_allclose(fit.params, smf.ols("y ~ a", data).fit().params)


@pytest.mark.parametrize("sign", [1, -1])
def test_the_spread_is_reported_upward_whichever_way_its_column_is_skewed(sign):
    rng = np.random.default_rng(0)
    x = rng.lognormal(size=300)
    data = pd.DataFrame({"x": sign * x, "y": np.log1p(3 * x) * rng.normal(size=300)})
    fit = conformal("y ~ 1", data, spread="x")
    assert fit.chosen["spread"]["x"] ** sign > 4
    assert ("grows" if sign > 0 else "shrinks") in str(fit.summary())


def test_the_lower_end_does_not_collapse_to_zero(engel):
    table = conformal("boxcox(foodexp) ~ income", engel).intervals()
    assert table["lower"].min() > 100


@pytest.mark.parametrize(
    ("formula", "left"),
    [
        ("boxcox(y) ~ a + g", "np.log(y)"),
        (["y ~ 1", "sqrt(y + 1) ~ a + g + offset(b / 9)"], "I(np.sqrt(y + 1) - b / 9)"),
        (["log(y + 5) ~ 1", "y ~ a + g"], "y"),
    ],
)
def test_params_are_the_best_candidates(formula, left):
    data = curved(200)
    data["y"] = np.exp(data["a"]) * data["y"] ** 0.1
    fit, ols = conformal(formula, data), smf.ols(f"{left} ~ a + g", data).fit()
    np.testing.assert_allclose(np.sort(fit.params), np.sort(ols.params))


def test_fit_is_carried_back_to_the_response():
    data = curved(200)
    data["y"] = np.exp(data["a"]) * data["y"] ** 0.1 - 1
    fit, ols = conformal("boxcox(y + 1) ~ a", data), smf.ols("np.log1p(y) ~ a", data).fit()
    np.testing.assert_allclose(fit.intervals()["fit"], np.expm1(ols.fittedvalues))


def test_the_summary_says_what_wins(engel):
    formulas = ["foodexp ~ 1", "boxcox(foodexp) ~ s(income)", "foodexp ~ income"]
    fit = conformal(formulas, engel, spread="income")
    text = prose(fit.summary())
    assert fit.exact and "Best formula: boxcox(foodexp) ~ s(income)" in text
    assert f"Models compared: {(1 + 96 + 1) * 11:,}" in text
    assert f"grows {fit.chosen['spread']['income']:.1f}-fold as income goes from" in text
    ranking = text[text.index("Formulas, best first") :]
    assert ranking.index("s(income)") < ranking.index("~ income") < ranking.index("~ 1")


def test_the_ranking_of_plain_formulas_is_by_corrected_aic():
    data, formulas = curved(60), ["y ~ g", "y ~ a + b"]
    fits = [smf.ols(formula, data).fit() for formula in formulas]
    aic = [aicc(fit.llf, 60, len(fit.params)) for fit in fits]
    rows = conformal(formulas, data).summary().as_csv().splitlines()
    line = next(row for row in rows if row.startswith(formulas[np.argmax(aic)] + ","))
    assert float(line.split(",")[1]) == pytest.approx(np.ptp(aic))


@features
def test_quantiles_and_diagnostics_work_within_groups(formula, options):
    data, new = curved(80), curved(30, 1)
    fit = conformal(formula, data, by="g", weights="w", **options)
    table = fit.intervals(new, shape="equal-tailed", alpha=0.2)
    quantiles = fit.quantiles(new, [0.1, 0.9]).to_numpy()
    assert (quantiles[:, 0] <= table["lower"]).all() and (table["upper"] <= quantiles[:, 1]).all()
    np.testing.assert_allclose(np.median(quantiles / table[["lower", "upper"]]), 1)
    assert fit.diagnostics(new).coverage == covers(fit.intervals(new), new["y"]).mean()
    assert "Formula" in str(fit.diagnostics())


def test_studies_take_a_choice():
    table = compare("boxcox(y) ~ s(a)", curved(60), ["ls"], folds=3)
    assert 0.75 < table["coverage"].iloc[0] <= 1
    found = simulate(
        "A", "y ~ s(x1)", methods=["ls"], shapes=["upper"], n=19, runs=40, progress=False
    )
    assert 0.7 < found["coverage"].item() <= 1


def test_a_menu_too_large_is_refused_with_its_size():
    data = pd.DataFrame(np.random.default_rng(0).uniform(1, 2, (30, 81))).add_prefix("x")
    with pytest.raises(ConformalError, match=r"too large: 76,896 models.*fewer columns"):
        conformal("boxcox(x0) ~ s(.)", data, spread=".", tuning="grid")
