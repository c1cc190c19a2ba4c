"""Widen regions after misses and narrow them after hits, so that the miss rate tends to alpha.

After each step, with `miss` the share of its rows that were missed,

    c += gamma * (miss - alpha).

Summed over T steps from c = 0, the mean of `miss` is alpha + c / (gamma * T), whatever the series.
This is quantile tracking (Angelopoulos, Candes and Tibshirani 2023). A plain region is one as its
fit gave it, before adapting. An interval around its centre, the point prediction, is scaled:

    end = centre + exp(c) * (plain end - centre).

Scaling cannot carry an end across the centre, so any other end is shifted outward by

    sign(c) * (exp(|c|) - 1) * unit,

where `unit` is that end's distance from the centre or, if that is more, `gap`: the median distance
of the earlier outcomes from their plain ends. Equal tails have a c each, which tracks alpha / 2.
Each group of by= has its own.
"""

import math
from bisect import insort
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .._arrays import Floats, Ints, Mask, Selector, Shape, positions_by_code
from .._calibration.levels import tails_of
from .._families.support import Support
from .._fit.fit import Fit

# The directions in which the lower and the upper end widen a region.
_OUTWARD = np.array([-1.0, 1.0])
# Beyond this, exp(c) times a distance could overflow.
_LARGEST_C = 300.0


def step_size(adapt: float, horizon: int) -> float:
    """gamma = adapt / sqrt(horizon).

    A change in c is felt only `horizon` steps later, and with the full step c overshoots and
    oscillates.
    """
    return adapt / math.sqrt(horizon)


class Forecast(NamedTuple):
    """The plain regions of n rows. Pickles store the fields by name."""

    fit: Floats  # (n,) the centres
    ends: Floats  # (n, 2) lower and upper; NaN for an empty region or an incomplete row
    most: Floats  # (n,) the top of the support

    def take(self, which: Selector) -> "Forecast":
        return Forecast(self.fit[which], self.ends[which], self.most[which])


@dataclass(frozen=True)
class AdaptationState:
    """What the outcomes so far have taught. Pickles store the fields by name.

    Each is `(n_groups, 2)`, with a column for the lower and for the upper end.
    """

    c: Floats
    gap: Floats
    steps: Ints  # how many have moved c
    missed: Floats  # the sum of their `miss`


@dataclass(frozen=True)
class Adaptation:
    """Quantile tracking with the step size `gamma`, for regions of one shape."""

    gamma: float
    alpha: float
    shape: Shape
    support: Support | None
    least: float = -np.inf  # of a response under boxcox()

    @classmethod
    def of(cls, fit: Fit, gamma: float) -> "Adaptation":
        return cls(gamma, float(fit.level.alpha), fit.shape, fit.support, fit.response.least)

    def run(
        self,
        plain: Forecast,
        y: Floats,
        steps: Ints,
        groups: Ints,
        masses: Floats,
        horizon: int,
        n_groups: int = 1,
    ) -> tuple[Floats, AdaptationState]:
        """The adapted ends of a series, `(n, 2)`, and the state after its last outcome.

        The arrays are as in `ForecastHistory`. An outcome is known `horizon` steps after its own.
        """
        state = AdaptationState(
            c=np.zeros((n_groups, 2)),
            gap=np.zeros((n_groups, 2)),
            steps=np.zeros((n_groups, 2), dtype=int),
            missed=np.zeros((n_groups, 2)),
        )
        if not self.gamma:
            return plain.ends, state
        anchors = self._anchors(plain)
        end_masses = self._informative(anchors, y) * masses[:, None]
        distances = np.abs(anchors - y[:, None])
        # A sorted list for each group and end.
        past_distances: list[list[list[float]]] = [[[], []] for _ in range(n_groups)]
        adapted = np.empty_like(plain.ends)
        missed = np.empty(adapted.shape, dtype=bool)
        rows_of = positions_by_code(steps)
        for step in range(len(rows_of) + horizon):
            if step >= horizon:
                known = rows_of[step - horizon]
                for group in set(groups[known].tolist()) - {-1}:
                    rows = known[groups[known] == group]
                    self._learn(state, group, missed[rows], end_masses[rows])
                    for end, past in enumerate(past_distances[group]):
                        state.gap[group, end] = _running_median(past, distances[rows, end])
            if step < len(rows_of):
                rows = rows_of[step]
                ends, empty = self._moved(plain.take(rows), anchors[rows], state, groups[rows])
                missed[rows] = _OUTWARD * (y[rows, None] - ends) > 0
                if self.shape != "equal-tailed":
                    missed[rows] = (missed[rows].any(axis=1) | empty)[:, None]
                adapted[rows] = np.where(empty[:, None], np.nan, ends)
        return adapted, state

    def ends(self, plain: Forecast, state: AdaptationState, groups: Ints) -> Floats:
        """The adapted ends of new rows, `(n, 2)`. A group of -1 is one that `state` lacks."""
        ends, empty = self._moved(plain, self._anchors(plain), state, groups)
        return np.where(empty[:, None], np.nan, ends)

    def _informative(self, anchors: Floats, y: Floats) -> Mask:
        """Which ends say something about c, `(n, 2)`. One that no c can move does not."""
        informative = np.isfinite(anchors) & ~np.isnan(y)[:, None]
        if self.shape != "equal-tailed":
            informative[:] = informative.any(axis=1, keepdims=True)
        return informative

    def _learn(self, state: AdaptationState, group: int, missed: Mask, masses: Floats) -> None:
        """Update a group's c from its rows in one step. Both arrays are `(n_rows, 2)`."""
        total = masses.sum(axis=0)
        informed = total > 0
        miss = (masses * missed).sum(axis=0) / np.where(informed, total, 1.0)
        target = self.alpha / tails_of(self.shape)
        state.c[group] += np.where(informed, self.gamma * (miss - target), 0.0)
        state.steps[group] += informed
        state.missed[group] += miss

    def _anchors(self, plain: Forecast) -> Floats:
        """The ends to move from, `(n, 2)`: infinite if open, and the centre if there are none."""
        anchors = np.where(np.isnan(plain.ends), plain.fit[:, None], plain.ends)
        lower, upper = anchors.T  # views
        if self.support is not None:
            lower[lower <= 0] = -np.inf
            upper[upper >= plain.most] = np.inf
            if self.support.whole:
                # A count stands for the half unit on each side, or any c below 0 would drop both.
                anchors += _OUTWARD / 2
        if self.shape == "upper":
            lower[~np.isnan(lower)] = -np.inf
        if self.shape == "lower":
            upper[~np.isnan(upper)] = np.inf
        return anchors

    def _moved(
        self, plain: Forecast, anchors: Floats, state: AdaptationState, groups: Ints
    ) -> tuple[Floats, Mask]:
        """The shifted or scaled ends, `(n, 2)`, which may cross, and which regions are empty."""
        c = np.clip(state.c[groups], -_LARGEST_C, _LARGEST_C)
        c[groups < 0] = 0.0
        centre = plain.fit[:, None]
        from_centre = np.where(np.isfinite(anchors), anchors - centre, 0.0)
        unit = np.fmax(np.abs(from_centre), state.gap[groups])
        ends = anchors + _OUTWARD * np.sign(c) * np.expm1(np.abs(c)) * unit
        if self.shape == "two-sided":
            around_centre = (_OUTWARD * from_centre > 0).all(axis=1, keepdims=True)
            ends = np.where(around_centre & (c != 0), centre + np.exp(c) * from_centre, ends)
        if self.support is not None:
            ends = np.column_stack(self.support.clipped(ends[:, 0], ends[:, 1], plain.most))
        ends[:, 0] = np.maximum(ends[:, 0], self.least)
        stays_empty = np.isnan(plain.ends[:, 0]) & (c.max(axis=1) <= 0)
        return ends, stays_empty | ~(ends[:, 0] <= ends[:, 1])


def _running_median(ordered: list[float], distances: Floats) -> float:
    """The median of a sorted list, after `distances` are inserted in it.

    Zeros are left out, so that one miss makes the median positive.
    """
    for distance in distances.tolist():
        if 0 < distance < np.inf:
            insort(ordered, distance)
    if not ordered:
        return 0.0
    n = len(ordered)
    return (ordered[n // 2] + ordered[(n - 1) // 2]) / 2
