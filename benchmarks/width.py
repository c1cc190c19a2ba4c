"""Coverage, mean width and interval score of 90% intervals from small training sets."""

import logging

import numpy as np
import pandas as pd
import statsmodels.api as sm
from crepes import WrapRegressor
from crepes.extras import DifficultyEstimator
from mapie.regression import (
    ConformalizedQuantileRegressor,
    CrossConformalRegressor,
    SplitConformalRegressor,
)
from sklearn.ensemble import GradientBoostingRegressor, RandomForestRegressor
from sklearn.linear_model import LinearRegression

from confpredict import conformal, load_dataset

from .chosen import boosted_cv_plus
from .common import header, judged, row
from .score_figure import draw_scores

DRAWS, MOST_TEST_ROWS = 200, 300
MODELS = {
    "engel": ("foodexp", ["income"]),
    "penguins": ("body_mass_g", ["flipper_length_mm", "bill_length_mm", "bill_depth_mm"]),
    "randhie": ("mdvis", ["lncoins", "idp", "lpi", "disea"]),
}
NAMES = ["default", "MAPIE split", "MAPIE CV+", "normal theory", "polynomial"]


def intervals(training, test, response, predictors):
    """The ends from each method in NAMES."""
    formula = f"{response} ~ {' + '.join(predictors)}"
    x, x_new = training[predictors].to_numpy(), test[predictors].to_numpy()
    y, half = training[response].to_numpy(), len(training) // 2
    split = SplitConformalRegressor(LinearRegression(), 0.9, prefit=False)
    split.fit(x[:half], y[:half]).conformalize(x[half:], y[half:])
    cross = CrossConformalRegressor(LinearRegression(), 0.9, method="plus", cv=10, random_state=0)
    ols = sm.OLS(y, np.column_stack([np.ones(len(x)), x])).fit()
    normal = ols.get_prediction(np.column_stack([np.ones(len(x_new)), x_new]))
    return [
        conformal(formula, training).intervals(test)[["lower", "upper"]],
        split.predict_interval(x_new)[1][:, :, 0],
        cross.fit_conformalize(x, y).predict_interval(x_new)[1][:, :, 0],
        normal.conf_int(obs=True, alpha=0.1),
        conformal(formula, training, method="polynomial").intervals(test)[["lower", "upper"]],
    ]


def widths():
    header("data", "n", *NAMES)
    for name, (response, predictors) in MODELS.items():
        data = load_dataset(name)[[response, *predictors]].dropna()
        for n in (30, 60, 200):
            rng, found = np.random.default_rng(0), []
            for _ in range(DRAWS):
                order = rng.permutation(len(data))
                training, test = data.iloc[order[:n]], data.iloc[order[n : n + MOST_TEST_ROWS]]
                lower, upper = np.array(intervals(training, test, response, predictors)).T
                y = test[[response]].to_numpy()
                found.append([((lower <= y) & (y <= upper)).mean(0), (upper - lower).mean(0)])
            coverage, width = np.mean(found, axis=0)
            others = zip(coverage[1:], width[1:] / width[0], strict=True)
            cells = [f"{share:.3f}, {ratio:.2f}×" for share, ratio in others]
            row(name, n, f"{coverage[0]:.3f}, {width[0]:.4g}", *cells)


SCORE_DRAWS = 6
SCORED = [
    "default",
    "`boxcox(y) ~ s(.)`",
    "`boxcox(y) ~ te(.)`",
    '`s(.)`, REML, `spread="."`',
    '`te(.)`, REML, `spread="."`',
    "MAPIE CV+, boosting",
    "MAPIE CQR, boosting",
    "crepes, normalised forest",
]
# Each response, from four uniform predictors and standard normal noise e.
SIMULATIONS = {
    "straight": lambda x, e: 10 + 2 * x[0] - 2 * x[1] + x[2] + e,
    "curved": lambda x, e: 10 + 2 * np.sin(6 * x[0]) + 8 * (x[1] - 0.5) ** 2 + e / 2,
    "skewed": lambda x, e: np.exp(2 * x[0] + np.sin(4 * x[1]) + e / 2),
    "fanning": lambda x, e: 20 + 3 * x[0] + e * (0.2 + 3 * x[1] ** 2),
    "curves that interact": lambda x, e: 10 + 4 * np.sin(4 * x[0] * x[1]) * (1 + x[2]) / 2 + e / 2,
    "steps that interact": lambda x, e: 10 + 6 * ((x[0] > 0.3) & (x[1] > 0.5)) + e / 2,
}

# Four skewed predictors, of which two matter.
HEAVY_TAILS = {
    "log-normal predictors": lambda rng, size: rng.lognormal(0, 1.5, size),
    "Pareto predictors": lambda rng, size: rng.pareto(1.2, size),
}
DOSES = [0.5, 1, 2, 4]


def score_frames():
    """Frames with a positive response y and numeric predictors, and any other rows to test."""
    models = MODELS | {"claims": ("claim", ["age", "value", "exposure"])}
    for name, (response, predictors) in models.items():
        data = load_dataset(name)[[response, *predictors]].dropna().astype(float)
        data = data.rename(columns={response: "y"})
        yield name, data.assign(y=data["y"] + (data["y"].min() == 0)), None
    for name, response in SIMULATIONS.items():
        rng = np.random.default_rng(0)
        x = rng.uniform(size=(4, 5000))
        data = pd.DataFrame(x.T, columns=list("abcd"))
        yield f"simulated: {name}", data.assign(y=response(x, rng.normal(size=len(data)))), None
    for name, draw in HEAVY_TAILS.items():
        rng = np.random.default_rng(0)
        data = pd.DataFrame(draw(rng, (5000, 4)), columns=list("abcd"))
        mean = 2 + np.log1p(data["a"]) / 2 - np.log1p(data["b"]) / 4
        yield f"simulated: {name}", data.assign(y=np.exp(mean + rng.normal(size=5000) / 4)), None
    rng = np.random.default_rng(0)
    frames = []
    for dose in (rng.choice(DOSES, 5000), rng.uniform(DOSES[0], DOSES[-1], 5000)):
        treated, noise = rng.integers(2, size=5000), rng.normal(size=5000)
        y = 25 + 8 * np.log(dose) + 3 * treated + 3 * noise
        frames.append(pd.DataFrame({"dose": dose, "treated": treated, "y": y}))
    yield "simulated: four doses, new rows between", *frames


def flexible_intervals(training, test):
    """The ends from each method in SCORED."""
    x, x_new = (frame.drop(columns="y").to_numpy() for frame in (training, test))
    y, half = training["y"].to_numpy(), len(training) // 2
    boosting = GradientBoostingRegressor(random_state=0)
    cross = CrossConformalRegressor(boosting, 0.9, method="plus", cv=5, random_state=0)
    quantiles = GradientBoostingRegressor(loss="quantile", random_state=0)
    cqr = ConformalizedQuantileRegressor(quantiles, 0.9)
    cqr.fit(x[:half], y[:half]).conformalize(x[half:], y[half:])
    forest = WrapRegressor(RandomForestRegressor(random_state=0))
    forest.fit(x[:half], y[:half])
    difficulty = DifficultyEstimator().fit(x[:half], y=y[:half], k=min(25, half // 3))
    forest.calibrate(x[half:], y[half:], de=difficulty)
    formulas = ("y ~ .", "boxcox(y) ~ s(.)", "boxcox(y) ~ te(.)")
    fits = [conformal(formula, training) for formula in formulas]
    fits += [conformal(formula, training, spread=".", tuning="reml") for formula in formulas[1:]]
    return [
        *(fit.intervals(test)[["lower", "upper"]] for fit in fits),
        cross.fit_conformalize(x, y).predict_interval(x_new)[1][:, :, 0],
        cqr.predict_interval(x_new)[1][:, :, 0],
        forest.predict_int(x_new, confidence=0.9),
    ]


# Each mean count, from the same predictors and a Gamma variable g of mean 1 and variance 1/2.
CURVED_COUNTS = {
    "straight": lambda x, g: np.exp(0.5 + 1.5 * x[0] - x[1] + x[2]),
    "curved": lambda x, g: np.exp(1.5 + np.sin(6 * x[0]) + 4 * (x[1] - 0.5) ** 2),
    "curved, overdispersed": lambda x, g: g * np.exp(1.5 + np.sin(6 * x[0]) + x[1]),
    "curved, mostly zeros": lambda x, g: np.exp(-1.5 + 1.5 * np.sin(6 * x[0])),
    "curves that interact": lambda x, g: np.exp(1.5 + 1.5 * np.sin(4 * x[0] * x[1]) * x[2]),
}
COUNT_CALLS = {
    "`y ~ .`, Poisson": ("y ~ .", "poisson", None),
    "`y ~ s(.)`, Poisson": ("y ~ s(.)", "poisson", None),
    "`y ~ s(.)`, Poisson, REML": ("y ~ s(.)", "poisson", "reml"),
    '`y ~ s(.)`, `"negbin"`': ("y ~ s(.)", "negbin", None),
    "`y ~ te(.)`, Poisson": ("y ~ te(.)", "poisson", None),
    "`boxcox(y + 1) ~ s(.)`": ("boxcox(y + 1) ~ s(.)", None, None),
}


def count_frames():
    response, predictors = MODELS["randhie"]
    visits = load_dataset("randhie")[[response, *predictors]].astype(float)
    yield "randhie", visits.rename(columns={response: "y"}), None
    for name, mean in CURVED_COUNTS.items():
        rng = np.random.default_rng(0)
        x = rng.uniform(size=(4, 5000))
        y = rng.poisson(mean(x, rng.gamma(2, 0.5, 5000)))
        yield f"simulated: {name}", pd.DataFrame(x.T, columns=list("abcd")).assign(y=y), None


def count_intervals(training, test):
    """The ends from COUNT_CALLS and from boosting, each cut to the counts that it holds."""
    fits = [
        conformal(formula, training, family=family, tuning=tuning)
        for formula, family, tuning in COUNT_CALLS.values()
    ]
    boosted = boosted_cv_plus(training, test, 10)()[1][:, :, 0]
    ends = np.array([*(fit.intervals(test)[["lower", "upper"]] for fit in fits), boosted])
    lower = np.maximum(np.ceil(ends[..., 0]), 0)
    upper = np.maximum(np.floor(ends[..., 1]), lower)
    return np.nan_to_num(np.stack([lower, upper], axis=2))  # an empty region is scored as 0


def interval_scores():
    logging.disable(logging.INFO)  # MAPIE reports each crossing of its quantiles
    ratios = score_table(SCORED, score_frames(), flexible_intervals, (60, 200, 1000))
    draw_scores(SCORED, ratios)
    print()
    count_scores()


def count_scores():
    score_table([*COUNT_CALLS, "MAPIE CV+, boosting"], count_frames(), count_intervals, (60, 200))


def score_table(names, frames, ends_of, sizes):
    """Coverage, then the interval score and the widest interval, each over the first method's.

    The score is the width, plus 2 / alpha times any miss. It returns those of each n and frame.
    """
    header("data", "n", *names)
    ratios = {n: [] for n in sizes}
    for name, data, tested in frames:
        for n in (n for n in sizes if n < len(data)):
            rng, found = np.random.default_rng(0), []
            for _ in range(SCORE_DRAWS):
                order = rng.permutation(len(data))
                test = (data if tested is None else tested).iloc[order[n : n + MOST_TEST_ROWS]]
                lower, upper = np.array(ends_of(data.iloc[order[:n]], test)).T
                y = test[["y"]].to_numpy()
                found.append([*judged(y, lower, upper), (upper - lower).max(0)])
            coverage, score, _ = np.mean(found, axis=0)
            widest = np.max(found, axis=0)[2]
            ratios[n].append(score / score[0])
            cells = zip(coverage, ratios[n][-1], widest / widest[0], strict=True)
            row(name, n, *("{:.2f}, {:.2f}×, {:.1f}×".format(*cell) for cell in cells))
    for n, found in ratios.items():
        row("geometric mean", n, *(f"{ratio:.2f}×" for ratio in np.exp(np.log(found).mean(0))))
    return ratios
