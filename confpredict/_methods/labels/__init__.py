"""Sets of labels, for family="multinomial" and family="ordinal".

full        full conformal prediction, which refits with each label in turn
held_out    a split, folds, or a model that was fitted elsewhere
penalized   the model with smooths and random effects, for a split or folds
"""

from dataclasses import dataclass

from ..._arrays import Ints, Mask, Shape
from ..._design.layout import Inputs
from ..._design.sample import Sample
from ..._design.specification import Specification
from ..._design.symmetry import Invariance
from ..._errors import ConformalError
from ..._models.classifiers import Classifier, PrefitClassifier
from ..._models.interface import Model
from ..._models.label_regression import TITLES, LabelRegression
from ..._scores.fitted import FittedMethod
from ..base import Method
from ..chosen.size import check_folds
from ..cv_plus import CVPlus
from ..prefit import FittedPrefit
from ..refitting import Refitting
from .full import FullLabels
from .held_out import LabelFolds, LabelSplit
from .penalized import PenalizedLabels


@dataclass(frozen=True)
class Labelled(Method):
    """A family of labels by full conformal prediction, or else by `Split`, `CVPlus` or `Prefit`.

    The class is private. Users meet the first kind as `fit.method`, so it keeps its `family`, its
    path in a pickle, and its use as `method=`.
    """

    family: str  # a key of `TITLES`
    method: Method | None = None

    _name = "labels"
    _allows = frozenset({"by", "sampling_weights"})

    def __post_init__(self) -> None:
        for name in ("_name", "_allows", "_refits", "_has_folds", "_prefitted"):
            object.__setattr__(self, name, getattr(self.method or self, name))

    @property
    def _public(self) -> Method:
        return self.method or self

    @property
    def _model(self) -> object:
        return None if self.method is None else self.method._model

    @property
    def _title(self) -> str:
        if self.method is not None and self._model is not None:
            return self.method._title
        scheme = self.method._scheme if isinstance(self.method, Refitting) else "full conformal"
        return f"{scheme}, {TITLES[self.family]}"

    @property
    def _invariance(self) -> Invariance:
        return Invariance.BASIS if self.method is None else self.method._invariance

    def _inputs(self, spec: Specification) -> Inputs:
        return Inputs() if self.method is None else self.method._inputs(spec)

    def _fitting_rows(self, n: int, groups: Ints | None) -> Mask | None:
        return None if self.method is None else self.method._fitting_rows(n, groups)

    def _built_as(self, shape: Shape) -> Shape:
        if shape != "two-sided":
            raise ConformalError(
                f"shape={shape!r} cannot be used with family={self.family!r}, whose answer is a "
                "set of labels. Leave shape out. Each end of an ordinal interval is a valid bound."
            )
        return shape

    def _model_for(self, sample: Sample) -> Model:
        if isinstance(self.method, Refitting) and self._model is not None:
            return Classifier(self._model, self.method.seed)
        return (PenalizedLabels if sample.has_choice else LabelRegression)(self.family)

    def _seconds(self, sample: Sample) -> float:
        n_fits = self.method._n_fits(sample) if isinstance(self.method, Refitting) else 1
        check_folds(sample, n_fits)
        return 0.0 if self._prefitted else self._model_for(sample).seconds(sample, n_fits)

    def _calibrate(self, sample: Sample) -> FittedMethod:
        if self.method is None:
            return FullLabels(sample, self.family)
        if self._prefitted:
            checked = FittedPrefit(sample, PrefitClassifier(self._model, sample))
            return LabelSplit(sample, checked.as_model())
        kind = self._model_for(sample)
        if isinstance(self.method, CVPlus):
            return LabelFolds(sample, self.method.folds, self.method.seed, kind)
        assert sample.fitting is not None
        return LabelSplit(sample, kind.fit(sample, sample.fitting, "model"))
