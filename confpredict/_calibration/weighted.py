"""New rows from a population whose density is w(x) times the sample's.

Each row's mass is its weight, the new row's too (Tibshirani, Barber, Candes and Ramdas 2019; for
surveys, Wieczorek 2023).
"""

import numpy as np

from .._arrays import Floats, Selector, Shape
from .._design.new_rows import NewRows
from .levels import Level
from .rule import CalibrationSet, Rule


class SamplingWeights(Rule):
    """The rule for sampling_weights=. `weights` are those of the scored rows."""

    def __init__(self, name: str, weights: Floats) -> None:
        self._name = name
        # Over the largest, equal weights are exactly 1, and no sum can overflow.
        self._largest = weights.max()
        self._masses = weights / self._largest

    def calibration_set(self, members: Selector, count: int) -> CalibrationSet:
        masses = self._masses[members]
        return CalibrationSet(members, count, None if masses.min(initial=1) == 1 else masses)

    def own_masses(self, new: NewRows) -> Floats:
        assert new.sampling_weights is not None
        return new.sampling_weights / self._largest

    def ranked(self, calibration: CalibrationSet) -> bool:
        return False  # a new row's weight may differ from the rest

    def too_few(self, calibration: CalibrationSet, level: Level, shape: Shape) -> bool:
        """Whether even the lightest training row would get the whole line."""
        lightest = (
            np.ones(1) if calibration.masses is None else calibration.masses.min(keepdims=True)
        )
        return bool(self.needed(calibration, lightest, 1, level, shape)[0] <= 0)

    def _basis(self, calibration: CalibrationSet) -> str:
        return f"of the weighted population ({calibration.size:,} scores)"

    @property
    def assumption(self) -> str:
        return (
            "the rows were drawn independently, that the new row comes from the population that "
            f"the weights in {self._name} stand for, and that those weights are known, not "
            "estimated"
        )

    def facts(self) -> dict[str, str]:
        effective = self._masses.sum() ** 2 / (self._masses @ self._masses)  # Kish's
        return {
            "Sampling weights": f"{self._name}; effective sample size {effective:,.1f} of "
            f"{len(self._masses):,} scores"
        }
