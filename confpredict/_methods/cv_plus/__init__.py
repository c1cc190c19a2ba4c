"""Jackknife+ and CV+ (Barber, Candes, Ramdas and Tibshirani 2021)."""

from abc import abstractmethod
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

import numpy as np

from ..._arrays import ALL, ROUNDING, Floats, Ints, Mask, Rows, Selector, Side
from ..._design.layout import Inputs
from ..._design.partition import fold_numbers
from ..._design.sample import Sample
from ..._design.symmetry import Invariance
from ..._errors import ConformalError, check_whole, counted
from ..._models import any_model
from ..._models.interface import FittedModel
from ..._numerics.folds import left_out
from ..._numerics.inference import cr3_errors, hc3_errors
from ..._numerics.linear import LinearFit
from ..._progress import Progress
from ..._scores.fitted import FittedMethod, SummaryTable
from ..._scores.scores import Scores
from ..base import Method
from ..least_squares import fit_facts, with_errors
from .scores import PlusScores, Shifts


@dataclass(frozen=True)
class CVPlus(Method):
    """CV+ and jackknife+: ``method="cv+"`` and ``method="jackknife+"``.

    Coverage is usually near ``1 - alpha``, but what is proven is ``1 - 2*alpha`` for
    jackknife+, and a little less for CV+. ``guarantee`` reports the proven figure.

    Parameters
    ----------
    folds : int or None, default 10
        None leaves out one row at a time, or with ``cluster=`` one cluster. Least squares needs
        no refits.
    model : statsmodels GLM family or estimator, optional
        As for `Split`.
    seed : int, default 0
        Seeds the folds, and an estimator whose ``random_state`` is None.

    References
    ----------
    Barber, R. F., Candes, E. J., Ramdas, A. and Tibshirani, R. J. (2021). Predictive inference
    with the jackknife+. Annals of Statistics 49, 486-507.

    Lee, Y., Barber, R. F. and Willett, R. (2023). Distribution-free inference with hierarchical
    data.

    Examples
    --------
    >>> from confpredict import CVPlus, conformal, load_dataset
    >>> conformal("foodexp ~ income", load_dataset("engel"), method=CVPlus(folds=None)).guarantee
    0.8
    """

    folds: int | None = 10
    model: Any = None
    seed: int = 0

    _name = "cv+"
    _allows = frozenset({"cluster"})
    _copied = ("model",)

    def __post_init__(self) -> None:
        if self.folds is not None:
            check_whole("folds", self.folds, 2)
        any_model.check_model(self.model)
        check_whole("seed", self.seed, 0)

    @property
    def _title(self) -> str:
        kind = "jackknife+" if self.folds is None else f"CV+, {self.folds} folds"
        return f"{kind}, {any_model.model_name(self.model)}"

    @property
    def _invariance(self) -> Invariance:
        return Invariance.BASIS if self.model is None else Invariance.NONE

    @property
    def _model(self) -> Any:
        return self.model

    @property
    def _inputs(self) -> Inputs:
        return any_model.inputs_of(self.model)

    @property
    def _family(self) -> Any:
        return any_model.family_of(self.model)

    def _calibrate(self, sample: Sample) -> FittedMethod:
        if len(sample.y) < 2:
            raise ConformalError("Leaving rows out needs at least 2 usable rows, and there is 1.")
        return _Downdated(sample, self) if self.model is None else _Refitted(sample, self)


class FittedFolds(FittedMethod):
    """Each row has a residual from the model that was fitted without its fold."""

    model: FittedModel
    held_out: Floats
    folds: Ints
    reach: Floats
    width: int

    def __init__(self, sample: Sample, method: CVPlus) -> None:
        super().__init__(sample)
        clusters, self._asked = sample.clusters, method.folds
        #: The number of rows or clusters, and of folds.
        self._units = len(sample.y) if clusters is None else int(clusters.max()) + 1
        self._count = self._units if method.folds is None else int(method.folds)
        if clusters is not None:
            self._count = min(self._count, self._units)

        def drawn() -> Ints:
            if method.folds is None or self._count < method.folds:
                return np.arange(self._units)
            return fold_numbers(self._units, self._count, method.seed)

        folds = drawn() if method.folds is None else sample.remembered("folds", drawn)
        self.folds = folds if clusters is None else folds[clusters]

    @abstractmethod
    def shifts(self, rows: Rows, fit: Floats) -> Shifts: ...

    def scores(self, side: Side, members: Selector, masses: Floats | None, paired: bool) -> Scores:
        sample, size = self.sample, self.model.size
        sizes = size + np.abs(sample.y) + np.abs(self.held_out) + np.abs(sample.rows.offset)
        return PlusScores(self, self.model.predict, self.held_out, (size, sizes), masses, side)

    def most_missed(self, alpha: Fraction) -> Fraction:
        """2 * alpha, and what k folds of n units can lose beyond it; see docs/methods.md."""
        n, k = self._units, self._count
        if k == n:
            return 2 * alpha
        loss = 2 * (1 - alpha) * Fraction(k - 1, n + k)
        if n == len(self.folds) and not n % k:  # proven for equal folds of single rows only
            loss = min(loss, Fraction(n - k, n * (k + 1)))
        return 2 * alpha + loss

    def residuals(self) -> Floats:
        return self.held_out

    def unanswerable(self, rows: Rows) -> Mask:
        return ~np.isfinite(self.model.predict(rows))

    def notes(self) -> list[str]:
        if self._asked is None or self._count == self._asked:
            return []
        return [f"With {counted(self._units, 'cluster')}, each is a fold of its own."]


class _Refitted(FittedFolds):
    def __init__(self, sample: Sample, method: CVPlus) -> None:
        super().__init__(sample, method)
        self.model = any_model.fit_model(method.model, sample, ALL, "model", method.seed)
        if self.model.coefficients is not None:
            self.coefficients = {"coef": self.model.coefficients}
        self.held_out = np.full(len(sample.y), np.nan)
        self.reach, self.width = np.ones(self._count), self._count
        self._models = []
        with Progress(self._count, "refits", "fold") as bar:
            for fold in range(self._count if self._count > 1 else 0):
                out = self.folds == fold
                model = any_model.fit_model(method.model, sample, ~out, f"fold {fold}", method.seed)
                self.held_out[out] = sample.y[out] - model.predict(sample.rows.take(out))
                self._models.append(model)
                bar.advance()
        every = (self.model, *self._models)
        self.warnings = tuple(dict.fromkeys(text for m in every for text in m.warnings))
        self.approximations = tuple(dict.fromkeys(t for m in every for t in m.approximations))

    def shifts(self, rows: Rows, fit: Floats) -> Shifts:
        table = np.column_stack([model.predict(rows) for model in self._models or [self.model]])
        table -= fit[:, None]
        return Shifts(np.abs(table).max(axis=1), lambda members, folds: table[members][:, folds])


class _Downdated(FittedFolds):
    """Least squares, where each fold's fit follows from the full one."""

    def __init__(self, sample: Sample, method: CVPlus) -> None:
        super().__init__(sample, method)
        self._linear = linear = LinearFit(sample.rows, sample.y)
        self.model = FittedModel(linear.predict, linear.noise / ROUNDING)
        self.coefficients, self.width = {"coef": linear.coefficients}, len(linear.kept)
        if self._count > 1:
            self._changes, self.held_out = left_out(linear, sample.y, self.folds)
        else:  # without its only cluster there is no fit, and so no score
            self._changes, self.held_out = np.zeros((1, self.width)), np.full(linear.n, np.nan)
        self.reach = np.sqrt(np.einsum("ij,ij->i", self._changes, self._changes))

    def shifts(self, rows: Rows, fit: Floats) -> Shifts:
        whitened = -self._linear.whitened(rows)
        caps = np.sqrt(np.einsum("ij,ij->i", whitened, whitened))
        return Shifts(caps, lambda members, folds: whitened[members] @ self._changes[folds].T)

    def facts(self) -> dict[str, str]:
        return fit_facts(self._linear, self.sample.y)

    def tables(self) -> list[SummaryTable]:
        linear, clusters, changes = self._linear, self.sample.clusters, self._changes
        if clusters is None:
            return with_errors(super().tables(), hc3_errors(linear), "HC3")
        if self._count < self._units:
            changes = left_out(linear, self.sample.y, clusters)[0]
        return with_errors(super().tables(), cr3_errors(linear, changes), "CR3, by cluster")
