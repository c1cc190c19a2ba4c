"""Censored responses, from formula and frame to intervals, beside one fit by lifelines."""

import numpy as np
from lifelines import WeibullAFTFitter

from .common import frame, header, medians, ours, report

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
