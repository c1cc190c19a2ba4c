"""`outliers`: the rule that each fit gets, and its false discovery rate."""

import numpy as np
import pandas as pd
import pytest
from problems import line
from statsmodels.stats.multitest import multipletests

from confpredict import ConformalError, ConformalWarning, conformal

ROWS = line(2000).assign(w=lambda rows: 1 + rows["x"] % 1, k=np.arange(2000) // 2)
NEW = line(8, seed=1).assign(w=1.5)
NEW["y"] += [0, 9, 0, 0, -9, 3, 0, 0]


@pytest.mark.parametrize(
    ("left", "options", "rule"),
    [
        ("y", {"method": "split"}, "fdr_bh"),
        ("y", {"method": "cqr", "by": "g"}, "fdr_bh"),
        ("y", {}, "fdr_by"),
        ("y", {"family": "gamma"}, "fdr_by"),
        ("y", {"method": "split", "shape": "equal-tailed"}, "fdr_by"),
        ("y", {"method": "split", "sampling_weights": "w"}, "fdr_by"),
        ("y", {"method": "split", "cluster": "k"}, "fdr_by"),
        ("Surv(y, w > 1.001)", {"method": "split"}, "fdr_by"),
    ],
    ids=str,
)
def test_the_adjustment_is_that_of_statsmodels(left, options, rule):
    fit = conformal(f"{left} ~ x + z", ROWS, **options)
    found = fit.outliers(NEW)
    flags, adjusted, *_ = multipletests(fit.plausibility(NEW), 0.1, rule)
    pd.testing.assert_series_equal(found["plausibility"], fit.plausibility(NEW))
    np.testing.assert_allclose(found["adjusted"], adjusted)
    assert found["outlier"].tolist() == flags.tolist() and flags[[1, 4]].all()
    assert found.attrs["rule"].endswith("Hochberg") == (rule == "fdr_bh")


@pytest.mark.parametrize(("method", "least"), [("split", 0.13), ("ls", 0.02)])
def test_the_rate_holds_with_skewed_errors_and_a_wrong_model(method, least):
    def rows(n):
        x = rng.uniform(0, 3, n)
        return pd.DataFrame({"x": x, "y": x**2 + x * rng.lognormal(size=n)})

    rng = np.random.default_rng(0)
    shares = []
    for _ in range(300):
        new = rows(20)
        new.loc[:3, "y"] += 200
        flags = conformal("y ~ x", rows(500), method=method).outliers(new, 0.2)["outlier"]
        assert flags[:4].all()
        shares.append(flags[4:].sum() / flags.sum())
    # Benjamini and Hochberg's rate is about 0.2 * 16 / 20, and the standard error is 0.01.
    assert least < np.mean(shares) < 0.19


def test_incomplete_rows_are_not_tested_or_counted():
    fit = conformal("y ~ x + z", ROWS)
    found = fit.outliers(
        NEW.assign(x=NEW["x"].mask(NEW.index == 0), y=NEW["y"].mask(NEW.index == 2))
    )
    assert found.loc[[0, 2]].isna().all(axis=None)
    pd.testing.assert_series_equal(
        found["adjusted"].dropna(), fit.outliers(NEW.drop([0, 2]))["adjusted"]
    )
    assert fit.outliers(NEW[:0]).empty


def test_one_side_flags_only_its_own():
    flags = conformal("y ~ x + z", ROWS).outliers(NEW, shape="upper")["outlier"]
    assert flags[1] and not flags[4]


def test_it_warns_just_when_a_lone_outlier_cannot_be_flagged():
    new = {"y": [1e6, *[0] * 9]}
    fit = conformal("y ~ 1", {"y": np.arange(99.0)}, "upper", method="transformation")
    assert fit.outliers(new)["outlier"].sum() == 1
    with pytest.warns(ConformalWarning, match=r"needs 99 rows, and the fit has 98. It takes 2"):
        assert not fit.update(data={"y": np.arange(98.0)}).outliers(new)["outlier"].any()


def test_a_fit_without_a_proof_says_so():
    with pytest.warns(ConformalWarning, match="has no proof"):
        assert conformal("y ~ x + z", ROWS[:15], method="normal").outliers(NEW)["outlier"][1]


def test_refusals():
    fit = conformal("y ~ x", ROWS[:200])
    for method in ("cv+", "jackknife+"):
        with pytest.raises(ConformalError, match=r"outliers\(\).*method='split'"):
            fit.update(method=method).outliers(NEW)
    for newdata in (None, NEW[["x"]]):
        with pytest.raises(ConformalError, match="least_plausible"):
            fit.outliers(newdata)
    with pytest.raises(ConformalError, match=r"fdr must be.*not 10"):
        fit.outliers(NEW, 10)
