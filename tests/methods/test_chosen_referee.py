"""Regions, plausibilities and winners against removing each row and choosing again."""

import numpy as np
import pandas as pd
import pytest
from chosen_problems import compare_with_referee, dummies, one, problem, spy
from chosen_referee import BOX_COX, Model, positions, winner

from confpredict import conformal
from confpredict._methods.chosen import narrowing, screening
from confpredict._numerics import pruning

pytestmark = pytest.mark.usefixtures("quiet")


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


@pytest.mark.parametrize("call", CALLS)
def test_each_kind_of_choice_agrees_with_refitting(call):
    compare_with_referee(CALLS[call], *problem("normal", 14 if call == "all" else 28, len(call)))


@pytest.mark.parametrize("kind", ["heavy", "ties", "rare levels", "doses", "skewed"])
@pytest.mark.parametrize("call", ["both", "spread", "list"])
def test_untidy_rows_agree_with_refitting(call, kind):
    compare_with_referee(CALLS[call], *problem(kind, 24, 1), shapes=["two-sided", "upper"])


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
    compare_with_referee(CALLS[call], *problem("normal", 30, 2), shapes=shapes, **options)


@pytest.mark.parametrize("unit", [1e-40, 1e40])
def test_other_units_agree_with_refitting(unit):
    training, new = (
        d.assign(y=d.y * unit, a=d.a / unit, b=d.b * unit, w=d.w * 1e-6)
        for d in problem("normal", 26, 3)
    )
    compare_with_referee(CALLS["both"], training, new, ["two-sided"], weights="w")


@pytest.mark.parametrize("options", [{}, {"sampling_weights": "m"}], ids=str)
@pytest.mark.parametrize("kind", ["normal", "ties", "rare levels"])
def test_narrowing_changes_nothing(kind, options, monkeypatch):
    """Every batch is tightened and split as far as it goes, by the bounds for many rows."""
    monkeypatch.setattr(narrowing, "_SMALL", 1)
    monkeypatch.setattr(screening, "_ROWS_FOR_EACH_COLUMN", 0)
    tightened = spy(monkeypatch, narrowing.Narrowing, "_tightened")
    split = spy(monkeypatch, narrowing.Narrowing, "_split")
    by_sums = spy(monkeypatch, screening._Screening, "by_sums")
    shapes = ["two-sided", "lower"]
    compare_with_referee(CALLS["both"], *problem(kind, 30, 4), shapes, alpha=0.41, **options)
    assert tightened and split and by_sums


@pytest.mark.parametrize("seed", range(3))
def test_regions_that_reach_zero_agree_with_refitting(seed):
    """There a power's Jacobian outweighs all else, and the other rows change their choice."""
    training, new = problem("normal", 14, seed)
    training = training.assign(y=training.y - 0.95 * training.y.min())
    compare_with_referee(CALLS["both"], training, new)


@pytest.mark.parametrize("seed", range(2))
def test_a_formula_that_cannot_score_the_new_row_can_still_score_the_others(seed):
    training, new = problem("normal", 22, seed)
    training = training[(training.f != "q") | (training.g != "v")]
    training = training.assign(y=training.y + 2 * (training.f == "q"))
    compare_with_referee(CALLS["cell"], training, new.assign(f="q", g="v"))


def test_a_row_that_bends_the_curve_alone_is_scored_by_the_line_that_the_others_choose():
    training, new = problem("normal", 30, 7)
    training = training.assign(a=np.r_[np.linspace(0, 1, 28), 2, 4])
    noise = np.random.default_rng(0).normal(size=30) / 20
    training["y"] = 5 + training.a + noise + 9 * (training.a == 4)
    compare_with_referee(CALLS["smooth"], training, new.assign(a=[0.5, 1.5, 3]), ["two-sided"])


def test_rows_that_repeat_agree_with_refitting(monkeypatch):
    """Equal rows are scored once, and counted as often as they occur."""
    monkeypatch.setattr(pruning, "_FEWEST_TO_MERGE", 0)
    training, new = problem("ties", 12, 6)
    training = pd.concat([training, training, training[:8]], ignore_index=True)
    for options in ({}, {"sampling_weights": "m"}):
        compare_with_referee(CALLS["smooth"], training, new, ["two-sided", "upper"], **options)


def test_regions_with_gaps_agree_with_refitting():
    pieces = [compare_with_referee(CALLS["list"], *problem("heavy", 14, seed)) for seed in range(3)]
    assert max(pieces) > 1


@pytest.mark.parametrize("call", CALLS)
def test_chosen_is_the_winner_on_the_training_rows(call):
    formula, options, models = CALLS[call]
    training, _ = problem("normal", 80, 5)
    fit = conformal(formula, training, **options)
    spread = {name: training[name].to_numpy() for name in options.get("spread", ())}
    best, edf, _ = winner(models(training), training["y"].to_numpy(), spread)
    assert fit.chosen["formula"] == np.atleast_1d(formula)[best.formula]
    assert fit.chosen["power"] == best.power
    ratios = {}
    if best.a:
        _, swapped = positions(spread[best.spread])
        ratios[best.spread] = pytest.approx(np.exp(-best.a if swapped else best.a))
    assert fit.chosen["spread"] == ratios
    smooths = fit.chosen["edf"]
    assert sum(smooths.values()) + len(fit.params) - len(smooths) == pytest.approx(edf)
