"""The models without each fold in turn: by refitting, or for least squares by downdating."""

from abc import abstractmethod
from fractions import Fraction

import numpy as np

from ..._arrays import ALL, Floats, Ints, Mask, Rows, Selector, Side, positions_by_code
from ..._design.partition import fold_numbers
from ..._design.sample import Sample
from ..._errors import counted
from ..._models.description import Description
from ..._models.interface import FittedModel, Model
from ..._models.residuals import TrainingResiduals
from ..._numerics.folds import left_out
from ..._numerics.inference import cr3_errors, hc3_errors
from ..._numerics.linear import LinearFit
from ..._progress import Progress
from ..._scores.fitted import FittedMethod
from ..._scores.fixed import Prediction
from ..._scores.scored_model import ScoredModel
from ..._scores.scores import Scores
from ..least_squares import LinearDescription
from .nested import NestedScores
from .scores import PlusScores, Shifts

_OF_ALL_ROWS = (
    "The model shown is fitted to all rows, and gives the fit column. The ends come from the "
    "fits without each fold, which make their own choices and estimates."
)


class LeftOutInTurn(FittedMethod):
    """A fit in which each row's score is from the model that was fitted without its fold.

    A unit is a row, or a cluster if there are any. `folds_asked=None` makes each unit a fold.
    """

    folds: Ints

    def __init__(self, sample: Sample, folds_asked: int | None, seed: int) -> None:
        super().__init__(sample)
        clusters = sample.clusters
        n_units = sample.n_units
        n_folds = n_units if folds_asked is None else int(folds_asked)
        self._too_few_clusters = clusters is not None and n_units < n_folds
        self._n_units = n_units
        self._n_folds = n_units if self._too_few_clusters else n_folds

        def drawn() -> Ints:
            if self._too_few_clusters:
                return np.arange(n_units)
            return fold_numbers(n_units, n_folds, seed)

        folds = np.arange(n_units) if folds_asked is None else sample.remembered("folds", drawn)
        self.folds = folds if clusters is None else folds[clusters]

    @property
    def draws_positions(self) -> bool:
        return self._n_folds < self._n_units

    def most_missed(self, alpha: Fraction) -> Fraction:
        """2 * alpha, and what k folds of n units can lose beyond it; see docs/methods.md."""
        n = self._n_units
        k = self._n_folds
        if k == n:
            return 2 * alpha
        loss = 2 * (1 - alpha) * Fraction(k - 1, n + k)
        if n == len(self.folds) and n % k == 0:  # proven for equal folds of single rows only
            loss = min(loss, Fraction(n - k, n * (k + 1)))
        return 2 * alpha + loss

    def notes(self) -> list[str]:
        if not self._too_few_clusters:
            return []
        return [f"With {counted(self._n_units, 'cluster')}, each is a fold of its own."]


class FittedFolds(LeftOutInTurn):
    """Folds whose scores are residuals."""

    # With `folds`, these three are a `FoldModels`.
    model: FittedModel
    fold_lengths: Floats
    numbers_a_row: int
    #: (n,): the residuals, NaN where the model gives none.
    held_out: Floats

    @abstractmethod
    def shifts(self, rows: Rows, fit: Floats) -> Shifts:
        """How each fold's predictions at new rows differ from `fit`, the full model's."""

    def scores(self, side: Side, members: Selector, masses: Floats | None) -> Scores:
        sample = self.sample
        sizes = self.model.size + np.abs(sample.y) + np.abs(self.held_out)
        sizes += np.abs(sample.rows.offset)
        return PlusScores(self, self.held_out, sizes, masses, side)

    def residuals(self) -> TrainingResiduals:
        return self.model.examined(TrainingResiduals(self.held_out))

    def unanswerable(self, rows: Rows) -> Mask:
        return ~np.isfinite(self.model.predict(rows))

    def description(self) -> Description:
        return self.model.description(self.sample, _OF_ALL_ROWS)


class RefittedFolds(FittedFolds):
    """A model that is fitted again without each fold, and scores that fold's rows."""

    def __init__(
        self, sample: Sample, folds_asked: int | None, seed: int, kind: Model, score: str
    ) -> None:
        super().__init__(sample, folds_asked, seed)
        self.model = kind.fit(sample, ALL, "model")
        self.family = self.model.family
        self.fold_lengths = np.ones(self._n_folds)
        self.numbers_a_row = self._n_folds
        self.held_out = np.full(len(sample.y), np.nan)
        self._is_plain = score == "absolute" and self.model.with_errors is None
        self._fold_models: list[ScoredModel] = []
        #: The rows of each fold, with their prediction by the model that lacks them.
        self._predictions: list[tuple[Ints, Prediction]] = []
        with Progress(self._n_folds, "refits", "fold") as bar:
            for fold, own in positions_by_code(self.folds).items():
                if self._n_folds > 1:  # one cluster leaves nothing to fit
                    self._refit_without(fold, own, kind, score)
                bar.advance()
        models = [each.model for each in self._fold_models]
        self.caveats = self.caveats.of_models(self.model, *models, family=self.model.family)

    def _refit_without(self, fold: int, own: Ints, kind: Model, score: str) -> None:
        sample = self.sample
        keys = (f"fold {fold}", f"spread of fold {fold}")
        scored = ScoredModel(kind, score, sample, self.folds != fold, keys)
        prediction = scored(sample.rows.take(own))
        self.held_out[own] = prediction.residuals(sample.y[own])
        self._fold_models.append(scored)
        self._predictions.append((own, prediction))

    def scoring_models(self) -> list[tuple[Selector, FittedModel]]:
        pairs = zip(self._predictions, self._fold_models, strict=True)
        return [(own, scored.model) for (own, _), scored in pairs]

    def scores(self, side: Side, members: Selector, masses: Floats | None) -> Scores:
        if self._is_plain or not self._fold_models:
            return super().scores(side, members, masses)
        scores = np.empty(len(self.folds))
        for own, prediction in self._predictions:
            scores[own] = prediction.scores(self.sample.to_score(own, side), side)
        return NestedScores(self.model.predict, self._fold_models, self.folds, scores, masses, side)

    def shifts(self, rows: Rows, fit: Floats) -> Shifts:
        models = [each.model for each in self._fold_models] or [self.model]
        table = np.column_stack([model.predict(rows) for model in models])  # (n_new, n_folds)
        table -= fit[:, None]
        return Shifts(np.abs(table).max(axis=1), lambda members, folds: table[members][:, folds])


class DowndatedFolds(FittedFolds):
    """Least squares, where each fold's fit follows from the full one."""

    def __init__(self, sample: Sample, folds_asked: int | None, seed: int) -> None:
        super().__init__(sample, folds_asked, seed)
        linear = LinearFit(sample.rows, sample.y)
        self._linear = linear
        self.model = FittedModel.of_least_squares(linear)
        self.numbers_a_row = len(linear.kept)
        # The changes, (n_folds, p), are what each fold adds to the whitened coefficients.
        if self._n_folds > 1:
            self._changes, self.held_out = left_out(linear, sample.y, self.folds)
        else:  # without its only cluster there is no fit, and so no score
            self._changes = np.zeros((1, len(linear.kept)))
            self.held_out = np.full(linear.n, np.nan)
        self.fold_lengths = np.sqrt(np.einsum("ij,ij->i", self._changes, self._changes))

    def shifts(self, rows: Rows, fit: Floats) -> Shifts:
        whitened = -self._linear.whitened(rows)
        lengths = np.sqrt(np.einsum("ij,ij->i", whitened, whitened))
        return Shifts(lengths, lambda members, folds: whitened[members] @ self._changes[folds].T)

    def description(self) -> Description:
        kind = "HC3" if self.sample.clusters is None else "CR3, by cluster"
        return LinearDescription(self.sample, self._linear, self._robust_errors, kind)

    def _robust_errors(self) -> Floats:
        clusters = self.sample.clusters
        if clusters is None:
            return hc3_errors(self._linear)
        changes = self._changes
        if self._n_folds < self._n_units:
            changes = left_out(self._linear, self.sample.y, clusters)[0]
        return cr3_errors(self._linear, changes)
