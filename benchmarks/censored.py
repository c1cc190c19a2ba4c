"""Censored responses: the time beside one fit by lifelines, and the coverage of the true times."""

import numpy as np
import pandas as pd
from lifelines import WeibullAFTFitter

from confpredict import conformal

from .common import frame, header, medians, ours, report, row

PREDICTORS = [f"x{j}" for j in range(10)]
FORMULA = "Surv(time, status) ~ " + " + ".join(PREDICTORS)
CASES = {
    "90%, two-sided": {},
    "90%, lower": {"shape": "lower"},
    "90%, two-sided, independent": {"censoring": "independent"},
    "50%, two-sided": {"level": 0.5},
    "90%, two-sided, split": {"method": "split"},
}


def survival_times(rows, seed):
    """Weibull times, of which drop-out censors about two in five."""
    rng = np.random.default_rng(seed + 2)
    data = frame(rows, len(PREDICTORS), seed)[PREDICTORS]
    time = np.exp(0.2 * data.sum(axis=1)) * rng.weibull(1.5, rows)
    leaves = rng.exponential(2, rows)
    return data.assign(time=np.minimum(time, leaves), status=time <= leaves)


def against_lifelines():
    data = survival_times(10**5, 0)
    new = survival_times(10**4, 1)

    def one_fit():
        return WeibullAFTFitter().fit(data, "time", "status")

    header("work", "peer", "ours", "theirs", "ratio")
    for words, options in CASES.items():
        times = medians([ours(FORMULA, data, new, **options), one_fit], 5)
        report(words, "one WeibullAFTFitter fit", times)


# When each row leaves, given its x and its true time.
CENSORING = {
    "at the end of a trial": lambda rng, x, true: np.full(len(x), 4.0),
    "heavy drop-out": lambda rng, x, true: rng.exponential(2, len(x)),
    "drop-out that depends on x": lambda rng, x, true: rng.exponential(3 * np.exp(-1.5 * x)),
    "drop-out just before the event": lambda rng, x, true: np.where(
        rng.random(len(x)) < 0.4, 0.95 * true, np.inf
    ),
}


def trial(rows, rng, leaving):
    """Times that curve with x and have heavy tails, so that a Weibull line is wrong twice."""
    x = rng.uniform(-1, 1, rows)
    true = np.exp(x + 0.7 * x**2 + 0.4 * rng.standard_t(4, rows))
    leaves = leaving(rng, x, true)
    columns = {"x": x, "true": true, "time": np.minimum(true, leaves), "status": true <= leaves}
    return pd.DataFrame(columns)


def coverage():
    header("censoring", "censored", "`censoring=`", "lower covers", "upper covers", "median lower")
    for words, leaving in CENSORING.items():
        for censoring in ("any", "independent"):
            rng = np.random.default_rng(0)
            runs = []
            for _ in range(100):
                data, test = trial(500, rng, leaving), trial(2000, rng, leaving)
                fit = conformal("Surv(time, status) ~ x", data, censoring=censoring)
                ends = fit.intervals(test, alpha=0.2)
                holds = (ends["lower"] <= test["true"], test["true"] <= ends["upper"])
                runs.append(
                    [1 - data["status"].mean(), *map(np.mean, holds), ends["lower"].median()]
                )
            share, *figures = np.mean(runs, axis=0)
            row(words, f"{share:.0%}", f'`"{censoring}"`', *(f"{each:.3f}" for each in figures))
