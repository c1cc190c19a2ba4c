"""A chosen model under a split and in folds, against literal refits and exact counts."""

import pickle
from fractions import Fraction
from functools import partial

import fold_referee as referee
import numpy as np
import pandas as pd
import pytest
from chosen_problems import dummies, one, problem, spread_columns
from chosen_referee import BOX_COX, Model, intercepts, slopes
from problems import SHAPES, covers, prose
from sklearn.linear_model import Ridge

from confpredict import (
    ConformalError,
    ConformalWarning,
    CVPlus,
    Split,
    _progress,
    backtest,
    compare,
    conformal,
    required_sample_size,
    simulate,
)
from confpredict._arrays import Rows
from confpredict._methods.chosen import anchors, model, size
from confpredict._methods.cv_plus import nested
from confpredict._scores.fixed import Prediction

ALPHA = Fraction(1, 4)


def surface(d, **more):
    return Model([one(d)], [d.a, d.b], surfaces=[([d.a, d.b], [])], **more)


CALLS = {
    "curve": ("y ~ s(a) + f", {}, lambda d: [Model(dummies(d), [d.a])]),
    "power": ("boxcox(y + 1) ~ s(a)", {}, lambda d: [Model([one(d)], [d.a], BOX_COX, 1.0)]),
    "spread": ("y ~ a", {"spread": ["s(a)", "b"]}, lambda d: [Model([one(d), d.a])]),
    "surface": ("boxcox(y) ~ te(a, b)", {}, lambda d: [surface(d, powers=BOX_COX)]),
    "slopes": (
        "y ~ a + (1 + a || k)",
        {},
        lambda d: [Model([one(d), d.a], random=[intercepts(d.k), slopes(d.a, d.k, [0])])],
    ),
    "crossed": (
        "y ~ a + (1 | j) + (1 | k)",
        {},
        lambda d: [Model([one(d), d.a], random=[intercepts(d.j), intercepts(d.k)])],
    ),
    "list": (
        ["y ~ b + offset(a)", "log(y) ~ a + (1 | k)", "sqrt(y) ~ s(a)"],
        {},
        lambda d: [
            Model([one(d), d.b], offset=d.a.to_numpy()),
            Model([one(d), d.a], powers=[0], random=[intercepts(d.k)]),
            Model([one(d)], [d.a], powers=[0.5]),
        ],
    ),
}


def subjects(kind, n, seed):
    """Rows of about n / 3 subjects, k, who differ in level and in slope. Three more are new."""
    rng = np.random.default_rng(seed)
    data = pd.concat(problem(kind, n, seed))
    data["k"] = rng.integers(n // 3, size=len(data))
    level, slope = rng.normal(size=(2, n))[:, data.k] / 2
    data["y"] *= np.exp(level + (slope + np.tanh(data.b)) * np.tanh(data.a))
    if kind == "ties":
        data["y"] = np.ceil(data.y)
    return data[:n], data[n:]


def check_against_refits(call, training, new, method, cluster=None, knots=None):
    """Returns the powers that the folds chose."""
    formula, options, models = call
    fit = conformal(formula, training, alpha=ALPHA, method=method, cluster=cluster, **options)
    rows = pd.concat([training, new.assign(k=-1) if cluster else new])
    y = rows.y.to_numpy()
    parts, masses = referee.held_out(method, training, cluster, fit.calibration_index)

    def fitted(bag):
        spread = spread_columns(rows, options)
        return referee.least_squares(models(rows), y, bag, spread, knots and knots(bag))

    everyone = np.arange(len(training))
    fits = [(fitted(np.delete(everyone, out)), out) for out in parts]
    central = fits[0][0] if method == "split" else fitted(everyone)
    centres = central.response(np.arange(len(training), len(rows)), 0)
    for shape in SHAPES:
        table = fit.intervals(new, shape=shape)
        expected = referee.ends(fits, y, masses, shape, ALPHA)
        expected[expected[:, 1] <= central.least] = np.nan
        np.testing.assert_allclose(table[["lower", "upper"]], expected, rtol=1e-7, atol=1e-9)
        np.testing.assert_allclose(table["fit"], centres, rtol=1e-7, atol=1e-9)
        for end, outward in (("lower", -1e-6), ("upper", 1e-6)):
            closed = np.isfinite(table[end])
            at = table.loc[closed, end]
            inside = fit.plausibility(new[closed], at, shape=shape)
            outside = fit.plausibility(new[closed], at + outward * (1 + abs(at)), shape=shape)
            assert (inside > 0.25 + 1e-9).all() and (outside <= 0.25 + 1e-9).all()
    return {each.power for each, _ in fits}


@pytest.mark.usefixtures("quiet")
@pytest.mark.parametrize("cluster", [None, "k"])
@pytest.mark.parametrize("method", ["split", CVPlus(3)])
@pytest.mark.parametrize("call", CALLS)
def test_each_choice_agrees_with_refitting_every_fold(call, method, cluster):
    check_against_refits(CALLS[call], *subjects("normal", 48, len(call)), method, cluster)


@pytest.mark.usefixtures("quiet")
@pytest.mark.parametrize("kind", ["heavy", "ties", "doses", "skewed"])
@pytest.mark.parametrize("cluster", [None, "k"])
def test_the_jackknife_agrees_with_refitting_untidy_rows(cluster, kind):
    check_against_refits(CALLS["power"], *subjects(kind, 27, 3), CVPlus(None), cluster)


@pytest.mark.usefixtures("quiet")
def test_folds_that_choose_different_powers_offer_on_their_own_scales(monkeypatch):
    monkeypatch.setattr(nested, "_CELLS", 1)  # so that each new row is pruned by itself
    training, new = problem("normal", 40, 4)
    training = training.assign(y=10 * np.log(training.y) + 3)
    assert len(check_against_refits(CALLS["power"], training, new, CVPlus(8))) > 1


@pytest.mark.usefixtures("quiet")
def test_a_projected_kernel_agrees_with_refitting_in_any_row_order(monkeypatch):
    monkeypatch.setattr(anchors, "MOST_FOR_WHOLE_KERNEL", 20)
    monkeypatch.setattr(anchors, "MOST_ANCHORS", 12)
    training, new = subjects("normal", 48, 7)
    training = training.assign(y=np.exp(np.tanh(training.a * training.b)) * training.y**0.1)
    knots = partial(referee.spread_out, training.a, count=12)
    check_against_refits(CALLS["surface"], training, new, CVPlus(3), knots=knots)
    fits = [conformal("log(y) ~ te(a, b)", d, cluster="k") for d in (training, training[::-1])]
    assert fits[0].chosen["surface"]
    pd.testing.assert_frame_equal(fits[0].intervals(new), fits[1].intervals(new), rtol=1e-7)


@pytest.mark.usefixtures("quiet")
@pytest.mark.parametrize("method", ["split", CVPlus(6)])
def test_offers_stop_where_the_response_does(method, monkeypatch):
    """Far along a falling line, first the lower ends reach the least response, then the upper."""
    monkeypatch.setattr(nested, "_CELLS", 1)
    training, _ = problem("normal", 48, 0)
    training = training.assign(y=(6 - training.a + training.b / 2) ** 2 - 1e4)
    new = training.iloc[[0] * 60].assign(a=np.linspace(4, 14, 60)).set_axis(range(48, 108))
    call = (["sqrt(y + 1e4) ~ a"], {}, lambda d: [Model([one(d), d.a], (), [0.5], 1e4)])
    check_against_refits(call, training, new, method)
    table = conformal(call[0], training, method=method).intervals(new)
    assert (table.lower == -1e4).any() and table.upper.isna().any()


def test_a_fold_without_a_prediction_rules_nothing_out():
    """One fold offers 10 -+ 1 and 10 -+ 2. The other fails, and so offers the whole line twice."""

    def predicting(centre):
        return lambda rows: Prediction(*np.full((3, 1), centre), np.zeros(1), np.ones(1))

    models = [predicting(10.0), predicting(np.nan)]
    scores = nested.NestedScores(
        None, models, np.r_[0, 0, 1, 1], np.r_[1.0, 2, 0, 0], None, "two-sided"
    )
    row = Rows(np.ones((1, 1)), True, np.zeros(1))
    assert np.ravel(scores.ends(row, np.array([3.0]))).tolist() == [8, 12]
    assert np.isinf(scores.ends(row, np.array([2.0]))).all()
    assert scores.mass(row, np.array([11.5])) == 3


def test_a_learned_scale_multiplies_the_models_own():
    """spread= has caught all of the fan, so there is next to nothing left to learn."""
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"x": rng.uniform(size=2000)})
    data["y"] = np.exp(2 * data.x) * rng.normal(size=2000)
    tables = [
        conformal("y ~ x", data, spread="x", method=Split(score=score)).intervals({"x": [0.1, 0.9]})
        for score in ("absolute", "normalised")
    ]
    np.testing.assert_allclose(tables[0].upper, tables[1].upper, rtol=0.15)


@pytest.mark.parametrize("method", ["split", "cv+"])
def test_a_perfect_fit_has_no_width_and_no_findings(method):
    data = problem("normal", 200, 0)[0][["a"]].assign(y=lambda d: d.a / 3 + 1)
    fit = conformal("y ~ s(a)", data, method=method)
    table = fit.intervals()
    assert covers(table, data.y).all() and (table.upper - table.lower).max() < 1e-9
    assert fit.diagnostics().findings == []


def test_pruned_limits_give_the_ends_of_all_limits(monkeypatch):
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"x": rng.normal(size=3000), "k": rng.integers(400, size=3000)})
    data["y"] = np.ceil(np.exp(1 + np.sin(data.x) + rng.normal(size=3000) / 2))
    new = pd.DataFrame({"x": np.linspace(-5, 5, 300)})
    fit = conformal("boxcox(y) ~ s(x)", data, "equal-tailed", method="cv+", cluster="k")
    monkeypatch.setattr(nested, "_CELLS", 30_000)
    pruned = fit.intervals(new)
    monkeypatch.setattr(nested.NestedScores, "_window", lambda *_: (-np.inf, np.inf))
    pd.testing.assert_frame_equal(pruned, fit.intervals(new), rtol=1e-13)


# Counts with no sampling noise.


@pytest.mark.usefixtures("quiet")
@pytest.mark.parametrize(
    ("formula", "options"),
    [
        ("boxcox(y) ~ s(a)", {"shape": "upper"}),
        ("y ~ a + (1 | k)", {}),
        ("ceiling(y) ~ s(a)", {"family": "poisson"}),
    ],
)
def test_each_cluster_left_out_in_turn_is_covered_as_proven(formula, options):
    """The proof of jackknife+ is a count: of any clusters, under 2 alpha of the mass is missed."""
    data, _ = subjects("heavy", 30, 5)
    data["y"] = np.ceil(data.y) if "family" in options else data.y
    shares = []
    for _, out in data.groupby("k"):
        fit = conformal(formula, data.drop(out.index), alpha=0.2, cluster="k", **options)
        shares.append(covers(fit.intervals(out), out["y"]).mean())
    assert fit.guarantee == 0.6 and 0.6 <= np.mean(shares) < 1


@pytest.mark.usefixtures("quiet")
@pytest.mark.parametrize("call", ["power", "slopes", "list"])
@pytest.mark.parametrize("cluster", [None, "k"])
def test_under_a_split_the_count_is_exact(cluster, call):
    """Each calibration unit swaps with the new one in turn, and 3 of those 15 are missed."""
    data, _ = subjects("normal", 87 if cluster else 29, 2)
    units = np.arange(len(data)) // (3 if cluster else 1)
    data = data.assign(k=units if cluster else data.k)
    formula = CALLS[call][0]
    options = {"alpha": 0.2, "method": "split", "cluster": cluster}
    scored = conformal(formula, data[units < 28], **options).calibration_index
    inside = []
    for unit in [*np.unique(units[scored]), 28]:
        swapped = data.iloc[
            np.argsort(
                np.where(units == unit, 99, np.where(units == 28, unit, units)), kind="stable"
            )
        ]
        out = data[units == unit]
        fit = conformal(formula, swapped[: -len(out)], **options)
        inside += list(covers(fit.intervals(out), out["y"]))
    if cluster:  # a whole cluster's mass is at stake, where it was one row's
        assert 12 / 15 <= np.mean(inside) <= 13 / 15
    else:
        assert sum(inside) == 12


def test_a_tolerance_interval_takes_the_rank_of_a_fixed_score():
    n = required_sample_size(alpha=0.1, confidence=0.95)
    data, _ = problem("normal", 2 * n, 0)
    fit = conformal("boxcox(y) ~ s(a)", data, "upper", method="split", confidence=0.95)
    calibration = data.loc[fit.calibration_index]
    bounds = fit.intervals(calibration)["upper"]
    assert (calibration.y <= bounds).all() and np.isclose(calibration.y, bounds).sum() == 1


@pytest.mark.usefixtures("quiet")
@pytest.mark.parametrize("unit", [1e-9, 1.0, 1e9])
@pytest.mark.parametrize("method", ["split", "cv+"])
def test_a_response_that_ties_with_an_end_is_inside(method, unit):
    """With two values of y, and of x, every end of a split is one of the responses."""
    rng = np.random.default_rng(1)
    data = pd.DataFrame({"x": rng.integers(2, size=80), "y": unit * rng.choice([0.1, 0.7], 80)})
    for left in ("y", f"boxcox(y + {unit / 3})", "boxcox(y)"):
        fit = conformal(f"{left} ~ s(x)", data, "equal-tailed", alpha=0.2, method=method)
        assert covers(fit.intervals(data), data["y"]).all()


# Random effects of the cluster.


def growing(count=16, seed=0):
    rng = np.random.default_rng(seed)
    data = pd.DataFrame({"id": np.repeat(np.arange(count), 5), "day": np.tile(np.arange(5), count)})
    y = 50 + (4 + 3 * rng.normal(size=count)[data.id]) * data.day + rng.normal(size=len(data))
    return data.assign(y=y, pen=data.id // 2)


def test_a_random_slope_of_the_cluster_fans_out_for_a_new_subject():
    fit = conformal("y ~ day + (1 + day | id)", growing(), cluster="id", method=CVPlus(4))
    table = fit.intervals({"day": [0, 4]})
    width = table.upper - table.lower
    assert width[1] > 4 * width[0]
    assert "for a new cluster, whose random effects of id" in prose(fit.summary())
    pd.testing.assert_frame_equal(fit.intervals({"day": [0, 4], "id": "new"}), table)
    with pytest.warns(ConformalWarning, match="training cluster 3 of id.*later visit"):
        pd.testing.assert_frame_equal(fit.intervals({"day": [0, 4], "id": 3}), table)
    assert fit.fittedvalues[[0, 4]].tolist() == pytest.approx(table.fit.tolist())


@pytest.mark.parametrize(
    ("term", "cluster", "needed"),
    [
        ("(1 | factor(id))", "id", False),
        ("(1 | pen/id)", "pen", False),
        ("(1 | pen:id)", "interaction(id, pen)", False),
        ("(1 | pen/id)", "id", True),
        ("(1 | pen)", "id", True),
    ],
)
def test_new_rows_need_only_the_groups_that_clusters_can_share(term, cluster, needed):
    fit = conformal(f"y ~ day + {term}", growing(20), cluster=cluster, method=CVPlus(2), alpha=0.3)
    if needed:
        with pytest.raises(ConformalError, match="pen"):
            fit.intervals({"day": [1]})
    else:
        assert np.isfinite(fit.intervals({"day": [1]})).all(axis=None)


# What the fit says of itself.


@pytest.mark.parametrize("method", ["split", CVPlus(3)])
def test_chosen_params_and_effects_are_those_of_all_rows(method):
    data, _ = subjects("normal", 60, 1)
    formula = ["boxcox(y) ~ s(a) + (1 | k)", "y ~ b"]
    full, fit = (conformal(formula, data, method=each) for each in (None, method))
    assert fit.chosen.to_dict() == full.chosen.to_dict()
    pd.testing.assert_series_equal(fit.params, full.params)
    curves = [each.plot(kind="terms").axes[0].lines[0].get_ydata() for each in (fit, full)]
    np.testing.assert_allclose(*curves)
    summary = prose(fit.summary())
    assert "fitted to all rows" in summary and "Formulas, best first" in summary


def test_the_summary_of_a_split_names_a_power_that_differs():
    """The fitting rows are linear in a. The others are so on the log scale, and far larger."""
    data, _ = problem("normal", 80, 0)
    scored = conformal("y ~ a", data, method="split").calibration_index
    data = data.assign(y=10 + 3 * data.a + data.b / 10)
    data.loc[scored, "y"] *= np.exp(data.a[scored] * 3 + data.b[scored])
    summary = prose(conformal("boxcox(y) ~ a", data, method="split").summary())
    assert "0 (logarithm); the fitting rows, and so the intervals, take 1" in summary


def test_one_cluster_gives_the_whole_line():
    with pytest.warns(ConformalWarning, match="needs at least 9 clusters"):
        table = conformal("y ~ s(day)", growing(1), cluster="id").intervals({"day": [1]})
    assert np.isinf(table[["lower", "upper"]]).all(axis=None)


def test_loading_makes_no_folds_choice_again(monkeypatch):
    data = growing()
    fit = conformal("boxcox(y) ~ s(day) + (1 | id)", data, cluster="id")
    stored = pickle.dumps(fit)
    menus = []
    every_candidate = model.Fits
    monkeypatch.setattr(model, "Fits", lambda *given: menus.append(1) or every_candidate(*given))
    new = {"day": [0, 2.5]}
    pd.testing.assert_frame_equal(pickle.loads(stored).intervals(new), fit.intervals(new), rtol=0)
    assert len(menus) == 1  # that of all rows


def test_simulate_takes_a_choice_under_a_split():
    options = {"methods": ["split"], "shapes": ["upper"], "runs": 150, "progress": False}
    table = simulate("A", "y ~ s(x1) + x2", **options)
    assert table["coverage"].item() == pytest.approx(0.9, abs=0.07)


def test_compare_and_backtest_take_a_choice_under_folds():
    data = growing(30)
    table = compare("y ~ s(day)", data, cluster="id", spread="day", folds=3, alpha=0.2)
    names = ["jackknife+", "split", "cv+", "jackknife+, constant spread"]
    assert table["method"].tolist() == names
    assert table["efficiency"][0] < table["efficiency"][3]

    series = data.assign(t=np.arange(len(data)))[:43]
    test = backtest("boxcox(y) ~ s(day)", series, start=40, adapt=0, method=CVPlus(3))
    last = conformal("boxcox(y) ~ s(day)", series[:42], method=CVPlus(3)).intervals(series[42:])
    assert test.table["upper"].iloc[-1] == pytest.approx(last["upper"].iloc[0])


# Sizes and refusals.


def test_too_many_folds_are_refused_with_the_cure():
    data = growing(2001)
    with pytest.raises(ConformalError, match=r"2,001 fits.*limit is 2,000.*method='cv\+'"):
        conformal("y ~ s(day)", data, cluster="id", method="jackknife+")
    by_default = conformal("y ~ s(day)", data, cluster="id")
    assert (by_default.method, by_default.tuning) == (CVPlus(), "grid")
    assert by_default.guarantee > 0.79


def test_folds_that_are_too_costly_together_are_refused(monkeypatch):
    data = growing(40)
    monkeypatch.setattr(size, "_MOST_OPERATIONS", 2e7)
    with pytest.raises(ConformalError, match=r"40 folds.*operations.*a tenth of the clusters"):
        conformal("y ~ s(day)", data, cluster="id", tuning="grid")
    assert conformal("y ~ s(day)", data, cluster="id", method="cv+").exact


def test_long_refitting_shows_progress(monkeypatch, capsys):
    monkeypatch.setattr(_progress, "_PATIENCE_SECONDS", 0.0)
    conformal("y ~ s(day)", growing(), cluster="id")
    assert "refits" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"method": Split(Ridge())}, r"s\(\) cannot be used with the model Ridge.*Leave model out"),
        ({"method": "cqr"}, r"s\(\) cannot be used with method='cqr'.*'split', 'cv\+'"),
        ({"confidence": 0.9, "method": "cv+"}, r"confidence=.*a method that has one: 'split'\.$"),
        ({"method": "cv+", "weights": "day"}, r"weights=.*a method that has one: 'ls'\.$"),
        ({"method": CVPlus(score="pearson")}, "needs a GLM family's variance function"),
    ],
)
def test_refusals(options, message):
    with pytest.raises(ConformalError, match=message):
        conformal("y ~ s(day)", growing(), **options)
