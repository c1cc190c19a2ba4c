"""An order statistic of the training rows' `crossings` for each of many new rows, from few of them.

A training row is a point with a score and a direction, and rho is the product of its direction
with the new row's. By Cauchy-Schwarz, |rho| is at most the product of their lengths. So for all
new rows up to some length, the point's crossing lies in a bracket:

    between score / f and score * f,    f = largest_factor(length * new_length).

An order statistic of the crossings lies between the same order statistics of the brackets' two
ends: its window. Points whose bracket is above the window are only counted, those below it are
dropped, and the few that are left are evaluated exactly.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from .._arrays import Floats, Ints, Selector, blocks, consecutive, positions_by_code
from .crossings import largest_factor
from .masses import largest, mass_of

# Below this many pairs of a point and a new row, pruning costs more than it saves.
DIRECT_CELLS = 1 << 13
# Brackets and lengths are widened by these factors, which exceed their rounding errors.
BRACKET_SLACK = 1 + 1e-12
LENGTH_SLACK = 1 + 1e-9
# A sample of this size guesses the window of a large fit, to within so many standard errors.
_SAMPLE = 1 << 13
_SAMPLE_ERRORS = 5
# Merging equal rows costs a sort, so it is tried only on this many points, and only if a sample has
# fewer than this share of distinct scores.
_FEWEST_TO_MERGE = 64
_DISTINCT_SHARE = 0.9
# Narrowing again for a run of new rows pays from this many pairs on, and for up to so many runs.
_RUN_CELLS = 1 << 17
_MOST_RUNS = 16
# With this many new rows it pays to go through the points once. That serves the rows whose length
# is within a multiple of the median, and the points whose bracket holds at most so many thresholds.
_FEWEST_TO_SWEEP = 2_000
_USUAL_LENGTH = 2.0
_MOST_PAIRS = 32

#: From some points to a function that gives their values, (n_new, n_points), for any new rows.
Values = Callable[["Points"], Callable[[Selector], Floats]]
#: From some points, positions among them and as many new rows, to the value of each pair.
Pairs = Callable[["Points", Ints, Ints], Floats]


@dataclass(frozen=True)
class Points:
    """The training rows that may still be the order statistic. Each array is (n_points,)."""

    rows: Ints  # positions among the training rows
    score: Floats
    length: Floats  # of the direction; infinite if nothing is known in advance
    masses: Floats | None = None  # None is one each
    above: float = 0.0  # the mass already known to lie above the window

    def __len__(self) -> int:
        return len(self.rows)

    def brackets(self, new_length: float) -> tuple[Floats, Floats]:
        """The least and the greatest value of each point, for new rows up to this length."""
        low, high = np.empty((2, len(self)))
        for block in blocks(len(self), 4):
            unknown = np.isinf(self.length[block])
            most_rho = np.where(unknown, 0.0, self.length[block]) * new_length
            factor = largest_factor(most_rho) * BRACKET_SLACK
            near = self.score[block] / factor
            far = self.score[block] * factor
            np.minimum(near, far, out=low[block])[unknown] = -np.inf
            np.maximum(near, far, out=high[block])[unknown] = np.inf
        return low, high

    def within(self, low: Floats, high: Floats, least: float, most: float) -> tuple["Points", Ints]:
        """The points whose brackets meet [least, most], and their positions."""
        over = low > most
        keep = np.flatnonzero((high >= least) & ~over)
        return self.part(keep, self.above + float(mass_of(over, self.masses))), keep

    def narrowed(self, new_length: float, needed: Floats) -> tuple["Points", float, float]:
        """The points that can be the order statistic for any of `needed`, and its window."""
        least_needed = float(needed.min())
        most_needed = float(needed.max())
        points = self
        if len(self) > 8 * _SAMPLE:
            points = self._roughly_narrowed(new_length, least_needed, most_needed)
        low, high = points.brackets(new_length)
        least = float(points.largest(low[None].copy(), most_needed)[0])
        most = float(points.largest(high[None].copy(), least_needed)[0])
        return points.within(low, high, least, most)[0], least, most

    def _roughly_narrowed(
        self, new_length: float, least_needed: float, most_needed: float
    ) -> "Points":
        """The points in a wide window that a sample suggests, by one pass with no long arrays.

        The pass also proves that the order statistics are in that window. If they may not be,
        nothing is dropped.
        """
        least_needed -= self.above
        most_needed -= self.above
        least, most = self._guessed_window(new_length, least_needed, most_needed)
        kept = []
        above = self.above
        surely_reaching = 0.0  # the mass that is at least the window's lower end
        maybe_passing = 0.0  # the mass that may be above its upper end
        for block in blocks(len(self), 4):
            part = self.part(block)
            low, high = part.brackets(new_length)
            surely_reaching += float(mass_of(low >= least, part.masses))
            maybe_passing += float(mass_of(high > most, part.masses))
            above += float(mass_of(low > most, part.masses))
            kept.append(block.start + np.flatnonzero((high >= least) & (low <= most)))
        proven = maybe_passing < least_needed and most_needed <= surely_reaching
        return self.part(np.concatenate(kept), above) if proven else self

    def _guessed_window(
        self, new_length: float, least_needed: float, most_needed: float
    ) -> tuple[float, float]:
        """Ends that very likely hold the window, from the brackets of a sample of the points."""
        sample = self.part(slice(None, None, len(self) // _SAMPLE | 1))
        total = len(self) if self.masses is None else self.masses.sum()
        masses = np.ones(len(sample)) if sample.masses is None else sample.masses
        shares = masses / masses.sum()
        size = 1 / (shares @ shares)  # Kish's effective sample size

        def end(values: Floats, needed: float, outward: int) -> float:
            share = max(needed, 0.0) / total
            share += outward * _SAMPLE_ERRORS * (2 / size + np.sqrt(share / size))
            if not 0 < share < 1:
                return -outward * np.inf
            return float(largest(values[None], shares, share)[0])

        low, high = sample.brackets(new_length)
        return end(low, most_needed, 1), end(high, least_needed, -1)

    def part(self, which: Selector, above: float = 0.0) -> "Points":
        """Some of the points."""
        masses = None if self.masses is None else self.masses[which]
        return type(self)(self.rows[which], self.score[which], self.length[which], masses, above)

    def largest(self, values: Floats, needed: Floats | float) -> Floats:
        """The order statistic of all points, for each row of `values`, which is overwritten."""
        return largest(values, self.masses, needed - self.above)

    def merged(self, identity: Callable[[Ints], Floats]) -> "Points":
        """Equal rows as one point with their mass. `identity` gives each row's numbers."""
        if len(self) < _FEWEST_TO_MERGE:
            return self
        sample = self.score[:: max(1, 2 * len(self) // _SAMPLE)]
        if len(np.unique(sample)) > _DISTINCT_SHARE * len(sample):
            return self
        order = np.lexsort((self.length, self.score))
        starts = np.ones(len(self), dtype=bool)
        for block in blocks(len(self) - 1, 16):
            numbers = identity(self.rows[order[block.start : block.stop + 1]])
            starts[block.start + 1 : block.stop + 1] = (numbers[1:] != numbers[:-1]).any(axis=1)
        first = np.flatnonzero(starts)
        if 2 * len(first) > len(self):
            return self
        each = np.ones(len(self)) if self.masses is None else self.masses[order]
        masses = np.add.reduceat(each, first)
        keep = order[first]
        return Points(self.rows[keep], self.score[keep], self.length[keep], masses, self.above)


def buckets(lengths: Floats) -> Iterator[tuple[float, Ints]]:
    """New rows in groups whose squared lengths are within a factor of 2, longest first.

    Each group comes after a bound on its lengths.
    """
    octaves = np.floor(2 * np.log2(np.maximum(lengths, np.finfo(float).tiny))).astype(int)
    for members in reversed(positions_by_code(octaves).values()):
        yield float(lengths[members].max()) * LENGTH_SLACK, members


def by_needed(
    points: Points, new_length: float, members: Ints, needed: Floats
) -> Iterator[tuple[Points, Ints]]:
    """New rows in runs that need about the same mass, each with the points that are left for it.

    Under sampling weights a few heavy rows would otherwise widen the window for all the rest.
    """
    cells = len(points) * len(members)
    if cells <= _RUN_CELLS or np.ptp(needed[members]) == 0:
        yield points, members
        return
    ordered = members[np.argsort(needed[members])]
    n_runs = min(len(members), _MOST_RUNS, 2 * cells // _RUN_CELLS)
    for run in np.array_split(ordered, n_runs):
        yield points.narrowed(new_length, needed[run])[0], run


def mass_at_least(
    points: Points, lengths: Floats, thresholds: Floats, values: Values, pairs: Pairs | None = None
) -> Floats:
    """For each new row, the mass of the points with a value of at least its threshold.

    `lengths` and `thresholds` are the new rows', (n_new,).
    """
    found = np.zeros(len(lengths))

    def evaluate(points: Points, members: Ints) -> None:
        values_at = values(points)
        for block in blocks(len(members), len(points)):
            reached = values_at(members[block]) >= thresholds[members[block], None]
            found[members[block]] += points.above + mass_of(reached, points.masses)

    def halve(points: Points, low: Floats, high: Floats, members: Ints) -> None:
        # The members are in order of threshold, so each half needs about half of the points.
        least, most = thresholds[members[[0, -1]]]
        left, keep = points.within(low, high, least, most)
        if len(members) * len(left) <= 8 * DIRECT_CELLS or least == most:
            evaluate(left, members)
            return
        low = low[keep]
        high = high[keep]
        for half in np.array_split(members, 2):
            halve(left, low, high, half)

    def search(points: Points, rows: Ints) -> None:
        if len(points) * len(rows) <= DIRECT_CELLS:
            evaluate(points, rows)
            return
        for new_length, places in buckets(lengths[rows]):
            members = rows[places]
            halve(points, *points.brackets(new_length), members[np.argsort(thresholds[members])])

    rows = np.arange(len(lengths))
    if pairs is not None and len(rows) >= _FEWEST_TO_SWEEP:
        usual = lengths <= _USUAL_LENGTH * np.median(lengths)
        members = rows[usual][np.argsort(thresholds[usual])]
        new_length = float(lengths[usual].max()) * LENGTH_SLACK
        found[members], crowded = _swept(points, new_length, thresholds[members], members, pairs)
        search(points.part(crowded, points.above), members)
        rows = rows[~usual]
    search(points, rows)
    return found


def _swept(
    points: Points, new_length: float, thresholds: Floats, members: Ints, pairs: Pairs
) -> tuple[Floats, Ints]:
    """The mass at or above each of the ascending `thresholds`, and the points left out of that.

    One pass evaluates each point against the thresholds inside its bracket. It leaves out a point
    whose bracket holds too many.
    """
    count = len(thresholds)
    # A point is above thresholds[:first], so it adds to steps[first], which is summed backwards.
    steps = np.zeros(count + 1)
    evaluated = np.zeros(count)
    crowded = []
    for block in blocks(len(points), 2):
        part = points.part(block)
        low, high = part.brackets(new_length)
        order = np.argsort(low)  # searches in order stay in cache
        first = np.searchsorted(thresholds, low[order], "right")
        sizes = np.searchsorted(thresholds, high[order], "right") - first
        few = (sizes <= _MOST_PAIRS) & np.isfinite(part.length[order])
        crowded.append(block.start + np.sort(order[~few]))
        order = order[few]
        first = first[few]
        sizes = sizes[few]
        steps += np.bincount(first, None if part.masses is None else part.masses[order], count + 1)
        # Each point, paired with each threshold in its bracket.
        which = np.repeat(order, sizes)
        places = consecutive(first, sizes)
        if len(which):
            reached = pairs(part, which, members[places]) >= thresholds[places]
            masses = None if part.masses is None else part.masses[which[reached]]
            evaluated += np.bincount(places[reached], masses, count)
    return np.cumsum(steps[::-1])[-2::-1] + evaluated, np.concatenate(crowded)
