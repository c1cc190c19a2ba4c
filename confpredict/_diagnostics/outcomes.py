"""How a set of regions fared against the responses: coverage, efficiency and score."""

from dataclasses import dataclass, replace
from typing import Any, Generic

import numpy as np
import pandas as pd

from .._arrays import Bounds, Floats, Ints, Mask, Selector, Shape, positions_by_code
from .._calibration.levels import Level
from .._design.new_rows import NewRows
from .._fit import answers
from .._fit.fit import Fit
from .._responses.interface import Regions, SomeRegions, Verdicts
from .._responses.intervals import Intervals
from .cells import Cells
from .censored_coverage import censored_record, verdicts_between
from .proportions import effective_size, estimate, weighted_mean


@dataclass(frozen=True)
class Outcomes(Generic[SomeRegions]):
    """Responses beside their regions; every array is `(n,)`. A missing response is NaN.

    `masses` weight the rows in coverage, efficiency and score; counts stay plain counts.
    `clusters` codes the rows that may depend on each other, and only widens the interval. A
    censored response has `bounds`, and its `y` is what was recorded.
    """

    y: Floats
    regions: SomeRegions
    alpha: float
    masses: Floats | None = None
    clusters: Ints | None = None
    bounds: Bounds | None = None

    @property
    def shape(self) -> Shape:
        return self.regions.shape

    @property
    def verdicts(self) -> Verdicts:
        if self.bounds is None:
            return self.regions.covers(self.y)
        covered, unknown = verdicts_between(self._intervals, self.bounds)
        return Verdicts(covered, unknown | np.isnan(self.y))

    @property
    def _intervals(self) -> Intervals:
        """The regions of a censored response."""
        assert isinstance(self.regions, Intervals)
        return self.regions

    def at_best(self) -> "Outcomes[SomeRegions]":
        """The outcomes if each censored response were as near to its region as it can be."""
        if self.bounds is None:
            return self
        inside = np.fmin(np.fmax(self.y, self._intervals.lower), self._intervals.upper)
        return replace(self, y=np.clip(inside, self.bounds.lo, self.bounds.hi), bounds=None)

    @property
    def covered(self) -> Mask:
        return self.verdicts.covered

    @property
    def coverage(self) -> float:
        return weighted_mean(self.covered, self.masses)

    @property
    def effective_size(self) -> float:
        return effective_size(self.covered, self.masses, self.clusters)

    @property
    def sizes(self) -> Floats:
        return self.regions.sizes()

    @property
    def efficiency(self) -> float:
        return _finite_mean(self.sizes, self.masses)

    def take(self, which: Selector) -> "Outcomes[SomeRegions]":
        return replace(
            self,
            y=self.y[which],
            regions=self.regions.mapped(lambda values: values[which]),
            masses=None if self.masses is None else self.masses[which],
            clusters=None if self.clusters is None else self.clusters[which],
            bounds=None if self.bounds is None else self.bounds.take(which),
        )

    def record(self) -> dict[str, Any]:
        """One row of a table of coverage."""
        coverage, low, high = estimate(self.covered, self.masses, self.clusters)
        record = {
            "rows": len(self.y),
            "coverage": coverage,
            "coverage_low": low,
            "coverage_high": high,
            **self.regions.misses(self.y),
            "efficiency": self.efficiency,
            "interval_score": _finite_mean(self.regions.losses(self.y, self.alpha), self.masses),
            "infinite": int(np.isinf(self.sizes).sum()),
            "empty": int(np.isnan(self.sizes).sum()),
        }
        if self.bounds is None:
            return record
        return record | censored_record(self._intervals, self.bounds, self.masses, self.clusters)

    def by(self, cut: Cells) -> pd.DataFrame:
        """A table of coverage, with a row for each cell that has rows."""
        members = positions_by_code(cut.codes)
        labels = [cut.labels[code] if code >= 0 else "missing" for code in members]
        records = [self.take(positions).record() for positions in members.values()]
        return pd.DataFrame(records, pd.Index(labels, name=cut.name))


def judge(
    fit: Fit, new: NewRows, shape: Shape, level: Level
) -> tuple[Outcomes[Regions], list[str]]:
    """Every row's region beside its response, on the scale of `fit.response`, and the warnings.

    A row that lacks a predictor has no region, and so its response counts as missing.
    """
    regions, messages = answers.regions(fit, new, shape, level)
    y = new.placed(fit.response.read(new)[new.complete])
    alpha = float(fit.row_alpha(level))
    return Outcomes(y, regions, alpha, bounds=fit.response.bounds(new)), messages


def _finite_mean(values: Floats, masses: Floats | None) -> float:
    """The mean of the finite values; infinite if none is finite, and NaN if all are NaN."""
    known = ~np.isnan(values)
    if masses is not None:
        known &= masses > 0
    finite = known & np.isfinite(values)
    chosen = finite if finite.any() else known
    return weighted_mean(values[chosen], None if masses is None else masses[chosen])
