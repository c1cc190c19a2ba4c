"""Scores that stop at the ends of follow-up, where the rows no longer tell responses apart.

With a horizon H, the upper score is that of min(y, H), and the lower score is -inf from H on. So an
upper end of H or more is infinite, and a lower end above H is H. A floor mirrors this.
"""

from dataclasses import dataclass, field

import numpy as np

from .._arrays import Floats, Selector, Side
from .fixed import Prediction

_LOWEST = -1e150  # stands in for a score of -inf, to which no allowance can be added


@dataclass(frozen=True)
class CensoredPrediction(Prediction):
    """A prediction between a `floor`, and a horizon for each row. Either may be infinite."""

    floor: float = field(kw_only=True)
    horizons: Floats = field(kw_only=True)

    def take(self, which: Selector) -> "CensoredPrediction":
        plain = vars(super().take(which))
        return CensoredPrediction(**plain, floor=self.floor, horizons=self.horizons[which])

    def scores(self, y: Floats, side: Side) -> Floats:
        assert side != "two-sided"  # which is built as equal-tailed
        within, is_always_in = self._within_reach(y, 1 if side == "upper" else -1)
        return np.where(is_always_in, -np.inf, super().scores(within, side))

    def least_score(self, y: Floats, sign: int) -> Floats:
        within, is_always_in = self._within_reach(y, sign)
        return np.where(is_always_in, -np.inf, super().least_score(within, sign))

    def _within_reach(self, y: Floats, sign: int) -> tuple[Floats, Floats]:
        """The responses as an upper (sign 1) or lower score sees them, and those it never cuts."""
        if sign > 0:
            return np.minimum(y, self.horizons), y <= self.floor
        return np.maximum(y, self.floor), y >= self.horizons

    def end(self, score: Floats, sign: int) -> Floats:
        ends = super().end(np.maximum(score, _LOWEST), sign)
        if sign > 0:
            return np.where(ends >= self.horizons, np.inf, np.maximum(ends, self.floor))
        return np.where(ends <= self.floor, self.transform.least, np.minimum(ends, self.horizons))
