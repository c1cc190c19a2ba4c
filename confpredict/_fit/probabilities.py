"""The chance that a response is at most a limit, or above it, as tables in step with the rows.

Among n scores and the new row's own, it is (those at most the limit's + 1/2) / (n + 1). That is
never 0 or 1, so a centile has a finite z-score. Sampling weights and clusters enter as masses.
"""

from typing import Any

import numpy as np
import pandas as pd
from pandas.api.types import is_list_like

from .._arrays import Floats, Side
from .._design.new_rows import NewRows
from .._errors import ConformalError, rows_named, shown, warn, warns_once
from .._frames.columns import numbers
from .._frames.table import Table
from . import answers, label_answers
from .fit import Fit
from .survival_curve import survival

# A step past a limit, as a share of the responses' range, that leaves any tie with it behind.
_PAST_TIES = 1e-9


@warns_once
def probability(fit: Fit, newdata: Any, below: Any, above: Any, trials: Any) -> Any:
    """What `ConformalResults.probability` gives."""
    if below is not None and above is not None:
        raise ConformalError(
            f"below={shown(below)} and above={shown(above)} ask two questions. Give one. For the "
            "chance of a range, give both of its ends to below=, and subtract."
        )
    argument, limits = ("below", below) if above is None else ("above", above)
    new = answers.asked_rows(fit, newdata, trials)
    if fit.response.classes:
        if limits is not None:
            raise ConformalError(
                f"{argument}= is for a response of numbers, and {fit.response.name} has labels. "
                "probability(newdata) gives each label's chance; add up those that you want."
            )
        return label_answers.probability_table(fit, new)
    answers.check_has_quantiles(fit, "probability()")
    warn(*new.messages)
    if limits is None:
        return pd.Series(_centiles(fit, new, newdata), new.index.copy(), name="probability")

    def chances(limit: Any) -> Floats:
        values = answers.one_for_each_row(argument, limit, new.index)
        if len(values) != len(new.index):
            raise ConformalError(f"{argument} has {len(values):,} values for one row. Give a list.")
        _warn_of_scale(fit, argument, values)
        at_most = new.placed(_at_most(fit, new, values[new.complete]))
        return at_most if argument == "below" else 1 - at_most

    if isinstance(limits, pd.Series) or not is_list_like(limits):
        return pd.Series(chances(limits), new.index.copy(), name="probability")
    limits = list(limits)
    columns = np.reshape([chances(limit) for limit in limits], (len(limits), len(new.index)))
    return pd.DataFrame(columns.T, new.index.copy(), pd.Index(limits, name=argument))


def _centiles(fit: Fit, new: NewRows, newdata: Any) -> Floats:
    """The chance of a response that is at most each row's own; NaN if that is censored."""
    if newdata is None or not answers.has_response(fit, new.table):
        raise ConformalError(
            f"probability() needs below= or above=, or else newdata that has {fit.response.name}, "
            "for its centile. For the chance of each label, fit family='binomial', 'multinomial' "
            "or 'ordinal'."
        )
    y = fit.response.read(new)
    bounds = fit.response.bounds(new)
    if bounds is not None:
        y = np.where(bounds.is_exact, y, np.nan)
    return new.placed(_at_most(fit, new, y[new.complete]))


def _warn_of_scale(fit: Fit, argument: str, limits: Floats) -> None:
    """Warn of a limit that suits the response's column, and not the left side that is fitted."""
    response = fit.response
    least, most = response.extent
    outside = limits[(limits < least) | (limits > most)]
    if len(outside) and answers.original_column(response):
        warn(
            f"{argument}={outside[0]:g} is taken as a value of {response.name}, which runs from "
            f"{least:.4g} to {most:.4g}. For a limit on the original scale, pass "
            "back_transform=True."
        )


def _at_most(fit: Fit, new: NewRows, limits: Floats) -> Floats:
    """P(Y <= limit) for the complete rows, on the scale of `fit.response`."""
    if fit.spec.surv is not None:
        found = 1 - survival(fit, new, limits)
    elif fit.response is fit.response.as_fitted:
        found = _of_left_side(fit, new, limits, "lower")
    else:
        found = _transformed(fit, new, limits)
    unanswerable = fit.calibration.unanswerable(new)
    if unanswerable.any():
        rows = rows_named(new.index[new.complete][unanswerable])
        warn(f"For {rows} the probability is NaN: {fit.fitted.caveats.unanswerable}.")
    return np.where(unanswerable | new.has_new_level, np.nan, found)


def _transformed(fit: Fit, new: NewRows, limits: Floats) -> Floats:
    """The same for limits of a column such as y, when the left side is log(y)."""
    table = new.complete_table
    inverse = fit.response.inverse_at(table)
    ends = [inverse.point(np.full(len(limits), end)) for end in (-np.inf, np.inf)]
    is_below = limits <= np.minimum(*ends)
    is_above = limits >= np.maximum(*ends)
    inside = np.where(is_below | is_above, np.nan, limits)
    columns = {name: table[name] for name in fit.spec.response.node.columns() if table.find(name)}
    columns[inverse.column] = numbers(inside)  # new rows need not have that column
    left_side = fit.encoder.response(Table.of(columns, table.index))
    found = _of_left_side(fit, new, left_side, "upper" if inverse.decreasing else "lower")
    return np.select([is_below, is_above], [0.0, 1.0], found)


def _of_left_side(fit: Fit, new: NewRows, limits: Floats, side: Side) -> Floats:
    """The chance of each limit or beyond it: below for the lower side, and above for the upper."""
    least = fit.response.as_fitted.least if fit.support is None else 0.0
    most = np.inf if fit.support is None else fit.support.most(new.rows)
    is_below = limits < least
    is_above = limits >= most
    if fit.response.is_whole:  # a count stands for all within a half of it
        limits = np.floor(limits) + 0.5
    limits = np.where(is_below | is_above, np.nan, limits)
    found = fit.calibration.tail_share(new, side, limits)
    if fit.method._fits_quantiles:  # each half of the distribution has a model of its own
        other: Side = "upper" if side == "lower" else "lower"
        step = _PAST_TIES * np.ptp(fit.design.y) * (1 if side == "lower" else -1)
        rest = fit.calibration.tail_share(new, other, np.where(found > 0.5, limits + step, np.nan))
        found = np.where(found > 0.5, np.maximum(1 - rest, 0.5), found)
    return np.select([is_below, is_above], [float(side == "upper"), float(side == "lower")], found)
