"""How a set of regions fared against the responses: coverage, efficiency and score."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from .._arrays import Floats, Mask, Shape, positions_by_code
from .cells import Cells

COLUMNS = [
    *("rows", "coverage", "coverage_low", "coverage_high", "below", "above"),
    *("efficiency", "interval_score", "infinite", "empty"),
]


@dataclass(frozen=True)
class Outcomes:
    """Responses beside their regions. An empty region has NaN ends."""

    y: Floats
    lower: Floats
    upper: Floats
    shape: Shape
    alpha: float

    @property
    def covered(self) -> Mask:
        return (self.lower <= self.y) & (self.y <= self.upper)

    @property
    def sizes(self) -> Floats:
        """The width, or the bound of a one-sided region."""
        return {"upper": self.upper, "lower": self.lower}.get(self.shape, self.upper - self.lower)

    @property
    def efficiency(self) -> float:
        return _finite_mean(self.sizes)

    @property
    def interval_scores(self) -> Floats:
        """Gneiting and Raftery's score; for one side, the quantile loss on the same scale."""
        missed = np.maximum(0, np.maximum(self.lower - self.y, self.y - self.upper))
        if self.shape in ("upper", "lower"):
            margin = self.upper - self.y if self.shape == "upper" else self.y - self.lower
            return margin + missed / self.alpha
        return self.upper - self.lower + 2 * missed / self.alpha

    def take(self, which: Any) -> "Outcomes":
        parts = (self.y[which], self.lower[which], self.upper[which])
        return Outcomes(*parts, self.shape, self.alpha)

    def record(self) -> dict[str, Any]:
        rows, covered = len(self.y), int(self.covered.sum())
        values = [
            *(rows, covered / rows, *clopper_pearson(covered, rows)),
            *(int((self.y < self.lower).sum()), int((self.y > self.upper).sum())),
            *(self.efficiency, _finite_mean(self.interval_scores)),
            *(int(np.isinf(self.sizes).sum()), int(np.isnan(self.sizes).sum())),
        ]
        return dict(zip(COLUMNS, values, strict=True))

    def by(self, cut: Cells) -> pd.DataFrame:
        members = positions_by_code(cut.codes)
        index = pd.Index([cut.labels[c] if c >= 0 else "missing" for c in members], name=cut.name)
        return pd.DataFrame([self.take(rows).record() for rows in members.values()], index, COLUMNS)


def _finite_mean(values: Floats) -> float:
    """Over the finite values; infinite when none is finite, and NaN when all are."""
    finite = np.isfinite(values)
    chosen = values[finite if finite.any() else ~np.isnan(values)]
    return float(chosen.mean()) if len(chosen) else np.nan


def clopper_pearson(hits: int, trials: int) -> tuple[float, float]:
    """The exact 95% interval for a proportion."""
    from scipy.special import betaincinv

    low = betaincinv(hits, trials - hits + 1, 0.025) if hits else 0.0
    high = betaincinv(hits + 1, trials - hits, 0.975) if hits < trials else 1.0
    return float(low), float(high)
