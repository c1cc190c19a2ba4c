"""What every method must do. A new method gets a row in METHODS, and a new engine in CALLS."""

import copy
import pickle

import numpy as np
import pandas as pd
import pytest
from problems import SHAPES, covers, line
from sklearn.ensemble import RandomForestRegressor
from sklearn.linear_model import QuantileRegressor, Ridge
from statsmodels.formula.api import ols
from statsmodels.genmod import families

import confpredict
from confpredict import (
    CQR,
    Custom,
    CVPlus,
    LeastSquares,
    Normal,
    Prefit,
    Split,
    Transformation,
    conformal,
)
from confpredict._methods import BY_NAME, CLASSES, resolve
from confpredict._methods.base import Method

FORMULA = "y ~ x + z + g"
SCORES = {
    "upper": lambda bag, point: point[-1] - 2 * point[0],
    "lower": lambda bag, point: 2 * point[0] - point[-1],
    "two-sided": lambda bag, point: abs(point[-1] - 2 * point[0] - 9),
}
METHODS = {
    **{name: name for name in BY_NAME},
    "ridge": LeastSquares(3.0),
    "h": Transformation(lambda frame: 2 * frame["x"]),
    "normalised": Split(score="normalised"),
    "gamma": Split(families.Gamma(families.links.Log()), "pearson"),
    "forest": Split(RandomForestRegressor(5), "normalised"),
    "cqr seed": CQR(0.4, seed=3),
    "cqr model": CQR(model=QuantileRegressor(alpha=0, solver="highs")),
    "prefit": Prefit(ols(FORMULA, line(50, seed=7)).fit()),
    "cv+ ridge": CVPlus(4, Ridge()),
}
# The engines that a formula or a family brings in.
CALLS = {
    "boxcox": {"formula": "boxcox(y + 1) ~ x + z + g"},
    "smooths": {"formula": "boxcox(y) ~ s(x) + s(z)", "weights": "w"},
    "spread": {"formula": FORMULA, "spread": ["x", "z"]},
    "list": {"formula": ["y ~ x", "log(y) ~ x + z", "sqrt(y) ~ s(x)"], "weights": "w"},
    "surface": {"formula": "y ~ te(x, z)"},
    "random": {"formula": "y ~ x + (1 | g)"},
    "chosen split": {"formula": "boxcox(y) ~ s(x) + z", "method": "split"},
    "chosen folds": {"formula": "boxcox(y) ~ s(x) + z", "method": CVPlus(3)},
    "poisson glm": {"formula": "k ~ x + z + g", "family": "poisson"},
    "binomial glm": {"formula": "cbind(k, 60 - k) ~ x + z + g", "family": "binomial"},
    "gamma glm": {"formula": FORMULA, "family": "gamma"},
    "tweedie glm": {"formula": FORMULA, "family": families.Tweedie(var_power=1.5)},
    "negbin folds": {"formula": "k ~ s(x) + z", "family": "negbin", "method": CVPlus(3)},
    "reml": {"formula": "boxcox(y + 1) ~ s(x, by=g) + z", "spread": ".", "tuning": "reml"},
    "reml groups": {"formula": "y ~ te(x, z) + (x | g)", "weights": "w", "tuning": "reml"},
    "reml split": {"formula": "boxcox(y) ~ s(x) + z", "method": "split", "tuning": "reml"},
    "reml folds": {"formula": ["y ~ s(x)", "log(y) ~ x + z"], "method": CVPlus(3), "spread": "g"},
    "reml family": {"formula": "k ~ s(x, k=5) + z", "family": "poisson", "method": CVPlus(3)},
}
CALLS |= {name: {"formula": FORMULA, "method": method} for name, method in METHODS.items()}
CASES = {f"{name}-{s}": call | {"shape": s} for name, call in CALLS.items() for s in SHAPES}
CASES |= {
    f"custom-{s}": {"formula": FORMULA, "method": Custom(score, 30), "shape": s}
    for s, score in SCORES.items()
}


def rows(n, seed=0):
    """The rows of `line`, with a count out of 60 and a precision."""
    data = line(n, seed)
    noise = np.random.default_rng(seed).integers(-5, 6, n)
    return data.assign(k=data["y"].round() + noise, w=1 + data["x"] % 1)


def whole_range(case):
    """The ends of all that the response can be."""
    if "family" in case:
        return 0, 60 if case["family"] == "binomial" else np.inf
    if "boxcox" in case["formula"]:
        return -1 if "y + 1" in case["formula"] else 0, np.inf
    return 0 if isinstance(case["formula"], list) else -np.inf, np.inf


@pytest.fixture(scope="module", params=CASES.values(), ids=CASES)
def case(request):
    return request.param


@pytest.fixture(scope="module")
def fit(case):
    return conformal(data=rows(70), **case)


@pytest.fixture
def new():
    data = rows(5, seed=1).set_axis(["e", "b", "b", "a", "z"])
    data.iloc[2, data.columns.get_loc("x")] = np.nan
    return data


def subclasses(kind):
    return {each for direct in kind.__subclasses__() for each in (direct, *subclasses(direct))}


def test_every_method_class_is_under_contract():
    given = {type(resolve(case["method"])) for case in CASES.values() if "method" in case}
    assert given == set(CLASSES.values())
    assert all(kind.__name__ in confpredict.__all__ for kind in given)
    decided = {type(conformal(data=rows(70), **call)._fit.method) for call in CALLS.values()}
    # Labels have sets and no intervals. Their contract is in results/test_label_results.py.
    decided.add(type(conformal("g ~ x", rows(70), family="multinomial")._fit.method))
    assert given | decided == {kind for kind in subclasses(Method) if hasattr(kind, "_name")}


def test_rows_and_index_are_kept(fit, new):
    table = fit.intervals(new)
    assert list(table.columns) == ["fit", "lower", "upper"]
    assert table.index.equals(new.index) and fit.plausibility(new).index.equals(new.index)
    assert table.isna().sum(axis=1).tolist() == [0, 0, 3, 0, 0]
    assert fit.plausibility(new).isna().tolist() == [False, False, True, False, False]
    assert fit.intervals(new[:0]).shape == (0, 3) and len(fit.plausibility(new[:0])) == 0
    assert fit.intervals(new[2:3]).isna().all(axis=None)


def test_ends_are_ordered_and_of_the_shape(case, fit, new):
    table = fit.predict(new).dropna()
    least, most = whole_range(case)
    assert (table["lower"] <= table["upper"]).all()
    assert ((table["lower"] == least) == (fit.shape == "upper")).all()
    assert ((table["upper"] == most) == (fit.shape == "lower")).all()


def test_regions_nest_in_alpha(fit, new):
    tables = [fit.intervals(new.dropna(), alpha=alpha) for alpha in (0.07, 0.2, 0.5)]
    lower, upper = (np.array([table[end] for table in tables]) for end in ("lower", "upper"))
    assert (lower[:-1] <= lower[1:]).all() and (upper[:-1] >= upper[1:]).all()
    assert (lower[0] < lower[2]).all() or (upper[0] > upper[2]).all()


def test_plausibility_agrees_with_the_ends(case, fit, new):
    steps = (-1e-6, 0, 1e-6)
    if "k" in str(case["formula"]):
        steps = (-1, 0, 1)
    elif "family" in case:  # docs/families.md: ends are outward by up to 1e-4 of a width of about 6
        steps = (-6e-4, 1e-6)
    new, n = new.dropna(), len(fit.calibration_index)
    table, threshold = fit.intervals(new), ((n + 1) // 10) / (n + 1)
    if case.get("method") == "normal":  # it has no ranks, and an end's p-value is alpha itself
        steps, threshold = (-1e-6, 1e-6), 0.1
    for end, outward in (("lower", -1), ("upper", 1)):
        for step in steps:
            y = np.nan_to_num(table[end] + outward * step, posinf=1e3, neginf=-1e3)
            assert np.array_equal(fit.plausibility(new, y) > threshold, covers(table, y))


def test_a_row_does_not_depend_on_its_batch(case, fit, new):
    """One row lies beyond the training rows, where a chosen model needs fits of its own."""
    new = pd.concat([new, new[:1].assign(x=9.5)])
    fresh = conformal(data=rows(70), **case)
    each = [new[i : i + 1] for i in range(len(new))]
    is_searched = "method" not in case
    alone = pd.concat(map(fresh.intervals, each))
    pd.testing.assert_frame_equal(alone, fit.intervals(new), rtol=1e-9 if is_searched else 1e-11)
    alone = pd.concat(map(fresh.plausibility, each))
    pd.testing.assert_series_equal(alone, fit.plausibility(new), rtol=1e-12)


def test_frames_are_untouched_and_not_relied_on(case, fit, new):
    data, before = rows(70), new.copy()
    again = conformal(data=data, **case)
    again.plausibility(new), again.summary(), again.diagnostics(), again.diagnostics(new)
    pd.testing.assert_frame_equal(data, rows(70))
    data.loc[:, ["y", "k", "x"]] = 0.0
    pd.testing.assert_frame_equal(again.intervals(new), fit.intervals(new))
    pd.testing.assert_frame_equal(new, before)


def test_arrays_passed_in_a_dict_are_not_relied_on(case, fit, new):
    """pandas' copy-on-write hides shared memory from an edit to a frame, but not from this."""
    for wrap in (dict, lambda columns: pd.DataFrame(columns, copy=False)):
        arrays = {name: column.to_numpy(copy=True) for name, column in rows(70).items()}
        again = conformal(data=wrap(arrays), **case)
        arrays["y"][:], arrays["x"][:], arrays["z"][:], arrays["k"][:] = 0.0, 1.0, 2.0, 3.0
        for result in (again, pickle.loads(pickle.dumps(again))):
            pd.testing.assert_frame_equal(result.intervals(new), fit.intervals(new))


def test_copies_answer_alike(fit, new):
    for other in (pickle.loads(pickle.dumps(fit)), copy.deepcopy(fit)):
        pd.testing.assert_frame_equal(other.intervals(new), fit.intervals(new), check_exact=True)
        assert str(other.summary()) == str(fit.summary())
    trimmed = pickle.loads(pickle.dumps(fit.trimmed()))
    pd.testing.assert_frame_equal(trimmed.intervals(new), fit.intervals(new), check_exact=True)


def test_reports_fit_the_page(fit, new):
    for report in (fit.summary(), fit.diagnostics(), fit.diagnostics(new)):
        assert max(map(len, str(report).splitlines())) <= 80
    judged = new.dropna()
    y = judged["k" if "k" in str(fit.formula) else "y"]
    assert fit.diagnostics(new).coverage == covers(fit.intervals(judged), y).mean()
    assert (fit.nobs, fit.alpha) == (70, 0.1)
    assert np.isnan(fit.guarantee) if fit.method == Normal() else 0.5 < fit.guarantee < 1


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize(
    "name", ["ls", "polynomial", "transformation", "jackknife+", "smooths", "random", "poisson glm"]
)
def test_row_order_does_not_matter(name, shape, new):
    data = rows(70)
    first, second = (
        conformal(data=ordered, shape=shape, **CALLS[name]).intervals(new)
        for ordered in (data, data.sample(frac=1, random_state=0))
    )
    pd.testing.assert_frame_equal(first, second, rtol=1e-10)
