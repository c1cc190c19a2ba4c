"""Order statistics of a * (sqrt(1 + rho**2) - rho) over training points, for many new rows.

Each point has an amplitude a, and rho is the product of its direction with the new row's.
By Cauchy-Schwarz |rho| <= reach * cap, where `cap` is the length of the new row's direction,
so each value lies in a known bracket. Points whose bracket misses the band around the wanted
order statistic are only counted or dropped; the few that are left are evaluated exactly.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from .._arrays import Floats, Ints, Selector, blocks, positions_by_code

# Below this many pairs of a point and a new row, pruning costs more than it saves.
DIRECT_CELLS = 1 << 13

Values = Callable[["Points"], Callable[[Selector], Floats]]


@dataclass(frozen=True)
class Points:
    """Training points still in play. An infinite reach means that nothing is known in advance."""

    rows: Ints
    amplitude: Floats
    reach: Floats
    copies: Ints | None = None  # how many equal rows each stands for
    above: int = 0  # points already known to lie above the band

    def __len__(self) -> int:
        return len(self.rows)

    def brackets(self, cap: float) -> tuple[Floats, Floats]:
        low, high = np.empty(len(self)), np.empty(len(self))
        for block in blocks(len(self), 4):
            unknown = np.isinf(self.reach[block])
            rho = np.where(unknown, 0.0, self.reach[block]) * cap
            factor = (np.sqrt(1 + rho * rho) + rho) * (1 + 1e-12)
            near, far = self.amplitude[block] / factor, self.amplitude[block] * factor
            np.minimum(near, far, out=low[block])[unknown] = -np.inf
            np.maximum(near, far, out=high[block])[unknown] = np.inf
        return low, high

    def within(self, low: Floats, high: Floats, least: float, most: float) -> tuple["Points", Ints]:
        """The points whose brackets meet [least, most], and their positions."""
        over = low > most
        keep = np.flatnonzero((high >= least) & ~over)
        above = self.above + int(over.sum() if self.copies is None else self.copies @ over)
        copies = None if self.copies is None else self.copies[keep]
        return Points(self.rows[keep], self.amplitude[keep], self.reach[keep], copies, above), keep

    def narrowed(self, cap: float, r: int) -> tuple["Points", float, float]:
        """The points that can be the r-th largest, and the band in which that lies."""
        low, high = self.brackets(cap)
        scratch = np.empty((1, len(self)))
        scratch[0] = low
        least = float(self.largest(scratch, r)[0])
        scratch[0] = high
        most = float(self.largest(scratch, r)[0])
        return self.within(low, high, least, most)[0], least, most

    def largest(self, values: Floats, r: int) -> Floats:
        """The r-th largest of all points, for each row of `values`, which is overwritten."""
        r -= self.above
        if self.copies is None:
            values.partition(len(self) - r, axis=1)
            return values[:, len(self) - r]
        order = np.argsort(-values, axis=1)
        place = (np.cumsum(self.copies[order], axis=1) < r).sum(axis=1)
        each = np.arange(len(values))
        return values[each, order[each, place]]

    def merged(self, identity: Callable[[Ints], Floats]) -> "Points":
        """Equal rows as one point with a count. `identity` gives the numbers that define rows."""
        if len(self) < 64:
            return self
        sample = self.amplitude[:: max(1, len(self) // 4096)]
        if len(np.unique(sample)) > 0.9 * len(sample):
            return self
        order = np.lexsort((self.reach, self.amplitude))
        starts = np.ones(len(self), dtype=bool)
        for block in blocks(len(self) - 1, 16):
            numbers = identity(self.rows[order[block.start : block.stop + 1]])
            starts[block.start + 1 : block.stop + 1] = (numbers[1:] != numbers[:-1]).any(axis=1)
        first = np.flatnonzero(starts)
        if 2 * len(first) > len(self):
            return self
        keep, copies = order[first], np.diff(first, append=len(self))
        return Points(self.rows[keep], self.amplitude[keep], self.reach[keep], copies, self.above)


def buckets(caps: Floats) -> Iterator[tuple[float, Ints]]:
    """New rows in groups of like cap, widest first, each with its largest cap."""
    octaves = np.frexp(np.maximum(caps, 1e-9) ** 2)[1]
    for members in reversed(positions_by_code(octaves).values()):
        yield float(caps[members].max()) * (1 + 1e-9), members


def count_at_least(points: Points, caps: Floats, thresholds: Floats, values: Values) -> Ints:
    """For each new row, how many points have a value of at least its threshold."""
    counts = np.zeros(len(caps), dtype=np.int64)

    def settle(points: Points, members: Ints) -> None:
        evaluate = values(points)
        for block in blocks(len(members), len(points)):
            reached = evaluate(members[block]) >= thresholds[members[block], None]
            found = reached.sum(axis=1) if points.copies is None else reached @ points.copies
            counts[members[block]] = points.above + found

    def divide(points: Points, low: Floats, high: Floats, members: Ints) -> None:
        """`members` are in order of threshold, so each half needs about half of the points."""
        least, most = thresholds[members[0]], thresholds[members[-1]]
        left, keep = points.within(low, high, least, most)
        if len(members) * len(left) <= 8 * DIRECT_CELLS or least == most:
            return settle(left, members)
        low, high = low[keep], high[keep]
        for half in np.array_split(members, 2):
            divide(left, low, high, half)

    if len(points) * len(caps) <= DIRECT_CELLS:
        settle(points, np.arange(len(caps)))
        return counts
    for cap, members in buckets(caps):
        divide(points, *points.brackets(cap), members[np.argsort(thresholds[members])])
    return counts
