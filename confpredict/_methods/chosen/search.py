"""The region: the responses that lie in the interval of the candidate that wins at them.

Each new row starts with one cell. In a cell, candidates that cannot win are dropped. If those left
agree about it, it is in or out. If not it is cut, at an end of an interval while there is one
inside, and otherwise in half. Doubt from rounding always counts as in.
"""

import numpy as np

from ..._arrays import Floats, Ints, Mask, Side
from ..._scores.scores import Pieces
from .criterion import Contenders, Criterion, Runs, tie_margin
from .scales import Scales

# Curves of different powers that are equal to many digits need very many cells to be told apart.
# When a row has this many open, they count as in.
_MOST_CELLS = 1 << 12


def region(contenders: Contenders, ends: Floats, side: Side, scales: Scales, rows: int) -> Pieces:
    """`ends` holds each contender's interval of z, in two rows. The pieces are intervals of z."""
    runs = Runs(contenders.row)
    row = contenders.row[runs.starts]
    start, stop = runs.least(ends[int(side == "upper")]), runs.most(ends[int(side != "lower")])
    found = []
    if side == "upper":  # all candidates agree on the open side
        found.append(Pieces(row, np.full(len(row), scales.bottom), start))
    elif side == "lower":
        found.append(Pieces(row, stop, np.full(len(row), scales.top)))
    search = _Search(contenders, ends, scales, rows, Pieces(row, start, stop), runs.of)
    search.keep((start <= stop)[runs.of])
    while search.settle():
        search.drop_losers()
        if search.settle():
            search.cut()
    return _merged(found + search.found, scales)


class _Search:
    """The open cells, and for each of them the contenders that may still win in it."""

    def __init__(
        self,
        contenders: Contenders,
        ends: Floats,
        scales: Scales,
        rows: int,
        cells: Pieces,
        cell: Ints,
    ) -> None:
        self._low, self._high, self._scale = contenders.low(), contenders.high(), contenders.scale
        self._ends, self._scales, self._rows = ends, scales, rows
        self._cells = cells
        # Pairs of a cell and a contender, in order of cell.
        self._cell, self._who = cell, np.arange(len(cell))
        self._classify()
        self.found = [_part(cells, np.arange(0))]

    def _classify(self) -> None:
        """Whether each contender's interval covers its cell, or misses it."""
        start, stop = self._cells.lower[self._cell], self._cells.upper[self._cell]
        lower, upper = self._ends[0][self._who], self._ends[1][self._who]
        self._covers = (lower <= start) & (stop <= upper)
        self._misses = ((upper <= start) | (stop <= lower) | (upper < lower)) & ~self._covers

    def keep(self, pairs: Mask) -> None:
        cell, self._who = self._cell[pairs], self._who[pairs]
        self._covers, self._misses = self._covers[pairs], self._misses[pairs]
        self._runs = Runs(cell)
        self._cells, self._cell = _part(self._cells, cell[self._runs.starts]), self._runs.of

    def settle(self) -> bool:
        """Close the cells that need no more work, and say whether any are left."""
        if not len(self._cell):
            return False
        cells, runs = self._cells, self._runs
        inside, outside = runs.least(self._covers), runs.least(self._misses)
        doubtful = cells.upper <= np.nextafter(cells.lower, np.inf)
        if len(cells.row) > _MOST_CELLS:
            doubtful |= np.bincount(cells.row)[cells.row] > _MOST_CELLS
        inside |= doubtful & ~outside
        if inside.any() or outside.any():
            self.found.append(_part(cells, inside))
            self.keep(~(inside | outside)[self._cell])
        return bool(len(self._cell))

    def drop_losers(self) -> None:
        """Drop the contenders that their cell's leader beats all over it."""
        cells, cell, who = self._cells, self._cell, self._who
        scales, rows, scale = self._scales, self._rows, self._scale[who]
        places = np.concatenate([cells.lower, scales.middle(cells.lower, cells.upper), cells.upper])
        shape = (len(scales.powers), 3, -1)
        start, middle, stop = scales.table(places).reshape(shape)[scale, :, cell].T
        jacobian = scales.jacobians(places).reshape(shape)[scale, :, cell].T

        own = self._version(who, self._misses)
        margin = tie_margin(rows)
        merit = own.at(rows, middle) + jacobian[1]
        merit = np.where(self._covers, merit - margin, np.maximum(merit, np.finfo(float).min))
        first = self._runs.first_least(merit)
        leaders = self._version(who[first], ~self._covers[first])
        most = leaders.most(rows, start[first], stop[first]) + jacobian[2, first]
        # A tie goes to the candidate that covers, so that the cell around a crossing closes.
        own.base[self._misses & self._covers[first][cell]] += margin
        beaten = own.least(rows, start, stop) + jacobian[0] > most[cell]
        beaten |= (scale == scale[first][cell]) & own.exceeds(leaders.take(cell), rows, start, stop)
        beaten |= (np.isneginf(most) & self._covers[first])[cell]  # a perfect fit
        beaten[first] = False
        self.keep(~beaten)

    def _version(self, who: Ints, high: Mask) -> Criterion:
        low = self._low.take(who)
        base, q = self._high.base[who], self._high.q[who]
        return low._replace(base=np.where(high, base, low.base), q=np.where(high, q, low.q))

    def cut(self) -> None:
        cells, cell = self._cells, self._cell
        middle = self._scales.middle(cells.lower, cells.upper)
        if not (self._covers | self._misses).all():
            ends = self._ends[:, self._who].T
            within = (cells.lower[cell, None] < ends) & (ends < cells.upper[cell, None])
            distance = np.where(within, np.abs(ends - middle[cell, None]), np.inf).ravel()
            nearest = Runs(np.repeat(cell, 2)).first_least(distance)
            middle = np.where(np.isinf(distance[nearest]), middle, ends.ravel()[nearest])
        self._cells = Pieces(
            np.concatenate([cells.row, cells.row]),
            np.concatenate([cells.lower, middle]),
            np.concatenate([middle, cells.upper]),
        )
        self._cell = np.concatenate([cell, cell + len(middle)])
        self._who = np.concatenate([self._who, self._who])
        self._runs = Runs(self._cell)
        self._classify()


def _part(pieces: Pieces, which: Mask) -> Pieces:
    return Pieces(*(part[which] for part in pieces))


def ordered(parts: list[Pieces]) -> Pieces:
    pieces = Pieces(*map(np.concatenate, zip(*parts, strict=True)))
    return _part(pieces, np.lexsort((pieces.upper, pieces.lower, pieces.row)))


def _merged(parts: list[Pieces], scales: Scales) -> Pieces:
    """Cells that touch, as one piece."""
    pieces = ordered(parts)
    row, lower, upper = _part(pieces, (pieces.upper > scales.bottom) & (pieces.lower < scales.top))
    apart = np.ones(len(row) + 1, dtype=bool)
    apart[1:-1] = (row[1:] != row[:-1]) | (lower[1:] > upper[:-1])
    return Pieces(row[apart[:-1]], lower[apart[:-1]], upper[apart[1:]])
