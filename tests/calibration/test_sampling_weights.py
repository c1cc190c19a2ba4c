"""Sampling weights, by the weighted identity, a literal referee and a case worked by hand."""

import numpy as np
import pandas as pd
import pytest
from problems import KINDS, SHAPES, covers, line, problem, prose
from referee import crossings

from confpredict import (
    CQR,
    ConformalError,
    ConformalWarning,
    Custom,
    LeastSquares,
    Split,
    conformal,
)

FULL = {"ls": "ls", "ridge": LeastSquares(2.0), "polynomial": "polynomial", "h": "transformation"}


def surveyed(kind, n, seed):
    return problem(kind, n, seed).assign(s=np.random.default_rng(seed + 99).lognormal(0, 0.8, n))


def weighted_kth(values, masses, own, alpha):
    """The largest t at which the mass at or above it, with the new row's, exceeds alpha."""
    if own > alpha * (masses.sum() + own):
        return np.inf
    order = np.argsort(-values)
    return values[order][np.argmax(own + np.cumsum(masses[order]) > alpha * (masses.sum() + own))]


def test_by_hand():
    """The weights sum to 18. With a new weight of 2, a fifth of all the mass is 4.

    The new row with y = 6 and y = 5 hold exactly 4, which does not exceed it, so the bound is 4.
    A new weight of 3 needs more than 4.2, which it has at y = 5. One of 5 is above 4.6 by itself.
    """
    data = {"y": [1, 2, 3, 4, 5, 6], "s": [5, 5, 3, 3, 1, 1]}
    fit = conformal("y ~ 1", data, "upper", alpha=0.2, method="polynomial", sampling_weights="s")
    with pytest.warns(ConformalWarning, match="For row 2 .* own sampling weight is more than 20%"):
        assert fit.intervals({"s": [2, 3, 5]})["upper"].tolist() == [4, 5, np.inf]
    assert fit.plausibility({"s": 2}, [4, 4.5, 7]).tolist() == pytest.approx([0.35, 0.2, 0.1])
    assert fit.guarantee == 0.8 and fit.exact
    text = prose(fit.summary())
    assert f"effective sample size {18**2 / 70:.1f} of 6" in text and "weights are known" in text


@pytest.mark.usefixtures("quiet")
@pytest.mark.parametrize("by", [None, "g"])
@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("method", FULL)
def test_the_covered_rows_hold_their_share_of_the_weight(method, shape, by):
    data = surveyed("heavy", 34, 1)
    options = {"alpha": 0.3, "method": FULL[method], "sampling_weights": "s", "by": by}
    fits = (conformal("y ~ a + b", data.drop(index=i), shape, **options) for i in data.index)
    covered = covers(pd.concat(f.intervals(data[i : i + 1]) for i, f in enumerate(fits)), data["y"])
    tails = 2 if shape == "equal-tailed" or (method, shape) == ("h", "two-sided") else 1
    for _, rows in data.assign(covered=covered).groupby(by or np.zeros(34)):
        share = rows["s"] / rows["s"].sum()
        assert 0.7 <= share[rows["covered"]].sum() < 0.7 + tails * share.max()


@pytest.mark.parametrize("weight", [1, 0.1, 1 / 3, 7e200])
@pytest.mark.parametrize("method", [*FULL.values(), "split", "cqr"])
def test_equal_weights_give_the_plain_answers(method, weight):
    data, new = line(99).assign(s=weight), line(9, seed=1).assign(s=weight)
    plain, weighted = (
        conformal("y ~ x", data, method=method, sampling_weights=s) for s in (None, "s")
    )
    for shape in SHAPES:
        for alpha in (0.1, 0.29):
            tables = [fit.intervals(new, shape=shape, alpha=alpha) for fit in (plain, weighted)]
            pd.testing.assert_frame_equal(*tables, check_exact=True)
    assert weighted.plausibility(new).tolist() == plain.plausibility(new).tolist()


@pytest.mark.usefixtures("quiet")
@pytest.mark.parametrize(("n", "m"), [(2500, 2100), (70_000, 12)])
@pytest.mark.parametrize("kind", KINDS[:3])
def test_pruned_least_squares_equals_the_direct_formulas(kind, n, m, monkeypatch):
    monkeypatch.setattr("confpredict._numerics.pruning._RUN_CELLS", 2000)  # as for a large batch
    data, new = surveyed(kind, n, 0), surveyed(kind, m, 1)
    new.loc[:5, "s"] *= np.logspace(0, 4, 6)
    fit = conformal("y ~ a + b", data, sampling_weights="s")
    table, plausibility = fit.intervals(new), fit.plausibility(new, new["y"] + 0.01)
    some = new[:40]
    x, x_new = (np.column_stack([np.ones(len(d)), d["a"], d["b"]]) for d in (data, some))
    low, high = np.sort(crossings(x, data["y"].to_numpy(), x_new), axis=0)
    masses = data["s"].to_numpy()
    for i, (own, y) in enumerate(zip(some["s"], some["y"] + 0.01, strict=True)):
        ends = -weighted_kth(-low[i], masses, own, 0.1), weighted_kth(high[i], masses, own, 0.1)
        np.testing.assert_allclose(table.iloc[i, 1:], ends, rtol=1e-7, atol=1e-8)
        inside = masses[(low[i] <= y) & (y <= high[i])].sum()
        assert plausibility[i] == pytest.approx((own + inside) / (own + masses.sum()), rel=1e-9)


def test_split_takes_a_weighted_quantile_of_its_residuals():
    data, new = surveyed("normal", 120, 0), surveyed("normal", 6, 1)
    fit = conformal("y ~ a", data, alpha=0.2, method=Split(), sampling_weights="s")
    scores, masses = (v[fit.calibration_index].to_numpy() for v in (fit.resid.abs(), data["s"]))
    table = fit.intervals(new)
    margins = [weighted_kth(scores, masses, own, 0.2) for own in new["s"]]
    np.testing.assert_allclose(table["upper"] - table["fit"], margins)


@pytest.mark.parametrize(
    "method", ["ls", "polynomial", CQR(), Custom(lambda bag, p: abs(p[-1]), 20)]
)
def test_plausibility_agrees_with_the_ends(method):
    data, new = surveyed("normal", 90, 0), surveyed("normal", 4, 1).assign(s=[0.1, 1, 2, 3])
    fit = conformal("y ~ a", data, alpha=0.2, method=method, sampling_weights="s")
    upper = fit.intervals(new)["upper"]
    assert (fit.plausibility(new, upper - 1e-6) > 0.2).all()
    assert (fit.plausibility(new, upper + 1e-6) <= 0.2).all()


def test_new_rows_without_weights_get_the_largest():
    data, new = surveyed("normal", 200, 0), surveyed("normal", 5, 1)
    fit = conformal("y ~ a", data, sampling_weights="s")
    expected = fit.intervals(new.assign(s=data["s"].max()))
    for lacking in (new.drop(columns="s"), new.assign(s=np.nan)):
        with pytest.warns(ConformalWarning, match="largest training weight.*if no row .* larger"):
            pd.testing.assert_frame_equal(fit.intervals(lacking), expected)


def test_the_dot_leaves_the_weights_out_and_a_missing_one_drops_its_row():
    data = surveyed("normal", 200, 0)[["y", "a", "s"]]
    data.loc[3, "s"] = np.nan
    fit = conformal("y ~ .", data, sampling_weights="s")
    assert (list(fit.params.index), fit.nobs) == (["Intercept", "a"], 199)


@pytest.mark.parametrize("weight", [0, -1, np.inf])
def test_bad_weights_are_refused(weight):
    good = surveyed("normal", 200, 0)
    bad, fit = (
        good.assign(s=good["s"].mask(good.index == 4, weight)),
        conformal("y ~ a", good, sampling_weights="s"),
    )
    calls = [lambda: fit.update(data=bad), lambda: fit.intervals(bad)]
    for call in calls[:1] if weight == 0 else calls:  # a new row may weigh nothing
        with pytest.raises(ConformalError, match=f"sampling_weights='s' is {weight} in row 4"):
            call()
