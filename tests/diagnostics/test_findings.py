"""A cause gives one finding, and its cure runs, removes it, and does no harm."""

import numpy as np
import pandas as pd
import pytest
from flawed import cures, flawed, run
from problems import covers, prose
from sklearn.dummy import DummyRegressor
from sklearn.linear_model import Ridge

from confpredict import CVPlus, Prefit, Split, conformal

# Each fault, with words of its finding and of its first cure.
FAULTS = {
    "curve": ("scores curve with x", "s(x)"),
    "growing": ("spread grows with x", "spread='x'"),
    "wide middle": ("spread is largest in the middle of x", "spread='s(x)'"),
    "narrow middle": ("spread is smallest in the middle of x", "spread='s(x)'"),
    "curved and growing": ("curve with x and the spread grows", "s(x)', spread='x'"),
    "proportional": ("middle of x", "spread='s(x)'"),
    "product": ("the fitted value", "boxcox(y)"),
    "counts": ("the fitted value", "family='negbin'"),
    "overdispersed": ("overdispersed", "family='negbin'"),
    "binary": ("the fitted value", "family='binomial'"),
    "interaction": ("effect of x differs by z", "te(x, z)"),
    "curves by group": ("effect of x differs by g", "te(x, g)"),
    "shifted group": ("higher where g is b", "(1 | g)"),
    "noisy group": ("larger where g is b", "by='g'"),
    "omitted": ("differ by kind", "(1 | kind)"),
    "subjects": ("same subject are alike", "cluster='subject'"),
    "fan": ("spread grows with x", "spread='x'"),
}
# The fits that are not the plain y ~ x + z.
FITS = {
    "proportional": {"spread": "x"},
    "overdispersed": {"family": "poisson"},
    "curves by group": {"formula": "y ~ s(x) + z + g"},
    "fan": {"cluster": "subject", "method": "cv+"},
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
def test_a_cause_has_one_finding_whose_cure_removes_it_and_does_no_harm(fault):
    # Every fourth row is fitted, but a subject stays whole where the fit is for a new one.
    data = flawed(fault, 2400)
    is_fitted = (data["subject"] if fault in ("fan", "subjects") else data.index) % 4 == 0
    test = data[~is_fitted][:600]
    fit = conformal(data=data[is_fitted], **{"formula": "y ~ x + z"} | FITS.get(fault, {}))
    (finding,) = fit.diagnostics(by="g").findings
    words, cure = FAULTS[fault]
    assert words in finding and cure in cures(finding)[0]
    cured = run(cures(finding)[0], fit)
    assert cured.diagnostics(by="g").findings == []
    assert ("proof is weaker" in finding) == (fit.guarantee >= 0.9 > cured.guarantee)
    before, after = fit.diagnostics(test), cured.diagnostics(test)
    assert after.overall["infinite"].item() == 0
    if fault == "binary":  # a width says nothing of 0 and 1, so count how often both are kept
        kept = [
            np.mean(covers(t, 0) & covers(t, 1)) for t in (fit.predict(test), cured.predict(test))
        ]
        assert kept[1] <= kept[0] and after.coverage > 0.88
        return
    # cluster= buys a guarantee and not a better model, so its score only stays level.
    assert after.interval_score <= before.interval_score * (1.01 if fault == "subjects" else 1)


def test_a_random_intercept_serves_more_rows_of_the_same_subjects_and_rare_ones():
    data = flawed("subjects", 1200)
    data.loc[::40, "subject"] += 1000  # these occur once
    fit = conformal("y ~ x + z", data[::2], sampling_weights="1 + (z > 0)")
    (finding,) = fit.diagnostics().findings
    assert cures(finding) == ["fit.update('. ~ . + (1 | subject)')"]
    cured = run(cures(finding)[0], fit)
    before, after = fit.diagnostics(data[1::2]), cured.diagnostics(data[1::2])
    assert cured.diagnostics().findings == [] and after.overall["infinite"].item() == 0
    assert after.interval_score < 0.7 * before.interval_score


@pytest.mark.parametrize("noisy", range(1, 7))
def test_by_may_name_a_numeric_predictor(noisy):
    rng = np.random.default_rng(0)
    x = rng.integers(1, 7, 600)
    y = 0.3 * (x - 3.5) ** 2 + np.where(x == noisy, 4, 1) * rng.normal(size=600)
    findings = conformal("y ~ x", {"x": x, "y": y}).diagnostics(by="x").findings
    (of_group,) = [finding for finding in findings if f"larger where x is {noisy}" in finding]
    assert cures(of_group) == ["fit.update(by='x')"]
    assert any("s(x)" in finding for finding in findings)


def test_an_omitted_predictor_is_not_taken_for_a_cluster():
    (finding,) = conformal("y ~ x + z", flawed("omitted")).diagnostics().findings
    assert "cluster=" not in finding and "guarantee" not in finding


def test_a_few_clusters_that_fan_out_are_found():
    """The sizes, and the standard deviations, are those of lme4's fit to its sleepstudy."""
    rng, n_found = np.random.default_rng(0), 0
    subject, day = np.divmod(np.arange(180), 10)
    for _ in range(20):
        y = rng.normal(0, 25, 18)[subject] + rng.normal(10, 6, 18)[subject] * day
        data = {"y": y + rng.normal(0, 26, 180), "day": day, "subject": subject}
        findings = conformal("y ~ day", data, cluster="subject").diagnostics().findings
        n_found += any("spread grows with day" in finding for finding in findings)
    assert n_found >= 12


def test_a_cure_that_would_be_too_large_to_fit_is_not_offered(monkeypatch):
    fit = conformal("y ~ x + z", flawed("curve"))
    monkeypatch.setattr("confpredict._methods.chosen.size._MOST_OPERATIONS", 1)
    (finding,) = fit.diagnostics().findings
    assert "No cure" in finding


@pytest.mark.parametrize("options", OPTIONS.values(), ids=OPTIONS)
@pytest.mark.parametrize("fault", ["curve", "growing", "wide middle", "counts", "subjects"])
def test_cures_run_under_other_options_and_keep_what_was_asked(fault, options, request):
    data = flawed(fault, 1200)
    fit = conformal("y ~ x + z", data, **options)
    findings = fit.diagnostics().findings
    takes_it = (fault, options) in [("subjects", OPTIONS["cluster"]), ("growing", OPTIONS["cqr"])]
    assert findings or takes_it
    # The cure for counts is a family, which cannot stand beside a model of the user's own.
    incurable = fault == "counts" and "own" in request.node.name
    for finding in findings:
        assert ("No cure" in finding) == incurable
        assert bool(cures(finding)) != incurable
        for cure in cures(finding):
            cured = run(cure, fit, data)
            assert (cured.alpha, cured.shape) == (fit.alpha, fit.shape)
            assert cured.confidence == fit.confidence
            assert finding not in cured.diagnostics().findings
            if "own" in request.node.name:
                assert isinstance(cured.method.model, Ridge)
            for name in ("cluster", "sampling_weights", "by", "confidence"):
                assert f"{name}=None" not in cure


def test_a_model_fitted_elsewhere_gets_a_cure_that_runs():
    other = flawed("noisy group", seed=1)
    model = Prefit(Ridge().fit(other[["x", "z"]], other["y"]))
    fit = conformal("y ~ x + z", flawed("noisy group"), method=model)
    (finding,) = fit.diagnostics(by="g").findings
    assert cures(finding) == ["fit.update(by='g')"]
    assert run(cures(finding)[0], fit).diagnostics().findings == []


def test_sorted_counts_are_told_of_their_overdispersion_and_not_to_backtest():
    data = flawed("overdispersed").drop(columns="subject").sort_values("y")
    report = conformal("y ~ x + z", data, family="poisson").diagnostics()
    (finding,) = report.findings
    mu = conformal("y ~ x + z", data, family="poisson").fittedvalues
    stated = float(finding.split("they vary ")[1].split()[0])
    assert stated == pytest.approx(((data["y"] - mu) ** 2 / mu).sum() / 597, rel=0.02)
    assert "backtest" not in str(report) and "sorted by the response" in prose(report)


@pytest.mark.parametrize(
    "dated",
    [
        lambda data: data.assign(week=np.arange(600) // 7),
        lambda data: data.assign(when=pd.date_range("2020", periods=600)),
        lambda data: data.set_index(pd.date_range("2020", periods=600)),
    ],
)
def test_drift_leads_to_a_backtest_only_in_a_series(dated):
    data = flawed("drift").drop(columns="subject")
    (finding,) = conformal("y ~ x + z", data).diagnostics().findings
    assert "drift up" in finding and "merely sorted" in finding and not cures(finding)
    (finding,) = conformal("y ~ x + z", dated(data)).diagnostics().findings
    assert cures(finding) == ["backtest(fit.formula, data)"]


def test_a_backtest_covers_under_drift():
    data = flawed("drift").drop(columns="subject").assign(t=np.arange(600))
    fit = conformal("y ~ x + z", data)
    (finding,) = fit.diagnostics().findings
    assert run(cures(finding)[0], fit, data).coverage == pytest.approx(0.9, abs=0.02)


@pytest.mark.parametrize("rendering", ["as_text", "as_html", "as_latex", "as_csv"])
def test_findings_come_before_the_tables(rendering):
    fit = conformal("y ~ x + z", flawed("wide middle"))
    scores = getattr(fit.diagnostics(), rendering)()
    assert scores.index("Findings") < scores.index("have structure") and "bulge" not in scores
    tested = getattr(fit.diagnostics(flawed("wide middle", seed=1)), rendering)()
    assert tested.index("Findings") < tested.index("Coverage by")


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
