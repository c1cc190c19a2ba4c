"""The rule of method="normal", which has no ranks: a mass is a tail area of Student's t.

The total mass is 1 and a new row has none, so a plausibility is the usual p-value.
"""

import numpy as np

from .._arrays import Floats, Selector, Shape
from .._design.new_rows import NewRows
from .._errors import ConformalError
from .levels import Level
from .rule import CalibrationSet, Guarantee, MostMissed, Rule


class NormalTheory(Rule):
    """The rule for independent normal errors."""

    def calibration_set(self, members: Selector, count: int) -> CalibrationSet:
        return CalibrationSet(members, count, np.full(count, 1 / count))

    def own_masses(self, new: NewRows) -> Floats:
        return np.zeros(len(new.rows))

    def needed(
        self,
        calibration: CalibrationSet,
        own: Floats | None,
        n_new: int,
        level: Level,
        shape: Shape,
    ) -> Floats:
        return np.full(n_new, float(level.row_alpha))

    def too_few(self, calibration: CalibrationSet, level: Level, shape: Shape) -> bool:
        return False

    def cutoff(
        self, calibration: CalibrationSet, level: Level, shape: Shape, left_out: int = 0
    ) -> float:
        if level.confidence is not None:
            raise ConformalError(
                "This figure needs one threshold of plausibility, and under method='normal' with "
                "confidence= each row has its own. Draw it for fit.update(confidence=None)."
            )
        return float(level.row_alpha)

    def guarantee(
        self, calibration: CalibrationSet, level: Level, shape: Shape, most_missed: MostMissed
    ) -> Guarantee:
        """The coverage if the model is right. The user is never shown it as proven."""
        return Guarantee(1 - level.row_alpha, "", "")
