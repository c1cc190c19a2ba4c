"""The fit to all rows against lme4 and mgcv, whose values make_reml_values.R froze."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from confpredict import CVPlus, conformal

REFERENCE = Path(__file__).parent.parent / "reference"
DATA = pd.read_csv(REFERENCE / "reml_data.csv")
LME4 = pd.read_csv(REFERENCE / "reml_lme4.csv", keep_default_na=False)
MGCV = pd.read_csv(REFERENCE / "reml_mgcv.csv")


def in_our_words(formula, group, effect):
    """lme4 numbers a grouping that comes twice, and writes fb for our f[T.b]."""
    group = {"f:g": "g:f"}.get(group, group.split(".")[0])
    if effect in ("fa", "fb", "fc"):
        is_contrast = group == "fixed" or "0 + f" not in formula
        effect = f"f[{'T.' * is_contrast}{effect[1]}]"
    return f"{group} {effect}".strip()


@pytest.mark.parametrize("formula", LME4["formula"].unique())
def test_standard_deviations_are_within_two_percent_of_lme4(formula):
    weights = "w" if formula.startswith("weighted") else None
    fit = conformal(formula, DATA, tuning="reml", weights=weights)
    deviations, correlations, fixed = {}, {}, []
    for _, group, first, second, value in LME4[LME4["formula"] == formula].to_numpy():
        name = in_our_words(formula, group, first)
        if group == "fixed":
            fixed.append(value)
        elif second:
            correlations[f"{name}, {in_our_words(formula, group, second).split()[1]}"] = value
        else:
            deviations[name] = value
    assert fit.chosen["sd"] == pytest.approx(deviations, rel=0.02)
    assert fit.chosen["corr"] == pytest.approx(correlations, abs=0.01)
    assert fit.params.to_numpy() == pytest.approx(fixed, abs=0.002)


CURVES = {
    "curves": "s(x) + s(z)",
    "wiggly": "s(x, k=30)",
    "seasonal": "t + s(month, bs='cc', period=12, k=12)",
    "varying": "s(x, by=z)",
    "grouped": "f + s(x, by=f)",
    "surface": "te(x, t)",
    "counts": "s(x)",
}


@pytest.mark.parametrize("response", CURVES)
def test_curves_are_within_a_tenth_of_the_noise_of_mgcv(response):
    family = "poisson" if response == "counts" else None
    formula = f"{response} ~ {CURVES[response]}"
    # Under CV+ the fitted values are those of all rows.
    fit = conformal(formula, DATA, tuning="reml", method=CVPlus(folds=2), family=family)
    noise = np.sqrt(MGCV[response]) if family else 1.0
    gaps = (fit.fittedvalues - MGCV[response]) / noise
    assert np.sqrt(np.mean(gaps**2)) < 0.1
