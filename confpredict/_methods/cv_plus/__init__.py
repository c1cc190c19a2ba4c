"""Jackknife+ and CV+ (Barber, Candes, Ramdas and Tibshirani 2021)."""

from dataclasses import dataclass
from typing import Any

from ..._design.sample import Sample
from ..._design.symmetry import Invariance
from ..._errors import ConformalError, check_whole
from ..._models import any_model
from ..._models.interface import Model
from ..._scores.fitted import FittedMethod
from ..._scores.scored_model import ScoreName, check_score
from ..refitting import Refitting
from .fitted import DowndatedFolds, RefittedFolds


@dataclass(frozen=True)
class CVPlus(Refitting):
    """CV+ and jackknife+: ``method="cv+"`` and ``method="jackknife+"``.

    Coverage is usually near ``1 - alpha``, but what is proven is ``1 - 2*alpha`` for
    jackknife+, and a little less for CV+. ``guarantee`` reports the proven figure.

    Parameters
    ----------
    folds : int or None, default 10
        None leaves out one row at a time, or with ``cluster=`` one cluster. Least squares needs
        no refits, unless it has a choice to make in each fold.
    model : statsmodels GLM family or estimator, optional
        As for `Split`.
    seed : int, default 0
        Seeds the folds, and an estimator whose ``random_state`` is None.
    score : {"absolute", "pearson", "normalised"}, optional
        As for `Split`; each fold has its own scale. The default is Pearson's for a family with a
        choice, such as ``s(x)``, or with ``family="negbin"``. Otherwise it is the absolute one.

    References
    ----------
    Barber, R. F., Candes, E. J., Ramdas, A. and Tibshirani, R. J. (2021). Predictive inference
    with the jackknife+. Annals of Statistics 49, 486-507.

    Lee, Y., Barber, R. F. and Willett, R. (2023). Distribution-free inference with hierarchical
    data.

    Gupta, C., Kuchibhotla, A. K. and Ramdas, A. (2022). Nested conformal prediction and quantile
    out-of-bag ensemble methods. Pattern Recognition 127, 108496.

    Examples
    --------
    >>> from confpredict import CVPlus, conformal, load_dataset
    >>> conformal("foodexp ~ income", load_dataset("engel"), method=CVPlus(folds=None)).guarantee
    0.8
    """

    folds: int | None = 10
    model: Any = None
    seed: int = 0
    score: ScoreName | None = None

    _name = "cv+"
    _has_folds = True
    _allows = frozenset({"cluster"})

    def __post_init__(self) -> None:
        if self.folds is not None:
            check_whole("folds", self.folds, 2)
        any_model.check_model(self.model)
        check_whole("seed", self.seed, 0)
        awaits_family = self.score == "pearson" and self.model is None
        if self.score is not None and not awaits_family:
            check_score(self.score, self.model)

    @property
    def _scheme(self) -> str:
        return "jackknife+" if self.folds is None else f"CV+, {self.folds} folds"

    @property
    def _invariance(self) -> Invariance:
        return Invariance.BASIS if self.model is None else Invariance.NONE

    def _n_fits(self, sample: Sample) -> int:
        return min(self.folds or sample.n_units, sample.n_units)

    def _with_model(self, sample: Sample, kind: Model) -> FittedMethod:
        if len(sample.y) < 2:
            raise ConformalError("Leaving rows out needs at least 2 usable rows, and there is 1.")
        is_least_squares = self.model is None and isinstance(kind, any_model.GivenModel)
        if is_least_squares and self._score == "absolute":
            return DowndatedFolds(sample, self.folds, self.seed)
        return RefittedFolds(sample, self.folds, self.seed, kind, self._score)
