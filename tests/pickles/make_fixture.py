"""Store results in the current format: `PYTHONPATH=tests python tests/pickles/make_fixture.py`.

Run it once for each new format version, with the oldest dependencies that are supported.
Never write an existing fixture again.
"""

import pickle
from pathlib import Path

import pandas as pd
from problems import distance_from_mean
from statsmodels.genmod.families import Poisson

import confpredict as cp

data = cp.load_dataset("penguins")[::3].rename(columns={"body_mass_g": "y", "bill_depth_mm": "x"})
data = data.assign(
    day=pd.date_range("2020-01-01", periods=len(data), tz="UTC"),
    big=data["flipper_length_mm"] > 200,
    island=pd.Categorical(data["island"], ["Torgersen", "Dream", "Biscoe"], ordered=True),
)[["y", "x", "species", "island", "sex", "day", "big"]]
knots = [16, 18]
fits = {
    "ls": cp.conformal("log(y) ~ ns(x, knots = knots) + sex + day", data, by="big", weights="x"),
    "ridge": cp.conformal("y ~ . - day", data, "lower", alpha=1 / 3, method=cp.LeastSquares(0.5)),
    "polynomial": cp.conformal(
        "y ~ x", data, "upper", method=cp.Polynomial(eta=-1), confidence=0.9
    ),
    "transformation": cp.conformal("y ~ 1", data, method=cp.Transformation("-200 * x")),
    "split": cp.conformal("y ~ scale(x) + island", data, method=cp.Split(Poisson(), "pearson")),
    "normalised": cp.conformal("y ~ x", data, method=cp.Split(score="normalised", seed=2)),
    "cqr": cp.conformal("y ~ x + species", data, "equal-tailed", method="cqr"),
    "cv+": cp.conformal("y ~ np.sqrt(x)", data, method=cp.CVPlus(5)),
    "jackknife+": cp.conformal("y ~ x * species", data, method="jackknife+"),
    # The measure is imported by name on loading, as stored code suits only one Python.
    "custom": cp.conformal("y ~ 1", data[:20], method=cp.Custom(distance_from_mean, 20)),
    "chosen": cp.conformal("boxcox(y) ~ s(x) + species", data, spread="x"),
    "competing": cp.conformal(["y ~ x", "log(y) ~ x + sex"], data, level=0.8),
    "surface": cp.conformal("y ~ s(x, by=species) + (1 | island)", data),
    "slopes": cp.conformal("y ~ x + (1 + x | island)", data),
    "hump": cp.conformal("y ~ x", data, spread="s(x)"),
    "anchors": cp.conformal("y ~ te(x, big)", pd.concat([data] * 4, ignore_index=True)),
    "poisson": cp.conformal("round(y / 500) ~ sex + offset(log(x))", data, family="poisson"),
    "binomial": cp.conformal("big ~ x", data, "upper", family="binomial"),
    "gamma": cp.conformal("y ~ x", data, family="gamma", weights="1 / x"),
    "survey": cp.conformal("y ~ x", data, sampling_weights="1 + big", subset="x > 14"),
    "clusters": cp.conformal("y ~ x", data.assign(nest=data.index // 9), cluster="nest"),
    "chosen split": cp.conformal("boxcox(y) ~ te(x, big)", data, method="split", confidence=0.8),
    "chosen clusters": cp.conformal(
        "y ~ s(x) + (1 | nest)", data.assign(nest=data.index // 27), cluster="nest", spread="x"
    ),
    "negbin": cp.conformal("round(y / 20) ~ s(x) + (1 | island)", data, family="negbin"),
    "pearson folds": cp.conformal(
        "y ~ x", data, family="gamma", method=cp.CVPlus(4, score="pearson")
    ),
    "normalised folds": cp.conformal("y ~ x", data, method=cp.CVPlus(4, score="normalised")),
    "notation": cp.conformal("y ~ x", data, by="~ sex + big", alpha=0.3),
    "nested": cp.conformal("y ~ x", data.assign(nest=data.index // 9), cluster="nest/sex"),
    "mask": cp.conformal("y ~ x", data, subset=data["x"] > 14),
    "trimmed": cp.conformal("y ~ x + island", data).trimmed(),
    "reml": cp.conformal(
        "boxcox(y) ~ s(x, by=species) + (sex | island)", data, spread=["s(x)", "sex"]
    ),
    "reml surface": cp.conformal(
        ["y ~ x", "log(y) ~ te(x, day, big)"], data, weights="x", tuning="reml"
    ),
    "reml split": cp.conformal(
        "y ~ s(x, k=5, by=day) + s(day, bs='cc', period=7)", data, method="split"
    ),
    "reml clusters": cp.conformal(
        "y ~ s(x) + (x || nest)", data.assign(nest=data.index // 27), cluster="nest", tuning="reml"
    ),
    "reml negbin": cp.conformal(
        "round(y / 20) ~ s(x, k=6) + (1 | island)", data, family="negbin", method=cp.CVPlus(3)
    ),
}
new = data.dropna()[::20]
stored = {
    name: {
        "result": pickle.dumps(fit, protocol=4),
        "intervals": fit.intervals(new).to_numpy().tolist(),
        "facts": [fit.nobs, fit.guarantee, fit.exact, list(fit.calibration_index)],
    }
    for name, fit in fits.items()
}
version = fits["ls"].__getstate__()["format_version"]
rows = new.astype({"day": str, "island": str}).to_dict("list")
with Path(__file__).with_name(f"format_{version}.pickle").open("xb") as file:
    pickle.dump({"new": rows, "results": stored}, file, protocol=4)
