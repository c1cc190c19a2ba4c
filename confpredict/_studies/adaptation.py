"""Widen regions after misses and narrow them after hits, so that the miss rate tends to alpha.

After each step, with `miss` the share of its rows that were missed,

    c += gamma * (miss - alpha).

Summed over T steps from c = 0, the mean of `miss` is alpha + c / (gamma * T), whatever the series.
This is quantile tracking (Angelopoulos, Candes and Tibshirani 2023). An interval around its fit is
scaled:

    end = fit + exp(c) * (plain end - fit).

Scaling cannot carry an end across the fit, so any other end is shifted outward by

    sign(c) * (exp(|c|) - 1) * unit,

where `unit` is that end's distance from the fit or, if that is more, `gap`: the median distance of
the earlier outcomes from their plain ends. Equal tails have a c each, which tracks alpha / 2. Each
group of by= has its own.
"""

from bisect import insort
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .._arrays import Floats, Ints, Mask, Selector, Shape, positions_by_code
from .._calibration.levels import tails_of
from .._families.support import Support

_OUTWARD = np.array([-1.0, 1.0])
# Beyond this, exp(c) times a distance could overflow.
_LARGEST_C = 300.0


class Forecast(NamedTuple):
    """Regions as the fits gave them. `ends` has a column for the lower and the upper."""

    fit: Floats
    ends: Floats
    most: Floats  # the top of the support

    def take(self, which: Selector) -> "Forecast":
        return Forecast(self.fit[which], self.ends[which], self.most[which])


@dataclass(frozen=True)
class State:
    """Each field has a row for each group, and a column for the lower and the upper end."""

    c: Floats
    gap: Floats
    steps: Ints  # how many have moved c
    missed: Floats  # the sum of their `miss`


@dataclass(frozen=True)
class Adaptation:
    gamma: float
    alpha: float
    shape: Shape
    support: Support | None

    def run(
        self,
        plain: Forecast,
        y: Floats,
        steps: Ints,
        groups: Ints,
        masses: Floats,
        horizon: int,
    ) -> tuple[Floats, State]:
        """The adapted ends, and the state after the last outcome. `steps` count from 0."""
        size = (max(0, groups.max()) + 1, 2)
        state = State(np.zeros(size), np.zeros(size), np.zeros(size, dtype=int), np.zeros(size))
        if not self.gamma:
            return plain.ends, state
        anchors, moved = self._anchors(plain), np.empty_like(plain.ends)
        missed = np.empty(moved.shape, dtype=bool)
        # An end that no c can move, as on the whole line, says nothing about c.
        counts = np.isfinite(anchors) & ~np.isnan(y)[:, None]
        if self.shape != "equal-tailed":
            counts[:] = counts.any(axis=1, keepdims=True)
        gaps = np.abs(anchors - y[:, None])
        distances: list[list[list[float]]] = [[[], []] for _ in range(size[0])]
        rows_of = positions_by_code(steps)
        for step in range(len(rows_of) + horizon):
            if step >= horizon:
                known = rows_of[step - horizon]
                for group in set(groups[known].tolist()) - {-1}:
                    rows = known[groups[known] == group]
                    self._learn(state, group, missed[rows], counts[rows] * masses[rows, None])
                    state.gap[group] = list(map(_median_with, distances[group], gaps[rows].T))
            if step < len(rows_of):
                rows = rows_of[step]
                ends, empty = self._moved(plain.take(rows), anchors[rows], state, groups[rows])
                missed[rows] = _OUTWARD * (y[rows, None] - ends) > 0
                if self.shape != "equal-tailed":
                    missed[rows] = (missed[rows].any(axis=1) | empty)[:, None]
                moved[rows] = np.where(empty[:, None], np.nan, ends)
        return moved, state

    def ends(self, plain: Forecast, state: State, groups: Ints) -> Floats:
        """For rows whose groups are positions in `state`; -1 is a group that it lacks."""
        ends, empty = self._moved(plain, self._anchors(plain), state, groups)
        return np.where(empty[:, None], np.nan, ends)

    def _learn(self, state: State, group: int, missed: Mask, masses: Floats) -> None:
        total = masses.sum(axis=0)
        counted = total > 0
        miss = (masses * missed).sum(axis=0) / np.where(counted, total, 1.0)
        state.c[group] += counted * self.gamma * (miss - self.alpha / tails_of(self.shape))
        state.steps[group] += counted
        state.missed[group] += miss

    def _anchors(self, plain: Forecast) -> Floats:
        """The ends to move from. An empty region grows from its fit; an open end is infinite."""
        anchors = np.where(np.isnan(plain.ends), plain.fit[:, None], plain.ends)
        lower, upper = anchors.T
        if self.support is not None:
            lower[lower <= 0], upper[upper >= plain.most] = -np.inf, np.inf
            # A count stands for the half unit on each side, or any c below 0 would cut off both.
            anchors += _OUTWARD * self.support.whole / 2
        if self.shape == "upper":
            lower[~np.isnan(lower)] = -np.inf
        if self.shape == "lower":
            upper[~np.isnan(upper)] = np.inf
        return anchors

    def _moved(
        self, plain: Forecast, anchors: Floats, state: State, groups: Ints
    ) -> tuple[Floats, Mask]:
        """The ends, which may cross, and which regions are empty."""
        c = np.clip(state.c[groups], -_LARGEST_C, _LARGEST_C) * (groups >= 0)[:, None]
        centre = plain.fit[:, None]
        reach = np.where(np.isfinite(anchors), anchors - centre, 0.0)
        unit = np.fmax(np.abs(reach), state.gap[groups])
        ends = anchors + _OUTWARD * np.sign(c) * np.expm1(np.abs(c)) * unit
        if self.shape == "two-sided":
            around = (_OUTWARD * reach > 0).all(axis=1, keepdims=True)
            ends = np.where(around & (c != 0), centre + np.exp(c) * reach, ends)
        if self.support is not None:
            ends = np.column_stack(self.support.clipped(ends[:, 0], ends[:, 1], plain.most))
        stays_empty = np.isnan(plain.ends[:, 0]) & (c.max(axis=1) <= 0)
        return ends, stays_empty | ~(ends[:, 0] <= ends[:, 1])


def _median_with(ordered: list[float], new: Floats) -> float:
    """Add distances to a sorted list. Zeros are left out, so one miss makes the median positive."""
    for distance in new.tolist():
        if 0 < distance < np.inf:
            insort(ordered, distance)
    middle = len(ordered) // 2
    return (ordered[middle] + ordered[~middle]) / 2 if ordered else 0.0
