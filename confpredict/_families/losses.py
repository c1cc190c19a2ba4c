"""The families' losses l(y, eta), for a row of prior weight 1 with linear predictor eta.

The search for a region leans on three facts about each: l is convex in eta, with |l'''| <= l'';
l' and l'' are linear in y; and the Pearson residual rises with y and falls with eta.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy  # which loads scipy.special on first use, and so not for least squares

from .._arrays import Floats, Mask
from .support import Support

# Linear predictors are clipped here, so that a squared mean is still a finite number.
_LARGEST_ETA = 300.0


def _clipped(eta: Floats) -> Floats:
    return np.minimum(np.maximum(eta, -_LARGEST_ETA), _LARGEST_ETA)


@dataclass(frozen=True)
class Loss(ABC):
    """A family's negative log-likelihood. The defaults are those of a log link.

    Arrays broadcast against each other. Only the binomial reads `trials`.
    """

    support: Support

    @abstractmethod
    def derivatives(self, y: Floats, eta: Floats, trials: Floats) -> tuple[Floats, Floats]:
        """l' and l''."""

    @abstractmethod
    def root_variance(self, eta: Floats, trials: Floats) -> Floats:
        """sqrt(V(mu)), where V is the variance function."""

    @abstractmethod
    def deviance(self, y: Floats, eta: Floats, trials: Floats) -> Floats:
        """The unit deviance: twice the loss, less twice its least value over eta."""

    def mean(self, eta: Floats, trials: Floats) -> Floats:
        return np.exp(_clipped(eta))

    def pearson(self, y: Floats, eta: Floats, trials: Floats) -> Floats:
        return (y - self.mean(eta, trials)) / self.root_variance(eta, trials)

    def information(self, eta: Floats, trials: Floats) -> Floats:
        """The expected l'': the working weight of iteratively reweighted least squares."""
        return self.derivatives(self.mean(eta, trials), eta, trials)[1]

    def start(self, y: Floats, trials: Floats) -> Floats:
        """A finite eta whose mean is near y. Continuous responses are scaled to be near 1."""
        return np.log(y + 0.1)

    def at_edge(self, y: Floats, trials: Floats) -> Mask:
        """Responses that only an infinite eta would fit."""
        return y == 0

    @property
    def spacing(self) -> float:
        """The distance from one possible response to the next."""
        return 1.0 if self.support.whole else 0.0

    @property
    def outlier_margin(self) -> float:
        """By how much an outlier must pass twice the next largest response."""
        return 10.0 if self.support.whole else 0.0


@dataclass(frozen=True)
class Power(Loss):
    """The loss for the variance mu**power: Poisson at 1, Gamma at 2, and Tweedie between."""

    power: float

    def derivatives(self, y: Floats, eta: Floats, trials: Floats) -> tuple[Floats, Floats]:
        mu = self.mean(eta, trials)
        p = self.power
        if p == 1:
            return mu - y, mu
        factor = 1 / mu if p == 2 else mu ** (1 - p)
        return factor * (mu - y), factor * ((2 - p) * mu + (p - 1) * y)

    def root_variance(self, eta: Floats, trials: Floats) -> Floats:
        return np.exp(self.power / 2 * _clipped(eta))

    def deviance(self, y: Floats, eta: Floats, trials: Floats) -> Floats:
        mu = self.mean(eta, trials)
        p = self.power
        if p == 1:
            return 2 * (scipy.special.xlogy(y, y / mu) - y + mu)
        if p == 2:
            return 2 * (y / mu - 1 - np.log(y / mu))
        saturated = y ** (2 - p) / ((1 - p) * (2 - p))
        return 2 * (saturated - y * mu ** (1 - p) / (1 - p) + mu ** (2 - p) / (2 - p))


@dataclass(frozen=True)
class NegativeBinomial(Loss):
    """The loss for the variance mu + alpha * mu**2."""

    alpha: float

    def derivatives(self, y: Floats, eta: Floats, trials: Floats) -> tuple[Floats, Floats]:
        mu = self.mean(eta, trials)
        factor = 1 / (1 + self.alpha * mu)
        return (mu - y) * factor, mu * factor * (1 + self.alpha * y) * factor

    def root_variance(self, eta: Floats, trials: Floats) -> Floats:
        mu = self.mean(eta, trials)
        return np.sqrt(mu * (1 + self.alpha * mu))

    def deviance(self, y: Floats, eta: Floats, trials: Floats) -> Floats:
        mu = self.mean(eta, trials)
        log_ratio = np.log1p(self.alpha * y) - np.log1p(self.alpha * mu)
        return 2 * (scipy.special.xlogy(y, y / mu) - (y + 1 / self.alpha) * log_ratio)


class Binomial(Loss):
    """The loss for y successes in some trials, with the logit link.

    Each formula keeps its digits as the chance nears 0 or 1.
    """

    def derivatives(self, y: Floats, eta: Floats, trials: Floats) -> tuple[Floats, Floats]:
        odds = np.exp(_clipped(eta))
        failure = 1 / (1 + odds)
        success = odds * failure
        return (trials - y) * success - y * failure, trials * success * failure

    def mean(self, eta: Floats, trials: Floats) -> Floats:
        return trials * scipy.special.expit(eta)

    def root_variance(self, eta: Floats, trials: Floats) -> Floats:
        return np.sqrt(trials) / (2 * np.cosh(_clipped(eta) / 2))

    def pearson(self, y: Floats, eta: Floats, trials: Floats) -> Floats:
        root_odds = np.exp(_clipped(eta) / 2)
        return (y / root_odds - (trials - y) * root_odds) / np.sqrt(trials)

    def deviance(self, y: Floats, eta: Floats, trials: Floats) -> Floats:
        failures = trials - y
        saturated = (
            scipy.special.xlogy(y, y)
            + scipy.special.xlogy(failures, failures)
            - scipy.special.xlogy(trials, trials)
        )
        return 2 * (saturated + y * np.logaddexp(0, -eta) + failures * np.logaddexp(0, eta))

    def start(self, y: Floats, trials: Floats) -> Floats:
        return np.log((y + 0.5) / (trials - y + 0.5))

    def at_edge(self, y: Floats, trials: Floats) -> Mask:
        return (y == 0) | (y == trials)


def loss_of(family: Any) -> Loss | None:
    """The loss of a statsmodels family, or None if it or its link is not covered."""
    from statsmodels.genmod import families

    # Types are compared exactly: the probit and cloglog links are subclasses of the logit.
    kind = type(family)
    link = type(family.link)

    def is_link(name: str) -> bool:
        # Some versions of statsmodels have a lower-case class too.
        return link in (getattr(families.links, name), getattr(families.links, name.lower(), None))

    support = Support.of(family)
    if support is None:
        return None
    if kind is families.Binomial:
        return Binomial(support) if is_link("Logit") else None
    if not is_link("Log"):
        return None
    if kind is families.Poisson:
        return Power(support, 1.0)
    if kind is families.Gamma:
        return Power(support, 2.0)
    if kind is families.Tweedie and 1 <= family.var_power <= 2:
        return Power(support, float(family.var_power))
    if kind is families.NegativeBinomial and 0 < family.alpha < np.inf:
        return NegativeBinomial(support, float(family.alpha))
    return None
