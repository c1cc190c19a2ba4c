"""Every candidate of a menu, fitted to the training rows in one setting."""

from collections.abc import Iterator
from itertools import accumulate, pairwise

import numpy as np

from ..._arrays import EPS, Floats, Ints, Mask, Rows, blocks
from ..._progress import Progress
from ..._terms.splines import PSplines
from .criterion import Contenders
from .free import FreeColumns
from .menu import Entry, Menu, Setting
from .path import CrossProducts, RidgePath

#: Rows are taken this many at a time, so that their B-splines stay in cache.
BLOCK_ROWS = 2048
# At most this much of D is given up to allow for the rounding of a centre; see `_curves`.
_MOST_CENTRE_ERROR = 1e-3


class Fits:
    """Arrays have an entry for each candidate, in the menu's order."""

    def __init__(self, menu: Menu, setting: Setting, usual: "Fits | None" = None) -> None:
        """`usual` lends the fits of free columns that this setting leaves as they are."""
        lent = {} if usual is None else {(free.entry, free.tail): free for free in usual.designs}
        self.menu = menu
        steps = len(menu.variances) * sum(
            len(entry.tails) + -(-menu.n // BLOCK_ROWS) for entry in menu.entries
        )
        with Progress(steps, "fitting candidates", "step") as progress:
            self.paths = [
                path
                for entry in menu.entries
                for path in _paths(menu, setting, _designs(menu, entry, setting, lent), progress)
            ]
        #: Where a candidate is: its path, and its power and penalty in that.
        self.path, self.power, self.penalty, self.scale = np.empty((4, menu.size), dtype=np.intp)
        self.edf, self.g_error = np.empty((2, menu.size))
        for position, path in enumerate(self.paths):
            own = path.candidates
            self.path[own], self.edf[own], self.g_error[own] = position, path.edf, path.g_error
            self.power[own], self.penalty[own] = np.indices(own.shape)
            self.scale[own] = [[menu.scales.powers.index(power)] for power in path.free.powers]

    def criteria(self) -> tuple[Floats, Floats, Floats]:
        """D on the training rows alone, and the least and most that it can be but for rounding."""
        found = np.empty((3, self.menu.size))
        with np.errstate(divide="ignore"):
            for path in self.paths:
                q = np.maximum([path.q, path.q_low, path.q_high], 0.0)
                errors = np.multiply.outer([0, -1, 1], path.base_error)
                found[:, path.candidates] = self.menu.n * np.log(q) + path.base + errors
        return found[0], found[1], found[2]

    @property
    def designs(self) -> list[FreeColumns]:
        return [path.free for path in self.paths if not path.variance.a]

    def contenders(self, rows: Rows, positions: Ints) -> Iterator[Contenders]:
        """All candidates for the rows at `positions`, some at a time, as candidates by rows."""
        for block in blocks(len(positions), self.menu.size, max(1 << 16, 32 * self.menu.size)):
            part = rows.take(positions[block])
            numbers = np.empty((7, self.menu.size, len(part)))
            seen = {free: free.entry.rows(part) for free in self.designs}
            outside = {free: free.outside(own) for free, own in seen.items()}
            for path in self.paths:
                curves = _curves(path, seen[path.free], outside[path.free], self.menu.n + 1)
                for field, values in zip(numbers, curves, strict=True):
                    field[path.candidates] = values
            labels = (positions[block], np.arange(self.menu.size)[:, None], self.scale[:, None])
            yield Contenders(*np.broadcast_arrays(*labels), *numbers)


def _designs(
    menu: Menu, entry: Entry, setting: Setting, lent: dict[tuple[Entry, float], FreeColumns]
) -> list[FreeColumns]:
    spans = zip(entry.layout.smooths, setting.smooths[entry.position], strict=True)
    splines = PSplines(dict(spans))
    same = {tail: lent[entry, tail].under(splines) for tail in entry.tails if lent}
    return [same.get(tail) or FreeColumns(menu, entry, splines, tail) for tail in entry.tails]


def _paths(
    menu: Menu, setting: Setting, designs: list[FreeColumns], progress: Progress
) -> Iterator[RidgePath]:
    """One pass over the training rows gives the cross-products of all of a formula's designs."""
    splines = designs[0].splines
    count, width = len(menu.variances), len(splines.to_penalized)
    heights = [free.rank + len(free.powers) for free in designs]
    own = [slice(*ends) for ends in pairwise(accumulate(heights, initial=0))]
    aa = [np.zeros((count, height, height)) for height in heights]
    ab = np.zeros((count, sum(heights), width))
    bb, sum_log_v = np.zeros((count, width, width)), np.zeros(count)
    for block in blocks(menu.n, 1, BLOCK_ROWS):
        rows, y = designs[0].rows.take(block), menu.sample.y[block]
        parts = [part for free in designs for part in free.with_residuals(rows, y)]
        columns = splines.b_splines(rows.x, below=np.vstack(parts))
        if rows.weights is not None:
            columns[:width] *= np.sqrt(rows.weights)
        for j, variance in enumerate(menu.variances):
            scaled = columns
            if variance.a:
                log_v = variance.logarithm(rows, setting.spread)
                sum_log_v[j] += log_v.sum()
                scaled = columns * np.exp(-log_v / 2)
            b, a = scaled[:width], scaled[width:]
            bb[j] += b @ b.T
            ab[j] += a @ b.T
            for total, part in zip(aa, own, strict=True):
                total[j] += a[part] @ a[part].T
            progress.advance()
    for free, total, part in zip(designs, aa, own, strict=True):
        for j in range(count):
            sums = CrossProducts(total[j], ab[j, part], bb[j], sum_log_v[j])
            yield RidgePath(menu, setting, free, j, sums)
            progress.advance()


def _curves(path: RidgePath, rows: Rows, outside: Mask, total: int) -> tuple[Floats, ...]:
    """The numbers of `Contenders`, by power, penalty and row, when there are `total` rows in all.

    A new row adds log((1 + g) / (1 + g0)) + log v to the base. At leverage 1 it leaves Q and the
    singular values alone, and adds one to the rank.
    """
    at = path.coordinates(rows)
    g0 = np.einsum("ij,ij->j", at.u, at.u)
    penalized = path.shrink @ (at.z * at.z)
    g = g0 + penalized
    centre = path.predict(rows, at)
    k = np.where(outside, 0.0, at.root**2 / (1 + g))
    added = np.where(outside, 2.0, np.log1p(penalized / (1 + g0))) + at.log_v
    power, penalty = np.indices((*path.candidates.shape, 1), sparse=True)[:2]
    allowance = path.allowance((power, penalty), g) / at.root
    allowance += 4 * EPS * (np.abs(centre) + np.abs(rows.offset))

    # For any share s in (0, 1), (|t| +- a)**2 is within s t**2 + 2 a**2 / s of t**2. So the error
    # a of the centre can be moved into q and the base, which keeps D a smooth curve.
    squared = k * allowance**2
    q_low, q_high = path.q_low[..., None], path.q_high[..., None]
    share = np.sqrt(squared / np.maximum(q_high, np.finfo(float).tiny))
    share = np.clip(share, EPS, _MOST_CENTRE_ERROR / total)
    moved = 2 * squared / share
    # k is a ratio to 1 + g, and shares the error of g. That moves D by N times it at most.
    k_error = path.g_error[:, None] * penalized / (1 + g)
    error = path.base_error[..., None] + 2 * total * share + total * k_error
    return centre, k, allowance, path.base[..., None] + added, error, q_low - moved, q_high + moved
