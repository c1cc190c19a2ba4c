"""A method after it has seen the training rows."""

from abc import ABC, abstractmethod
from fractions import Fraction
from typing import Any

import numpy as np

from .._arrays import ALL, Floats, Ints, Mask, Rows, Selector, Side
from .._design.sample import Sample
from .._models.description import Description
from .._models.interface import FittedModel
from .._models.residuals import TrainingResiduals
from .caveats import Caveats
from .scores import Scores


class FittedMethod(ABC):
    """A method that has seen the training rows. Its own job is to score.

    It hands the diagnostics its `residuals`, and the prose its `description` and `caveats`.
    """

    caveats = Caveats()
    #: Its model's family with the dispersion, if the fit can have estimated that.
    family: Any = None
    #: The model behind its point predictions, if that has more to say than they do.
    model: FittedModel | None = None
    #: Each row's fold, when rows are left out in turn.
    folds: Ints | None = None
    #: What each scored row's mass is multiplied by, if the method weights rows itself.
    masses: Floats | None = None
    #: Whether a region can be a union of intervals.
    has_gaps = False
    #: Whether a row costs less at several levels if they are asked together.
    shares_levels = False
    #: The responses that are tried, when each new row costs a search among them.
    grid: Floats | None = None
    #: Whether each new row costs several fits of the model.
    refits_new_rows = False

    def __init__(self, sample: Sample) -> None:
        self.sample = sample
        everyone = np.arange(len(sample.y))
        #: The positions of the training rows that have scores.
        self.scored = everyone if sample.fitting is None else everyone[~sample.fitting]

    @property
    def which_scored(self) -> Selector:
        """`scored`, as a selector that makes no copy when every row has a score."""
        return ALL if len(self.scored) == len(self.sample.y) else self.scored

    @property
    def draws_positions(self) -> bool:
        """Whether a row's position decides its part, as in a seeded split or seeded folds."""
        return len(self.scored) < len(self.sample.y)

    @abstractmethod
    def scores(self, side: Side, members: Selector, masses: Floats | None) -> Scores:
        """The scores of the `members` among the scored rows, for one side of a region.

        `masses` are the members'; None is one each.
        """

    def scoring_models(self) -> list[tuple[Selector, FittedModel]]:
        """Each `Model` that it fitted to give scores, after its rows among the scored ones."""
        return []

    def tail_scores(self, side: Side, members: Selector, masses: Floats | None) -> Scores:
        """The same for one tail of an equal-tailed region, which must mirror the other tail."""
        return self.scores(side, members, masses)

    def quick_centres(self, rows: Rows) -> Floats | None:
        """Some training rows' point predictions, if to ask for them as new rows would refit."""
        return None

    def unanswerable(self, rows: Rows) -> Mask:
        """New rows about which the training rows say nothing. They get the whole line."""
        return np.zeros(len(rows), dtype=bool)

    def most_missed(self, alpha: Fraction) -> Fraction | None:
        """The proven miss rate, when it is more than the calibration's own."""
        return None

    @abstractmethod
    def residuals(self) -> TrainingResiduals:
        """What the diagnostics examine."""

    def description(self) -> Description:
        """The model, as the summary shows it."""
        return Description()

    def notes(self) -> list[str]:
        """Remarks for the summary on how some rows were scored."""
        return []
