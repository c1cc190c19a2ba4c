"""Exact full conformal prediction that chooses its model: its power, curves, groups and spread.

A row's score is its studentized prediction error under the candidate that the other n rows choose.
All n + 1 rows are scored alike, so choosing costs no coverage, and no row has a say in the model
that judges it. Start at `search`, which states the obvious algorithm and then each shortcut.

    fitting:    menu -> columns -> decomposition -> path -> fits -> selection -> winner
    answering:  windows -> query -> screening -> narrowing -> bisection -> search -> scores

Splits and folds need only the fitting: `best` makes a winner into their model.
"""

from dataclasses import dataclass, replace

import numpy as np

from ..._arrays import Floats, Mask, Rows, Selector, Side
from ..._design.sample import Sample
from ..._design.symmetry import Invariance
from ..._models.description import Description
from ..._models.residuals import TrainingResiduals
from ..._scores.caveats import Caveats
from ..._scores.fitted import FittedMethod
from ..._scores.scores import Scores
from ..base import Method
from ..least_squares import PERFECT_FIT, LeastSquares
from . import size
from .cache import FitCache
from .description import MenuDescription
from .edges import edge_warnings
from .menu import Menu
from .model import Choice, studentized_model
from .scores import ChosenScores

CAVEATS = Caveats(
    unanswerable="no training row combines the predictors in that way (an empty cell of an "
    "interaction, or a broken aliasing), or there are nearly as many or more columns than "
    "rows. Use fewer terms",
)
_CENTRES = (
    "The model shown is the one that centres the intervals. Their widths allow for its having "
    "been chosen from these rows."
)


@dataclass(frozen=True)
class Chosen(Method):
    """Least squares, when the formula or `spread` asks for a choice."""

    least_squares: LeastSquares

    _name = "ls"
    _definition = 2  # under the first, all n + 1 rows chose one candidate
    _allows = frozenset({"weights", "by", "sampling_weights"})

    @property
    def _public(self) -> Method:
        return self.least_squares

    @property
    def _title(self) -> str:
        return "full conformal, least squares with the model chosen inside"

    @property
    def _invariance(self) -> Invariance:
        return Invariance.BASIS

    def _seconds(self, sample: Sample) -> float:
        menu = Menu(replace(sample, stored={}))
        return size.seconds_to_search(menu.variants, menu.n)

    def _calibrate(self, sample: Sample) -> FittedMethod:
        return FittedChosen(sample)


class FittedChosen(FittedMethod):
    """Every candidate fitted to the training rows, and described by the one that wins on them."""

    has_gaps = True
    shares_levels = True

    def __init__(self, sample: Sample) -> None:
        super().__init__(sample)
        self._cache = FitCache(Menu(sample))
        self._winner = self._cache.winner
        self.model = studentized_model(self._winner, sample.y)
        self.scored = self._cache.menu.scored
        self.caveats = replace(CAVEATS, warnings=edge_warnings(self._winner))

    def scores(self, side: Side, members: Selector, masses: Floats | None) -> Scores:
        return ChosenScores(self._cache, side, self.scored[members], masses)

    def quick_centres(self, rows: Rows) -> Floats:
        return self._winner.transform.back(self._winner.predicted(rows)[0])

    def unanswerable(self, rows: Rows) -> Mask:
        """Rows for which every candidate is passed over."""
        usual = self._cache.usual
        found = np.ones(len(rows), dtype=bool)
        for path in np.unique(usual.fits.path[usual.candidates]):
            found &= usual.fits.paths[path].columns.outside(rows)
        suspects = np.flatnonzero(found)
        if len(suspects):  # their own positions may let them in
            for selection, members in self._cache.selections(rows.take(suspects)):
                found[suspects[members]] = not selection.has_winner
        return found

    def description(self) -> Description:
        choice = Choice(self._winner, self._cache.usual)
        return MenuDescription(self.sample, lambda: choice, _CENTRES, self._winner.power)

    def residuals(self) -> TrainingResiduals:
        winner = self._winner
        return TrainingResiduals(
            winner.rows.residuals[self.which_scored],
            rounding=PERFECT_FIT * winner.noise,
            regressors=lambda: winner.regressors()[self.which_scored],
            leverages=lambda: winner.rows.leverages,
        )
