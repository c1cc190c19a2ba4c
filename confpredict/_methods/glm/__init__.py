"""Exact full conformal prediction with a generalised linear model's Pearson residuals.

cases           rows as a GLM sees them, and the data sets that add one new row
newton          fits to many such data sets at a time
path            the training fit, and refits near it
training        the training fits, with and without an outlier
bounds          how far a fit moves with the new response
deviance_bound  a cruder bound, for responses far above the fitted mean
ranking         brackets on the cutoff
search          the stretches of y that those brackets put in a region
stretches       how stretches add up to regions
scores          regions and plausibilities
fitted          `FittedGLM`, which describes the fit
"""

from dataclasses import dataclass
from typing import Any

from ..._design.sample import Sample
from ..._design.symmetry import Invariance
from ..._errors import ConformalError
from ..._families.losses import loss_of
from ..._families.names import link_name
from ..._scores.fitted import FittedMethod
from ..base import Method
from .fitted import FittedGLM


@dataclass(frozen=True)
class GLM(Method):
    """Full conformal prediction with a statsmodels family: what `family=` gives by default.

    The class is private. Users meet its instances as `fit.method`, so these keep their `family`,
    their path in a pickle, and their use as `method=`.
    """

    family: Any

    _name = "glm"
    _allows = frozenset({"weights", "by", "sampling_weights"})

    def __post_init__(self) -> None:
        if loss_of(self.family) is None:
            raise ConformalError(
                f"The family {self._described} has no exact full conformal method. That covers "
                "the binomial with the logit link, and with the log link the Poisson, the "
                "negative binomial, the Gamma (family='gamma'), and the Tweedie of power 1 to 2. "
                "Use one of those, or method='split', which takes any family."
            )

    @property
    def _described(self) -> str:
        """The family with its settings, such as 'Tweedie (log link, var_power 1.5)'."""
        details = [f"{link_name(self.family)} link"]
        for name in ("alpha", "var_power"):
            if hasattr(self.family, name):
                details.append(f"{name} {getattr(self.family, name):g}")
        return f"{type(self.family).__name__} ({', '.join(details)})"

    @property
    def _title(self) -> str:
        return f"full conformal, {self._described}"

    @property
    def _family(self) -> Any:
        return self.family

    @property
    def _invariance(self) -> Invariance:
        return Invariance.BASIS

    def _calibrate(self, sample: Sample) -> FittedMethod:
        loss = loss_of(self.family)
        assert loss is not None
        return FittedGLM(sample, loss)
