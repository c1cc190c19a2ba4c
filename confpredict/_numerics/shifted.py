"""Order statistics of score_i + shift[fold of i] over training points, for many rows of shifts.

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

# So many rough probes aim the first exact one. They read a table with so many cells for each point.
_ROUGH_PROBES = 2
_CELLS_A_POINT = 4
# Probes that aim by the pooled quantiles, before halving takes over, which cannot fail.
_AIMED_PROBES = 3
# By then halving has reached rounding error, and the outer end of the bracket is the answer.
_MOST_PROBES = 70
# After a probe, so many steps from one point to the next are cheaper than another probe.
_STEPS = 6


@dataclass(frozen=True)
class ShiftedPoints(Points):
    """Points whose value is their score plus a shift of at most length * new_length."""

    def brackets(self, new_length: float) -> tuple[Floats, Floats]:
        most = self.length * (new_length * BRACKET_SLACK)
        return self.score - most, self.score + most


class SortedFolds:
    """The distinct scores of each fold, from the largest down, with their masses.

    The public methods take shifts as (n_new, n_folds), and the private ones as (n_folds, n_new).
    """

    def __init__(self, scores: Floats, masses: Floats | None, folds: Ints) -> None:
        self._pooled = SortedScores(scores, masses)
        members = positions_by_code(folds)
        #: The folds that have points. Shifts have a column for each.
        self.folds = np.array(list(members))
        values = []
        cumulative = []
        for rows in members.values():
            if masses is None:
                distinct, mass = np.unique(-scores[rows], return_counts=True)
            else:
                distinct, place = np.unique(-scores[rows], return_inverse=True)
                mass = np.bincount(place, masses[rows])
            values.append(np.concatenate([[np.inf], -distinct, [-np.inf]]))
            cumulative.append(np.concatenate([[0.0], np.cumsum(mass), [np.inf]]))
        self._negated = [-each[1:-1] for each in values]
        # The folds stand end to end, each between two sentinels.
        self._values = np.concatenate(values)
        self._cumulative = np.concatenate(cumulative)
        self._starts = np.cumsum([0, *map(len, values[:-1])])[:, None]

    def mass_at_least(self, shifts: Floats, thresholds: Floats) -> Floats:
        """For each new row, the mass of the shifted scores that are at least its threshold."""
        order = np.argsort(thresholds)  # searches in order stay in cache
        found = np.empty(len(order))
        found[order] = self._cumulative[self._cursors(shifts[order].T, thresholds[order])].sum(0)
        return found

    def largest(self, shifts: Floats, needed: Floats) -> Floats:
        """For each new row, the greatest t with mass{shifted scores >= t} >= needed."""
        found = np.empty(len(shifts))
        for block in blocks(*shifts.shape):
            found[block] = self._search(np.ascontiguousarray(shifts[block].T), needed[block])
        return found

    def _cursors(self, shifts: Floats, thresholds: Floats) -> Ints:
        """The place in `_values` of each fold's last score that reaches each threshold."""
        pairs = zip(self._negated, shifts - thresholds, strict=True)
        return self._starts + [np.searchsorted(known, wanted, "right") for known, wanted in pairs]

    @cached_property
    def _table(self) -> tuple[float, float, Floats]:
        """A grid's first point and its step, and each fold's mass from each point upwards."""
        scores = self._pooled.scores
        cells = _CELLS_A_POINT * len(scores) // len(self.folds) + 1
        least = scores.min()
        step = (scores.max() / cells - least / cells) or 1.0
        grid = least + step * np.arange(cells + 2)
        masses = self._cumulative[self._cursors(np.zeros((len(self.folds), 1)), grid)]
        return least, step, masses

    def _rough_mass(self, shifts: Floats, thresholds: Floats) -> Floats:
        """About `mass_at_least`, read from the table."""
        least, step, masses = self._table
        with np.errstate(over="ignore"):  # far off the grid is as good as just off it
            nearest = (thresholds - least + step / 2 - shifts) / step
        cells = np.clip(nearest, 0, masses.shape[1] - 1, out=nearest).astype(np.intp)
        cells += masses.shape[1] * np.arange(len(masses))[:, None]
        return masses.take(cells).sum(axis=0)

    def _search(self, shifts: Floats, needed: Floats) -> Floats:
        """`largest`, by probes that close in on it from the quantile of the unshifted scores."""
        found = np.empty(len(needed))
        unsettled: Any = np.arange(len(needed))
        target = self._pooled.threshold(needed)
        low = target + shifts.min(axis=0)
        high = target + shifts.max(axis=0)
        probe = target + shifts.mean(axis=0)
        for _ in range(_ROUGH_PROBES):
            probe += target - self._pooled.threshold(self._rough_mass(shifts, probe))
            np.clip(probe, low, high, out=probe)
        for n_probes in range(1, _MOST_PROBES + 1):
            if not len(unsettled):
                break
            cursors = self._cursors(shifts, probe)
            mass = self._cumulative[cursors].sum(axis=0)
            aim = probe + (target - self._pooled.threshold(mass))
            enough = mass >= needed
            edge, done = self._walk(shifts, cursors, mass, needed, enough)
            found[unsettled[done]] = edge[done]
            low = np.where(enough, edge, low)
            high = np.where(enough, high, edge)
            probe = np.clip(aim, low, high) if n_probes < _AIMED_PROBES else low / 2 + high / 2
            unsettled, needed, target, low, high, probe = (
                values[~done] for values in (unsettled, needed, target, low, high, probe)
            )
            shifts = shifts[:, ~done]
        found[unsettled] = high
        return found

    def _walk(
        self, shifts: Floats, cursors: Ints, mass: Floats, needed: Floats, enough: Floats
    ) -> tuple[Floats, Floats]:
        """The last of a few scores stepped over from a probe, and whether that is the answer.

        With `enough` mass the walk gives back the smallest scores taken. Without it, the walk
        takes the largest that are left. It stops where the mass crosses `needed`.
        """
        edge = np.empty(len(mass))
        done = np.zeros(len(mass), dtype=bool)
        sign = np.where(enough, -1, 1)
        # Each fold's next point in the direction of travel, signed so that the largest is due.
        cursors = (cursors + ~enough).T.copy()
        due = (self._values[cursors] + shifts.T) * sign[:, None]
        rows = np.arange(len(mass))
        mass = mass.copy()
        for _ in range(_STEPS + len(shifts)):  # a tie can hold a point of every fold
            fold = due[rows].argmax(axis=1)
            way = sign[rows]
            at = cursors[rows, fold]
            edge[rows] = due[rows, fold] * way
            mass[rows] += way * (self._cumulative[at] - self._cumulative[at - 1])
            crossed = (mass[rows] >= needed[rows]) != enough[rows]
            done[rows] = crossed
            at += way
            rows, fold, way, at = (values[~crossed] for values in (rows, fold, way, at))
            if not len(rows):
                break
            cursors[rows, fold] = at
            due[rows, fold] = (self._values[at] + shifts[fold, rows]) * way
        return edge, done
