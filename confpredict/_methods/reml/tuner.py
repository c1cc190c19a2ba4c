"""The search for each formula's parameters on the tuning rows, and the choice among formulas.

The guarantee holds however the search does, since those rows have no scores. It is repeatable, and
depends on neither the units nor the order of the rows.
"""

from contextlib import suppress
from typing import NamedTuple

import numpy as np
import scipy  # which loads its parts on first use

from ..._arrays import ALL, Floats, Selector
from ..._design.sample import Sample
from ..._numerics.triangular import inverse_root
from ..._progress import Progress
from . import size
from .columns import TunedColumns
from .criterion import Criterion
from .fit import MixedFit

NOT_CONVERGED = (
    "The search for the best variances by REML did not converge. The guarantee holds, but the "
    "intervals may be wider than they need be. Try fewer terms."
)
_SEED = 0
_MOST_STEPS = 300
# Slopes of the criterion, over a step of about one standard error. The search ends at the first, or
# at the second if its variances are to be printed. It has failed if it stops above the third.
_FLAT = 0.1
_FLAT_IF_SHOWN = 1e-3
_STEEP = 1.0
_POWER_DIGITS = 2  # so that y**power / power never has a power so small that it loses its digits
_TIE = 1e-6  # between the criteria of two formulas


class Tuning(NamedTuple):
    """What a search found. A pickle stores it as a plain tuple."""

    parameters: list[list[float]]  # of each formula
    criteria: list[float]  # of each formula, on the scale of AIC; 0 for a lone one
    unit: float  # of the weights
    converged: bool

    @property
    def formula(self) -> int:
        """The best formula's position. Of those that tie, the first wins."""
        return int(np.argmax(np.array(self.criteria) <= min(self.criteria) + _TIE))


class _Visit(NamedTuple):
    """The criterion at some parameters."""

    value: float
    theta: Floats
    slope: float  # the steepest


class Tuner:
    """The formulas' columns as the rows of `part` set them.

    Its methods take a `problem`: those rows with any response and weights, such as the working ones
    of a family, whose sigma**2 is at least `least_variance`. With `knows_variance` it is just that.
    """

    def __init__(
        self, part: Sample, most_knots: int, is_shown: bool = False, knows_variance: bool = False
    ) -> None:
        self._knows_variance = knows_variance
        self._flat = _FLAT_IF_SHOWN if is_shown else _FLAT
        formulas = range(len(part.layouts))
        self.searched = [TunedColumns(part, j, size.KNOTS_IN_SEARCH) for j in formulas]
        self.columns = [
            TunedColumns(part, each.formula, most_knots) if each.layout.kernels else each
            for each in self.searched
        ]
        most = min(size.most_searched_rows(each, is_shown) for each in self.searched)
        #: The rows that the search sees. Which they are must not depend on their order.
        self.which: Selector = ALL
        if len(part.y) > most:
            by_value = np.lexsort(np.column_stack([part.y, *part.rows.columns]).T)
            self.which = np.random.default_rng(_SEED).choice(by_value, most, replace=False)

    def tuned(
        self, problem: Sample, key: str, least_variance: float = 0.0, start: Tuning | None = None
    ) -> Tuning:
        """The best parameters, which are stored under `key`. A search can go on from a `start`."""
        return Tuning(
            *problem.remembered(key, lambda: self._search(problem, least_variance, start))
        )

    def fit(self, problem: Sample, tuning: Tuning, least_variance: float = 0.0) -> MixedFit:
        """The best formula's fit to a problem, which may have more rows than were tuned on."""
        theta = np.array(tuning.parameters[tuning.formula])
        columns = self.columns[tuning.formula]
        variance = (least_variance, self._knows_variance)
        return MixedFit(columns, theta, tuning.unit, problem.rows, problem.y, *variance)

    def _search(self, problem: Sample, least_variance: float, start: Tuning | None) -> tuple:
        rows = problem.rows.take(self.which)
        y = problem.y[self.which]
        unit = 1.0 if rows.weights is None else float(np.median(rows.weights))
        parameters = []
        criteria = []
        converged = True
        for j, columns in enumerate(self.searched):
            own = rows.of_formula(j).reweighted(unit)
            criterion = Criterion(columns, own, y, least_variance / unit, self._knows_variance)
            first = criterion.parameters.centre if start is None else np.array(start.parameters[j])
            theta, has_converged = _minimised(criterion, first, self._flat)
            if not has_converged:  # a long first step can overshoot a bound, and stall there
                theta, has_converged = _minimised(criterion, theta, self._flat)
            if columns.has_power:
                theta[-1] = round(theta[-1], _POWER_DIGITS) + 0.0  # -0.0 becomes 0.0
            parameters.append(theta.tolist())
            converged &= has_converged
            if len(self.searched) == 1:
                criteria.append(0.0)
            else:
                fit = MixedFit(columns, theta, unit, rows, y, least_variance)
                # A power, and each parameter without a normal prior, is charged as AIC does.
                n_charged = columns.has_power + np.isinf(criterion.parameters.sd).sum()
                charges = criterion.priors(theta)[0] + 2 * n_charged
                criteria.append(float(_comparable(fit, y) + charges))
        return tuple(Tuning(parameters, criteria, unit, converged))


def _minimised(criterion: Criterion, start: Floats, flat: float) -> tuple[Floats, bool]:
    """The best parameters that BFGS meets, and whether it converged.

    It works in steps of about one standard error, and ends where the slope is `flat`. Past a bound,
    the criterion is made to rise from its value there. scipy's optimisers that take bounds start
    threads of their own, which slow numpy's by up to three times.
    """
    if not criterion.is_informative:
        return start.copy(), True
    parameters = criterion.parameters
    curvature = criterion.curvature()
    steps = inverse_root(curvature).T
    best = _Visit(np.inf, start.copy(), np.inf)

    def objective(place: Floats) -> tuple[float, Floats]:
        nonlocal best
        wanted = start + steps @ place
        theta = np.clip(wanted, parameters.least, parameters.most)
        value, gradient = criterion(theta)
        is_held = theta == np.where(gradient > 0, parameters.least, parameters.most)
        gradient[is_held] = 0.0
        if value < best.value:
            best = _Visit(value, theta, np.abs(gradient @ steps).max())
        progress.advance()
        excess = wanted - theta
        pull = curvature.diagonal() * excess
        return value + (gradient + pull / 2) @ excess, (gradient + pull) @ steps

    options = {"maxiter": _MOST_STEPS, "gtol": flat}
    with (
        Progress(None, "tuning", "step") as progress,
        np.errstate(all="ignore"),
        suppress(np.linalg.LinAlgError),  # the best so far will do
    ):
        origin = np.zeros(len(start))
        scipy.optimize.minimize(objective, origin, method="BFGS", jac=True, options=options)
    return best.theta, bool(best.slope <= _STEEP)


def _comparable(fit: MixedFit, y: Floats) -> float:
    """The grid's criterion D, which compares formulas with different free columns and powers.

        n log sigma**2 + Q n / ((n - p) sigma**2) + L n / (n - p) + 2 (1 - power) sum(log z)
        + sum(log v) + 2 p n / (n - p - 1)

    Unless sigma**2 is at its floor, the first two parts are n log(Q / (n - p)) + n.
    """
    n, p = fit.n, fit.rank
    if n - p < 2:
        return np.inf
    power, shift, *_ = fit.transform
    jacobian = 0.0 if power == 1 else 2 * (1 - power) * np.log(y + shift).sum()
    log_q = 2 * np.log(fit.sigma * fit.free.scale) + np.log(n - p)
    shares = (fit.q / fit.sigma**2 + fit.roughness) * n / (n - p)
    return float(n * log_q + shares + jacobian + fit.log_noise + 2 * p * n / (n - p - 1))
