"""tuning="reml": literal refits, the count among the scored rows, gradients, and odd rows."""

import pickle
import tracemalloc

import numpy as np
import pandas as pd
import pytest
import reml_referee as referee
import scipy.optimize
from problems import SHAPES, covers
from reml_referee import problem

from confpredict import ConformalError, ConformalWarning, CVPlus, Split, conformal, load_dataset
from confpredict._methods.reml import tuner
from confpredict._methods.reml.criterion import Criterion

pytestmark = pytest.mark.filterwarnings("ignore:No training row has:confpredict.ConformalWarning")

CALLS = {
    "smooths": {"formula": "y ~ s(x) + s(t) + f + offset(z / 3)", "weights": "w"},
    "power": {"formula": "boxcox(y + 1) ~ s(x, k=6) + z", "spread": ["s(x)", "f", "t"]},
    "negative power": {"formula": "boxcox(inverse) ~ s(x) + z"},
    "through zero": {"formula": "boxcox(y) ~ 0 + x + t"},
    "cyclic": {"formula": "y ~ month + s(month, bs='cc', period=12, by=f)"},
    "by a factor": {"formula": "boxcox(y) ~ s(x, by=f)", "spread": "s(x)"},
    "by many levels": {"formula": "y ~ s(x, by=factor(month))"},
    "by a number": {"formula": "y ~ s(x) + s(t, by=z)"},
    "surface": {"formula": "boxcox(y) ~ te(x, t, f) + (1 | g)", "spread": ".", "weights": "w"},
    "slopes": {"formula": "y ~ z + (1 + x + z | g) + (f | h)", "spread": "x"},
    "blocks": {"formula": "log(y) ~ (z || g) + (0 + x | h)", "weights": "w"},
    "list": {"formula": ["y ~ x", "log(y + 1) ~ s(x) + (1 | g)", "sqrt(y + 1) ~ z"]},
    "groups": {"formula": "y ~ s(x) + (1 | g)", "by": "f"},
}


def rows(n, seed=0):
    data = problem(n, seed)
    return data.assign(inverse=1 / (30 - data["y"]).clip(1) ** 1.5)


def by_reml(data, **call):
    return conformal(data=data, **{"tuning": "reml", "alpha": 0.2} | call)


@pytest.mark.parametrize("side", ["two-sided", "upper", "lower"])
@pytest.mark.parametrize("name", CALLS)
def test_ends_and_plausibilities_are_those_of_literal_refits(name, side):
    data, new = rows(90), rows(4, seed=1)
    new.loc[0, "g"] = 99
    new.loc[1, ["x", "t"]] = 4.0, 30.0
    fit = by_reml(data, shape=side, **CALLS[name])
    assert (fit._fit.fitted.fit.thetas.power < 0) == (name == "negative power") or "power" in name
    table = fit.intervals(new)
    for i in new.index:
        count, n_scores = referee.counter(fit, data, new.loc[[i]], side)
        rank = (n_scores + 1) // 5
        centre = table.loc[i, "fit"]
        for end, outward in (("lower", -1), ("upper", 1)):
            if side in (end, "two-sided") and table.loc[i, end] != 0:
                y, step = table.loc[i, end], 1e-6 * outward * abs(centre)
                assert count(y - step) >= rank > count(y + step)
        for y in centre * np.array([0.7, 0.95, 1.1, 4]):
            expected = (count(y) + 1) / (n_scores + 1)
            assert fit.plausibility(new.loc[[i]], y).iloc[0] == pytest.approx(expected)


def test_many_new_rows_get_the_ends_that_each_gets_alone():
    """With so many, most training rows are only counted."""
    data, new = rows(3000), rows(2500, seed=1)
    fit = by_reml(data, formula="boxcox(y) ~ s(x) + (1 + z | g)", spread="x")
    some = new[::250]
    for answer in (fit.intervals, fit.plausibility):
        alone = pd.concat([answer(some.loc[[i]]) for i in some.index])
        assert answer(new).loc[some.index].to_numpy() == pytest.approx(alone.to_numpy(), rel=1e-10)


def left_out_in_turn(data, **call):
    """Whether each scored row, and the last, is covered when it changes places with the last."""
    scored = by_reml(data[:-1], **call).calibration_index
    covered = {}
    for i in [*scored, data.index[-1]]:
        order = np.arange(len(data))
        order[[i, -1]] = order[[-1, i]]
        swapped = data.iloc[order]
        fit = by_reml(swapped[:-1], **call)
        y = fit._fit.encoder.response(type(fit._fit.data)(swapped[-1:], "row"))
        covered[i] = bool(covers(fit.intervals(swapped[-1:]), y).all())
    return pd.Series(covered)


@pytest.mark.parametrize(
    ("name", "shape"), [(name, SHAPES[j % 4]) for j, name in enumerate(CALLS) if name != "groups"]
)
def test_exactly_the_right_count_of_scored_rows_is_covered(name, shape):
    data = rows(47, seed=2).assign(month=np.arange(47) % 6 * 2)
    covered = left_out_in_turn(data, shape=shape, **CALLS[name])
    assert len(covered) == 24
    assert covered.sum() == 24 - 4


def test_the_count_holds_within_each_group(quiet):
    data = rows(91, seed=3)
    covered = left_out_in_turn(data, **CALLS["groups"])
    for _, own in covered.groupby(data["f"]):
        assert own.sum() == len(own) - len(own) // 5


def test_the_covered_rows_hold_the_right_share_of_the_sampling_weights():
    data = rows(61, seed=4)
    covered = left_out_in_turn(data, formula="boxcox(y) ~ s(x)", sampling_weights="w")
    shares = data["w"][covered.index] / data["w"][covered.index].sum()
    assert 0.8 <= shares[covered].sum() < 0.8 + shares.max()


@pytest.mark.parametrize(
    "formula", ["y ~ (1 | h)", "boxcox(y + 1) ~ s(h) + (1 | g)", "y ~ te(h, f)"]
)
@pytest.mark.parametrize("shape", ["upper", "lower", "two-sided"])
def test_tied_responses_are_covered_at_least_as_often(formula, shape):
    data = rows(61, seed=5).assign(g=np.arange(61) % 2)
    data["y"] = np.random.default_rng(0).poisson(1 + (data["h"] > 1))
    assert left_out_in_turn(data, formula=formula, shape=shape).sum() >= 31 - 6


def criteria(monkeypatch, data, **call):
    """Each criterion that a call minimises, with the parameters that it found."""
    found = []

    def minimised(criterion, *arguments):
        found.append((criterion, search(criterion, *arguments)[0]))
        return found[-1][1].copy(), True

    search = tuner._minimised
    monkeypatch.setattr(tuner, "_minimised", minimised)
    return by_reml(data, **call), found


@pytest.mark.parametrize("name", [*CALLS, "floor"])
def test_gradients_agree_with_differences(monkeypatch, name):
    floor = {"formula": "round(y) ~ s(x) + (1 | g)", "family": "poisson", "method": "split"}
    _, found = criteria(monkeypatch, rows(120), **CALLS.get(name, floor))
    rng = np.random.default_rng(0)
    for criterion, best in found:
        theta = best + rng.normal(size=len(best)) / 10
        steps = 1e-5 * np.eye(len(theta))
        differences = [(criterion(theta + h)[0] - criterion(theta - h)[0]) / 2e-5 for h in steps]
        assert criterion(theta)[1] == pytest.approx(differences, rel=1e-4, abs=1e-4)


@pytest.mark.parametrize("name", ["smooths", "cyclic", "by many levels", "by a number", "slopes"])
def test_the_criterion_is_the_restricted_likelihood(monkeypatch, name):
    data = rows(120)
    fit, [(criterion, best)] = criteria(monkeypatch, data, **CALLS[name])
    model, design = fit._fit.fitted.fit, fit._fit.design
    tuning_rows = np.setdiff1d(np.arange(120), fit._fit.fitted.scored)
    own = design.rows.take(tuning_rows)
    t = design.y[tuning_rows] - own.offset
    gaps = []
    for shift in (0.0, 0.3, -0.5):
        model.thetas = model.columns.split(best + shift)
        p, log_determinant = referee.projection(model, own)
        literal = np.linalg.matrix_rank(p) * np.log(t @ p @ t) + log_determinant
        gaps.append(criterion(best + shift)[0] - criterion.priors(best + shift)[0] - literal)
    assert np.ptp(gaps) < 1e-7


@pytest.mark.parametrize("name", [name for name in CALLS if name not in ("list", "smooths")])
@pytest.mark.parametrize("unit", [1e-160, 1e120])
def test_units_change_nothing(name, unit):
    call = CALLS[name] | {"formula": CALLS[name]["formula"].replace("y + 1", "y")}

    def ends(unit, of_columns):
        data, new = (
            each.assign(y=unit * each["y"], inverse=unit * each["inverse"])
            .assign(x=of_columns * each["x"], t=of_columns * each["t"])
            .assign(z=each["z"] / of_columns, w=of_columns * each["w"])
            for each in (rows(90), rows(5, seed=1))
        )
        return by_reml(data, **call).intervals(new, back_transform=True).to_numpy() / unit

    assert ends(unit, 7e5) == pytest.approx(ends(1.0, 1.0), rel=1e-6)


def test_the_scored_rows_have_no_say_in_the_parameters():
    data = rows(100)
    fit = by_reml(data, **CALLS["surface"])
    other = data.copy()
    other.loc[fit.calibration_index] = rows(100, seed=9).loc[fit.calibration_index]
    parameters = [each._fit.stored["parameters"][0] for each in (fit, fit.update(data=other))]
    assert np.array(parameters[1]) == pytest.approx(np.array(parameters[0]), abs=1e-7)


def test_a_split_scores_by_the_studentized_error_of_the_fitting_rows(monkeypatch):
    monkeypatch.setattr(tuner, "_FLAT_IF_SHOWN", tuner._FLAT)
    data, new = rows(120), rows(3, seed=1)
    call = CALLS["slopes"]
    fit = by_reml(data, method="split", shape="upper", **call)
    fitting = data.drop(fit.calibration_index)
    others = pd.concat([data.loc[fit.calibration_index], new], ignore_index=True)
    alone = by_reml(fitting, method=CVPlus(2), **call)._fit
    model = alone.fitted.model.shown().fit
    centres, scales = [], []
    for i in others.index:
        both = type(alone.data)(pd.concat([fitting, others.loc[[i]]]), "both")
        p, _ = referee.projection(model, alone.encoder.encode(both).rows)
        centres.append(-p[-1, :-1] @ fitting["y"] / p[-1, -1])
        scales.append(p[-1, -1] ** -0.5)
    scores = np.sort(((others["y"] - centres) / scales)[:60])
    expected = np.array(centres[60:]) + scores[48] * np.array(scales[60:])
    assert fit.intervals(new)["upper"].to_numpy() == pytest.approx(expected, rel=1e-8)


@pytest.mark.parametrize("family", [None, "poisson", "negbin"])
def test_a_fold_has_no_say_in_the_model_that_scores_it(family):
    data = rows(100).assign(y=lambda frame: frame["y"].round())
    call = {"formula": "y ~ s(x) + (1 + z | g)", "cluster": "g", "family": family}
    first = by_reml(data, method=CVPlus(3), **call)._fit
    in_fold = first.fitted.folds == 0
    changed = data.assign(y=data["y"] + 5 * in_fold, x=data["x"] + in_fold)
    second = by_reml(changed, method=CVPlus(3), **call)._fit
    for fold, is_same in ((0, True), (1, False)):
        key = f"parameters of fold {fold} in round 0"
        assert (first.stored[key] == second.stored[key]) == is_same


def test_leaving_out_clusters_ignores_the_order_of_the_rows(monkeypatch):
    monkeypatch.setattr("confpredict._methods.reml.size.KNOTS_IN_SEARCH", 20)
    monkeypatch.setattr("confpredict._methods.reml.size.most_searched_rows", lambda *_: 50)
    data, new = rows(80), rows(3, seed=1).drop(columns="h")
    call = {"formula": "y ~ te(x, z) + (1 | h)", "cluster": "h", "alpha": 0.4}
    fits = [by_reml(each, **call) for each in (data, data.sample(frac=1, random_state=0))]
    first, second = (fit.intervals(new).to_numpy() for fit in fits)
    assert first == pytest.approx(second, rel=1e-6)
    assert "tuned on 50 of the rows" in " ".join(str(fits[0].summary()).split())


# What a statistician would believe.


def widest(fit, new):
    table = fit.intervals(new)
    return (table["upper"] - table["lower"]).max()


@pytest.mark.parametrize("formula", ["y ~ s(dose) + arm", "boxcox(y) ~ te(dose, z, arm)"])
def test_no_interval_balloons_between_designed_doses(formula):
    new = pd.DataFrame({"dose": np.linspace(0.5, 4, 30), "arm": "a", "z": 0.0})
    for seed in range(15):
        rng = np.random.default_rng(seed)
        data = pd.DataFrame({"dose": rng.choice([0.5, 1, 2, 4], 80), "z": rng.normal(size=80)})
        data["arm"] = rng.choice(["a", "b"], 80)
        data["y"] = 25 + 8 * np.log(data["dose"]) + 3 * rng.normal(size=80)
        fit = by_reml(data, formula=formula, spread="s(dose)", alpha=0.1)
        assert widest(fit, new) < 30  # the noise alone needs 10


@pytest.mark.parametrize("formula", ["boxcox(y) ~ s(.)", "boxcox(y) ~ te(.)"])
def test_no_interval_balloons_on_pareto_predictors(formula):
    for seed in range(8):
        rng = np.random.default_rng(seed)
        data = pd.DataFrame(rng.pareto(1.2, (2200, 3)), columns=list("abc"))
        mean = 2 + np.log1p(data["a"]) / 2 - np.log1p(data["b"]) / 4
        data["y"] = np.exp(mean + rng.normal(size=len(data)) / 4)
        fit = by_reml(data[:200], formula=formula, spread=".", alpha=0.1)
        assert widest(fit, data[200:]) < 3 * data["y"].max()


def test_a_spread_that_is_extrapolated_levels_off():
    rng = np.random.default_rng(0)
    x = rng.uniform(0, 1, 400)
    fit = by_reml(
        {"x": x, "y": np.exp(3 * x) * rng.normal(size=400)}, formula="y ~ 1", spread="s(x)"
    )
    at_the_edge = widest(fit, {"x": [1.0]})
    assert widest(fit, {"x": [2.0, 1e9]}) == pytest.approx(at_the_edge)
    assert at_the_edge == pytest.approx(2 * 1.28 * np.exp(3), rel=0.3)


def test_a_negative_power_gives_finite_ends_past_the_largest_response():
    rng = np.random.default_rng(0)
    x = rng.uniform(0, 1, 300)
    y = 1 / (1.3 - x + 0.05 * rng.normal(size=300))
    fit = by_reml({"x": x, "y": y}, formula="boxcox(y) ~ x")
    assert fit.chosen["power"] < -0.8
    upper = fit.intervals({"x": [1.0, 1.3, 2.0]})["upper"]
    assert upper.is_monotonic_increasing and y.max() < upper[2] < 10 * y.max()


def test_it_finds_what_the_grid_cannot_hold():
    rng = np.random.default_rng(0)
    x, z = rng.uniform(size=(2, 3000))
    arm = rng.choice(["a", "b"], 3000)
    sd = 0.1 * np.exp(x + z / 2) * np.where(arm == "a", 1, 2)
    data = {"x": x, "z": z, "arm": arm, "y": np.sin(16 * np.pi * x) + sd * rng.normal(size=3000)}
    fit = conformal("y ~ s(x)", data, spread=["x", "z", "arm"])
    peak = fit.intervals({"x": [1 / 32], "z": 0.0, "arm": "a"}).iloc[0]
    assert peak.tolist() == pytest.approx([1, 0.83, 1.17], abs=0.07)
    spread = fit.chosen["spread"]
    ratios = [spread["x"], spread["z"], spread["arm[b]"] / spread["arm[a]"]]
    assert ratios == pytest.approx([np.e, np.e**0.5, 2], rel=0.1)


def test_a_cyclic_smooth_repeats_and_keeps_december_apart_from_january():
    month = np.tile(np.arange(1, 13), 30)
    y = np.sin(np.pi * month / 6) + np.random.default_rng(0).normal(size=360) / 10
    fit = conformal("y ~ s(month, bs='cc', period=12)", {"month": month, "y": y})
    table = fit.intervals({"month": [1, 13, -11, 12, 0]}).to_numpy()
    assert table[[1, 2, 4]] == pytest.approx(table[[0, 0, 3]])
    assert table[[0, 3], 0] == pytest.approx([0.5, 0], abs=0.05)
    assert list(fit.params.index) == ["Intercept"] and "Aliased" not in str(fit.summary())


@pytest.mark.parametrize("k", [3, 4, 7])
def test_k_limits_the_degrees_of_freedom_as_in_mgcv(k):
    x = np.linspace(0, 1, 400)
    y = 20 * np.exp(4 * x) * np.cos(7 * x) + np.random.default_rng(0).normal(size=400)
    [edf] = conformal("y ~ s(x, k=k)", {"x": x, "y": y}).chosen["edf"].values()
    assert k - 1.3 < edf <= k - 1


def test_a_list_picks_the_formula_that_made_the_rows():
    rng = np.random.default_rng(0)
    x, z = rng.uniform(size=(2, 400))
    data = {"x": x, "z": z, "y": np.exp(np.sin(6 * x) + rng.normal(size=400) / 4)}
    formulas = ["y ~ s(x)", "log(y) ~ x", "log(y) ~ s(x)", "log(y) ~ s(x) + poly(z, 6)"]
    for unit in (1e-9, 1e9):
        fit = by_reml(data | {"y": unit * data["y"], "z": z / unit}, formula=formulas)
        assert fit.chosen["formula"] == formulas[2] == fit._fit.fitted.fit.layout.formula


# Odd rows.

ODD = {
    "constant": lambda d: d.assign(y=3.0),
    "a perfect line": lambda d: d.assign(y=1 + d["x"]),
    "a perfect curve": lambda d: d.assign(y=2 + np.sin(d["x"])),
    "perfect groups": lambda d: d.assign(y=1.0 + d["g"] ** 2),
    "one perfect level": lambda d: d.assign(y=d["y"].where(d["f"] != "1f", 5.0)),
    "constant columns": lambda d: d.assign(x=2.0, z=0.0),
    "two values": lambda d: d.assign(x=d["h"] % 2, y=1.0 + (d["y"] > 8)),
    "wild values": lambda d: d.assign(z=d["z"].where(d.index % 29 != 1, 1e9)),
    "a wild response": lambda d: d.assign(y=d["y"].where(d.index % 29 != 1, 1e12)),
    "far from zero": lambda d: d.assign(y=d["y"] + 1e10, x=d["x"] + 1e9, z=d["z"] + 2000),
    "repeated rows": lambda d: pd.concat([d[:10]] * 6, ignore_index=True),
    "few rows": lambda d: d[:7],
    "two rows": lambda d: d[:2],
    "one row": lambda d: d[:1],
}


@pytest.mark.parametrize(
    "name", ["power", "by a factor", "by a number", "surface", "slopes", "list"]
)
@pytest.mark.parametrize("odd", ODD)
def test_odd_rows_get_an_answer_that_covers_them(odd, name, quiet):
    data = ODD[odd](rows(60))
    fit = by_reml(data, **CALLS[name])
    scored = data.loc[fit.calibration_index]
    table = fit.intervals(scored)
    assert not table.isna().any(axis=None)
    assert covers(table, scored["y"]).sum() >= 0.7 * len(scored)
    assert "Tuning" in str(fit.summary())


def test_a_level_with_one_row_and_a_new_level_follow_least_squares():
    data = rows(80)
    data.loc[by_reml(data, formula="y ~ s(x)").calibration_index[0], "f"] = "lone"
    fit = by_reml(data, formula="y ~ s(x) + f + (1 | g)")
    new = rows(2, seed=1).assign(f=["0f", "new"])
    with pytest.warns(ConformalWarning, match="f has level 'new'"):
        table = fit.intervals(new)
    assert np.isinf(table["upper"]).tolist() == [False, True]
    with np.errstate(all="ignore"):
        count, n_scores = referee.counter(fit, data, new[:1], "two-sided")
        upper = table["upper"][0]
        assert count(upper - 1e-5) >= (n_scores + 1) // 5 > count(upper + 1e-5)


# The optimiser.


@pytest.mark.parametrize("method", [None, "split", CVPlus(3)])
@pytest.mark.parametrize("fault", ["steps", "error", "nan"])
def test_a_search_that_fails_gives_a_valid_answer_and_one_warning(monkeypatch, method, fault):
    def fails(self, theta):
        if fault == "error":
            raise np.linalg.LinAlgError("not positive definite")
        return np.nan, np.full(len(theta), np.nan)

    if fault == "steps":
        monkeypatch.setattr(tuner, "_MOST_STEPS", 1)
    else:
        monkeypatch.setattr(Criterion, "__call__", fails)
    data, new = rows(400), rows(1500, seed=1)
    with pytest.warns(ConformalWarning, match="did not converge. The guarantee holds") as caught:
        fit = by_reml(data, method=method, **CALLS["slopes"])
    assert len(caught) == 1 and fit.exact
    assert 0.74 < covers(fit.intervals(new), new["y"]).mean() < 0.88
    assert "did not converge" in " ".join(str(fit.summary()).split())


@pytest.mark.parametrize(
    "call",
    [
        CALLS["surface"],
        CALLS["list"] | {"method": Split(score="normalised")},
        {"formula": "round(y) ~ s(x, k=5) + (1 | g)", "family": "negbin", "method": CVPlus(3)},
    ],
)
def test_loading_a_pickle_runs_no_optimiser(monkeypatch, call):
    fit, new = by_reml(rows(90), **call), rows(5, seed=1)
    stored = pickle.dumps(fit)
    assert b"confpredict._methods" not in stored
    monkeypatch.delattr(scipy.optimize, "minimize")
    loaded = pickle.loads(stored)
    pd.testing.assert_frame_equal(loaded.intervals(new), fit.intervals(new))
    assert str(loaded.summary()) == str(fit.summary()) and loaded.tuning == "reml"


def test_what_is_too_large_even_for_reml_is_refused_with_its_size():
    k = np.arange(60_000)
    data = {"y": np.sin(k), "a": k % 20_000, "b": k // 4}
    tracemalloc.start()
    with pytest.raises(ConformalError) as raised:
        conformal("y ~ (1 | a) + (1 | b)", data)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert "too large for REML: it has 15,002 columns" in str(raised.value)
    assert "15,001 for b" in str(raised.value) and " GB" in str(raised.value) and peak < 1e8


def test_a_search_on_some_of_the_rows_keeps_those_of_a_group_together_by_chance(monkeypatch):
    """Even steps through the sorted rows would keep a group's equal responses apart."""
    monkeypatch.setattr("confpredict._methods.reml.size.most_searched_rows", lambda *_: 10_000)
    rng = np.random.default_rng(0)
    g = np.arange(40_000) // 20
    data = {"g": g, "y": np.round(0.4 * rng.normal(size=2000)[g] + rng.normal(size=len(g)))}
    deviations = by_reml(data, formula="y ~ (1 | g)").chosen["sd"]
    assert deviations["g (Intercept)"] == pytest.approx(0.4, rel=0.08)


def test_zero_counts_do_not_drive_the_power_below_zero():
    visits = load_dataset("randhie")[["mdvis", "lncoins", "lpi", "disea"]].sample(
        3000, random_state=0
    )
    fit = by_reml(visits[:1000], formula="boxcox(mdvis + 1) ~ s(.)", spread=".", alpha=0.1)
    assert fit.chosen["power"] == 0
    assert widest(fit, visits[1000:]) < visits["mdvis"].max()


def test_the_groups_of_the_scored_rows_have_no_say_in_how_many_rows_a_search_sees(monkeypatch):
    monkeypatch.setattr("confpredict._methods.reml.size._FEWEST_SEARCHED", 1)
    monkeypatch.setattr("confpredict._methods.reml.size._SEARCHED_NUMBERS", 400)
    data = rows(200)
    fit = by_reml(data, formula="y ~ (1 | g) + (1 | h)")
    data.loc[fit.calibration_index[:3], "h"] = [7, 8, 9]
    parameters = [each._fit.stored["parameters"][0] for each in (fit, fit.update(data=data))]
    assert np.array(parameters[1]) == pytest.approx(np.array(parameters[0]), abs=1e-7)
