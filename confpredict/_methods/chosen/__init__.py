"""Exact full conformal prediction that chooses its model: boxcox(), s(), spread= and lists.

The score is the studentized residual of whichever least-squares fit has the least criterion on
all n + 1 rows. The choice is then part of a symmetric score, so it costs no coverage.

    menu -> free, path, fits -> criterion, screening -> sieve, crossings -> search -> scores
"""

from dataclasses import dataclass
from functools import cached_property, lru_cache, partial
from typing import Any

import numpy as np
import pandas as pd

from ..._arrays import Floats, Mask, Rows, Selector, Side
from ..._design.sample import Sample
from ..._design.symmetry import Invariance
from ..._scores.fitted import FittedMethod, SmoothTerm, SummaryTable
from ..._scores.scores import Scores
from ..base import Method
from ..least_squares import FittedLeastSquares
from . import description
from .fits import Fits
from .menu import Menu, Setting
from .scores import ChosenScores
from .winner import Winner

# The fits of unusual settings are kept for later calls: this many, in at most so many numbers.
_KEPT_SETTINGS, _KEPT_NUMBERS = 64, 2e7


@dataclass(frozen=True)
class Chosen(Method):
    """Least squares, when the formula or `spread` asks for a choice."""

    _name = "ls"
    _allows = frozenset({"weights", "by", "sampling_weights"})

    @property
    def _title(self) -> str:
        return "full conformal, least squares with the model chosen inside"

    @property
    def _invariance(self) -> Invariance:
        return Invariance.BASIS

    def _calibrate(self, sample: Sample) -> FittedMethod:
        return FittedChosen(sample)


class _Library:
    """The fits of each setting."""

    def __init__(self, menu: Menu) -> None:
        self.menu, self.usual = menu, Fits(menu, menu.usual)
        kept = int(np.clip(_KEPT_NUMBERS / (menu.numbers + 1), 1, _KEPT_SETTINGS))
        self._unusual = lru_cache(kept)(partial(Fits, menu, usual=self.usual))

    def __call__(self, setting: Setting) -> Fits:
        return self.usual if setting == self.menu.usual else self._unusual(setting)


class FittedChosen(FittedMethod):
    has_gaps = True
    unanswerable_reason = FittedLeastSquares.unanswerable_reason
    unbounded_reason = (
        "a candidate that can win there cannot rank such a row, as when levels occur once, a cell "
        "of an interaction is empty, or columns are nearly as many as rows. Use fewer terms or a "
        "larger alpha"
    )
    empty_reason = "the fit there is outside the range of the response. Check those predictors"

    def __init__(self, sample: Sample) -> None:
        super().__init__(sample)
        self._menu = Menu(sample)
        self._fits = _Library(self._menu)
        self.winner = Winner(self._fits.usual)
        self.coefficients = {"coef": self.winner.coefficients}

    def scores(self, side: Side, members: Selector, masses: Floats | None, paired: bool) -> Scores:
        return ChosenScores(self._fits, self.winner, side, self.scored[members], masses)

    def unanswerable(self, rows: Rows) -> Mask:
        """Rows that have leverage 1 under every candidate."""

        def outside(fits: Fits, part: Rows) -> Mask:
            return np.all([free.outside(free.entry.rows(part)) for free in fits.designs], axis=0)

        found = outside(self._fits.usual, rows)
        suspects = np.flatnonzero(found)
        for setting, members in self._menu.settings(rows.take(suspects)):
            found[suspects[members]] = outside(self._fits(setting), rows.take(suspects[members]))
        return found

    def residuals(self) -> Floats:
        own = self.winner.influence
        return np.where(own.unscored, np.nan, own.studentized)

    @property
    def rounding(self) -> float:
        return 100 * self.winner.noise

    def regressors(self) -> Floats:
        path = self.winner.path
        return path.free_coordinates(path.free.rows)[0].T

    @cached_property
    def leverages(self) -> Floats:
        return np.minimum(self.winner.influence.leverage, 1.0)

    def params(self) -> pd.Series:
        return pd.Series(self.winner.coefficients, list(self.winner.layout.names))

    def facts(self) -> dict[str, str]:
        return description.facts(self.winner)

    def tables(self) -> list[SummaryTable]:
        return description.tables(self.winner, self._fits.usual)

    def notes(self) -> list[str]:
        return [
            "The best candidate is the one that wins on the training rows, and it gives fit. "
            "Each interval repeats the choice with its new row included, so choosing costs no "
            "coverage."
        ]

    def chosen(self) -> dict[str, Any]:
        return description.chosen(self.winner)

    def smooth_terms(self) -> list[SmoothTerm]:
        winner = self.winner
        return [
            SmoothTerm(
                name=winner.layout.names[column],
                edf=edf,
                scale=description.scale_name(winner),
                x=winner.path.free.rows.x[:, column],
                span=winner.path.free.splines.spans[column],
                effect=partial(winner.smooth, column),
                residuals=winner.raw_residuals,
            )
            for column, edf in winner.smooth_edf.items()
        ]
