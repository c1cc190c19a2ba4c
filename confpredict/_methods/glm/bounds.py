"""How far a fit can move when the new row's response does: one fit brackets a stretch of y.

Take a point near the minimum for the response y0, with Hessian H. The new row has design x, linear
predictor eta and weighted loss l. Write nu_i = |x_i| and nu = |x| in the norm of H^-1,
d_i = x_i' H^-1 x, and c_i for row i's weighted l''. At another response y, Newton's step is
t H^-1 x, with t = l'(y0, eta) - l'(y, eta). It moves eta_i by t d_i, and eta by a = t nu**2.

As |l'''| <= l'', a move of u changes l'' by a factor of at most e^|u|, and leaves l' within
l'' u**2 chi(|u|) of its tangent, where chi(u) = (e^u - 1 - u) / u**2. So after that step, with A
the longest move, the gradient has a length of at most

    g = t**2 sqrt(sum c_i d_i**4) chi(A) + nu (|l''(y) - l''(y0)| |a| + l''(y) a**2 chi(A)),

and the Hessian is at least k H, with k = e^-A (1 - nu**2 max(0, l''(y0) - l''(y))). A further
distance r costs it a factor e^(-R r), where R = max nu_i. The slope along any ray has therefore
turned positive by

    error = -log(1 - R g / k) / R,

and every eta_i at the minimum is within nu_i * error of the step's. This is the usual argument
for a generalised self-concordant loss.
"""

from dataclasses import dataclass

import numpy as np

from ..._arrays import EPS, ArrayTable, Floats, Mask, Side
from ..._families.losses import Loss
from .cases import Cases

# Past this value of R g / k, the bound is too wide to be worth using.
_WIDEST = 0.7
# chi cancels below this, and its value here is an upper bound.
_SHORTEST_MOVE = 1e-3


def distance_to_minimum(gradient: Floats, largest_nu: Floats) -> Floats:
    """-log(1 - R g) / R, or inf where that says nothing."""
    z = np.maximum(largest_nu * gradient, EPS)
    return np.where(z < _WIDEST, -np.log1p(-z) / z * gradient, np.inf)


@dataclass(frozen=True)
class EtaBounds(ArrayTable):
    """Bounds on the linear predictors, with an entry for each stretch of y."""

    known: Mask  # where False, the other fields mean nothing
    t_low: Floats
    t_high: Floats
    error: Floats
    rounding: Floats  # of any eta
    eta_low: Floats  # of the new row
    eta_high: Floats
    distance: Floats  # no eta_i moves by more than nu_i times this

    @property
    def etas(self) -> tuple[Floats, Floats]:
        return self.eta_low, self.eta_high


@dataclass(frozen=True)
class Expansions(ArrayTable):
    """The terms of the Taylor expansion about a fit at y0, with an entry for each new row."""

    eta: Floats
    slope: Floats  # l'(y0, eta)
    curvature: Floats  # l''(y0, eta)
    nu: Floats
    largest_nu: Floats  # among the training rows in the fit
    largest_d: Floats
    quartic: Floats  # sqrt(sum c_i d_i**4)
    gradient: Floats  # the length of the gradient at y0; inf if the fit says nothing
    inverse_error: Floats  # the relative rounding error of H^-1
    rounding: Floats  # of any eta

    def eta_bounds(self, loss: Loss, new: Cases, low: Floats, high: Floats) -> EtaBounds:
        """The bounds that hold for every y from `low` to `high`, by the formulas above.

        l' and l'' are linear in y, so each term is worst at an end.
        """
        slopes, curvatures = loss.derivatives(np.array([low, high]), self.eta, new.trials)
        t_low, t_high = self.slope - new.weights * slopes
        curvatures = np.broadcast_to(new.weights * curvatures, slopes.shape)
        t = np.maximum(np.abs(t_low), np.abs(t_high))
        error, known = self._error_after_step(t, curvatures)

        t_low = np.where(known, t_low, 0.0)
        t_high = np.where(known, t_high, 0.0)
        t = np.where(known, t, 0.0)
        error = np.where(known, error, 0.0)
        margin = self.nu * error + self.rounding
        eta_low = self.eta + t_low * self.nu**2 - margin
        eta_high = self.eta + t_high * self.nu**2 + margin
        distance = self.nu * t + error
        return EtaBounds(known, t_low, t_high, error, self.rounding, eta_low, eta_high, distance)

    def _error_after_step(self, t: Floats, curvatures: Floats) -> tuple[Floats, Mask]:
        """The error, and whether it is known. `curvatures` is l'' at both ends, (2, n_new)."""
        a = t * self.nu**2
        longest = np.maximum(np.maximum(a, t * self.largest_d), _SHORTEST_MOVE)  # A
        chi = (np.expm1(longest) - longest) / longest**2
        own = np.abs(curvatures - self.curvature).max(axis=0) + curvatures.max(axis=0) * a * chi
        g = self.gradient + t * t * self.quartic * chi + self.nu * a * own
        g += self.inverse_error * self.nu * t
        lost = np.maximum(0.0, self.curvature - curvatures.min(axis=0)) * self.nu**2
        k = np.exp(-longest) * (1 - lost) * (1 - self.inverse_error)
        error = distance_to_minimum(g / k, np.maximum(self.largest_nu, self.nu))
        return error, (k > 0) & np.isfinite(error)


@dataclass(frozen=True)
class Residuals(ArrayTable):
    """What gives some rows' Pearson residuals near a fit.

    Each field is (n_rows,). For refits, `eta`, `nu` and `limit` are (n_fits, n_rows).
    """

    y: Floats
    trials: Floats
    root_weights: Floats
    eta: Floats
    nu: Floats
    limit: Floats  # the residual of a row whose eta is undetermined; NaN for the others

    def brackets(self, loss: Loss, side: Side, down: Floats, up: Floats) -> tuple[Floats, Floats]:
        """The least and greatest scores, when each eta moves by between `down` and `up`."""
        low = self.root_weights * loss.pearson(self.y, self.eta + up, self.trials)
        high = self.root_weights * loss.pearson(self.y, self.eta + down, self.trials)
        low -= 4 * EPS * np.minimum(np.abs(low), np.finfo(float).max)
        high += 4 * EPS * np.minimum(np.abs(high), np.finfo(float).max)
        determined = np.isnan(self.limit)
        if not determined.all():
            low = np.where(determined, low, self.limit)
            high = np.where(determined, high, self.limit)
        if side == "upper":
            return low, high
        if side == "lower":
            return -high, -low
        return np.maximum(np.maximum(low, -high), 0.0), np.maximum(-low, high)

    def brackets_over(
        self, loss: Loss, side: Side, d: Floats, bounds: EtaBounds
    ) -> tuple[Floats, Floats]:
        """The least and greatest scores over each stretch of y: (n_stretches, n_rows), as is d."""
        middle = d * ((bounds.t_low + bounds.t_high) / 2)[:, None]
        radius = np.abs(d) * ((bounds.t_high - bounds.t_low) / 2)[:, None]
        radius += self.nu * bounds.error[:, None] + bounds.rounding[:, None]
        return self.brackets(loss, side, middle - radius, middle + radius)
