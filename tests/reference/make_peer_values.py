"""Write peer_values.csv from MAPIE 1.6.0 and online-cp 0.4.0.

Run `python tests/reference/make_peer_values.py` with the `benchmarks` extra installed.
"""

from pathlib import Path

import numpy as np
import pandas as pd
from mapie.regression import CrossConformalRegressor, SplitConformalRegressor
from online_cp import ConformalRidgeRegressor
from sklearn.linear_model import LinearRegression

from confpredict import conformal, load_dataset

records = []
for name, percent in [("example_a", 10), ("example_b", 20), ("example_c", 5)]:
    data = load_dataset(name)
    training, new, alpha = data[:93], data[93:], percent / 100
    x, y, x_new = training.to_numpy()[:, 1:], training["y"].to_numpy(), new.to_numpy()[:, 1:]
    found = {}

    calibrating = training.index.isin(
        conformal("y ~ .", training, method="split").calibration_index
    )
    model = LinearRegression().fit(x[~calibrating], y[~calibrating])
    split = SplitConformalRegressor(model, 1 - alpha, prefit=True)
    split.conformalize(x[calibrating], y[calibrating])
    found["split", "two-sided"] = split.predict_interval(x_new)[1][:, :, 0]

    jackknife = CrossConformalRegressor(LinearRegression(), 1 - alpha, method="plus", cv=-1)
    jackknife.fit_conformalize(x, y)
    found["jackknife+", "two-sided"] = jackknife.predict_interval(x_new)[1][:, :, 0]

    ridge = ConformalRidgeRegressor(a=0, studentised=True)
    ridge.learn_initial_training_set(np.column_stack([np.ones(len(x)), x]), y)
    for shape, bounds in [("upper", "upper"), ("lower", "lower"), ("equal-tailed", "both")]:
        regions = [ridge.predict(np.append(1, row), epsilon=alpha, bounds=bounds) for row in x_new]
        found["ls", shape] = [(region.lower, region.upper) for region in regions]

    for (method, shape), ends in found.items():
        records += [(name, alpha, method, shape, *pair) for pair in ends]

table = pd.DataFrame(records, columns=["data", "alpha", "method", "shape", "lower", "upper"])
table.to_csv(Path(__file__).with_name("peer_values.csv"), index=False, float_format="%.13g")
