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
_SAMPLE = 1 << 13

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
        return self._part(keep, above), keep

    def narrowed(self, cap: float, r: int) -> tuple["Points", float, float]:
        """The points that can be the r-th largest, and the band in which that lies."""
        points = self._sieved(cap, r) if len(self) > 8 * _SAMPLE and self.copies is None else self
        low, high = points.brackets(cap)
        least, most = (float(points.largest(end[None].copy(), r)[0]) for end in (low, high))
        return points.within(low, high, least, most)[0], least, most

    def _sieved(self, cap: float, r: int) -> "Points":
        """Guess a wide band from a sample, and apply it in one pass with no long temporaries.

        The pass also proves that the r-th largest is in the band. If not, nothing is dropped.
        """
        sample, r = self._part(slice(None, None, len(self) // _SAMPLE | 1)), r - self.above
        low, high = (np.sort(end)[::-1] for end in sample.brackets(cap))
        place = r * len(sample) // len(self)
        margin = 10 + int(5 * np.sqrt(place))
        least = low[place + margin] if place + margin < len(sample) else -np.inf
        most = high[place - margin] if place >= margin else np.inf
        kept, above, surely_reach, may_pass = [], self.above, 0, 0
        for block in blocks(len(self), 4):
            low, high = self._part(block).brackets(cap)
            surely_reach += int(np.count_nonzero(low >= least))
            may_pass += int(np.count_nonzero(high > most))
            above += int(np.count_nonzero(low > most))
            kept.append(block.start + np.flatnonzero((high >= least) & (low <= most)))
        return self._part(np.concatenate(kept), above) if may_pass < r <= surely_reach else self

    def _part(self, which: Selector, above: int = 0) -> "Points":
        copies = None if self.copies is None else self.copies[which]
        return Points(self.rows[which], self.amplitude[which], self.reach[which], copies, above)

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
