"""The candidate that wins on the training rows alone. It gives point predictions, not regions."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..._arrays import Floats, Ints, Mask, Rows, blocks
from ..._terms.splines import PENALIZED, PSplines
from .fits import BLOCK_ROWS, Fits
from .scales import transformed, untransformed


class OwnRows(NamedTuple):
    """The training rows under the winner."""

    studentized: Floats
    leverage: Floats
    allowance: Floats
    unscored: Mask


class Winner:
    def __init__(self, fits: Fits, among: slice = slice(None)) -> None:
        """`among` restricts the contest to some of the menu's candidates."""
        self.menu = fits.menu
        criteria, low, high = fits.criteria()
        # The first that rounding does not rule out.
        candidate = (among.start or 0) + int(np.argmax(low[among] <= high[among].min()))
        self.path = path = fits.paths[fits.path[candidate]]
        self._place = int(fits.power[candidate]), int(fits.penalty[candidate])
        self.entry, self.power = path.free.entry, path.free.powers[self._place[0]]
        self.layout, self.variance = self.entry.layout, path.variance
        self.edf = float(fits.edf[candidate])
        #: D, which is -inf for a fit that is perfect but for rounding.
        self.criterion = float(criteria[candidate]) if low[candidate] > -np.inf else -np.inf
        self.noise = float(path.noise[self._place])
        #: T(z) times this is on the scale that is reported: sqrt(y) as typed, not 2 sqrt(y).
        self.unit = 1.0 if len(self.layout.powers) > 1 else self.power or 1.0
        free, splines = path.coefficients(*self._place)
        self._free, self._splines = self.unit * free, self.unit * splines

    def predict(self, rows: Rows) -> Floats:
        """T(z) as fitted."""
        seen, fitted = self.entry.rows(rows), np.empty(len(rows))
        for block in blocks(len(rows), 1, BLOCK_ROWS):
            part = seen.take(block)
            fitted[block] = self.path.predict(part, self.path.coordinates(part))[self._place]
        return fitted

    def centre(self, rows: Rows) -> Floats:
        scales, z = self.menu.scales, untransformed(self.predict(rows), self.power)
        return (np.maximum(z, 0.0) if scales.positive else z) - scales.shift

    @cached_property
    def influence(self) -> OwnRows:
        n, (power, penalty) = self.menu.n, np.array(self._place)[:, None]
        found = OwnRows(np.empty(n), np.empty(n), np.empty(n), np.empty(n, dtype=bool))
        for block in blocks(n, 1, BLOCK_ROWS):
            part = self.path.influence(np.arange(block.start, block.stop), power, penalty)
            for name, values in found._asdict().items():
                values[block] = getattr(part, name)
        return found

    @property
    def coefficients(self) -> Floats:
        """For each design column; NaN if aliased. A smooth's is the slope of its straight part."""
        coefficients = self._free.copy()
        coefficients[self.path.free.linear.aliased] = np.nan
        return coefficients

    @cached_property
    def smooth_edf(self) -> dict[int, float]:
        """Each smooth's part of the trace of the hat matrix, by design column."""
        path, free = self.path, self.path.free
        shares = path.rotation**2 @ (path.shrink[self._place[1]] * path.squares)
        bends = dict(zip(free.splines.curved, shares.reshape(-1, PENALIZED).sum(1), strict=True))
        return {j: float((j in free.linear.kept) + bends.get(j, 0.0)) for j in self.layout.smooths}

    def smooth(self, column: int, x: Floats) -> Floats:
        """What the smooth of a design column adds to the fit at `x`, up to a constant."""
        free = self.path.free
        alone = PSplines({0: free.splines.spans[column]})
        values = self._free[column] * np.clip(x, *alone.limits(1, free.tail))
        if alone.curved:
            splines = self._splines.reshape(len(free.splines.curved), -1)
            values += splines[free.splines.curved.index(column)] @ alone.b_splines(x[:, None])
        return values

    def raw_residuals(self, positions: Ints) -> Floats:
        """Of some training rows, on the scale of `smooth`."""
        sample = self.menu.sample
        observed = transformed(sample.y[positions] + self.menu.scales.shift, self.power)
        return self.unit * (observed - self.predict(sample.rows.take(positions)))
