"""Training scores, against which new rows are ranked.

Each training score has a mass, which is 1 without sampling weights or clusters. A response is in a
new row's region when the scores that are at least its own have a mass of at least `needed`. With
masses of 1, that is the rank r.
"""

from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np

from .._arrays import Floats, Ints, Rows, Side

#: The warning of a method that searches for its regions, when it has had to stop.
GAVE_UP = (
    "The search for some regions gave up on a stretch of responses, and kept it, as when scores "
    "tie over a whole range or a fit does not converge. The guarantee holds, but those regions may "
    "be wider than the exact ones. Use fewer terms, or method='split'."
)


class Pieces(NamedTuple):
    """Closed intervals, ordered by row and then by position. An empty region has none."""

    row: Ints
    lower: Floats
    upper: Floats

    @classmethod
    def not_empty(cls, row: Ints, lower: Floats, upper: Floats) -> "Pieces":
        """Those of the intervals whose ends neither cross nor are NaN."""
        filled = lower <= upper
        return cls(row[filled], lower[filled], upper[filled])

    def hull(self, n_new: int) -> tuple[Floats, Floats]:
        """Each row's outermost ends; NaN for an empty region."""
        lower, upper = np.full((2, n_new), np.nan)
        np.fmin.at(lower, self.row, self.lower)
        np.fmax.at(upper, self.row, self.upper)
        return lower, upper


class Scores(ABC):
    """The scores of some training rows for one side, against which new rows are ranked."""

    @abstractmethod
    def centre(self, rows: Rows) -> Floats:
        """The point predictions, (n_new,)."""

    @abstractmethod
    def mass(self, rows: Rows, y: Floats) -> Floats:
        """For each row, the mass of the training scores that are at least the score of its y."""

    @abstractmethod
    def own(self) -> Floats:
        """The training rows' scores among themselves, large for a strange row."""

    def inequality(self, needed: float) -> str | None:
        """The region in symbols, if it is simple enough to write down."""
        return None


class NumberScores(Scores):
    """The scores of a response that is a number, whose regions have ends."""

    @abstractmethod
    def ends(self, rows: Rows, needed: Floats) -> tuple[Floats, Floats]:
        """The outer ends of {y: mass(rows, y) >= needed}, rounded outward.

        `needed` has an entry for each row, above 0 and at most the total mass; it is whole when
        there are no masses. An open side is infinite. An empty region has NaN ends, or ends that
        cross.
        """

    def pieces(self, rows: Rows, needed: Floats) -> Pieces:
        """The regions themselves. A method whose regions can have gaps overrides this."""
        lower, upper = self.ends(rows, needed)
        return Pieces.not_empty(np.arange(len(rows)), lower, upper)


def open_ends(
    side: Side, lower: Floats, upper: Floats, least: float = -np.inf
) -> tuple[Floats, Floats]:
    """The ends, with the side that a one-sided shape leaves open at inf or the `least` response."""
    if side == "upper":
        return np.full(len(upper), least), upper
    if side == "lower":
        return lower, np.full(len(lower), np.inf)
    return lower, upper


def scores_for(side: Side, residuals: Floats) -> Floats:
    """Residuals as a new array of scores: signed for an upper bound, negated, or absolute."""
    return {"upper": np.positive, "lower": np.negative, "two-sided": np.abs}[side](residuals)
