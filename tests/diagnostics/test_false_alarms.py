"""Clean data gets a finding at most 5% of the time, whatever the model."""

import numpy as np
import pytest
from flawed import flawed

from confpredict import conformal

RUNS = 100


def normal(data, rng):
    return data["y"]


def with_subjects(data, rng):
    return data["y"] + 2 * rng.normal(size=len(data))[data["subject"]]


def serial_within_subjects(data, rng):
    """Errors of one variance that follow each other along x, so that slopes differ with no fan."""
    data["x"] = np.arange(len(data)) % 10
    lags = np.abs(np.subtract.outer(np.arange(10), np.arange(10)))
    return data["x"] + rng.multivariate_normal(np.zeros(10), 0.8**lags, len(data) // 10).ravel()


MODELS = {
    "serial clusters": (serial_within_subjects, {"cluster": "subject"}),
    "identifier": (normal, {}),
    "chosen": (
        lambda d, rng: d["z"] + np.exp(d["x"] / 4) * rng.normal(size=len(d)),
        {"spread": "x"},
    ),
    "rare counts": (lambda d, rng: rng.poisson(np.exp(d["x"] / 5 - 2)), {"family": "poisson"}),
    "binary": (lambda d, rng: rng.binomial(1, 1 / (1 + np.exp(-d["z"]))), {"family": "binomial"}),
    "costs": (lambda d, rng: rng.gamma(2, np.exp(d["x"] / 5)), {"family": "gamma"}),
    "clusters": (with_subjects, {"cluster": "subject"}),
    "random effects": (with_subjects, {"formula": "y ~ x + z + g + (1 | subject)"}),
    "survey": (normal, {"sampling_weights": "x"}),
}


@pytest.mark.parametrize(("response", "options"), MODELS.values(), ids=MODELS)
def test_false_alarms_keep_their_rate_under_each_option(response, options):
    rng, alarms = np.random.default_rng(0), 0
    for seed in range(1, RUNS + 1):
        data = flawed("none", 300, seed)
        data["y"] = response(data, rng)
        alarms += bool(
            conformal(data=data, **{"formula": "y ~ x + z"} | options).diagnostics(by="g").findings
        )
    assert alarms <= 0.05 * RUNS
