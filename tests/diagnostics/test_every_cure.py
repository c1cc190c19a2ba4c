"""Every cure in the table runs as printed, and so does the advice of summaries and messages."""

import re

import numpy as np
import pandas as pd
import pytest
from everyday import said
from flawed import flawed, run
from problems import prose
from sklearn.linear_model import Ridge

from confpredict import ConformalWarning, Split, conformal
from confpredict._diagnostics import cures as table
from confpredict._diagnostics.checks import FITTED
from confpredict._diagnostics.cures import Fault, cure_for

# Faults that reach each line of the table, whether or not the data has them.
FAULTS = [
    Fault({"curve": True}, "x"),
    Fault({"curve": True, "spread": True}, "x"),
    Fault({"curve": True, "spread": True}, FITTED),
    Fault({"stiff": True}, "x"),
    Fault({"interaction": True}, "x", ("g",)),
    Fault({"spread": True}, "x"),
    Fault({"bulge": True}, "z"),
    Fault({"spread": True}, FITTED),
    Fault({"dispersion": True}),
    Fault({"level": True}, "x"),
    Fault({"level": True}, groups=("g",)),
    Fault({"spread": True}, groups=("g",)),
    Fault({"omitted": True}, groups=("subject",)),
    Fault({"cluster": True}, groups=("subject",)),
    Fault({"sets": True}, groups=("g",)),
]
# The data's fault, a formula and options.
FITS = {
    "line": ("product", "y ~ x + z", {}),
    "spread": ("product", "y ~ s(x) + z", {"spread": "x"}),
    "reml": ("product", "y ~ s(x) + z", {"tuning": "reml"}),
    "groups": ("fan", "y ~ x + (1 | subject)", {"spread": "z", "tuning": "reml"}),
    "clusters": ("product", "y ~ x + z", {"cluster": "subject"}),
    "by": ("product", "log(y) ~ x + z", {"by": "g"}),
    "weights": ("product", "y ~ x + z", {"weights": "1 + (z > 0)"}),
    "survey": ("product", "y ~ x + z", {"sampling_weights": "1 + (z > 0)"}),
    "confidence": ("product", "y ~ x + z", {"method": "split", "confidence": 0.8}),
    "measure": ("none", "y ~ x + z + g", {"method": "polynomial", "shape": "upper"}),
    "quantiles": ("product", "y ~ x + z", {"method": "cqr"}),
    "own model": ("product", "y ~ x + z", {"method": Split(Ridge())}),
    "whole numbers": ("counts", "y ~ x + z", {}),
    "poisson": ("overdispersed", "y ~ x + z", {"family": "poisson"}),
    "binomial": ("binary", "y ~ x + z", {"family": "binomial", "method": "split"}),
}


def fit_of(name):
    fault, formula, options = FITS[name]
    return conformal(formula, flawed(fault, 240), **options)


def test_the_faults_reach_every_line_and_the_fits_every_cure(monkeypatch, quiet):
    assert {fault.name for fault in FAULTS} == set(table._CURES)
    fits = [fit_of(name)._fit for name in FITS]
    for name, line in dict(table._CURES).items():
        for cure in line:
            monkeypatch.setitem(table._CURES, name, (cure,))
            asked = ((fit, fault) for fit in fits for fault in FAULTS if fault.name == name)
            assert any(cure_for(*each) for each in asked), (name, cure.__name__)


@pytest.mark.parametrize("name", FITS)
def test_every_cure_that_can_be_printed_runs_and_changes_the_fit(name, monkeypatch, quiet):
    fit = fit_of(name)
    printed = set()
    for line, cures in dict(table._CURES).items():
        for cure in cures:  # alone, as a later one is printed when those before it do not suit
            monkeypatch.setitem(table._CURES, line, (cure,))
            calls = (cure_for(fit._fit, fault) for fault in FAULTS if fault.name == line)
            printed |= set(map(str, filter(None, calls)))
    assert len(printed) >= 3
    new = flawed(FITS[name][0], 240)[:3]
    for text in sorted(printed):
        cured = run(text, fit)
        assert np.isfinite(cured.intervals(new)["upper"]).all(), text
        assert prose(cured.summary()) != prose(fit.summary()), text


@pytest.mark.parametrize("n", [30, 240])
@pytest.mark.parametrize("name", FITS)
def test_each_method_that_a_summary_recommends_is_accepted(name, n, quiet):
    fault, formula, options = FITS[name]
    fit = conformal(formula, flawed(fault, n), **options)
    offered = r"method='([^']+)'(?:, with (\(1 \| \w+\)) in the formula)?"
    for method, term in set(re.findall(offered, prose(fit.summary()))):
        assert fit.update(f". ~ . + {term}" if term else None, method=method).nobs == fit.nobs


def test_curves_that_differ_by_a_factor_in_many_clusters_get_a_quick_cure():
    fit = conformal("y ~ s(x) + z + g", flawed("curves by group", 1000), cluster="subject")
    (finding,) = fit.diagnostics().findings
    assert "te(x, g)" in finding and ("tuning='reml'" in finding or "'cv+'" in finding)


def test_a_lone_predictor_is_not_told_to_interact_with_itself():
    fit = conformal("y ~ s(x) + (1 | subject)", flawed("fan"))
    call = cure_for(fit._fit, Fault({"curve": True}, FITTED))
    assert "(1 + x | subject)" in str(call)
    assert (
        cure_for(conformal("y ~ s(x)", flawed("none"))._fit, Fault({"curve": True}, FITTED)) is None
    )


def test_known_variances_identify_a_random_effect_for_each_row():
    rng = np.random.default_rng(0)
    vi = rng.uniform(0.01, 0.5, 13)
    data = pd.DataFrame({"yi": rng.normal(0, np.sqrt(vi + 0.3)), "vi": vi, "study": range(13)})
    assert said(lambda: conformal("yi ~ 1 + (1 | study)", data, weights="1 / vi")) == ""
    fit = conformal("yi ~ 1 + (1 | study)", data, weights="1 / vi")
    ends = fit.intervals({"study": [99], "vi": [np.median(vi)]})
    assert f"{ends['upper'].item():.3f}" in prose(fit.summary())
    assert "differs in every row" in said(lambda: conformal("yi ~ 1 + (1 | study)", data))


@pytest.mark.parametrize("method", [None, "split", "cv+"])
def test_a_line_that_has_fallen_below_zero_is_named_as_the_cause(method):
    rng = np.random.default_rng(0)
    x = rng.uniform(0, 10, 100)
    data = {"y": 22 - 2 * x + rng.normal(0, 0.4, 100), "x": x}
    fit = conformal("boxcox(y) ~ x", data, method=method)
    with pytest.warns(ConformalWarning, match="empty.*fallen to 0 or below"):
        fit.intervals({"x": [14]})
