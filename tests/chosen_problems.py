"""Small untidy problems for chosen models, and how an answer is held to the referee's."""

import numpy as np
import pandas as pd
import pytest
from chosen_referee import EVERY_ROW, contest, plausibility
from problems import SHAPES, covers

from confpredict import conformal


def dummies(d):
    return [(d.f == level).to_numpy(float) for level in sorted(set(d.f))]


def one(d):
    return np.ones(len(d))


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
    # Groups of any size, and others that cross them. The last new row's are new.
    data["k"] = np.r_[rng.geometric(0.3, size - 1), 99]
    data["j"] = np.r_[rng.choice(list("xyz"), size - 1), ["new"]]
    data["w"] = np.resize([1.0, 2.0, 5.0, 40.0], size)  # the new row decides the penalty's unit
    return data[:n], data[n:]


def spy(monkeypatch, owner, name):
    """A list that gains the arguments of each call of a function or a method."""
    calls, original = [], getattr(owner, name)
    monkeypatch.setattr(owner, name, lambda *args: calls.append(args) or original(*args))
    return calls


def spread_columns(rows, options):
    return {name: rows[name.strip("s()")].to_numpy() for name in options.get("spread", ())}


def regions(fit, new, alpha):
    found = fit.pieces(new, alpha=alpha)
    return [found[found.index == label].to_numpy() for label in new.index]


def compare_with_referee(
    call, training, new, shapes=SHAPES, alpha=0.21, anchors=EVERY_ROW, **options
):
    """Returns the most pieces that a region had.

    `call` is a formula, its options, and a function from the rows to the referee's models.
    """
    formula, more, models = call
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
            spread_columns(rows, more),
            rows.w.to_numpy() if "weights" in options else None,
            anchors,
        )
        if not np.isnan(centre):
            assert centres[j] == pytest.approx(max(centre, least), rel=1e-6, abs=0)
        members = (rows.g == rows.g.iloc[-1]).to_numpy() | ("by" not in options)
        if anchors is not EVERY_ROW:
            members[anchors.rows] = False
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


def left_out(formula, data, shape="two-sided", alpha=0.2, **options):
    """Whether each row is in the region, itself and not its hull, that the other rows give."""
    inside = []
    for label, y in data["y"].items():
        fit = conformal(formula, data.drop(label), shape, alpha=alpha, **options)
        inside.append(covers(fit.pieces(data.loc[[label]]), y).any())
    return np.array(inside)
