"""Sets of labels and their probabilities, as tables in step with the user's rows."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from .._arrays import Floats
from .._calibration.levels import Level
from .._design.new_rows import NewRows
from .._errors import ConformalError, warn
from .._responses.interface import Regions, Verdicts
from .._responses.labels import LabelSets, WithClasses
from . import answers
from .fit import Fit


def _labels_of(fit: Fit) -> pd.Index:
    """The response's labels, as a table's columns."""
    return pd.Index(list(fit.response.classes), tupleize_cols=False)


def as_sets(fit: Fit, regions: Regions) -> LabelSets:
    assert isinstance(fit.response, WithClasses)
    return fit.response.as_sets(regions)


def label_sets(fit: Fit, new: NewRows, level: Level) -> tuple[LabelSets, list[str]]:
    """Every row's set, and what to warn of. An empty interval becomes its likeliest label."""
    answer = fit.calibration.answer(new, fit.shape, level)
    sets = as_sets(fit, answer.regions)
    is_empty = sets.empty
    sets.members[is_empty, sets.centres[is_empty].astype(int)] = 1.0
    messages = answers.explanations(fit, new, replace(answer, regions=sets), level)
    return sets.mapped(new.placed), messages


def with_likeliest_kept(plausibility: Floats, y: Floats, centres: Floats) -> Floats:
    """The plausibilities of some labels y, with 1 for a row's likeliest: every set holds it."""
    return np.where(y == np.round(centres), 1.0, plausibility)


def set_table(fit: Fit, new: NewRows, alpha: Any, level: Any) -> pd.DataFrame:
    """The table of `ConformalResults.sets`."""
    if not fit.response.classes:
        raise ConformalError(
            f"sets() is for a response of labels, and {fit.response.name} is fitted as a number. "
            "Use intervals() or quantiles(), or fit it with family='binomial', 'multinomial' or "
            "'ordinal'."
        )
    labels = _labels_of(fit)

    def table_at(each: Level) -> tuple[pd.DataFrame, list[str]]:
        sets, messages = label_sets(fit, new, each)
        columns = (Verdicts(held == 1, np.isnan(held)).column() for held in sets.listed.T)
        table = pd.DataFrame(dict(enumerate(columns)), new.index.copy())
        return table.set_axis(labels, axis=1), messages

    return answers.by_level(fit, alpha, level, table_at)


def probabilities(fit: Fit, new: NewRows) -> Floats:
    """Each label's fitted chance in the complete rows, (n_rows, n_labels); NaN at a new level."""
    assert isinstance(fit.response, WithClasses)
    found = np.full((len(new.rows), len(fit.response.classes)), np.nan)
    known = ~new.has_new_level
    if known.any():
        scores = fit.calibration.sides(fit.built_as, group=-1)[-1]  # which has everyone's scores
        found[known] = fit.response.probabilities(scores, new.rows.take(known))
    return found


def probability_table(fit: Fit, new: NewRows) -> pd.DataFrame:
    """The table of `ConformalResults.probability`."""
    warn(*new.messages)
    return pd.DataFrame(new.placed(probabilities(fit, new)), new.index.copy(), _labels_of(fit))
