"""Stretches of y, and how they add up to regions that are rounded outward."""

from dataclasses import dataclass, replace

import numpy as np

from ..._arrays import ArrayTable, Floats, Ints, Mask
from ..._errors import warn
from ..._scores.scores import GAVE_UP, Pieces

# A continuous end is rounded outward by at most this share of the region's width, or this share of
# itself if that is more, as it is in a perfect fit.
_TOLERANCE = 5e-5
_LEAST_TOLERANCE = 1e-9
# A stretch this narrow, relative to the responses in it, cannot be told from a point.
_NARROWEST = 1e-13
# Scores can tie over a whole stretch, which no bracket decides. A row's stretches are kept in its
# region once there are more than this many, between its known ends or beyond them.
_MOST_STRETCHES = 1 << 12


@dataclass(frozen=True)
class Stretches(ArrayTable):
    """Closed intervals of y, each for the new row at position `row`."""

    row: Ints
    low: Floats
    high: Floats


class RegionBuilder:
    """The stretches that are in the regions of some new rows so far. They may touch or overlap.

    `spacing` is 1 for counts and otherwise 0. `widest`, (n_new,), caps the width of which the
    tolerance is a share. Without `gaps`, only the outer ends are wanted.
    """

    def __init__(self, spacing: float, widest: Floats, gaps: bool) -> None:
        self._spacing = spacing
        self._widest = widest
        self._gaps = gaps
        self._kept: list[Stretches] = []
        # The outer ends of what is known to be in each region.
        self._lower = np.full(len(widest), np.inf)
        self._upper = np.full(len(widest), -np.inf)

    def keep(self, stretches: Stretches) -> None:
        """Add stretches that are known to be in."""
        self._kept.append(stretches)
        np.minimum.at(self._lower, stretches.row, stretches.low)
        np.maximum.at(self._upper, stretches.row, stretches.high)

    def settle(self, stretches: Stretches, least_size: float) -> Stretches:
        """Add the undecided stretches that are not worth examining, and return the others.

        In judging whether a stretch is a point, no response counts as less than `least_size`.
        """
        lower = self._lower[stretches.row]
        upper = self._upper[stretches.row]
        tolerance = self._tolerance(stretches)
        width = stretches.high - stretches.low
        settled = (stretches.low >= lower - tolerance) & (stretches.high <= upper + tolerance)
        crowded = _crowded(stretches, ~settled)
        if self._gaps:
            between = (stretches.low >= lower) & (stretches.high <= upper)
            settled &= ~between | (width < tolerance / 4)
            crowded |= _crowded(stretches, between)
        narrow = width <= _NARROWEST * np.maximum(stretches.high, least_size)
        narrow &= width >= self._spacing  # a single count can still be decided
        settled |= narrow
        if (crowded & ~settled).any():
            warn(GAVE_UP)
        settled |= crowded
        self._kept.append(stretches.take(settled))
        return stretches.take(~settled)

    def pieces(self) -> Pieces:
        """Each row's union, with any gap that is within the tolerance closed."""
        kept = Stretches.joined(self._kept)
        # With starts and ends each sorted on their own, a gap is a start after the previous end.
        by_start = np.lexsort((kept.low, kept.row))
        by_end = np.lexsort((kept.high, kept.row))
        kept = replace(kept.take(by_start), high=kept.high[by_end])
        reach = kept.high + self._tolerance(kept) + self._spacing
        opens = np.ones(len(kept), dtype=bool)
        opens[1:] = (kept.row[1:] != kept.row[:-1]) | (kept.low[1:] > reach[:-1])
        closes = np.roll(opens, -1)
        return Pieces(kept.row[opens], kept.low[opens], kept.high[closes])

    def _tolerance(self, stretches: Stretches) -> Floats:
        """How far an end may be rounded outward at each stretch. Ends for counts are exact."""
        if self._spacing > 0:
            return np.zeros(len(stretches))
        width = np.clip(self._upper - self._lower, 0.0, self._widest)[stretches.row]
        return np.maximum(_TOLERANCE * width, _LEAST_TOLERANCE * stretches.low)


def _crowded(stretches: Stretches, chosen: Mask) -> Mask:
    """The chosen stretches of the rows that have too many of them."""
    counts = np.bincount(stretches.row, chosen, minlength=1)
    return chosen & (counts[stretches.row] > _MOST_STRETCHES)
