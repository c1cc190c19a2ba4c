"""A result claims what its proof gives, and names what that proof assumes."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from everyday import coded, said
from problems import prose

from confpredict import compare, conformal

DATA = coded(150)


@pytest.mark.parametrize(
    ("subset", "exact"),
    [("y > mean(y)", False), ("x < quantile(x, 0.9)", False), ("y > 25", True)],
)
def test_a_subset_that_learns_is_not_exact(subset, exact):
    fit = conformal("y ~ x", DATA, subset=subset)
    assert fit.exact is exact and "subset= would keep too" in prose(fit.summary())


@pytest.mark.parametrize("method", ["split", "cqr", "cv+"])
@pytest.mark.parametrize("ascending", [True, False])
def test_rows_that_are_sorted_by_the_response_warn(method, ascending):
    data = DATA.sort_values("y", ascending=ascending)
    assert "Shuffle them" in said(lambda: conformal("y ~ x", data, method=method))


def test_sorted_rows_are_quiet_where_order_does_no_harm():
    by_y = DATA.sort_values("y")
    assert not said(lambda: conformal("y ~ x", by_y))
    assert not said(lambda: conformal("y ~ x", by_y, method="jackknife+"))
    assert not said(lambda: conformal("y ~ x", DATA.sort_values("x"), method="split"))


def test_rows_that_are_sorted_within_groups_warn():
    data = DATA.sort_values(["g", "y"])
    assert "within g" in said(lambda: conformal("y ~ g", data, method="split"))


@pytest.mark.parametrize(
    ("formula", "family", "assumed"),
    [
        ("boxcox(y) ~ x", None, "positive"),
        ("log(y) ~ x", None, "positive"),
        ("log(y + 1) ~ x", None, "above -1"),
        ("sqrt(y) ~ x", None, "one for which sqrt(y) is defined"),
        ("c ~ x", "poisson", "a count"),
    ],
)
def test_the_range_that_a_new_response_needs_is_stated(formula, family, assumed):
    text = prose(conformal(formula, DATA, family=family).summary())
    assert f"assumes that every new response is {assumed}" in text


def test_a_plain_response_needs_no_range():
    assert "every new response" not in prose(conformal("y ~ x", DATA).summary())


@pytest.mark.parametrize(
    "options", [{}, {"by": "sex"}, {"confidence": 0.8, "method": "polynomial"}]
)
def test_no_figure_is_called_proven_where_the_proof_does_not_apply(options):
    text = prose(conformal("y ~ ns(x, 3)", DATA, **options).summary())
    assert "Proven coverage: none" in text
    assert "proven coverage" not in text and "attained" not in text


def test_a_comparison_calls_no_inexact_method_proven():
    line = next(
        line
        for line in str(compare("y ~ ns(x, 3)", DATA, ["ls"]).summary()).splitlines()
        if line.startswith("ls")
    )
    assert line.split()[1] == "none"


@pytest.mark.parametrize("options", [{"method": "cv+"}, {"cluster": "school"}])
def test_folds_tell_what_is_proven_from_what_is_usual(options):
    fit = conformal("y ~ x", DATA, **options)
    text = prose(fit.summary())
    assert fit.exact and "Exact: yes" not in text
    assert "% at worst" in text and "Usual coverage: near 90%" in text


def test_a_search_that_gives_up_warns_once():
    """With one claim in 30 rows, scores tie over a whole range of responses."""
    x = np.random.default_rng(0).normal(size=30).round(1)
    data = pd.DataFrame({"x": x, "y": np.where(x == x.max(), 3000.0, 0.0)})
    family = sm.families.Tweedie(var_power=1.1)
    messages = said(lambda: conformal("y ~ x", data, family=family).intervals({"x": [-1, 0, 2]}))
    assert messages.count("gave up") == 1
