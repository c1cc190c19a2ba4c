"""The classical interval, for samples that are too small for a proof: method="normal"."""

from dataclasses import dataclass

from ..._arrays import Shape
from ..._design.layout import Inputs
from ..._design.sample import Sample
from ..._design.specification import Specification
from ..._scores.fitted import FittedMethod
from ..base import Method
from ..reml.model import TunedModel
from .fitted import FittedNormal


@dataclass(frozen=True)
class Normal(Method):
    """The normal-theory interval of ``predict.lm``, ``gam`` or ``lmer``: ``method="normal"``.

    It assumes that the model is right and that its errors are normal, so it has no proof:
    ``exact`` is False and ``guarantee`` is NaN. Use it when the rows or the clusters are too few
    for any other method. With ``confidence=`` it is the normal tolerance interval. Smooths, random
    effects and any other choice are fitted to all rows by REML.

    Examples
    --------
    >>> from confpredict import Normal, conformal
    >>> data = {"y": [9.8, 10.4, 10.1, 9.6, 10.3, 9.9]}
    >>> conformal("y ~ 1", data, level=0.95, method=Normal()).intervals().round(2)
         fit  lower  upper
    0  10.02   9.17  10.87
    """

    _name = "normal"
    _allows = frozenset({"weights", "confidence", "cluster"})
    _has_proof = False
    _tuning = "reml"

    @property
    def _title(self) -> str:
        return "normal theory"

    @property
    def _can_choose(self) -> bool:
        return True

    def _inputs(self, spec: Specification) -> Inputs:
        return Inputs(any_group=True)

    def _built_as(self, shape: Shape) -> Shape:
        return "two-sided" if shape == "equal-tailed" else shape

    def _seconds(self, sample: Sample) -> float:
        return TunedModel(None).seconds(sample, 1) if sample.has_choice else 0.0

    def _calibrate(self, sample: Sample) -> FittedMethod:
        return FittedNormal(sample)
