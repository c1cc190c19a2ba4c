"""Formulas that plain patsy misreads or refuses."""

import math

import numpy as np
import pandas as pd
import patsy
import pytest
from problems import line, prose

from confpredict import ConformalError, ConformalWarning, LeastSquares, conformal

Y = [2.1, 3.9, 6.3, 7.7, 10.4, 12.2, 13.5, 16.6, 17.8, 20.9, 21.5, 25.0]
SMALL = pd.DataFrame({"x": range(1, 13), "y": Y})


@pytest.fixture
def data():
    return line().assign(k=np.arange(60) % 7, a=np.arange(60) / 9 + 1)


def same(fit, other, new=None, other_new=None):
    other_new = new if other_new is None else other_new
    np.testing.assert_allclose(fit.intervals(new), other.intervals(other_new), rtol=1e-9)


def slope_against(term, values, data):
    """1 exactly when a term evaluates to these values."""
    return conformal(f"v ~ 0 + {term}", data.assign(v=values)).params.item()


@pytest.mark.parametrize(
    ("formula", "from_r"),
    [
        ("y ~ x + I(x^2)", [5.043313, 28.850524]),
        ("y ~ poly(x, 2)", [5.043313, 28.850524]),
        ("y ~ ns(x, df = 3)", [5.067987, 28.944484]),
        ("y ~ bs(x, df = 4)", [5.019557, 30.144228]),
    ],
)
def test_powers_and_splines_extrapolate_as_in_r(formula, from_r):
    fitted = conformal(formula, SMALL).intervals({"x": [2.5, 14]})["fit"]
    np.testing.assert_allclose(fitted, from_r, atol=1e-6)


@pytest.mark.parametrize(
    ("term", "value"),
    [
        ("I(k^2)", lambda k: k**2),
        ("I(2*k^2 + 1)", lambda k: 2 * k**2 + 1),
        ("I(-k^2)", lambda k: -(k**2)),
        ("I(2^-k)", lambda k: 0.5**k),
        ("I(2^k^0.5)", lambda k: 2 ** (k**0.5)),
        ("I(k**2 - k %% 3 * 2)", lambda k: k**2 - k % 3 * 2),
        ("I((k * 500000)**3)", lambda k: (k * 5e5) ** 3),
        ("log(k + 1)", lambda k: np.log(k + 1)),
        ("log2(k + 1)", lambda k: np.log2(k + 1)),
        ("log10(k + 1)", lambda k: np.log10(k + 1)),
        ("log1p(k)", np.log1p),
        ("sqrt(k)", np.sqrt),
        ("exp(k)", np.exp),
        ("abs(k - 3)", lambda k: abs(k - 3)),
        ("np.log(k + 1)", lambda k: np.log(k + 1)),
        ("np.power(k, 2)", lambda k: k**2),
        ("k.clip(1, 4)", lambda k: k.clip(1, 4)),
        ("scale(k, center = FALSE, scale = 2)", lambda k: k / 2),
        ("scale(k, center = TRUE)", lambda k: (k - k.mean()) / k.std()),
        ("standardize(k)", lambda k: (k - k.mean()) / k.std(ddof=0)),
    ],
)
def test_terms_have_the_values_that_r_gives(term, value, data):
    assert slope_against(term, value(data["k"]), data) == pytest.approx(1, rel=1e-12)


def test_integers_do_not_overflow():
    fit = conformal("y ~ 0 + I(x**3)", SMALL.assign(y=SMALL["x"] ** 3))
    assert fit.intervals({"x": [3_000_000]})["fit"].item() == pytest.approx(2.7e19)


def test_scale_divides_by_n_minus_one():
    fit = conformal("y ~ 0 + offset(scale(x))", {"x": range(1, 7), "y": [0] * 6}, alpha=0.5)
    assert fit.intervals()["fit"].iloc[0] == pytest.approx(-1.336306, abs=1e-6)


@pytest.mark.parametrize("power", ["x^2", "x**2"])
def test_a_bare_square_vanishes_with_a_warning(power):
    with pytest.warns(ConformalWarning, match=r"I\(x\^2\)"):
        fit = conformal(f"y ~ x + {power}", SMALL)
    np.testing.assert_allclose(fit.intervals({"x": [2.5, 14]})["fit"], [5.005886, 28.444172], 1e-6)
    assert "I(x^2)" in prose(fit.summary())


@pytest.mark.parametrize("left", ["y - a", "y/a", "y^2", "y * a + 1", "-y"])
def test_the_left_side_is_arithmetic(left, data):
    worked = data.assign(v=data.eval(left.replace("^", "**")))
    same(conformal(f"{left} ~ x", data), conformal("v ~ x", worked))


@pytest.mark.parametrize("term", ["I(x - x.mean())", "I(x - mean(x))", "I(x / np.std(x))"])
def test_statistics_are_those_of_the_training_rows(term, data):
    fit, new = conformal(f"y ~ {term}", data), {"x": [1, 100]}
    same(fit, conformal("y ~ x", data), new)


@pytest.mark.parametrize(
    "term", ["pd.qcut(x, 3)", "pd.cut(x, 3)", "x.rank()", "np.cumsum(x)", "x.shift()", "own(x)"]
)
def test_terms_that_depend_on_the_batch_are_refused(term, data):
    def own(values):
        return values - values.mean()

    with pytest.raises(ConformalError, match=r"center\(\)"):
        conformal(f"y ~ {term}", data)


def test_a_nested_statistic_is_that_of_the_training_rows(data):
    """R's predict() works this one out again from the new rows."""
    fit = conformal("y ~ x + I(scale(x)^2)", data)
    same(fit, conformal("y ~ poly(x, 2)", data), {"x": [1, 100]})


@pytest.mark.parametrize("term", ["scale(x, center = z)", "scale(1, z)", "ns(x, knots = x)"])
def test_a_column_cannot_be_a_setting(term, data):
    with pytest.raises(ConformalError, match="the rest constants"):
        conformal(f"y ~ {term}", data)


def test_the_callers_variable_never_stands_in_for_a_column(data):
    x = data["x"].to_numpy()
    fit = conformal("y ~ x", data)
    with pytest.raises(ConformalError, match="newdata has no column 'x'"):
        fit.intervals({"z": x})
    with pytest.raises(ConformalError, match="no column 'x'"):
        conformal("y ~ x", data.drop(columns="x"))
    with pytest.raises(ConformalError, match="from outside the data"):
        conformal("y ~ I(z * x)", data.drop(columns="x"))


@pytest.mark.parametrize("term", ['data["x"]', "data.x", "data$x", 'log(data["x"])'])
def test_a_frame_in_the_formula_is_refused(term, data):
    with pytest.raises(ConformalError, match="column's name alone"):
        conformal(f"y ~ {term}", data)


def test_constants_and_functions_are_frozen_at_the_fit(data):
    power, knots, shift = 2, [3.0, 6.0], 1.0

    def moved(values):
        return np.sqrt(values + shift)

    fit = conformal("y ~ I(z^power) + bs(x, knots=knots) + moved(a)", data)
    before = fit.intervals(data)
    power, knots[0], shift = 3, 4.0, 50.0
    pd.testing.assert_frame_equal(fit.intervals(data), before)
    refit = conformal("y ~ I(z^power) + bs(x, knots=knots) + moved(a)", data)
    assert not refit.intervals(data).equals(before) and power == 3


def test_the_dot_leaves_out_the_response_and_the_weights(data):
    frame = data[["y", "x", "z", "a"]].assign(id=np.arange(60))
    same(conformal("y ~ . - id", frame, weights="a"), conformal("y ~ x + z", frame, weights="a"))
    same(conformal("y/a ~ . - id", frame), conformal("y/a ~ x + z", frame))
    for formula in ("y ~ .^2", "y ~ (x + z)^2"):
        fit = conformal(formula, frame[["y", "x", "z"]])
        assert list(fit.params.index) == ["Intercept", "x", "z", "x:z"]


@pytest.mark.parametrize(
    "name", ["Sepal.Length", "`my var`", "class", "yield", "µg", "C", "I", "Q", "log", "T", "np"]
)
def test_awkward_names(name, data):
    frame = data.rename(columns={"x": name.strip("`")})
    fit = conformal(f"y ~ {name} + I({name}^2) + log({name}) + C(g)", frame)
    same(fit, conformal("y ~ x + I(x^2) + log(x) + g", data), frame, data)
    assert f"I({name}^2)" in fit.params.index and f"log({name})" in str(fit.summary())


def test_names_and_values_are_never_evaluated(data):
    hostile = ["1/0", "`); 1/0; (`", 'Q("x")', "x + z"]
    frame = data[["y", "x", "z", "a", "g"]].set_axis(["y", *hostile], axis=1)
    frame["x + z"] = frame["x + z"].map({"a": "1/0", "b": "')+1/0+('", "c": "{0}%s"})
    same(conformal("y ~ .", frame), conformal("y ~ x + z + a + g", data), frame, data)


@pytest.mark.parametrize(
    "terms",
    [
        "C(g) * x",
        "C(g, Treatment('b'))",
        "C(g, Treatment(reference='c')):x",
        "C(g, Sum) + C(k, Poly)",
        "C(g, levels=['c', 'a', 'b'])",
        "Q('x') + np.log(a) + I(x ** 2)",
        "center(x) + standardize(z)",
        "bs(x, df=5, degree=2, include_intercept=True) - 1",
        "(x + z + g) ** 2",
        "g / x",
    ],
)
def test_patsys_spellings_give_patsys_columns(terms, data):
    x = patsy.dmatrix(terms, data, return_type="dataframe")
    expected = pd.Series(np.linalg.lstsq(x, data["y"], rcond=None)[0], x.columns)
    params = conformal(f"y ~ {terms}", data).params
    pd.testing.assert_series_equal(params.sort_index(), expected.sort_index(), atol=1e-8)


def test_patsys_own_splines_work(data):
    x = patsy.dmatrix("cr(x, df=4) - 1", data)
    fitted = x @ np.linalg.lstsq(x, data["y"], rcond=None)[0]
    fit = conformal("y ~ cr(x, df=4) - 1", data)
    np.testing.assert_allclose(fit.intervals(data[:3])["fit"], fitted[:3])


def test_factors_and_their_reference_level(data):
    for term in ("factor(k)", "as.factor(k)", "C(k)"):
        assert list(conformal(f"y ~ {term}", data).params.index[1:3]) == [
            f"{term}[T.1]",
            f"{term}[T.2]",
        ]
    params = conformal("y ~ relevel(g, ref = 'c')", data).params
    assert params["Intercept"] == pytest.approx(data["y"][data["g"] == "c"].mean())


def test_the_callers_imports_do_not_hide_ours(data):
    log = math.log  # cannot take a column
    same(conformal("y ~ log(x)", data), conformal("y ~ v", data.assign(v=data["x"].map(log))))


@pytest.mark.parametrize(("typed", "meant"), [("id", "ID"), ("type", "types"), ("incme", "income")])
def test_a_misspelt_column_is_named_with_the_nearest(typed, meant, data):
    frame = data.rename(columns={"x": meant})
    for term in (typed, f"log({typed})"):
        with pytest.raises(ConformalError, match=f"no column '{typed}'. Did you mean '{meant}'"):
            conformal(f"y ~ z + {term}", frame)


def test_errors_point_into_the_formula_as_typed(data):
    with pytest.raises(ConformalError) as caught:
        conformal("y ~ I(x^2) + `g` + log(zz)", data)
    shown, carets = str(caught.value).splitlines()[-2:]
    assert shown.strip() == "y ~ I(x^2) + `g` + log(zz)"
    assert (carets.index("^"), carets.count("^")) == (shown.index("zz"), 2)


def test_a_thousand_terms():
    frame = pd.DataFrame(np.random.default_rng(0).normal(size=(1050, 1001))).add_prefix("v")
    fit = conformal("v0 ~ " + " + ".join(frame.columns[1:]), frame)
    x = np.column_stack([np.ones(1050), frame.iloc[:, 1:]])
    np.testing.assert_allclose(fit.params, np.linalg.lstsq(x, frame["v0"], rcond=None)[0], 0, 1e-9)


@pytest.mark.parametrize(
    ("terms", "method", "exact"),
    [
        ("center(x) + scale(z) + poly(a, 2)", "ls", True),
        ("ns(x, knots = c(3, 6), Boundary.knots = c(0, 10))", "ls", True),
        ("ns(x, df = 3)", "ls", False),
        ("bs(x, df = 5)", "ls", False),
        ("center(x) - 1", "ls", False),
        ("center(x):z", "ls", False),
        ("I(x > median(x))", "ls", False),
        ("scale(x)", LeastSquares(ridge=1), False),
        ("center(x)", LeastSquares(ridge=1), True),
        ("scale(x)", "polynomial", False),
        ("poly(x, 2)", "polynomial", False),
        ("ns(x, df = 3) + scale(z)", "split", True),
        ("bs(x, df = 5)", "cqr", True),
    ],
)
def test_terms_that_learn_set_exact(terms, method, exact, data):
    fit = conformal(f"y ~ {terms}", data, method=method)
    assert fit.exact is exact
    assert (f"Not exact: {terms.split(')')[0]}" in prose(fit.summary())) is not exact


def test_split_learns_from_the_fitting_rows_alone(data):
    fit = conformal("y ~ ns(x, df = 3)", data, method="split")
    fitting = conformal("y ~ ns(x, df = 3)", data.drop(index=fit.calibration_index))
    pd.testing.assert_series_equal(fit.params, fitting.params)
