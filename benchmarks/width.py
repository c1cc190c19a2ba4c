"""Coverage and mean width of 90% intervals from small training sets of real data."""

import numpy as np
import statsmodels.api as sm
from mapie.regression import CrossConformalRegressor, SplitConformalRegressor
from sklearn.linear_model import LinearRegression

from confpredict import conformal, load_dataset

from .common import header, row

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
