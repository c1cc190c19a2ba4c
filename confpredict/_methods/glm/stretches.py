"""A cell is a closed stretch of y for one new row. Cells add up to regions, rounded outward."""

from dataclasses import dataclass, replace

import numpy as np

from ..._arrays import Floats, Ints, Mask
from ..._scores.scores import Pieces
from .cases import Parallel

# A continuous end is rounded outward by at most this share of the region's width, or this share of
# itself if that is more, as it is in a perfect fit.
_TOLERANCE = 5e-5
_LEAST_TOLERANCE = 1e-9
# A cell this narrow, relative to the responses in it, cannot be told from a point.
_NARROWEST = 1e-13
# Scores can tie over a whole stretch, which no bracket decides. A row's cells are kept in its
# region once there are more than this many, between its known ends or beyond them.
_MOST_CELLS = 1 << 12


@dataclass(frozen=True)
class Cells(Parallel):
    row: Ints
    low: Floats
    high: Floats


class Found:
    """The stretches that are in the regions of some new rows. They may touch or overlap.

    `widest` caps the width of which the tolerance is a share. Without `gaps`, only the outer ends
    are wanted.
    """

    def __init__(self, whole: bool, widest: Floats, gaps: bool) -> None:
        self._whole, self._widest, self._gaps = whole, widest, gaps
        self._least, self._most = np.full(len(widest), np.inf), np.full(len(widest), -np.inf)
        self._cells: list[Cells] = []

    def keep(self, cells: Cells) -> None:
        """Add stretches that are known to be in."""
        self._cells.append(cells)
        np.minimum.at(self._least, cells.row, cells.low)
        np.maximum.at(self._most, cells.row, cells.high)

    def unsettled(self, cells: Cells, least_size: float) -> Cells:
        """Of undecided cells, add those that are not worth examining, and give the others."""
        least, most, slack = self._least[cells.row], self._most[cells.row], self._slack(cells)
        width = cells.high - cells.low
        settled = (cells.low >= least - slack) & (cells.high <= most + slack)
        outer = ~settled
        if self._gaps:
            between = (cells.low >= least) & (cells.high <= most)
            settled &= ~between | (width < slack / 4) | _crowded(cells, between)
        narrow = width <= _NARROWEST * np.maximum(cells.high, least_size)
        settled |= _crowded(cells, outer) | (narrow & (width >= self._whole))
        self._cells.append(cells.take(settled))
        return cells.take(~settled)

    def pieces(self) -> Pieces:
        """Each row's union, with any gap that is within the tolerance closed."""
        cells = Cells.joined(self._cells)
        # With starts and ends each sorted on their own, a gap is a start after the previous end.
        starts, ends = (np.lexsort((edge, cells.row)) for edge in (cells.low, cells.high))
        cells = replace(cells.take(starts), high=cells.high[ends])
        reach = cells.high + self._slack(cells) + self._whole
        opens = np.ones(len(cells), dtype=bool)
        opens[1:] = (cells.row[1:] != cells.row[:-1]) | (cells.low[1:] > reach[:-1])
        return Pieces(cells.row[opens], cells.low[opens], cells.high[np.roll(opens, -1)])

    def _slack(self, cells: Cells) -> Floats:
        if self._whole:
            return np.zeros(len(cells))
        width = np.clip(self._most - self._least, 0.0, self._widest)[cells.row]
        return np.maximum(_TOLERANCE * width, _LEAST_TOLERANCE * cells.low)


def _crowded(cells: Cells, chosen: Mask) -> Mask:
    """The chosen cells of the rows that have too many of them."""
    return chosen & (np.bincount(cells.row, chosen, minlength=1)[cells.row] > _MOST_CELLS)
