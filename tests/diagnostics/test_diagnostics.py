"""Diagnostics count correctly, flag real faults, and keep their false alarm rate."""

import numpy as np
import pandas as pd
import pytest
from flawed import cures, run
from problems import SHAPES, covers, line, prose
from scipy import stats

from confpredict import Polynomial, conformal

NOISE = {
    "normal": lambda rng, n: rng.normal(size=n),
    "heavy": lambda rng, n: rng.standard_t(2, n),
    "skewed": lambda rng, n: rng.lognormal(size=n),
    "counts": lambda rng, n: rng.poisson(1.0, n),
}


def clean(n, rng, noise="normal"):
    x, z, g = rng.normal(size=n), rng.exponential(size=n), rng.choice(list("abc"), n)
    signal = 0 if noise == "counts" else x + z
    return pd.DataFrame({"y": signal + NOISE[noise](rng, n), "x": x, "z": z, "g": g})


def flagged(report):
    failed = report.checks[report.checks["flagged"]]
    assert bool(len(failed)) == bool(report.findings) and len(report.findings) <= len(failed)
    return set(zip(failed["check"], failed["against"], strict=True))


@pytest.mark.parametrize("shape", SHAPES)
def test_test_rows_are_counted_as_by_hand(shape):
    fit, test = conformal("y ~ x + z", line(), shape, alpha=0.2), line(300, seed=1)
    report, table, y = fit.diagnostics(test, by="g"), fit.intervals(test), test["y"]
    inside, low, high = covers(table, y), table["lower"], table["upper"]
    below, above = (low - y).clip(lower=0), (y - high).clip(lower=0)
    size = {"upper": high, "lower": low}.get(shape, high - low)
    score = {"upper": high - y + above / 0.2, "lower": y - low + below / 0.2}
    assert report.coverage == inside.mean() and report.efficiency == pytest.approx(size.mean())
    assert report.interval_score == pytest.approx(
        score.get(shape, size + 10 * (below + above)).mean()
    )
    exact = stats.binomtest(int(inside.sum()), 300).proportion_ci()
    assert report.coverage_interval == pytest.approx(tuple(exact))
    assert report.overall[["below", "above"]].iloc[0].tolist() == [
        (y < low).sum(),
        (y > high).sum(),
    ]
    assert (
        report.by_group["coverage"].to_dict()
        == pd.Series(inside).groupby(test["g"]).mean().to_dict()
    )
    assert report.by_fit["rows"].tolist() == [60] * 5
    assert report.by_predictor.loc["z", "coverage"].iloc[0] == inside[test["z"].rank() <= 60].mean()


def test_infinite_empty_and_missing_rows_are_counted():
    fit = conformal("y ~ x + g", line(), method=Polynomial(gamma=1))
    test = pd.DataFrame(
        {"y": [15, 15, 15, np.nan, 15], "x": [3, 1e6, 3, 3, np.nan], "g": list("aa?aa")}
    )
    report = fit.diagnostics(test)
    assert report.overall[["rows", "infinite", "empty"]].iloc[0].tolist() == [3, 1, 1]
    assert report.coverage == 2 / 3 and np.isfinite(report.efficiency)
    assert "3 used, 2 with missing values" in prose(report)
    assert fit.diagnostics(test[2:3]).efficiency == np.inf


def test_shortfalls_on_test_rows_are_found(engel):
    report = conformal("foodexp ~ income", engel[::2]).diagnostics(engel[1::2])
    assert "where income is in (1257, 4958]" in report.findings[0]
    shifted = line(200, seed=1).assign(y=lambda frame: frame["y"] + 3)
    assert "unlike the training rows" in conformal("y ~ x", line()).diagnostics(shifted).findings[0]


def test_training_rows_are_not_shown_as_evidence():
    fit = conformal("y ~ x", line())
    assert fit.diagnostics().coverage is None and "Coverage:" not in str(fit.diagnostics())
    assert "no evidence" in prose(fit.diagnostics(line()))
    assert "no evidence" not in prose(fit.diagnostics(line(seed=1)))


def test_engel_is_flagged_and_the_cure_works(engel):
    report = conformal("foodexp ~ income", engel).diagnostics()
    assert "The spread grows with income" in report.findings[0]
    assert "boxcox(foodexp)" in report.findings[0]
    for cure in cures(report.findings[0]):
        cured = run(cure, conformal("foodexp ~ income", engel))
        assert flagged(cured.diagnostics()) <= {("serial", "row order")}
    weighted = conformal("foodexp ~ income", engel.assign(w=engel["income"] ** -2), weights="w")
    assert ("spread", "income") not in flagged(weighted.diagnostics())


@pytest.mark.parametrize("method", ["ls", "split", "transformation", "jackknife+"])
@pytest.mark.parametrize(
    ("fault", "check"),
    [
        (lambda d, rng: np.linspace(0, 3, len(d)), ("trend", "row order")),
        (
            lambda d, rng: np.convolve(rng.normal(size=len(d)), np.ones(5), "same"),
            ("serial", "row order"),
        ),
        (lambda d, rng: 1.5 * (d["g"] == "b"), ("level", "g")),
        (lambda d, rng: 4 * (d["g"] == "b") * rng.normal(size=len(d)), ("spread", "g")),
        (lambda d, rng: d["x"] ** 2, ("curve", "x")),
    ],
    ids=["drift", "serial", "shifted group", "noisy group", "curve"],
)
def test_faults_are_flagged(fault, check, method):
    rng = np.random.default_rng(0)
    data = clean(400, rng)
    data["y"] += fault(data, rng)
    assert check in flagged(conformal("y ~ x + z", data, method=method).diagnostics(by="g"))


def test_by_cures_a_shifted_group():
    data = clean(300, np.random.default_rng(1))
    data["y"] += 2 * (data["g"] == "b")
    finding = conformal("y ~ x + z", data).diagnostics(by="g").findings[0]
    assert "higher where g is b" in finding
    assert conformal("y ~ x + z", data, by="g").diagnostics().findings == []


@pytest.mark.parametrize("noise", NOISE)
def test_false_alarms_keep_their_rate(noise):
    rng, alarms = np.random.default_rng(0), []
    for _ in range(300):
        data = clean(300, rng, noise)
        fit = conformal("y ~ x + z", data[:150])
        reports = fit.diagnostics(by="g"), fit.diagnostics(data[150:], by="g")
        alarms.append([bool(report.findings) for report in reports])
    assert np.mean(alarms, axis=0).max() <= 0.05


@pytest.mark.parametrize("shape", SHAPES)
def test_the_least_plausible_rows_are_those_of_leaving_each_out(shape):
    data = line().set_axis(range(100, 160))
    data.loc[117, "x"] = 40.0
    report = conformal("y ~ x", data, shape).diagnostics()
    assert report.high_leverage.index[0] == 117
    for row, plausibility in report.least_plausible["plausibility"].items():
        left_out = conformal("y ~ x", data.drop(row), shape).plausibility(data.loc[[row]])
        assert plausibility == left_out.item() <= 6 / 60


@pytest.mark.usefixtures("quiet")
@pytest.mark.parametrize("method", ["ls", "split", "cv+"])
@pytest.mark.parametrize(
    "y", [lambda d: 0 * d["x"] + 7, lambda d: d["x"] / 3], ids=["constant", "exact"]
)
def test_a_perfect_fit_has_nothing_to_flag(y, method):
    data = line().assign(y=y)
    assert conformal("y ~ x", data, method=method).diagnostics().findings == []
