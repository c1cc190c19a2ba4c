"""Regions, plausibilities and winners against removing each row and choosing again."""

import numpy as np
import pandas as pd
import pytest
from chosen_referee import BOX_COX, Model, contest, plausibility, positions, winner
from problems import SHAPES

from confpredict import conformal
from confpredict._methods.chosen import narrowing, screening
from confpredict._numerics import pruning

pytestmark = pytest.mark.usefixtures("quiet")


def dummies(d):
    return [(d.f == level).to_numpy(float) for level in sorted(set(d.f))]


def one(d):
    return np.ones(len(d))


# The formula, its options, and the same models as the referee takes them.
CALLS = {
    "boxcox": ("boxcox(y) ~ a + f", {}, lambda d: [Model([d.a, *dummies(d)], (), BOX_COX)]),
    "smooth": ("y ~ s(a) + b", {}, lambda d: [Model([one(d), d.b], [d.a])]),
    "both": ("boxcox(y) ~ s(a) + s(b) + f", {}, lambda d: [Model(dummies(d), [d.a, d.b], BOX_COX)]),
    "spread": ("y ~ a + f", {"spread": ["a", "c"]}, lambda d: [Model([d.a, *dummies(d)])]),
    "list": (
        ["y ~ a", "log(y) ~ a + f", "sqrt(y) ~ s(log(c))", "boxcox(y) ~ b"],
        {},
        lambda d: [
            Model([one(d), d.a]),
            Model([d.a, *dummies(d)], (), [0]),
            Model([one(d)], [np.log(d.c)], [0.5]),
            Model([one(d), d.b], (), BOX_COX),
        ],
    ),
    "all": (
        ["boxcox(y) ~ s(a)", "y ~ b"],
        {"spread": ["c"]},
        lambda d: [Model([one(d)], [d.a], BOX_COX), Model([one(d), d.b])],
    ),
    "shift": (
        ["y ~ 0 + c", "boxcox(y + 2) ~ 0 + s(c)"],
        {},
        lambda d: [Model([d.c]), Model([], [d.c], BOX_COX, shift=2)],
    ),
    "cell": (
        ["y ~ a + f * g", "y ~ a + f + g", "log(y) ~ a"],
        {},
        lambda d: [
            Model([d.a, *(x * (d.g == g) for x in dummies(d) for g in "uv")]),
            Model([d.a, *dummies(d), d.g == "u"]),
            Model([one(d), d.a], (), [0]),
        ],
    ),
    "offsets": (
        ["y ~ a + offset(b)", "sqrt(y) ~ s(a) + offset(b / 9)", "log(y) ~ a + offset(b / 5)"],
        {},
        lambda d: [
            Model([one(d), d.a], offset=d.b),
            Model([one(d)], [d.a], [0.5], offset=2 * d.b / 9),
            Model([one(d), d.a], (), [0], offset=d.b / 5),
        ],
    ),
}


def problem(kind, n, seed):
    """Training rows, and new ones: interior, beyond the spans, and between the two extremes."""
    rng, size = np.random.default_rng(seed), n + 3
    a, b = rng.standard_t(3, (2, size)) if kind == "heavy" else rng.normal(size=(2, size))
    if kind == "ties":
        a, b = rng.integers(-2, 3, (2, size)).astype(float)
    if kind == "doses":
        a = np.r_[np.resize([0.5, 1.0, 2.0, 8.0], n), 1.5, 0, 0]  # a new row between two doses
    if kind == "skewed":
        a, b = np.exp(1.5 * a) / 3, -np.exp(b)
    c, f = np.exp(np.minimum(a, 20) / 2), rng.choice(["p", "q"], size).astype(object)
    y = np.exp(1 + np.sin(2 * a) / 2 + np.tanh(b) / 4 + rng.normal(size=size) / 3)
    if kind == "rare levels":
        f[0], f[1], f[n] = "once", "shared", "shared"
    data = pd.DataFrame({"y": np.ceil(y) if kind == "ties" else y, "a": a, "b": b, "c": c, "f": f})
    for name in "abc":
        ordered = np.sort(data[name][:n])
        data.loc[n + 1 :, name] = 1.5 * ordered[-1], ordered[:2].mean()
    data["g"], data["m"] = np.resize(["u", "v"], size), rng.uniform(0.5, 2, size)
    data["w"] = np.resize([1.0, 2.0, 5.0, 40.0], size)  # the new row decides the penalty's unit
    return data[:n], data[n:]


def regions(fit, new, alpha):
    found = fit.pieces(new, alpha=alpha)
    return [found[found.index == label].to_numpy() for label in new.index]


def compare_with_referee(call, training, new, shapes=SHAPES, alpha=0.21, **options):
    """Returns the most pieces that a region had."""
    formula, more, models = CALLS[call]
    fits = {shape: conformal(formula, training, shape, **more, **options) for shape in shapes}
    found = {shape: regions(fit, new, alpha) for shape, fit in fits.items()}
    centres = fits[shapes[0]].intervals(new, alpha=alpha)["fit"].to_numpy()
    shifts = [model.shift for model in models(training) if model.powers != (1,)]
    least = -max(shifts, default=np.inf)
    for j in range(len(new)):
        rows = pd.concat([training, new.iloc[[j]]])
        ends = np.concatenate([pieces[j].ravel() for pieces in found.values()])
        ends = ends[np.isfinite(ends) & (ends > 1e-12 * training.y.min())]
        grid = training.y.median() * np.exp(np.r_[np.linspace(-3.01, 3, 25), -25, 12])
        trials = np.r_[ends * (1 - 1e-6), ends * (1 + 1e-6), grid]
        scores, centre = contest(
            models(rows),
            np.vstack([np.tile(training[["y"]], len(trials)), trials]),
            {name: rows[name].to_numpy() for name in more.get("spread", ())},
            rows.w.to_numpy() if "weights" in options else None,
        )
        if not np.isnan(centre):
            assert centres[j] == pytest.approx(max(centre, least), rel=1e-6, abs=0)
        members = (rows.g == rows.g.iloc[-1]).to_numpy() if "by" in options else None
        masses = rows.m.to_numpy() if "sampling_weights" in options else None
        for shape, fit in fits.items():
            expected = plausibility(scores, shape, members, masses)
            lower, upper = found[shape][j].T[:, :, None]
            inside = ((lower <= trials) & (trials <= upper)).any(axis=0)
            np.testing.assert_array_equal(inside, expected > alpha, f"{shape}, row {j}")
            tried = new.iloc[[j] * (len(trials) + len(ends))]
            got = fit.plausibility(tried, np.r_[trials, ends]).to_numpy()
            np.testing.assert_allclose(got[: len(trials)], expected, rtol=1e-9)
            assert (got[len(trials) :][np.isin(ends, found[shape][j])] > alpha).all()
    return max(len(region) for pieces in found.values() for region in pieces)


@pytest.mark.parametrize("call", CALLS)
def test_each_kind_of_choice_agrees_with_refitting(call):
    compare_with_referee(call, *problem("normal", 14 if call == "all" else 28, len(call)))


@pytest.mark.parametrize("kind", ["heavy", "ties", "rare levels", "doses", "skewed"])
@pytest.mark.parametrize("call", ["both", "spread", "list"])
def test_untidy_rows_agree_with_refitting(call, kind):
    compare_with_referee(call, *problem(kind, 24, 1), shapes=["two-sided", "upper"])


@pytest.mark.parametrize(
    "options",
    [
        {"weights": "w"},
        {"by": "g"},
        {"sampling_weights": "m"},
        {"weights": "w", "by": "g", "sampling_weights": "m"},
    ],
    ids=" ".join,
)
@pytest.mark.parametrize("call", ["both", "spread"])
def test_weights_and_groups_agree_with_refitting(call, options):
    shapes = ["two-sided", "equal-tailed"]
    compare_with_referee(call, *problem("normal", 30, 2), shapes=shapes, **options)


@pytest.mark.parametrize("unit", [1e-40, 1e40])
def test_other_units_agree_with_refitting(unit):
    training, new = (
        d.assign(y=d.y * unit, a=d.a / unit, b=d.b * unit, w=d.w * 1e-6)
        for d in problem("normal", 26, 3)
    )
    compare_with_referee("both", training, new, ["two-sided"], weights="w")


@pytest.mark.parametrize("options", [{}, {"sampling_weights": "m"}], ids=str)
@pytest.mark.parametrize("kind", ["normal", "ties", "rare levels"])
def test_narrowing_changes_nothing(kind, options, monkeypatch):
    """Every batch is tightened and split as far as it goes, by the bounds for many rows."""
    monkeypatch.setattr(narrowing, "_SMALL", 1)
    monkeypatch.setattr(screening, "_ROWS_FOR_EACH_COLUMN", 0)
    shapes = ["two-sided", "lower"]
    compare_with_referee("both", *problem(kind, 30, 4), shapes, alpha=0.41, **options)


@pytest.mark.parametrize("seed", range(3))
def test_regions_that_reach_zero_agree_with_refitting(seed):
    """There a power's Jacobian outweighs all else, and the other rows change their choice."""
    training, new = problem("normal", 14, seed)
    training = training.assign(y=training.y - 0.95 * training.y.min())
    compare_with_referee("both", training, new)


@pytest.mark.parametrize("seed", range(2))
def test_a_formula_that_cannot_score_the_new_row_can_still_score_the_others(seed):
    training, new = problem("normal", 22, seed)
    training = training[(training.f != "q") | (training.g != "v")]
    training = training.assign(y=training.y + 2 * (training.f == "q"))
    compare_with_referee("cell", training, new.assign(f="q", g="v"))


def test_a_row_that_bends_the_curve_alone_is_scored_by_the_line_that_the_others_choose():
    training, new = problem("normal", 30, 7)
    training = training.assign(a=np.r_[np.linspace(0, 1, 28), 2, 4])
    noise = np.random.default_rng(0).normal(size=30) / 20
    training["y"] = 5 + training.a + noise + 9 * (training.a == 4)
    compare_with_referee("smooth", training, new.assign(a=[0.5, 1.5, 3]), ["two-sided"])


def test_rows_that_repeat_agree_with_refitting(monkeypatch):
    """Equal rows are scored once, and counted as often as they occur."""
    monkeypatch.setattr(pruning, "_FEWEST_TO_MERGE", 0)
    training, new = problem("ties", 12, 6)
    training = pd.concat([training, training, training[:8]], ignore_index=True)
    for options in ({}, {"sampling_weights": "m"}):
        compare_with_referee("smooth", training, new, ["two-sided", "upper"], **options)


def test_regions_with_gaps_agree_with_refitting():
    pieces = [compare_with_referee("list", *problem("heavy", 14, seed)) for seed in range(3)]
    assert max(pieces) > 1


@pytest.mark.parametrize("call", CALLS)
def test_chosen_is_the_winner_on_the_training_rows(call):
    formula, options, models = CALLS[call]
    training, _ = problem("normal", 80, 5)
    fit = conformal(formula, training, **options)
    spread = {name: training[name].to_numpy() for name in options.get("spread", ())}
    best, edf = winner(models(training), training["y"].to_numpy(), spread)
    assert fit.chosen["formula"] == np.atleast_1d(formula)[best.formula]
    assert fit.chosen["power"] == best.power
    ratios = {}
    if best.a:
        _, swapped = positions(spread[best.spread])
        ratios[best.spread] = pytest.approx(np.exp(-best.a if swapped else best.a))
    assert fit.chosen["spread"] == ratios
    smooths = fit.chosen["edf"]
    assert sum(smooths.values()) + len(fit.params) - len(smooths) == pytest.approx(edf)
