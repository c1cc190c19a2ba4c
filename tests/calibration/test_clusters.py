"""Clusters, against literal refits, the identity for whole clusters and a case worked by hand."""

from fractions import Fraction

import numpy as np
import pandas as pd
import pytest
from problems import SHAPES, covers, line, prose
from sklearn.linear_model import LinearRegression

from confpredict import ConformalError, ConformalWarning, CVPlus, Split, conformal


def clustered(count, seed, most=7):
    rng = np.random.default_rng(seed)
    k = rng.permutation(np.repeat(np.arange(count), rng.integers(1, most, count)))
    x, level = rng.normal(size=len(k)), rng.normal(size=count)[k]
    y = x + level + 2 * rng.normal(size=count)[k] + rng.normal(size=len(k))
    return pd.DataFrame({"y": y, "x": x, "level": level, "k": k, "arm": k % 2})


NEW = clustered(5, 9).drop(columns="k")[:6]


def kth(values, sizes, alpha):
    """In exact arithmetic: each cluster has mass 1, and so has the new row."""
    masses = [Fraction(1, int(size)) for size in sizes]
    mass, total = Fraction(1), sum(masses) + 1
    for place in np.argsort(-values):
        mass += masses[place]
        if mass > alpha * total:
            return values[place]


def refitted_ends(data, new, folds, sizes, shape, alpha):
    x, x_new = (np.column_stack([np.ones(len(d)), d["x"], d["level"]]) for d in (data, new))
    y, centres, residuals = (
        data["y"].to_numpy(),
        np.empty((len(new), len(data))),
        np.empty(len(data)),
    )
    for fold in np.unique(folds):
        out = folds == fold
        beta = np.linalg.lstsq(x[~out], y[~out], rcond=None)[0]
        centres[:, out], residuals[out] = (x_new @ beta)[:, None], y[out] - x[out] @ beta
    down, up = (np.abs(residuals),) * 2 if shape == "two-sided" else (-residuals, residuals)
    alpha = alpha / 2 if shape == "equal-tailed" else alpha
    return [
        (
            -np.inf if shape == "upper" else -kth(down - row, sizes, alpha),
            np.inf if shape == "lower" else kth(row + up, sizes, alpha),
        )
        for row in centres
    ]


def test_by_hand():
    """Four clusters and the new row have mass 5, and 40% of that is 2.

    From the top, the new row has 1, and 9, 8 and 7 add a third each, which makes exactly 2. So the
    bound is the next value, 6. Rows counted alike would give 7.
    """
    data = {"y": [9, 8, 7, 6, 1, 5, 2], "k": list("aaabbcd")}
    fit = conformal("y ~ 1", data, "upper", alpha=0.4, method="polynomial", cluster="k")
    assert fit.intervals()["upper"].tolist() == [6] and fit.guarantee == 0.6
    assert fit.plausibility(None, [6, 6.5, 10]).tolist() == pytest.approx([0.5, 0.4, 0.2])
    assert fit.update(cluster=None).intervals()["upper"].tolist() == [7]


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("model", [None, LinearRegression()])
@pytest.mark.parametrize("folds", [None, 4])
def test_leaving_clusters_out_equals_literal_refits(folds, model, shape):
    data = clustered(23, 0)
    codes = pd.factorize(data["k"])[0]
    numbers = codes if folds is None else (np.random.default_rng(0).permutation(23) % 4)[codes]
    method = CVPlus(folds, model) if folds or model is not None else None
    fit = conformal("y ~ x + level", data, shape, alpha=0.25, method=method, cluster="k")
    expected = refitted_ends(data, NEW, numbers, np.bincount(codes)[codes], shape, Fraction(1, 4))
    table = fit.intervals(NEW)
    np.testing.assert_allclose(table[["lower", "upper"]], expected, rtol=1e-9)
    end, outward = ("lower", -1e-7) if shape == "lower" else ("upper", 1e-7)
    assert (fit.plausibility(NEW, table[end]) > 0.25 + 1e-9).all()
    assert (fit.plausibility(NEW, table[end] + outward) <= 0.25 + 1e-9).all()
    loss = 0 if folds is None else 2 * 3 / 27 * (1.75 if shape == "equal-tailed" else 0.75)
    assert fit.guarantee == pytest.approx(0.5 - loss)


@pytest.mark.parametrize("ties", [False, True])
@pytest.mark.parametrize(("cluster", "folds"), [(None, 3), (None, 40), ("k", 3), ("k", None)])
def test_large_batches_equal_literal_refits(cluster, folds, ties):
    """These take the pruned paths, and with few folds the binary searches."""
    data, new = clustered(120, 1, most=40), clustered(30, 2, most=20).drop(columns="k")
    new.loc[:9, "x"] *= np.logspace(0, 4, 10)
    if ties:
        data, new = (data / [2, 2, 2, 1, 1]).round(), (new / 2).round()
    codes = pd.factorize(data["k"])[0] if cluster else np.arange(len(data))
    units = np.random.default_rng(0).permutation(codes.max() + 1)
    numbers, sizes = (units % (folds or len(units)))[codes], np.bincount(codes)[codes]
    fit = conformal("y ~ x + level", data, method=CVPlus(folds), cluster=cluster)
    for shape in ("two-sided", "lower"):
        table = fit.intervals(new, shape=shape)
        expected = refitted_ends(data, new[:25], numbers, sizes, shape, Fraction(1, 10))
        np.testing.assert_allclose(table[:25][["lower", "upper"]], expected, rtol=1e-9, atol=1e-9)
        inside, outside = (
            fit.plausibility(new, table["lower"] - step, shape=shape) for step in (0, 1e-6)
        )
        assert (inside > 0.1 + 1e-11).all() and (outside <= 0.1 + 1e-11).all()


def test_a_cluster_that_alone_sets_a_coefficient_is_refitted():
    data = clustered(23, 0)
    data["level"] = (data["k"] == data["k"].mode()[0]).astype(float)
    codes, new = pd.factorize(data["k"])[0], NEW.assign(level=[0, 1] * 3)
    expected = refitted_ends(
        data, new, codes, np.bincount(codes)[codes], "two-sided", Fraction(1, 10)
    )
    table = conformal("y ~ x + level", data, cluster="k").intervals(new)
    np.testing.assert_allclose(table[["lower", "upper"]], expected, rtol=1e-9)


@pytest.mark.parametrize("by", [None, "arm"])
@pytest.mark.parametrize("shape", SHAPES[:3])
def test_left_out_clusters_are_covered_in_their_share(shape, by):
    """A fixed score covers at least 1 - alpha of the mass, and at most 2 clusters' worth more."""
    data, options = (
        clustered(30, 3),
        {"alpha": 0.2, "method": "polynomial", "cluster": "k", "by": by},
    )
    shares = {
        (out["arm"].iloc[0] if by else 0, k): covers(
            conformal("y ~ x", data.drop(out.index), shape, **options).intervals(out), out["y"]
        ).mean()
        for k, out in data.groupby("k")
    }
    for _, covered in pd.Series(shares).groupby(level=0):
        assert 0.8 - 1e-12 <= covered.mean() < 0.8 + 2 / len(covered)


@pytest.mark.parametrize("method", [None, "cv+", "split", "cqr", "polynomial", "transformation"])
def test_clusters_of_one_row_give_the_plain_answers(method):
    data, new = line(79).assign(k=np.random.default_rng(0).permutation(79)), line(9, seed=1)
    fit = conformal("y ~ x + g", data, method=method, cluster="k")
    plain = conformal("y ~ x + g", data, method=method or "jackknife+")
    pd.testing.assert_frame_equal(fit.intervals(new), plain.intervals(new), check_exact=True)
    assert fit.guarantee == plain.guarantee


@pytest.mark.parametrize("method", [Split(), "cqr"])
def test_a_split_keeps_clusters_whole(method):
    data = clustered(41, 4)
    fit = conformal("y ~ x", data, method=method, cluster="k")
    scored = data.index.isin(fit.calibration_index)
    assert data["k"][scored].nunique() == 21 and data["k"][~scored].nunique() == 20
    assert fit.guarantee == 0.9 and "20 for fitting, 21 for calibration" in prose(fit.summary())
    if method == Split():
        sizes = data.groupby("k")["k"].transform("size")[scored]
        margin = kth(fit.resid.abs()[scored].to_numpy(), sizes, Fraction(1, 10))
        table = fit.intervals(NEW)
        np.testing.assert_allclose(table["upper"] - table["fit"], margin)


def test_a_family_leaves_one_cluster_out_and_keeps_to_its_support():
    import statsmodels.api as sm

    data = clustered(25, 5).assign(y=lambda d: np.floor(np.exp(d["y"] / 3)))
    table = conformal("y ~ x", data, family="poisson", cluster="k").intervals(NEW)
    method = CVPlus(None, sm.families.Poisson())
    plain = conformal("y ~ x", data, method=method, cluster="k").intervals(NEW)
    assert table["lower"].tolist() == np.ceil(plain["lower"]).clip(lower=0).tolist()
    assert table["upper"].tolist() == np.floor(plain["upper"]).tolist()


def test_the_summary_says_whom_the_guarantee_is_for():
    fit = conformal("y ~ .", clustered(23, 0), cluster="k")
    text = prose(fit.summary())
    assert "k" not in fit.params and "Clusters: 23 of k, with 1 to 6 rows each" in text
    assert "80.00% at worst for a row of a new cluster" in text and "method='ls'" not in text


@pytest.mark.parametrize("method", [None, "cv+"])
def test_standard_errors_are_those_of_leaving_each_cluster_out(method):
    data = clustered(23, 0)
    fit = conformal("y ~ x", data, cluster="k", method=method)
    without = [np.polyfit(*data[data["k"] != k][["x", "y"]].T.to_numpy(), 1) for k in range(23)]
    expected = np.linalg.norm(np.fliplr(without) - fit.params.to_numpy(), axis=0)
    rows = fit.summary().as_csv().split("term,coef,robust se\n")[1].splitlines()[:2]
    np.testing.assert_allclose([float(row.split(",")[2]) for row in rows], expected)


@pytest.mark.parametrize("method", [None, "cv+", "polynomial"])
@pytest.mark.parametrize("count", [1, 8])
def test_too_few_clusters_give_the_whole_line(count, method):
    data = line(64).assign(k=np.arange(64) % count)
    message = f"needs at least 9 clusters, and has {count}, so the region is the whole line"
    with pytest.warns(ConformalWarning, match=message):
        fit = conformal("y ~ x", data, cluster="k", method=method)
    with pytest.warns(ConformalWarning, match=message):
        assert np.isinf(fit.intervals({"x": [3]})[["lower", "upper"]]).all(axis=None)


def test_a_row_of_a_training_cluster_warns():
    fit = conformal("y ~ x", clustered(23, 0), cluster="k")
    quiet = [fit.intervals({"x": [0, 1], "k": labels}) for labels in ([50, 51], ["new", "too"])]
    with pytest.warns(ConformalWarning, match="training cluster 7 of k"):
        pd.testing.assert_frame_equal(fit.intervals({"x": [0, 1], "k": [7, 50]}), quiet[0])


@pytest.mark.parametrize(
    ("formula", "options", "message"),
    [
        ("y ~ x + factor(k)", {}, r"factor\(k\) is a factor of cluster='k'.*\(1 \| k\)"),
        ("y ~ x * C(k)", {}, "is a factor of cluster='k'"),
        ("y ~ x", {"method": "ls"}, "cluster= has no guarantee with method='ls'.*'cv\\+'"),
        ("y ~ x", {"by": "x > 0", "method": "split"}, "varies within clusters"),
        ("y ~ x", {"by": "k", "method": "split"}, "by='k' holds cluster='k'"),
        ("y ~ x", {"by": "arm"}, "by= has no guarantee .* default for cluster=.*'split'"),
        ("y ~ s(x)", {"method": "cqr"}, r"s\(\) cannot be used with method='cqr'"),
    ],
)
def test_refusals(formula, options, message):
    with pytest.raises(ConformalError, match=message):
        conformal(formula, clustered(23, 0), cluster="k", **options)
