"""compare() and simulate() with each option, against calls of conformal() on the same rows."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from problems import covers, line, prose
from statsmodels.genmod.families import Binomial

from confpredict import (
    ConformalError,
    ConformalWarning,
    Prefit,
    Split,
    compare,
    conformal,
    simulate,
)


def rows(n, seed=0):
    rng, data = np.random.default_rng(seed), line(n, seed)
    subject = np.sort(np.floor(rng.uniform(size=n) ** 2 * 40)) + 100 * seed
    counts = rng.poisson(data["x"])
    return data.assign(w=rng.uniform(1, 3, n), subject=subject, count=counts, n=30)


def figures(ends, y, masses=None):
    """Coverage, mean width and interval score at alpha = 0.1."""
    width = ends["upper"] - ends["lower"]
    score = width + 20 * ((ends["lower"] - y).clip(lower=0) + (y - ends["upper"]).clip(lower=0))
    return [np.average(values, weights=masses) for values in (covers(ends, y), width, score)]


def row_of(table, method):
    return (
        table.set_index("method").loc[method, ["coverage", "efficiency", "interval_score"]].tolist()
    )


@pytest.mark.parametrize(
    ("formula", "options", "methods"),
    [
        ("count ~ x", {"family": "poisson"}, ["full conformal", "split", "cv+"]),
        ("cbind(count, n - count) ~ x", {"family": "binomial", "weights": "w"}, ["full conformal"]),
        ("boxcox(y) ~ s(x)", {}, ["ls"]),
        ("y ~ x", {"spread": "x"}, ["ls", "ls, constant spread", "normal theory"]),
        (["y ~ x", "log(y) ~ z"], {}, ["ls", "y ~ x", "log(y) ~ z"]),
        ("y ~ x", {"sampling_weights": "w"}, ["ls", "polynomial", "split", "cqr", "normal theory"]),
        ("y ~ x", {"weights": "w", "subset": "g != 'a'"}, ["ls", "normal theory"]),
        (
            "y ~ I(x > knot)",
            {"cluster": "subject", "env": {"knot": 5}},
            ["jackknife+", "polynomial", "split", "cqr", "cv+", "normal theory"],
        ),
    ],
)
def test_the_first_default_is_what_conformal_gives(formula, options, methods):
    data, test = rows(150), rows(40, seed=1)
    table = compare(formula, data, test=test, **options)
    assert table["method"].tolist() == methods
    masses = test["w"] if "sampling_weights" in options else None
    if "cluster" in options:
        masses = 1 / test.groupby("subject")["y"].transform("size")
    y = test["count" if "family" in options else "y"]
    fit = conformal(formula, data, **options)
    assert row_of(table, methods[0]) == pytest.approx(figures(fit.intervals(test), y, masses))
    assert table["guarantee"][0] == fit.guarantee and methods[0] in prose(table.summary())


def test_each_formula_of_a_list_is_judged_on_the_columns_scale():
    data, test = rows(60), rows(40, seed=1)
    table = compare(["y ~ x", "log(y) ~ z"], data, test=test)
    ends = conformal(["log(y) ~ z"], data).intervals(test)
    assert row_of(table, "log(y) ~ z") == pytest.approx(figures(ends, test["y"]))


def test_folds_keep_clusters_whole_and_clusters_count_alike():
    data = rows(200)
    table = compare("y ~ x", data, "split", cluster="subject", folds=4, seed=2)
    codes, distinct = pd.factorize(data["subject"])
    folds = (np.random.default_rng(2).permutation(len(distinct)) % 4)[codes]
    fits = [
        conformal("y ~ x", data[folds != k], method="split", cluster="subject") for k in range(4)
    ]
    ends = pd.concat([fit.intervals(data[folds == k]) for k, fit in enumerate(fits)]).sort_index()
    expected = figures(ends, data["y"], 1 / np.bincount(codes)[codes])
    assert row_of(table, "split") == pytest.approx(expected)
    assert "Normal theory ignores the clusters" in prose(table.summary())


def test_equal_weights_and_clusters_of_one_row_change_nothing():
    data, columns = rows(80).assign(w=3.0, id=np.arange(80)[::-1]), ["coverage", "interval_score"]
    plain = compare("y ~ x", data, ["split", "polynomial"], folds=3)
    for options in ({"sampling_weights": "w"}, {"cluster": "id"}):
        table = compare("y ~ x", data, ["split", "polynomial"], folds=3, **options)
        np.testing.assert_allclose(table[columns], plain[columns])
        assert prose(table.summary()) != prose(plain.summary())  # the option was not dropped


def test_back_transform_judges_on_the_original_scale():
    data, test = rows(60), rows(40, seed=1)
    table = compare("log(y / w) ~ x", data, "ls", test, back_transform=True)
    ends = conformal("log(y / w) ~ x", data).intervals(test, back_transform=True)
    assert row_of(table, "ls") == pytest.approx(figures(ends, test["y"]))
    limits = smf.ols("np.log(y / w) ~ x", data).fit().get_prediction(test).conf_int(True, 0.1)
    normal = np.exp(pd.DataFrame(limits, columns=["lower", "upper"])).mul(test["w"], axis=0)
    assert row_of(table, "normal theory") == pytest.approx(figures(normal, test["y"]))
    plain = [compare("y ~ x", data, "ls", test, back_transform=flag) for flag in (True, False)]
    assert plain[0].equals(plain[1])


def test_back_transform_of_a_falling_response_keeps_the_side():
    data, test = rows(60), rows(40, seed=1)
    table = compare("I(1 / y) ~ x", data, "ls", test, shape="upper", back_transform=True, level=0.8)
    bound = 1 / conformal("I(1 / y) ~ x", data, "lower", alpha=0.2).intervals(test)["lower"]
    assert row_of(table, "ls")[:2] == pytest.approx([(test["y"] <= bound).mean(), bound.mean()])


def test_the_share_of_infinite_regions_stands_beside_the_score():
    test = rows(40, seed=1).assign(g=["new"] * 14 + ["a"] * 26)
    table = compare("y ~ x + g", rows(60), "ls", test)
    text = prose(table.summary())
    assert "score infinite" in text and f"{table['interval_score'][0]:.3f} 35%" in text
    assert "infinite" not in prose(compare("y ~ x", rows(60), "ls", test).summary())


def test_a_fitted_model_is_compared_as_it_is():
    data, test = rows(60), rows(40, seed=1)
    method = Prefit(smf.ols("y ~ x", rows(30, seed=2)).fit())
    table = compare("y ~ x", data, {"mine": method}, test)
    ends = conformal("y ~ x", data, method=method).intervals(test)
    assert row_of(table, "mine") == pytest.approx(figures(ends, test["y"]))
    assert "mine: the model is never refitted" in prose(table.summary())


def test_a_binomial_model_of_one_method_leaves_normal_theory_in():
    data = rows(80).assign(y=lambda frame: (frame["count"] > 4) * 1.0)
    table = compare("y ~ x", data, {"logit": Split(Binomial())}, folds=2)
    assert table["method"].tolist() == ["logit", "normal theory"]


def test_test_rows_of_a_training_cluster_warn():
    with pytest.warns(ConformalWarning, match="test has rows of the training cluster"):
        compare("y ~ x", rows(150), "split", rows(150)[:5], cluster="subject")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"methods": ["ls"], "cluster": "subject"}, "cluster= has no guarantee with method='ls'"),
        ({"methods": ["cv+"], "sampling_weights": "w"}, "sampling_weights= has no guarantee"),
        ({"methods": ["cqr"], "family": "poisson"}, "family= cannot be used with method='cqr'"),
        ({"methods": ["cqr"], "spread": "x"}, "spread= cannot be used with method='cqr'"),
        ({"spread": "x", "family": "poisson"}, "spread= cannot be used with family="),
        ({"cluster": "subject", "sampling_weights": "w"}, "no proof covers weighted clusters"),
        ({"cluster": "g"}, "folds=10 is more than the 3 clusters"),
        ({"cluster": "subject", "test": {"x": [1], "count": [2]}}, "test lacks cluster='subject'"),
        ({"sampling_weights": "w", "test": rows(3).assign(w=[1, None, 1])}, "'w' in row 1"),
        ({"back_transform": "yes"}, "back_transform must be True or False"),
        ({"groups": "subject"}, "unexpected keyword argument 'groups'.* cluster="),
    ],
)
def test_compare_refuses_by_name(options, message):
    with pytest.raises(ConformalError, match=message):
        compare("count ~ x", rows(80), **options)


@pytest.mark.parametrize(
    ("formula", "options", "methods"),
    [
        ("boxcox(y) ~ s(x) + z", {"spread": "x"}, ["ls"]),
        (["y ~ x + g", "log(y) ~ z"], {"level": 0.8}, ["ls"]),
        (
            "count ~ I(x - a)",
            {"family": "poisson", "env": {"a": 1}},
            ["full conformal", "split", "cv+"],
        ),
        ("cbind(count, n - count) ~ x", {"family": "binomial"}, ["full conformal", "split", "cv+"]),
    ],
)
def test_simulate_takes_chosen_models_and_families(formula, options, methods):
    frames, shapes = [rows(41, seed) for seed in range(3)], ["upper", "two-sided"]
    queue = iter(frames)
    table = simulate(
        lambda n, rng: next(queue), formula, shapes=shapes, n=40, runs=3, progress=False, **options
    )
    assert table["method"].unique().tolist() == methods
    for row in table.itertuples():
        method = None if row.method == "full conformal" else row.method
        fits = (conformal(formula, f[:40], row.shape, method=method, **options) for f in frames)
        ends = pd.concat(fit.intervals(f[40:]) for fit, f in zip(fits, frames, strict=True))
        sizes = ends["upper"] - ends["lower"] if row.shape != "upper" else ends["upper"]
        assert row.efficiency == pytest.approx(sizes.mean())


def test_a_label_cannot_take_the_row_of_normal_theory():
    with pytest.raises(ConformalError, match=r"label 'normal theory'.*another label"):
        compare("y ~ x", rows(60), {"normal theory": "ls"})
