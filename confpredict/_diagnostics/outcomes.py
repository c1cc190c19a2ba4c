"""How a set of regions fared against the responses: coverage, efficiency and score."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from .._arrays import Floats, Ints, Mask, Selector, Shape, positions_by_code
from .cells import Cells
from .proportions import effective_size, estimate, weighted_mean


@dataclass(frozen=True)
class Outcomes:
    """Responses beside their regions; every array is `(n,)`. An empty region has NaN ends.

    `masses` weight the rows in coverage, efficiency and score; counts stay plain counts.
    `clusters` codes the rows that may depend on each other, and only widens the interval.
    """

    y: Floats
    lower: Floats
    upper: Floats
    shape: Shape
    alpha: float
    masses: Floats | None = None
    clusters: Ints | None = None

    @property
    def covered(self) -> Mask:
        return (self.lower <= self.y) & (self.y <= self.upper)

    @property
    def coverage(self) -> float:
        return weighted_mean(self.covered, self.masses)

    @property
    def effective_size(self) -> float:
        return effective_size(self.covered, self.masses, self.clusters)

    @property
    def sizes(self) -> Floats:
        """The width, or the bound of a one-sided region."""
        if self.shape == "upper":
            return self.upper
        if self.shape == "lower":
            return self.lower
        return self.upper - self.lower

    @property
    def efficiency(self) -> float:
        return _finite_mean(self.sizes, self.masses)

    @property
    def interval_scores(self) -> Floats:
        """Gneiting and Raftery's score; for one side, the quantile loss on the same scale."""
        missed = np.maximum(0, np.maximum(self.lower - self.y, self.y - self.upper))
        if self.shape in ("upper", "lower"):
            margin = self.upper - self.y if self.shape == "upper" else self.y - self.lower
            return margin + missed / self.alpha
        return self.upper - self.lower + 2 * missed / self.alpha

    def take(self, which: Selector) -> "Outcomes":
        return replace(
            self,
            y=self.y[which],
            lower=self.lower[which],
            upper=self.upper[which],
            masses=None if self.masses is None else self.masses[which],
            clusters=None if self.clusters is None else self.clusters[which],
        )

    def record(self) -> dict[str, Any]:
        """One row of a table of coverage."""
        coverage, low, high = estimate(self.covered, self.masses, self.clusters)
        return {
            "rows": len(self.y),
            "coverage": coverage,
            "coverage_low": low,
            "coverage_high": high,
            "below": int((self.y < self.lower).sum()),
            "above": int((self.y > self.upper).sum()),
            "efficiency": self.efficiency,
            "interval_score": _finite_mean(self.interval_scores, self.masses),
            "infinite": int(np.isinf(self.sizes).sum()),
            "empty": int(np.isnan(self.sizes).sum()),
        }

    def by(self, cut: Cells) -> pd.DataFrame:
        """A table of coverage, with a row for each cell that has rows."""
        members = positions_by_code(cut.codes)
        labels = [cut.labels[code] if code >= 0 else "missing" for code in members]
        records = [self.take(positions).record() for positions in members.values()]
        return pd.DataFrame(records, pd.Index(labels, name=cut.name))


def _finite_mean(values: Floats, masses: Floats | None) -> float:
    """The mean of the finite values; infinite if none is finite, and NaN if all are NaN."""
    known = ~np.isnan(values)
    if masses is not None:
        known &= masses > 0
    finite = known & np.isfinite(values)
    chosen = finite if finite.any() else known
    return weighted_mean(values[chosen], None if masses is None else masses[chosen])
