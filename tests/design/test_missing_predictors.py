"""missing="keep": the exact count of covered rows, columns made by hand, and the reports."""

import pickle

import numpy as np
import pandas as pd
import pytest
from problems import covers, prose
from sklearn.compose import make_column_transformer
from sklearn.impute import SimpleImputer
from sklearn.linear_model import LinearRegression, Ridge
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

import confpredict as cp
from confpredict import ConformalError, ConformalWarning, conformal


def gappy(n, seed=0, columns="xzfg"):
    """Rows whose predictors go missing mostly where the response is high."""
    rng = np.random.default_rng(seed)
    rows = pd.DataFrame(
        {
            "x": rng.uniform(40, 80, n),
            "z": rng.normal(5, 1, n),
            "f": rng.choice(["a", "b"], n),
            "g": rng.integers(0, 4, n).astype(float),
        }
    )
    mean = 9 + 3 * np.sin(rows["x"] / 8) + rows["z"] + (rows["f"] == "a") + rows["g"] / 2
    rows["y"] = mean + rng.normal(size=n)
    rows["count"] = rng.poisson(rows["y"])
    for name in columns:
        rows[name] = rows[name].mask(rng.random(n) < 0.05 + 0.4 * (rows["y"] > rows["y"].median()))
    return rows


def keep(formula, rows, **options):
    return conformal(formula, rows, missing="keep", **options)


@pytest.mark.filterwarnings("ignore::confpredict.ConformalWarning")
@pytest.mark.parametrize(
    ("formula", "options"),
    [
        ("y ~ x + z + f", {}),
        ("y ~ x * f + I(x^2)", {"shape": "upper"}),
        ("log(y) ~ poly(x, 2) + scale(z)", {}),
        ("y ~ x + f", {"method": cp.LeastSquares(ridge=2.0)}),
        ("y ~ x + z", {"method": "polynomial", "shape": "lower"}),
        ("y ~ x + z", {"family": "gamma"}),
        ("boxcox(y) ~ s(x) + z", {}),
        ("y ~ z", {"spread": "x"}),
        ("y ~ te(x, z)", {}),
        ("y ~ te(x, f)", {}),
        ("y ~ z + (1 | g)", {}),
        ("y ~ x + (0 + x | f)", {}),
        (["y ~ x", "y ~ s(z)"], {}),
    ],
    ids=str,
)
def test_the_count_of_covered_rows_is_exact(formula, options):
    rows = gappy(40)
    covered = 0
    for left_out in rows.index:
        fit = keep(formula, rows.drop(left_out), alpha=0.2, **options)
        new = rows.loc[[left_out]]
        y = np.log(new["y"]) if str(formula).startswith("log") else new["y"]
        covered += covers(fit.intervals(new), y).item()
    assert fit.exact and fit.nobs == 39 and covered == 40 - 8


@pytest.mark.filterwarnings("ignore::confpredict.ConformalWarning")
@pytest.mark.parametrize(
    ("formula", "options"),
    [
        ("y ~ s(x, by=f) + (1 + z | g)", {"tuning": "reml"}),
        ("y ~ te(x, z, f)", {"tuning": "reml", "spread": ["s(x)", "f"]}),
        ("y ~ s(x, by=z)", {"tuning": "reml"}),
        ("y ~ s(x, bs='cc', period=50) + (f | g)", {}),
        ("y ~ te(x, z) + ns(g, 2)", {"method": "split"}),
        ("y ~ x + f", {"method": "cqr"}),
    ],
    ids=str,
)
def test_the_count_is_exact_among_the_scored_rows(formula, options):
    """Each scored row in turn changes places with the new one. The others stay as they are."""
    rows = gappy(61, seed=3)
    scored = keep(formula, rows[:60], alpha=0.2, **options).calibration_index
    covered = 0
    for left_out in [*scored, 60]:
        order = np.where(np.arange(60) == left_out, 60, np.arange(60))
        fit = keep(formula, rows.loc[order], alpha=0.2, **options)
        covered += covers(fit.intervals(rows.loc[[left_out]]), rows["y"][left_out]).item()
    assert covered == len(scored) + 1 - (len(scored) + 1) // 5


@pytest.mark.parametrize(
    ("left", "options"),
    [
        ("y", {}),
        ("y", {"method": "cv+"}),
        ("y", {"method": "normal"}),
        ("y", {"method": cp.Split(Ridge())}),
        ("count", {"family": "poisson"}),
        ("Surv(y, count > 9)", {}),
    ],
    ids=str,
)
def test_it_is_zeros_and_indicators_made_by_hand(left, options):
    def by_hand(rows):
        is_b = (rows["f"] == "b").astype(float).mask(rows["f"].isna())
        terms = {"x": rows["x"], "b": is_b, "xb": rows["x"] * is_b}
        marks = {f"no_{name}": term.isna().astype(float) for name, term in terms.items()}
        return pd.DataFrame(terms | marks).fillna(0).join(rows[["y", "count"]])

    rows, new = gappy(200), gappy(30, seed=1)
    before = rows.copy()
    found = keep(f"{left} ~ x * f", rows, **options)
    expected = conformal(f"{left} ~ x + b + xb + no_x + no_b + no_xb", by_hand(rows), **options)
    pd.testing.assert_frame_equal(found.intervals(new), expected.intervals(by_hand(new)))
    pd.testing.assert_frame_equal(rows, before)
    pd.testing.assert_series_equal(found.augment()["x"], rows["x"])


def test_terms_with_the_same_gaps_share_an_indicator():
    fit = keep("y ~ x + I(x^2) + x:z", gappy(100, columns="x"))
    assert list(fit.params.index) == ["Intercept", "x", "I(x^2)", "x:z", "is.na(x)"]
    assert fit.params.notna().all()


@pytest.mark.parametrize("formula", ["y ~ s(x) + z", "y ~ te(x, z)"])
@pytest.mark.parametrize("tuning", ["grid", "reml"])
def test_a_curve_does_not_depend_on_where_zero_is(formula, tuning):
    rows, new = gappy(150), gappy(20, seed=1)
    near = keep(formula, rows, tuning=tuning).intervals(new)
    far = keep(formula, rows.assign(x=rows["x"] + 5000), tuning=tuning)
    np.testing.assert_allclose(far.intervals(new.assign(x=new["x"] + 5000)), near, atol=1e-3)


@pytest.mark.parametrize("formula", ["y ~ x + f", "y ~ s(x) + (1 | g)"])
def test_complete_rows_give_what_they_always_did(formula):
    rows = gappy(80, columns="")
    pd.testing.assert_frame_equal(
        keep(formula, rows).intervals(), conformal(formula, rows).intervals()
    )


@pytest.mark.parametrize("options", [{}, {"method": "split"}, {"tuning": "reml"}], ids=str)
def test_a_gap_that_no_training_row_has_gets_the_whole_line(options):
    rows = gappy(100, columns="x")
    rows["z"] = rows["z"].mask(rows["x"].isna())
    fit = keep("y ~ s(x) + z + f", rows, **options)
    new = {"x": [None, None, 60, 60], "z": [None, 5, 5, 5], "f": ["a", "a", None, "a"]}
    with pytest.warns(ConformalWarning, match=r"rows 1, 2.*no row that lacks.*'f'"):
        assert np.isinf(fit.intervals(new)["upper"]).tolist() == [False, True, True, False]


def test_only_predictors_are_kept():
    rows = gappy(100, columns="xzy")
    fit = keep("y ~ x + offset(z)", rows)
    assert fit.nobs == len(rows.dropna(subset=["y", "z"]))
    assert fit.intervals({"x": [None, 60], "z": [5, None]})["fit"].isna().tolist() == [False, True]
    with pytest.raises(ConformalError, match="undefined"):
        keep("y ~ log(x - 50)", rows)


def test_a_term_that_learns_is_not_exact_where_its_origin_matters():
    rows = gappy(100, columns="x")
    assert keep("y ~ scale(z) * x", rows).exact and not keep("y ~ scale(x) * z", rows).exact
    assert not keep("y ~ center(x)", rows, method=cp.LeastSquares(1.0)).exact


def test_the_summary_names_it_and_counts_the_rows():
    rows = gappy(100, columns="x")
    n_gaps = rows["x"].isna().sum()
    assert "missing='keep' uses the rows" in prose(conformal("y ~ x", rows).summary())
    assert "keep" not in prose(conformal("x ~ y", rows).summary())
    text = prose(keep("y ~ x", rows).summary())
    assert f"{n_gaps} of those used lack a predictor" in text and f"(x in {n_gaps})" in text


def test_diagnostics_compare_complete_rows_with_the_rest_and_cure_a_gap():
    def with_gaps(seed):
        rng = np.random.default_rng(seed)
        x = rng.normal(size=1000)
        return pd.DataFrame({"y": 3 * x + rng.normal(size=1000), "x": x}).assign(
            x=lambda rows: rows["x"].mask(rng.random(1000) < 0.2)
        )

    fit, test = keep("y ~ x", with_gaps(0)), with_gaps(1)
    is_covered = covers(fit.intervals(test), test["y"])
    expected = [is_covered[test["x"].notna()].mean(), is_covered[test["x"].isna()].mean()]
    assert fit.diagnostics(test).by_missing["coverage"].tolist() == pytest.approx(expected)
    assert fit.diagnostics().by_missing["coverage"].tolist() == pytest.approx(expected, abs=0.06)
    for report in (fit.diagnostics(), fit.diagnostics(test)):
        [finding] = report.findings
        cured = eval(finding.split("Cure: ")[1])
        assert cured.diagnostics(test).by_missing["coverage"].min() > 0.86


@pytest.mark.parametrize("tuning", ["grid", "reml"])
def test_figures_and_pickles(tuning):
    rows, new = gappy(120), gappy(20, seed=1)
    fit = keep("y ~ te(x, f) + s(z)", rows, tuning=tuning)
    again = pickle.loads(pickle.dumps(fit.trimmed()))
    pd.testing.assert_frame_equal(again.intervals(new), fit.intervals(new))
    texts = fit.plot().findobj(lambda each: hasattr(each, "get_text"))
    assert any(f"{rows['x'].isna().sum()} training rows without x" in t.get_text() for t in texts)
    for kind in ("band", "terms", "centiles"):
        curves = [each.get_ydata() for ax in fit.plot(kind).axes for each in ax.lines]
        assert (
            max(np.nanmax(each) - np.nanmin(each) for each in curves if np.isfinite(each).any()) > 2
        )


def test_a_backtest_forecasts_incomplete_rows():
    rows = gappy(120, columns="x")
    assert cp.backtest("y ~ x", rows, start=40, missing="keep").table["fit"].notna().all()


def test_a_model_that_reads_its_own_columns_must_accept_gaps():
    rows = gappy(100, columns="x")
    by_name = make_pipeline(make_column_transformer((StandardScaler(), ["x"])), Ridge())
    fitted = LinearRegression().fit(rows.dropna()[["x"]] + 1, rows.dropna()["y"])
    for method in (cp.Split(by_name), cp.Prefit(fitted)):
        with pytest.raises(ConformalError, match=r"missing='keep'.*imputer"):
            keep("y ~ x", rows, method=method)
    method = cp.Split(make_pipeline(SimpleImputer(), Ridge()))
    pd.testing.assert_frame_equal(
        keep("y ~ x", rows, method=method).intervals(),
        conformal("y ~ x", rows, method=method).intervals(),
    )
