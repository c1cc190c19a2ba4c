"""A cause gives one finding, and its cure runs on the fit and removes it."""

import numpy as np
import pandas as pd
import pytest
from flawed import cures, flawed, run
from sklearn.dummy import DummyRegressor
from sklearn.linear_model import Ridge

from confpredict import Backtest, CVPlus, Prefit, Split, conformal

# Each fault, with words of its finding and of its first cure.
FAULTS = {
    "curve": ("scores curve with x", "s(x)"),
    "growing": ("spread grows with x", "spread='x'"),
    "wide middle": ("spread is largest in the middle of x", "spread='-abs(x - "),
    "narrow middle": ("spread is smallest in the middle of x", "spread='-abs(x - "),
    "curved and growing": ("curve with x and the spread grows", "s(x)', spread='x'"),
    "product": ("the fitted value", "boxcox(y)"),
    "counts": ("the fitted value", "family='poisson'"),
    "binary": ("the fitted value", "family='binomial'"),
    "interaction": ("curve with the fitted value", ".^2"),
    "shifted group": ("higher where g is b", "by='g'"),
    "noisy group": ("larger where g is b", "by='g'"),
    "subjects": ("same subject are alike", "cluster='subject'"),
}
OPTIONS = {
    "confidence": {"method": "split", "confidence": 0.9},
    "polynomial": {"method": "polynomial", "confidence": 0.9, "shape": "upper"},
    "cluster": {"cluster": "subject"},
    "survey": {"sampling_weights": "1 + (z > 0)"},
    "by": {"by": "g", "alpha": 0.2},
    "weights": {"weights": "1 + (z > 0)"},
    "cqr": {"method": "cqr"},
    "own split": {"method": Split(Ridge())},
    "own folds": {"method": CVPlus(model=Ridge())},
}


@pytest.mark.parametrize("fault", FAULTS)
def test_a_cause_has_one_finding_and_each_cure_removes_it(fault):
    fit = conformal("y ~ x + z", flawed(fault))
    (finding,) = fit.diagnostics(by="g").findings
    words, cure = FAULTS[fault]
    assert words in finding and cure in cures(finding)[0]
    for cure in cures(finding):
        assert run(cure, fit).diagnostics(by="g").findings == []


def test_a_spread_in_proportion_to_a_column_is_cured_by_weights_once_spread_has_been_tried():
    fit = conformal("y ~ x + z", flawed("proportional"), spread="x")
    (finding,) = fit.diagnostics(by="g").findings
    assert cures(finding) == ["fit.update(weights='1 / x^2')"]
    assert run(cures(finding)[0], fit).diagnostics(by="g").findings == []


# A split can leave all of a subject's rows out of the fit, and says so.
@pytest.mark.filterwarnings("ignore:No fitting row has factor")
@pytest.mark.parametrize("options", OPTIONS.values(), ids=OPTIONS)
@pytest.mark.parametrize("fault", ["curve", "growing", "wide middle", "counts", "subjects"])
def test_cures_run_under_other_options_and_keep_what_was_asked(fault, options):
    data = flawed(fault, 1200)
    fit = conformal("y ~ x + z", data, **options)
    findings = fit.diagnostics().findings
    takes_it = (fault, options) in [("subjects", OPTIONS["cluster"]), ("growing", OPTIONS["cqr"])]
    assert findings or takes_it
    for finding in findings:
        assert cures(finding) or "No change" in finding
        for cure in cures(finding):
            cured = run(cure, fit, data)
            assert (cured.alpha, cured.shape) == (fit.alpha, fit.shape)
            if not isinstance(cured, Backtest):
                assert cured.confidence == fit.confidence
                assert finding not in cured.diagnostics().findings
            for name in ("cluster", "sampling_weights", "by", "confidence"):
                assert f"{name}=None" not in cure


def test_a_model_fitted_elsewhere_gets_a_cure_that_runs():
    other = flawed("noisy group", seed=1)
    model = Prefit(Ridge().fit(other[["x", "z"]], other["y"]))
    fit = conformal("y ~ x + z", flawed("noisy group"), method=model)
    (finding,) = fit.diagnostics(by="g").findings
    assert cures(finding) == ["fit.update(by='g')"]
    assert run(cures(finding)[0], fit).diagnostics().findings == []


def test_overdispersed_counts_lead_to_the_negative_binomial():
    fit = conformal("y ~ x + z", flawed("overdispersed"), family="poisson")
    (finding,) = fit.diagnostics().findings
    assert "NegativeBinomial" in cures(finding)[0]
    assert run(cures(finding)[0], fit).diagnostics().findings == []


def test_drift_leads_to_a_backtest_that_covers():
    data = flawed("drift").drop(columns="subject")
    fit = conformal("y ~ x + z", data)
    (finding,) = fit.diagnostics().findings
    assert "drift up" in finding
    assert run(cures(finding)[0], fit, data).coverage == pytest.approx(0.9, abs=0.02)


@pytest.mark.parametrize("labels", [lambda s: s, lambda s: "P" + s.astype(str)])
@pytest.mark.parametrize("by", [None, "who"])
def test_a_subject_effect_is_found_in_shuffled_rows(labels, by):
    data = flawed("subjects").sample(frac=1, random_state=0)
    data["who"] = labels(data.pop("subject"))
    fit = conformal("y ~ x + z", data)
    (finding,) = fit.diagnostics(by=by).findings
    # The subjects' variance is 4 and the noise's is 1.
    assert "same who are alike" in finding
    checks = fit.diagnostics(by=by).checks.set_index("check")
    assert checks.loc["cluster", "correlation"] == pytest.approx(4 / 5, abs=0.08)


def test_an_unused_measurement_is_not_taken_for_an_identifier():
    data = flawed("none").drop(columns="subject")
    data["age"] = np.random.default_rng(0).integers(20, 60, len(data))
    data["y"] += data["age"] / 5
    assert "cluster" not in set(conformal("y ~ x + z", data).diagnostics().checks["check"])


def test_many_causes_give_four_findings_with_the_worst_first():
    rng = np.random.default_rng(0)
    data = pd.DataFrame(rng.uniform(-1, 1, (6000, 6)), columns=list("abcdef"))
    data["subject"] = rng.permutation(6000) // 10
    data["y"] = (data[list("abcdef")] ** 2) @ [1.0, 4.0, 1.5, 3.0, 1.0, 2.0]
    data["y"] += rng.normal(size=600)[data["subject"]] + rng.normal(size=6000)
    report = conformal("y ~ a + b + c + d + e + f", data).diagnostics()
    assert len(report.findings) == 4 and "same subject" in report.findings[0]
    assert [cures(finding)[0][-6:-2] for finding in report.findings[1:]] == ["s(b)", "s(d)", "s(f)"]
    assert set(report.checks.query("flagged and check == 'curve'")["against"]) >= set("abcdef")


def test_a_cure_is_printed_on_one_line():
    report = conformal("y ~ x + z", flawed("curved and growing")).diagnostics()
    assert cures(report.findings[0])[0] in str(report)


@pytest.mark.parametrize("score", ["normalised", "normalized"])
def test_a_cure_is_never_the_score_that_is_in_use(score):
    method = Split(DummyRegressor(), score)  # its learned scale is constant
    (finding,) = conformal("y ~ x", flawed("growing", 2000), method=method).diagnostics().findings
    assert "spread grows with x" in finding and "score='normalised'" not in finding
