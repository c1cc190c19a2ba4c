"""Surfaces, random effects and a spread that bends, against refits with a dense covariance."""

import numpy as np
import pandas as pd
import pytest
from chosen_problems import compare_with_referee, dummies, one, problem, spread_columns, spy
from chosen_referee import BOX_COX, Anchors, Model, intercepts, positions, slopes, winner

from confpredict import conformal
from confpredict._methods.chosen import anchors, narrowing, path, screening, size, spreads
from confpredict._numerics import pruning

pytestmark = pytest.mark.usefixtures("quiet")


def surface(d, **more):
    return Model([one(d)], [d.a, d.b], surfaces=[([d.a, d.b], [])], **more)


def by_group(d, **more):
    return Model(dummies(d), [d.a], surfaces=[([d.a], [d.f])], **more)


def line(d, *random, **more):
    return [Model([one(d), d.a], random=random, **more)]


CALLS = {
    "te": ("y ~ te(a, b)", {}, lambda d: [surface(d)]),
    "boxcox te": ("boxcox(y) ~ s(a, b)", {}, lambda d: [surface(d, powers=BOX_COX)]),
    "by": (
        "y ~ s(a, by=f) + b",
        {},
        lambda d: [Model([*dummies(d), d.b], [d.a], surfaces=[([d.a], [d.f])])],
    ),
    "two surfaces": (
        "y ~ s(a) * f + te(a, b) + s(m)",
        {},
        lambda d: [Model(dummies(d), [d.a, d.b, d.m], surfaces=[([d.a], [d.f]), ([d.a, d.b], [])])],
    ),
    "factors": (
        "y ~ te(f, g)",
        {},
        lambda d: [Model([*dummies(d), d.g == "u"], surfaces=[([], [d.f, d.g])])],
    ),
    "intercepts": (
        "boxcox(y) ~ a + (1 | k)",
        {},
        lambda d: line(d, intercepts(d.k), powers=BOX_COX),
    ),
    "slopes": ("y ~ a + (a | k)", {}, lambda d: line(d, intercepts(d.k), slopes(d.a, d.k))),
    "two bars": (
        "y ~ a + (1 + b || k)",
        {},
        lambda d: line(d, intercepts(d.k), slopes(d.b, d.k, [0])),
    ),
    "slopes alone": ("y ~ a + (0 + a | k)", {}, lambda d: line(d, slopes(d.a, d.k))),
    "crossed": (
        "y ~ a + (1 | j) + (1 | k)",
        {},
        lambda d: line(d, intercepts(d.j), intercepts(d.k)),
    ),
    "crossed slopes": (
        "y ~ a + (1 | k:f) + (0 + a | g)",
        {},
        lambda d: line(d, intercepts(d.k.astype(str) + d.f), slopes(d.a, d.g)),
    ),
    "nested": (
        "y ~ a + (1 | j/k)",
        {},
        lambda d: line(d, intercepts(d.j), intercepts(d.j + d.k.astype(str))),
    ),
    "smooth and groups": (
        "y ~ s(a) + f + (1 | k)",
        {},
        lambda d: [Model(dummies(d), [d.a], random=[intercepts(d.k)])],
    ),
    "surface and groups": (
        ["log(y) ~ te(a, f) + (1 | k)"],
        {},
        lambda d: [by_group(d, powers=[0], random=[intercepts(d.k)])],
    ),
    "hump": ("y ~ a", {"spread": ["s(a)", "b"]}, line),
    "groups and spread": ("y ~ a + (1 | k)", {"spread": ["b"]}, lambda d: line(d, intercepts(d.k))),
    "list": (
        ["y ~ a + (1 | k)", "log(y) ~ te(a, b)", "sqrt(y) ~ 0 + (1 | j)"],
        {},
        lambda d: [
            *line(d, intercepts(d.k)),
            surface(d, powers=[0]),
            Model([0 * one(d)], powers=[0.5], random=[intercepts(d.j)]),
        ],
    ),
}
TWO_SHAPES = ["two-sided", "upper"]


def interacting(kind, n, seed):
    """A problem in which a surface, the groups and a hump can each win for some of the rows."""
    rng = np.random.default_rng(seed)
    data = pd.concat(problem(kind, n, seed))
    a = np.tanh(data.a)
    effect = a * np.tanh(2 * data.b) + a * (data.f == "p") + (data.j == "x") / 2
    effect += rng.normal(size=100)[data.k] / 3 + a * rng.normal(size=100)[data.k] / 3
    data["y"] *= np.exp(effect)
    if kind == "ties":
        data["y"] = np.ceil(data.y)
    return data[:n], data[n:]


@pytest.mark.parametrize("call", CALLS)
def test_each_term_agrees_with_refitting(call):
    shapes = ["two-sided", "equal-tailed"]
    compare_with_referee(CALLS[call], *interacting("normal", 18, len(call)), shapes)


@pytest.mark.parametrize("kind", ["heavy", "ties", "rare levels", "doses", "skewed"])
@pytest.mark.parametrize("call", ["by", "two bars", "smooth and groups"])
def test_untidy_rows_agree_with_refitting(call, kind):
    compare_with_referee(CALLS[call], *interacting(kind, 18, 1), TWO_SHAPES)


@pytest.mark.parametrize("call", ["te", "crossed", "groups and spread"])
def test_weights_and_groups_agree_with_refitting(call):
    options = {"weights": "w", "by": "g", "sampling_weights": "m"}
    compare_with_referee(CALLS[call], *interacting("normal", 22, 2), TWO_SHAPES, **options)


@pytest.mark.parametrize("call", ["te", "crossed", "hump"])
def test_the_ways_for_many_rows_change_nothing(call, monkeypatch):
    """A few variances make a path, few rows are kept, and batches are split as far as they go."""
    monkeypatch.setattr(narrowing, "_SMALL", 1)
    monkeypatch.setattr(screening, "_MANY_CANDIDATES", 2)
    monkeypatch.setattr(size, "_IN_A_PATH", 60_000)
    monkeypatch.setattr(size, "_FEW_ROWS", 0)
    monkeypatch.setattr(path, "_KEPT_NEW_NUMBERS", 0)
    split = spy(monkeypatch, narrowing.Narrowing, "_split")
    by_sums = spy(monkeypatch, screening._Screening, "by_sums")
    kept = spy(monkeypatch, path.RidgePath, "has_kept")
    asked = spy(monkeypatch, path.RidgePath, "_new_coordinates")
    compare_with_referee(CALLS[call], *interacting("normal", 20, 4), ["two-sided"], alpha=0.41)
    assert split and by_sums and kept
    assert asked and not any(new.coordinates for _, new, _ in asked)
    fits = split[0][0]._fits
    assert len(fits.paths) > len(fits.menu.variants) or call == "te"  # which has one variance


@pytest.mark.parametrize("kind", ["normal", "rare levels"])
@pytest.mark.parametrize("call", ["by", "two bars", "list"])
def test_narrowing_by_rho_itself_changes_nothing(call, kind, monkeypatch):
    monkeypatch.setattr(narrowing, "_FEW_PAIRS", 0)
    by_rho = spy(monkeypatch, narrowing.Narrowing, "_by_rho")
    compare_with_referee(CALLS[call], *interacting(kind, 20, 3), ["two-sided", "lower"])
    assert by_rho


def test_equal_rows_of_different_groups_are_not_merged(monkeypatch):
    monkeypatch.setattr(pruning, "_FEWEST_TO_MERGE", 0)
    training, new = interacting("ties", 8, 6)
    copies = [training, training, training.assign(k=training.k[::-1].to_numpy())]
    training = pd.concat(copies, ignore_index=True)
    compare_with_referee(CALLS["intercepts"], training, new, TWO_SHAPES)


def test_screening_has_true_bounds_on_every_spread():
    menu = spreads.Spreads([True, False])
    log_v = menu.log_v(np.tile(np.linspace(0, 1, 101), (2, 1)))
    assert len(menu) == 1 + 76 + 10
    assert (menu.least <= log_v.min(axis=1)).all() and (log_v.max(axis=1) <= menu.most).all()


@pytest.mark.parametrize("projected", [False, True])
@pytest.mark.parametrize("call", ["boxcox te", "two surfaces", "surface and groups"])
def test_anchors_agree_with_refitting(call, projected, monkeypatch):
    monkeypatch.setattr(anchors, "MOST_WITHOUT_ANCHORS", 10)
    monkeypatch.setattr(anchors, "MOST_FOR_WHOLE_KERNEL", 20 if projected else 26)
    training, new = interacting("normal", 26, 5)
    scored = conformal(CALLS[call][0], training).calibration_index
    unscored = Anchors(np.setdiff1d(training.index, scored), projected)
    assert len(unscored.rows) == 13
    compare_with_referee(CALLS[call], training, new, TWO_SHAPES, anchors=unscored, weights="w")


@pytest.mark.parametrize("call", CALLS)
def test_chosen_is_the_winner_on_the_training_rows(call):
    formula, options, models = CALLS[call]
    training, _ = interacting("normal", 60, 5)
    chosen = conformal(formula, training, **options).chosen
    spread = spread_columns(training, options)
    best, edf, variance = winner(models(training), training["y"].to_numpy(), spread)
    assert (chosen["formula"], chosen["power"]) == (
        np.atleast_1d(formula)[best.formula],
        best.power,
    )
    surface = chosen.get("surface", {})
    assert tuple(surface[name] for name in ("length", "weight") if surface) == best.shape
    if best.spread:
        swapped = positions(spread[best.spread])[1]
        assert chosen["spread"] == {
            best.spread: pytest.approx(np.exp(-best.a if swapped else best.a))
        }
    assert chosen.get("hump", {}) == (
        {best.spread: pytest.approx(np.exp(best.b))} if best.b else {}
    )
    if not best.thetas:
        n_plain = len(models(training)[best.formula].plain)
        assert sum(chosen["edf"].values()) + surface.get("edf", 0) + n_plain == pytest.approx(edf)
    elif all(np.ndim(theta) == 0 for theta in best.thetas):
        expected = np.sqrt(variance * np.array([*best.thetas, 1]))
        np.testing.assert_allclose(list(chosen["sd"].values()), expected)
