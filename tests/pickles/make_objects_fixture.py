"""Store one of every kind of object that a user can get from a release and pickle.

    PYTHONPATH=tests python tests/pickles/make_objects_fixture.py COMMIT

Run it with the package as it was at that commit: on Python 3.10 with the oldest dependencies, and
on 3.11 with the newest. Never write a fixture again.
"""

import enum
import functools
import inspect
import pickle
import sys
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import statsmodels.api as sm
import statsmodels.formula.api as smf
from observed import observed
from problems import distance_from_mean
from sklearn.compose import make_column_transformer
from sklearn.linear_model import PoissonRegressor, QuantileRegressor, Ridge
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import OneHotEncoder

import confpredict as cp

rng, n = np.random.default_rng(0), 160
everything = pd.DataFrame({"x": rng.uniform(1, 9, n), "t": rng.uniform(1, 3, n)})
everything["g"] = np.resize(["a", "b", "c"], n)
everything["id"] = np.arange(n) // 4
everything["y"] = np.exp(1 + everything["x"] / 4 + rng.normal(0, 0.3, n))
everything["k"] = rng.poisson(everything["t"] * everything["x"] / 2)
everything["hits"] = rng.binomial(12, everything["x"] / 10)
data, other, new = everything[:100], everything[100:], everything[-4:].assign(id=-1, day=50)
families, links = sm.families, sm.families.links


class Grade(enum.Enum):
    LOW = 1
    HIGH = 2


class Hinge:
    knee = 4.0

    def __call__(self, values):
        return np.maximum(values - self.knee, 0)


@functools.cache
def _bend(value):
    return value**1.5


hinge, vectorized, ufunc = Hinge(), np.vectorize(_bend), np.frompyfunc(lambda v: v**1.5, 1, 1)


def raised(call):
    with warnings.catch_warnings():
        warnings.simplefilter("error", cp.ConformalWarning)
        try:
            call()
        except (cp.ConformalError, cp.ConformalWarning) as error:
            return error
    raise AssertionError("nothing was raised")


def public_names():
    """Functions, classes and the classes' own functions, which all pickle by their paths."""
    found = {name: getattr(cp, name) for name in cp.__all__}
    for name, kind in list(found.items()):
        members = inspect.getmembers(kind, inspect.isfunction) if inspect.isclass(kind) else []
        for member, function in members:
            if member[0] != "_" and function.__module__.startswith("confpredict"):
                found[f"{name}.{member}"] = function
    return found


def without_code():
    """Objects that open in any version of Python."""
    fit = cp.conformal("y ~ x + g", data)
    counts = cp.conformal("k ~ x + offset(log(t))", data, family="poisson")
    run = cp.backtest("log(y) ~ x", data, start=80)
    comparison = cp.compare("y ~ x", data, ["ls", "split"], folds=3)
    simulation = cp.simulate(methods=["ls"], runs=5, progress=False)
    labelled = data.set_index(["g", "id"], drop=False).rename_axis(["first", "second"])
    return {
        "bound method": fit.intervals,
        "base of the methods": cp.Split.__base__,
        "method of a family": counts.method,
        "class of that method": type(counts.method),
        "method with a family": cp.Split(families.Poisson(), "pearson"),
        "error": raised(lambda: cp.conformal("y ~ absent", data)),
        "unknown argument": raised(lambda: cp.conformal("y ~ x", data, na_action="drop")),
        "warning": raised(lambda: cp.conformal("y ~ 1", data[:3])),
        "summary": cp.conformal("boxcox(y) ~ s(x)", data, by="g").summary(),
        "diagnostics with cures": fit.diagnostics(),
        "diagnostics on test rows": fit.diagnostics(other, by="g"),
        "comparison": comparison,
        "summary of a comparison": comparison.summary(),
        "simulation": simulation,
        "summary of a simulation": simulation.summary(),
        "backtest": run,
        "summary of a backtest": run.summary(),
        "updated": counts.update(". ~ . + g", method=counts.method),
        "two counts": cp.conformal("cbind(hits, 12 - hits) ~ x", data, family="binomial"),
        "family object": cp.conformal("k ~ x", data, family=families.NegativeBinomial(alpha=0.5)),
        "tweedie": cp.conformal("k ~ x", data, family=families.Tweedie(links.Log(), 1.5)),
        "family in a split": cp.conformal("k ~ x", data, family="poisson", method="split"),
        "family in folds": cp.conformal("k ~ x", data, family="poisson", method=cp.CVPlus(3)),
        "family in clusters": cp.conformal("k ~ x", data, family="poisson", cluster="id"),
        "split by cluster": cp.conformal("y ~ x", data, method="split", cluster="id"),
        "mask": cp.conformal("y ~ x", data, subset=data["x"] > 2, missing="raise"),
        "grid": cp.conformal(
            "y ~ 1", data[:20], method=cp.Custom(distance_from_mean, range(-9, 60))
        ),
        "two levels of labels": cp.conformal("y ~ x", labelled),
        "constant from env": cp.conformal("y ~ I(x^power)", data, env={"power": 1.5}),
    }


def with_a_choice():
    """Fits that choose a model, by each method that can."""
    folds = cp.CVPlus(3)
    return {
        "surface": cp.conformal("y ~ te(x, t)", data),
        "random slopes": cp.conformal("y ~ x + (1 + x | g)", data),
        "smooth spread": cp.conformal("y ~ x", data, spread="s(x)"),
        "competing formulas": cp.conformal(["y ~ x", "y ~ x + t"], data),
        "choice in a split": cp.conformal("boxcox(y) ~ s(x)", data, method="split"),
        "choice in folds": cp.conformal("y ~ s(x)", data, spread="x", method=folds),
        "choice in clusters": cp.conformal("y ~ s(x)", data, cluster="id"),
        "smooth family in a split": cp.conformal(
            "k ~ s(x)", data, family="poisson", method="split"
        ),
        "smooth of two counts": cp.conformal(
            "cbind(hits, 12 - hits) ~ s(x)", data, family="binomial", method=folds
        ),
    }


def with_a_score():
    """Methods whose score is left out or stated, and the fits that read it."""
    negbin = cp.conformal("k ~ x", data, family="negbin")
    stated = cp.Split(score="absolute")
    counts = cp.conformal("k ~ x", data, family="poisson", method=stated)
    return {
        "split": cp.Split(),
        "split with a score": stated,
        "folds with a score": cp.CVPlus(3, score="normalised"),
        "family with a stated score": counts,
        "method of that fit": counts.method,
        "family as the model": cp.conformal("k ~ x", data, method=cp.Split(families.Poisson())),
        "negative binomial": negbin,
        "method of a negative binomial": negbin.method,
    }


def on_each_scale():
    """Studies and reports of a transformed left side, and of two counts."""
    logged = cp.conformal("log(y) ~ x", data)
    two_counts = "cbind(hits, 12 - hits) ~ x"
    stacked = data.assign(day=np.arange(100) // 2)
    return {
        "summary on the response's scale": logged.summary(back_transform=True),
        "diagnostics on the response's scale": logged.diagnostics(other, back_transform=True),
        "comparison on the response's scale": cp.compare(
            "log(y) ~ x", data, ["ls", "split"], folds=3, back_transform=True
        ),
        "comparison of two counts": cp.compare(two_counts, data, family="binomial", folds=3),
        "backtest with a horizon": cp.backtest("y ~ x", data, start=90, horizon=2),
        "backtest of stacked series": cp.backtest("y ~ x", stacked, time="day", start=45),
        "backtest of two counts": cp.backtest(two_counts, data, start=95, family="binomial"),
        "backtest of a decreasing left side": cp.backtest("I(1 / y) ~ x", data, start=90),
    }


def with_code():
    """Objects that hold the user's code, or another library's fitted model."""
    ridge = Ridge().fit(other[["x", "t"]], other["y"])
    poisson = smf.glm("k ~ x", other, family=families.Poisson(), exposure=other["t"]).fit()
    arrays = sm.OLS(other["y"].to_numpy(), sm.add_constant(other[["x"]].to_numpy())).fit()
    encode = make_column_transformer((OneHotEncoder(), ["g"]), remainder="passthrough")
    quantiles = QuantileRegressor(alpha=0, solver="highs")
    graded = data.assign(grade=[Grade.LOW, Grade.HIGH] * 50)

    def fit(formula, method):
        return cp.conformal(formula, data, method=method)

    return {
        "prefit as a method": cp.Prefit(ridge),
        "prefit estimator": fit("y ~ x + t", cp.Prefit(ridge)),
        "prefit formula": fit("y ~ x", cp.Prefit(smf.ols("y ~ hinge(x)", other).fit())),
        "prefit family": fit("k ~ x + offset(log(t))", cp.Prefit(poisson)),
        "prefit arrays": fit("y ~ x", cp.Prefit(arrays)),
        "quantile estimator": fit("y ~ x", cp.CQR(model=quantiles)),
        "estimator by name": fit("y ~ x + g", cp.Split(make_pipeline(encode, Ridge()))),
        "estimator with a link": fit("k ~ x + offset(log(t))", cp.Split(PoissonRegressor())),
        "callable object": cp.conformal("y ~ hinge(x)", data),
        "vectorized and cached": cp.conformal("y ~ vectorized(x)", data),
        "ufunc": cp.conformal("y ~ as.numeric(ufunc(x))", data),
        "labels of a class": cp.conformal("y ~ x", graded),
        "estimator in folds": fit("y ~ x", cp.CVPlus(3, Ridge(), score="normalised")),
        "backtest of an estimator": cp.backtest("y ~ x", data, start=95, method=cp.Split(Ridge())),
    }


def entries(objects):
    return {
        name: (pickle.dumps(value, protocol=4), observed(value, new))
        for name, value in objects.items()
    }


fixture = {
    "new": new.to_dict("list"),
    "names": {name: pickle.dumps(value, protocol=4) for name, value in public_names().items()},
    "without code": entries(without_code() | with_a_choice() | with_a_score() | on_each_scale()),
    "with code": entries(with_code()),
}
name = "objects_{}_python{}.{}.pickle".format(sys.argv[1], *sys.version_info)
with Path(__file__).with_name(name).open("xb") as file:
    pickle.dump(fixture, file, protocol=4)
