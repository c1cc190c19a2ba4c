"""A binomial response of one trial. Its intervals, from 0 to 1, also stand for sets of labels."""

from typing import Any

import numpy as np

from .._arrays import Floats, Mask, Rows
from .._scores.scores import Scores
from .interface import Regions
from .intervals import Intervals
from .labels import LabelSets, WithClasses
from .numbers import Number


class TwoLabels(Number, WithClasses):
    """0 is the first label and 1 the second. A centre is the chance of the second."""

    @property
    def classes(self) -> tuple[Any, ...]:
        is_logical = self.design.encoder.variables.response_is_logical
        return self.labels or ((False, True) if is_logical else (0, 1))

    def holding(self, held: Mask, centres: Floats) -> Intervals:
        lower = np.where(held[:, 0] | (centres <= 0.5), 0.0, 1.0)
        upper = np.where(held[:, 1] | (centres > 0.5), 1.0, 0.0)
        return Intervals(centres, lower, upper, "two-sided")

    def probabilities(self, scores: Scores, rows: Rows) -> Floats:
        chances = scores.centre(rows)
        return np.column_stack([1 - chances, chances])

    def as_sets(self, regions: Regions) -> LabelSets:
        n_rows = len(regions.centres)
        held = [regions.covers(np.full(n_rows, label)).covered for label in (0.0, 1.0)]
        members = np.column_stack([*held, np.zeros(n_rows)])
        return LabelSets(np.round(np.clip(regions.centres, 0, 1)), members, self)
