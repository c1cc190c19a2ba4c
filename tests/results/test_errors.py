"""Bad input is refused with the argument, the value and the cure."""

import numpy as np
import pytest
from problems import line
from sklearn.linear_model import Ridge

import confpredict as cp
from confpredict import ConformalError, ConformalWarning, Polynomial, conformal

DATA = line()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        *(
            ({"alpha": a}, f"alpha must be .* not {a!r}")
            for a in (0, 1, -0.1, 90, np.nan, "0.1", True)
        ),
        ({"shape": "uper"}, "shape must be one of .* not 'uper'. Did you mean 'upper'"),
        ({"shape": None}, "shape must be one of"),
        ({"method": "jacknife"}, "not 'jacknife'. Did you mean 'jackknife\\+'"),
        ({"method": cp.Split}, r"write Split\(\)"),
        ({"method": Ridge()}, r"Split\(model=...\)"),
        ({"missing": "omit"}, "missing must be one of 'drop', 'raise', 'keep', not 'omit'"),
        ({"method": Polynomial(beta2=1), "shape": "upper"}, "give the shape 'two-sided'"),
        ({"method": Polynomial(eta=2), "shape": "upper"}, "give the shape 'lower'.*beta1 > eta"),
        ({"method": Polynomial(beta2=-1)}, "two rays"),
        ({"method": Polynomial(beta2=0)}, "ignore the response"),
        (
            {"confidence": 0.9, "method": "ls"},
            "confidence= has no guarantee with method='ls'.*'split'",
        ),
        ({"confidence": 0.9, "method": "jackknife+"}, "confidence= has no guarantee"),
        ({"confidence": 95, "method": "split"}, "confidence must be .* not 95"),
        ({"by": "g", "method": "cv+"}, "by= has no guarantee with method='cv\\+'"),
        ({"weights": "x", "method": "split"}, "weights= has no guarantee with method='split'"),
        ({"weights": np.ones(60)}, "weights must be the name of a column"),
        ({"weights": "g"}, "weights='g' must be numeric"),
        ({"by": "G"}, "no column 'G'. Did you mean 'g'"),
        ({"by": "y"}, "holds the response"),
        ({"method": cp.Transformation("y + x")}, "h uses the response"),
        ({"method": cp.CVPlus(folds=61)}, "folds=61 is more than the 60 usable rows"),
        ({"method": cp.Custom(max), "shape": "equal-tailed"}, "not available with method='custom'"),
        ({"data": DATA[:0]}, "no usable rows"),
        ({"data": DATA.assign(x=np.nan)}, "no usable rows: column 'x' is missing in all 60"),
        ({"data": {"y": [1, None], "x": [None, 1]}}, "no usable rows"),
        ({"data": DATA.assign(x=1e200)}, "x is 1e.200 in rows .* too large"),
        ({"data": DATA.to_numpy()}, "data must have named columns"),
        ({"data": {"y": [1, 2], "x": [1]}}, "data cannot be read as a table"),
        ({"formula": "g ~ x"}, "response g must be numeric.*'a'"),
        ({"formula": DATA, "data": "y ~ x"}, "data must have named columns"),
        ({"formula": "y + x"}, "needs a response"),
    ],
)
def test_conformal_refuses(options, message):
    with pytest.raises(ConformalError, match=message):
        conformal(**{"formula": "y ~ x", "data": DATA, **options})


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda fit: fit.intervals(alpha=2), "alpha must be"),
        (lambda fit: fit.intervals(shape="both"), "shape must be"),
        (lambda fit: fit.intervals([1, 2]), "newdata must have named columns"),
        (lambda fit: fit.intervals(back_transform="log"), "True or False, not 'log'"),
        (lambda fit: fit.plausibility({"x": [1]}), "no column 'y'.*or pass y"),
        (lambda fit: fit.plausibility({"x": [1, 2]}, [1, 2, 3]), "3 values for the 2 rows"),
        (lambda fit: fit.plausibility({"x": [1]}, "y"), "y must be a finite number"),
        (lambda fit: fit.plausibility({"x": [1]}, np.inf), "y must be a finite number"),
        (lambda fit: fit.quantiles(DATA, [0.5, 1]), "probs must be .* not 1"),
        (lambda fit: fit.diagnostics(by="nope"), "no column 'nope'"),
        (lambda fit: fit.diagnostics(DATA[["x"]]), "test has no column 'y'"),
        (lambda fit: fit.diagnostics(DATA[:0]), "test has 0 rows"),
        (lambda fit: cp.LeastSquares(ridge=-1), "ridge must be .* not -1"),
        (lambda fit: cp.Split(fraction=1), "fraction must be .* not 1"),
        (lambda fit: cp.Split(score="pearson"), "needs a GLM family"),
        (lambda fit: cp.Split(model="ols"), "model must be None"),
        (lambda fit: cp.CQR(seed=None), "seed must be"),
        (lambda fit: cp.CVPlus(folds=1), "folds must be"),
        (lambda fit: cp.Polynomial(gamma=np.nan), "gamma must be a finite number"),
        (lambda fit: cp.Custom(max, grid=[1]), "grid must be"),
        (lambda fit: cp.load_dataset("../engel"), "Did you mean 'engel'"),
        (lambda fit: cp.simulate("D"), "example must be .* not 'D'"),
        (lambda fit: cp.simulate(lambda n, rng: DATA, progress=False), "101 rows and gave 60"),
        (lambda fit: cp.compare("y ~ x", DATA, []), "methods is empty"),
    ],
)
def test_other_calls_refuse(call, message):
    with pytest.raises(ConformalError, match=message):
        call(conformal("y ~ x", DATA))


def test_a_coverage_passed_as_alpha_warns_at_the_users_line():
    with pytest.warns(ConformalWarning, match="alpha=0.05 was probably meant") as caught:
        fit = conformal("y ~ x", DATA, alpha=0.95)
    assert caught[0].filename == __file__ and fit.alpha == 0.95


def test_a_result_cannot_be_changed():
    fit = conformal("y ~ x", DATA)
    with pytest.raises(AttributeError):
        fit.alpha = 0.5
    params, table = fit.params, fit.intervals()
    params.iloc[0], table.index.name = 0.0, "renamed"
    assert fit.params.iloc[0] != 0 and fit.intervals().index.name is None
