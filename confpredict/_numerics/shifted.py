"""Order statistics of a_i + shift[fold of i] over training points, for many rows of shifts.

Each fold's points are sorted once. The mass above a threshold is then a binary search in each of
the K folds, O(K log n), and the order statistic takes a few such probes.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from .._arrays import Floats, Ints, blocks, positions_by_code
from .masses import SortedScores
from .pruning import BRACKET_SLACK, Points

# Rough probes only aim the first exact one. They read a table with so many cells for each point.
_ROUGH_PROBES, _CELLS_A_POINT = 2, 4
# Probes that aim by the pooled quantiles, before halving takes over, which cannot fail.
_AIMED_PROBES = 3
# By then halving has reached rounding error, and the outer end of the bracket is the answer.
_MOST_PROBES = 70
# After a probe, so many steps from one point to the next are cheaper than another probe.
_STEPS = 6


@dataclass(frozen=True)
class ShiftedPoints(Points):
    """A point's value is its amplitude plus a shift of at most reach * cap."""

    def brackets(self, cap: float) -> tuple[Floats, Floats]:
        most = self.reach * (cap * BRACKET_SLACK)
        return self.amplitude - most, self.amplitude + most


class SortedFolds:
    """The distinct amplitudes of each fold, from the largest down, with their masses."""

    def __init__(self, amplitude: Floats, masses: Floats | None, folds: Ints) -> None:
        self._points = amplitude, masses
        members = positions_by_code(folds)
        #: The folds that have points. Shifts have a column for each.
        self.folds = np.array(list(members))
        values, cumulative = [], []
        for rows in members.values():
            if masses is None:
                distinct, mass = np.unique(-amplitude[rows], return_counts=True)
            else:
                distinct, place = np.unique(-amplitude[rows], return_inverse=True)
                mass = np.bincount(place, masses[rows])
            values.append(np.concatenate([[np.inf], -distinct, [-np.inf]]))
            cumulative.append(np.concatenate([[0.0], np.cumsum(mass), [np.inf]]))
        self._negated = [-each[1:-1] for each in values]
        # End to end, each fold between two sentinels. A cursor is a fold's last point taken.
        self._values, self._cumulative = np.concatenate(values), np.concatenate(cumulative)
        self._starts = np.cumsum([0, *map(len, values[:-1])])[:, None]

    @cached_property
    def _pooled(self) -> SortedScores:
        return SortedScores(*self._points)

    @cached_property
    def _table(self) -> tuple[float, float, Floats]:
        """A grid's first point and its step, and each fold's mass from each point upwards."""
        amplitude = self._points[0]
        cells = _CELLS_A_POINT * len(amplitude) // len(self.folds) + 1
        least = amplitude.min()
        step = (amplitude.max() / cells - least / cells) or 1.0
        grid = least + step * np.arange(cells + 2)
        masses = self._cumulative[self._cursors(np.zeros((len(self.folds), 1)), grid)]
        return least, step, masses

    def _rough_mass(self, shifts: Floats, thresholds: Floats) -> Floats:
        least, step, masses = self._table
        with np.errstate(over="ignore"):  # far off the grid is as good as just off it
            nearest = (thresholds - least + step / 2 - shifts) / step
        cells = np.clip(nearest, 0, masses.shape[1] - 1, out=nearest).astype(np.intp)
        cells += masses.shape[1] * np.arange(len(masses))[:, None]
        return masses.take(cells).sum(axis=0)

    def _cursors(self, shifts: Floats, thresholds: Floats) -> Ints:
        """`shifts` has a line for each fold here, and so have the cursors."""
        pairs = zip(self._negated, shifts - thresholds, strict=True)
        return self._starts + [np.searchsorted(known, wanted, "right") for known, wanted in pairs]

    def mass_at_least(self, shifts: Floats, thresholds: Floats) -> Floats:
        order = np.argsort(thresholds)  # searches in order stay in cache
        found = np.empty(len(order))
        found[order] = self._cumulative[self._cursors(shifts[order].T, thresholds[order])].sum(0)
        return found

    def largest(self, shifts: Floats, needed: Floats) -> Floats:
        """For each row of `shifts`, the greatest t with mass{values >= t} >= needed."""
        found = np.empty(len(shifts))
        for block in blocks(*shifts.shape):
            found[block] = self._search(np.ascontiguousarray(shifts[block].T), needed[block])
        return found

    def _search(self, shifts: Floats, needed: Floats) -> Floats:
        found = np.empty(len(needed))
        rows: Any = np.arange(len(needed))
        target = self._pooled.threshold(needed)
        low, high = target + shifts.min(axis=0), target + shifts.max(axis=0)
        probe, probes = target + shifts.mean(axis=0), 0
        for _ in range(_ROUGH_PROBES):
            probe += target - self._pooled.threshold(self._rough_mass(shifts, probe))
            np.clip(probe, low, high, out=probe)
        while len(rows) and probes < _MOST_PROBES:
            cursors, probes = self._cursors(shifts, probe), probes + 1
            mass = self._cumulative[cursors].sum(axis=0)
            aim = probe + (target - self._pooled.threshold(mass))
            enough = mass >= needed
            edge, done = self._walk(shifts, cursors, mass, needed, enough)
            found[rows[done]] = edge[done]
            low, high = np.where(enough, edge, low), np.where(enough, high, edge)
            probe = np.clip(aim, low, high) if probes < _AIMED_PROBES else low / 2 + high / 2
            rows, needed, target, low, high, probe = (
                values[~done] for values in (rows, needed, target, low, high, probe)
            )
            shifts = shifts[:, ~done]
        found[rows] = high
        return found

    def _walk(
        self, shifts: Floats, cursors: Ints, mass: Floats, needed: Floats, enough: Floats
    ) -> tuple[Floats, Floats]:
        """Give back the smallest points taken, or take the largest left, until `needed` is crossed.

        Returns the value of the last point stepped over, and whether that is the answer.
        """
        edge, done = np.empty(len(mass)), np.zeros(len(mass), dtype=bool)
        sign = np.where(enough, -1, 1)
        # Each fold's next point in the direction of travel, signed so that the largest is due.
        cursors = (cursors + ~enough).T.copy()
        due = (self._values[cursors] + shifts.T) * sign[:, None]
        rows, mass = np.arange(len(mass)), mass.copy()
        for _ in range(_STEPS + len(shifts)):  # a tie can hold a point of every fold
            fold, way = due[rows].argmax(axis=1), sign[rows]
            at = cursors[rows, fold]
            edge[rows] = due[rows, fold] * way
            mass[rows] += way * (self._cumulative[at] - self._cumulative[at - 1])
            done[rows] = crossed = (mass[rows] >= needed[rows]) != enough[rows]
            rows, fold, way, at = (values[~crossed] for values in (rows, fold, way, at + way))
            if not len(rows):
                break
            cursors[rows, fold] = at
            due[rows, fold] = (self._values[at] + shifts[fold, rows]) * way
        return edge, done
