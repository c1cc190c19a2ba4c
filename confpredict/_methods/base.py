"""The protocol that every method follows.

    Method --_calibrate(Sample)--> FittedMethod --scores(side, members, masses)--> Scores

Ranks, masses, equal tails and groups are left to `_calibration`.
"""

from abc import ABC, abstractmethod
from dataclasses import fields
from typing import Any, ClassVar

from .._arrays import SHAPES, Ints, Mask, Shape
from .._design.layout import Inputs
from .._design.sample import Sample
from .._design.specification import Specification
from .._design.symmetry import Invariance
from .._errors import ConformalError, listing
from .._models.any_model import family_of, inputs_of
from .._scores.fitted import FittedMethod


class Method(ABC):
    """The type of every method object, for annotations and ``isinstance``.

    A method's options are its public attributes. This class is not for subclassing, since its
    other members may change. For a score of your own use `Custom`.

    Examples
    --------
    >>> from confpredict import Method, conformal, load_dataset
    >>> fit = conformal("foodexp ~ income", load_dataset("engel"), family="gamma")
    >>> isinstance(fit.method, Method), type(fit.method.family).__name__
    (True, 'Gamma')
    """

    #: As method= and a pickle name it.
    _name: ClassVar[str]
    #: Which of weights, by, confidence, sampling_weights and cluster keep their guarantee.
    _allows: ClassVar[frozenset[str]]
    _shapes: ClassVar[tuple[Shape, ...]] = SHAPES
    #: Whether its coverage needs no model for the errors.
    _has_proof: ClassVar[bool] = True
    #: How it makes a choice, if it has only one way.
    _tuning: ClassVar[str | None] = None
    #: Whether the fit itself depends on the shape that was asked for.
    _tuned_to_shape: ClassVar[bool] = False
    #: Whether its model was fitted elsewhere, and so cannot be fitted again.
    _prefitted: ClassVar[bool] = False
    #: Whether its centre is estimated from the data, so that residuals should show no slope.
    _estimates: ClassVar[bool] = True
    #: Whether it fits a model to some rows, and scores the others by it.
    _refits: ClassVar[bool] = False
    #: Whether it leaves out folds, so that its proof is weaker than its level.
    _has_folds: ClassVar[bool] = False
    #: Whether it sets rows aside to tune its model.
    _has_tuning_rows: ClassVar[bool] = False
    #: Whether its widths come from quantile regressions.
    _fits_quantiles: ClassVar[bool] = False
    #: Whether there is a lower and an upper score, as quantiles and mirrored bounds need.
    _signed: ClassVar[bool] = True
    #: Counts the corrections that changed its answers. A pickle stores it, to say so on loading.
    _definition: ClassVar[int] = 1
    #: The options to copy at the fit, so that changing the user's object changes no answer.
    _copied: ClassVar[tuple[str, ...]] = ()

    @property
    @abstractmethod
    def _title(self) -> str:
        """The method, as the summary names it."""

    @abstractmethod
    def _calibrate(self, sample: Sample) -> FittedMethod:
        """The method fitted to the training rows."""

    @property
    def _invariance(self) -> Invariance:
        """What learned terms may change without moving a rank; see `_design.symmetry`."""
        return Invariance.NONE

    @property
    def _response_invariance(self) -> Invariance:
        """The same for a learned left side."""
        return Invariance.BASIS if self._invariance == Invariance.BASIS else Invariance.NONE

    @property
    def _user_term(self) -> Any:
        """An expression of the predictors that the method needs as `Rows.user_term`."""
        return None

    def _inputs(self, spec: Specification) -> Inputs:
        """What its model needs beyond the design matrix. A result of format 1 supplies none."""
        return inputs_of(self._model)

    @property
    def _model(self) -> Any:
        """The family, estimator or fitted result that the user gave as the method's model."""
        return None

    @property
    def _score(self) -> str | None:
        """Which of `Split`'s scores the method uses, if it has that choice."""
        return None

    @property
    def _stated_score(self) -> str | None:
        """The score that the user gave; None if it was left to its default."""
        return None

    @property
    def _ranks_responses(self) -> bool:
        """Whether its scores are the responses themselves, if the formula has no predictors."""
        return False

    @property
    def _public(self) -> "Method":
        """The method as `ConformalResults.method` gives it."""
        return self

    @property
    def _family(self) -> Any:
        """The statsmodels family of the method's model, if it has one."""
        return family_of(self._model)

    @property
    def _can_choose(self) -> bool:
        """Whether it keeps a choice among fits inside the guarantee."""
        return False

    def _seconds(self, sample: Sample) -> float:
        """About how long a choice will take on these rows; 0 without one. Too much is refused."""
        return 0.0

    def _fitting_rows(self, n: int, groups: Ints | None) -> Mask | None:
        """Which of n rows, or clusters, to set aside for fitting. They are then not scored."""
        return None

    def _built_as(self, shape: Shape) -> Shape:
        """The shape that the method builds when asked for this one. One it lacks is refused."""
        if shape not in self._shapes:
            raise ConformalError(
                f"shape={shape!r} is not available with method={self._name!r}. "
                f"Use one of {listing(self._shapes)}."
            )
        return shape

    @property
    def _options(self) -> dict[str, Any]:
        """The arguments that make this method again, as a pickle stores them."""
        return {option.name: getattr(self, option.name) for option in fields(self)}  # type: ignore[arg-type]
