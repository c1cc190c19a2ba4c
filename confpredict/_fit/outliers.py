"""New rows that are flagged as outliers, with a bound on the false discovery rate.

Plausibilities under one fixed score are positively dependent, so Benjamini and Hochberg's rule
holds the rate (Bates, Candes, Lei, Romano and Sesia 2023). Any others get Benjamini and
Yekutieli's, which allows any dependence at the cost of a factor 1 + 1/2 + ... + 1/m.
"""

import math
from fractions import Fraction
from typing import Any

import numpy as np
import pandas as pd

from .._arrays import ROUNDING, Floats, Shape
from .._calibration.levels import probability, tails_of
from .._errors import ConformalError, counted, warn, warns_once
from .._methods import name_of
from .._responses.interface import Verdicts
from . import answers
from .fit import Fit


@warns_once
def outlier_table(fit: Fit, newdata: Any, fdr: Any, shape: Shape, trials: Any) -> pd.DataFrame:
    """The table of `ConformalResults.outliers`."""
    rate = probability("fdr", fdr, "For one false flag in ten use fdr=0.1.")
    if fit.method._has_folds:
        raise ConformalError(
            f"outliers() cannot be used with method={name_of(fit.method)!r}, whose plausibilities "
            "are not valid p-values. Use fit.update(method='split').outliers()."
        )
    if newdata is None or not answers.has_response(fit, table := answers.as_table(newdata)):
        raise ConformalError(
            f"outliers() needs new rows that have {fit.response.name}. For the training rows, see "
            "diagnostics().least_plausible."
        )
    plausibility = answers.plausibility(fit, table, None, shape, trials)
    p_values = plausibility.to_numpy()
    tested = ~np.isnan(p_values)
    tails = tails_of(fit.method._built_as(shape))
    # Two tails can move in opposite ways, and a censored row's score is only a bound.
    is_positively_dependent = fit.has_fixed_scores and tails == 1 and fit.spec.surv is None
    m = int(tested.sum())
    factor = 1.0 if is_positively_dependent else float(np.sum(1 / np.arange(1, m + 1)))
    adjusted = np.full(len(p_values), np.nan)
    adjusted[tested] = np.minimum(factor * _stepped_up(p_values[tested]), 1.0)
    warn(*_doubts(fit, m, rate / Fraction(factor * tails or 1), fdr))
    flags = Verdicts(adjusted <= float(rate) * (1 + ROUNDING), ~tested).column()
    found = pd.DataFrame(
        {"plausibility": p_values, "adjusted": adjusted, "outlier": flags}, plausibility.index
    )
    found.attrs["rule"] = "Benjamini-" + ("Hochberg" if is_positively_dependent else "Yekutieli")
    return found


def _stepped_up(p_values: Floats) -> Floats:
    """For the i-th smallest of m p-values, the least of m p_(j) / j over j >= i.

    statsmodels has this too, but takes far longer to import than all else here takes to run.
    """
    order = np.argsort(-p_values)
    adjusted = np.empty(len(order))
    ranks = np.arange(len(order), 0, -1)
    adjusted[order] = np.minimum.accumulate(len(order) * p_values[order] / ranks)
    return adjusted


def _doubts(fit: Fit, m: int, rate: Fraction, fdr: float) -> list[str]:
    """Warnings if the rate has no proof, or if one outlier among m rows could not be flagged.

    That takes 1 / (n + 1) <= rate / m, where `rate` is what the tails and the rule leave of `fdr`.
    """
    found = []
    if not fit.exact:
        found.append("The false discovery rate of this fit has no proof. summary() says why.")
    enough = math.ceil(m / rate) - 1
    n = min(fit.calibration.sizes)
    if fit.method._has_proof and n < enough:
        where = " in each group" if fit.spec.by else ""
        found.append(
            f"A lone outlier among {counted(m, 'row')} cannot be flagged at fdr={float(fdr):g}, "
            f"however far out: that needs {counted(enough, fit.scored_unit)}{where}, and the fit "
            f"has {n:,}. It takes {math.ceil((enough + 1) / (n + 1)):,} or more together. Use more "
            "training rows, fewer new ones or a larger fdr."
        )
    return found
