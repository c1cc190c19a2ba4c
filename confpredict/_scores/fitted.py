"""A method after it has seen the training rows."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import replace
from fractions import Fraction
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._arrays import ALL, Floats, Ints, Mask, Rows, Selector, Side
from .._design.sample import Sample
from .._families.names import family_name
from .._models.glm import without_symptoms
from .._models.interface import FittedModel
from .._numerics.linear import LinearFit
from .scores import Scores


class SummaryTable(NamedTuple):
    """A table for the summary. Its index names the rows, and `index.name` heads that column."""

    title: str
    frame: pd.DataFrame
    caption: str = ""


class EffectAxis(NamedTuple):
    """A predictor along which an effect is drawn."""

    name: str
    values: Floats  # (n,): in the training rows; for a factor, positions in `levels`
    levels: tuple[Any, ...]  # empty for a number


class TermEffect(NamedTuple):
    """One panel of `plot(kind="terms")`."""

    title: str
    scale: str  # of the effect, such as log(y)
    axes: tuple[EffectAxis, ...]  # one or two; a factor comes last
    effect: Callable[..., Floats]  # given an array for each axis; up to a constant
    residuals: Callable[[Ints], Floats]  # of the training rows at some positions, on that scale


class FittedMethod(ABC):
    """A method that has seen the training rows: its scores, and how it describes itself."""

    #: Named coefficient vectors, an entry for each design column; the first is `params`.
    coefficients: dict[str, Floats]
    #: What went wrong in fitting, in plain words. The user is warned, and the summary repeats it.
    warnings: tuple[str, ...] = ()
    #: Sentences on why the proof does not apply in full. Any makes `exact` False.
    approximations: tuple[str, ...] = ()
    #: Whether the centre was estimated from the data, so that residuals should show no slope.
    estimated = True
    #: Whether the centre is a combination of `regressors`.
    linear_centre = False
    #: The error of an estimated scale, relative to the sampling noise of the scores.
    scale_error = 0.0
    #: Each row's fold, when rows are left out in turn.
    folds: Ints | None = None
    #: Whether a region can be a union of intervals.
    has_gaps = False
    #: The responses that are tried, when each new row costs a search among them.
    grid: Floats | None = None
    #: Why a row is `unanswerable`, why an end can be infinite, and why a region can be empty. Each
    #: ends with its cure. None says that the method gives its own warning.
    unanswerable_reason = "the model has no usable prediction there. Use fewer terms"
    unbounded_reason: str | None = (
        "too few training rows can be ranked against such a row, as when levels occur once or "
        "columns are nearly as many as rows. Use fewer terms or a larger alpha"
    )
    empty_reason = (
        "no response is plausible at such predictors. Use a smaller alpha, or method='ls'"
    )

    def __init__(self, sample: Sample) -> None:
        self.sample = sample
        self.coefficients = {}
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
    def scores(self, side: Side, members: Selector, masses: Floats | None, paired: bool) -> Scores:
        """The scores of the `members` among the scored rows, for one side of a region.

        `masses` are the members'; None is one each. `paired` says that the side is one tail of an
        equal-tailed region.
        """

    def unanswerable(self, rows: Rows) -> Mask:
        """New rows about which the training rows say nothing. They get the whole line."""
        return np.zeros(len(rows), dtype=bool)

    def adopt_warnings(self, *models: FittedModel) -> None:
        """Repeat what the models say of their fits, each sentence once."""
        for model in models:
            self.warnings = tuple(dict.fromkeys(self.warnings + model.warnings))
            self.approximations = tuple(dict.fromkeys(self.approximations + model.approximations))

    def explain_by_family(self, family: Any) -> None:
        """Give a GLM's reasons for a row without an answer, an empty region and a failed fit."""
        self.warnings = without_symptoms(family, self.warnings)
        self.unanswerable_reason = (
            f"the {family_name(family)} gives a mean there that the family cannot have. Use "
            "another link, or fewer terms"
        )
        self.empty_reason = "no response that can occur is plausible there. Use a smaller alpha"

    def most_missed(self, alpha: Fraction) -> Fraction | None:
        """The proven miss rate, when it is more than the calibration's own."""
        return None

    # What diagnostics look at.

    @abstractmethod
    def residuals(self) -> Floats:
        """A signed score for each scored row; NaN where there is none."""

    @property
    def rounding(self) -> float:
        """How far apart `residuals` can be in a perfect fit."""
        return 1e-13 * float(np.abs(self.sample.y).max())

    def fitted_family(self, family: Any) -> Any:
        """The method's family, with its dispersion if that was estimated."""
        return family

    def regressors(self) -> Floats:
        """The scored rows' columns that `residuals` were fitted on, a constant aside."""
        rows = _filled(self.sample.rows).take(self.which_scored)
        if rows.weights is None:
            return rows.predictors
        return rows.x * np.sqrt(rows.weights)[:, None]

    @cached_property
    def leverages(self) -> Floats:
        """Every training row's leverage; by default in the least-squares fit to the design."""
        return LinearFit(_filled(self.sample.rows), self.sample.y).influence[1]

    # How the fit describes itself.

    def params(self) -> pd.Series:
        """What `ConformalResults.params` gives."""
        first = next(iter(self.coefficients.values()), None)
        if first is None:
            return pd.Series(np.empty(0))
        return pd.Series(first, list(self.sample.layout.names), copy=True)

    def facts(self) -> dict[str, str]:
        """Lines for the head of the summary."""
        return {}

    def tables(self) -> list[SummaryTable]:
        """Tables for the summary; by default the coefficients."""
        if not (self.coefficients and self.sample.layout.names):
            return []
        frame = pd.DataFrame(self.coefficients, pd.Index(self.sample.layout.names, name="term"))
        if self.sample.fitting is None:
            return [SummaryTable("Coefficients", frame)]
        return [SummaryTable("Coefficients, from the fitting rows", frame)]

    def notes(self) -> list[str]:
        """Remarks for the summary, which are no warnings."""
        return []

    def chosen(self) -> dict[str, Any]:
        """What wins on the training rows: formula, power, edf and spread."""
        return {}

    def term_effects(self) -> list[TermEffect]:
        """The curves and surfaces of the model that gives the point predictions."""
        return []

    def why_wide(self, cure: str) -> str | None:
        """Why least squares might do far better, from a method that fits nothing."""
        return None


def _filled(rows: Rows) -> Rows:
    """The rows with a column's mean in place of the missing values that some models accept."""
    if rows.frame is None:
        return rows
    gaps = np.isnan(rows.x)
    if not gaps.any():
        return rows
    means = np.nansum(rows.x, axis=0) / np.maximum(1, (~gaps).sum(axis=0))
    return replace(rows, x=np.where(gaps, means, rows.x))
