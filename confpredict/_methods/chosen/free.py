"""The columns of a candidate that carry no penalty, and the responses that are fitted on them."""

from copy import copy
from dataclasses import replace

import numpy as np

from ..._arrays import ALL, EPS, Floats, Mask, Rows, blocks
from ..._numerics.linear import LinearFit
from ..._terms.splines import PSplines, levelled
from .menu import Entry, Menu
from .scales import transformed

# The rounding error of a fitted value, in units of EPS: from the size of the response about its
# level, from the size of the terms that add up to it, and from transforming the response.
_FROM_RESPONSE, _FROM_TERMS, _FROM_TRANSFORM = 2048, 16, 4


class FreeColumns:
    """One formula's free columns with one kind of tail, made orthonormal at constant variance.

    Which columns are aliased does not depend on the variance, and no variance on the menu spoils
    the conditioning by more than e**6. So this part serves them all. Arrays have a column for
    each row of data, and are scaled by the square roots of the weights.
    """

    def __init__(self, menu: Menu, entry: Entry, splines: PSplines, tail: float) -> None:
        self.entry, self.splines, self.tail = entry, splines, tail
        self.rows, self.y = entry.rows(menu.sample.rows), menu.sample.y
        self.powers, self._shift = list(entry.tails[tail]), menu.scales.shift
        n = menu.n
        self._limits = splines.limits(self.rows.x.shape[1], tail)
        self._has_offset = bool(self.rows.offset.any())
        plain = replace(self._levelled(self.rows), offset=np.broadcast_to(0.0, n))
        self.linear = LinearFit(plain, self.y)
        self.linear.rows = plain.take(np.arange(0))  # so that the levelled design is not kept
        self.rank = len(self.linear.kept)
        median = np.array([menu.median])
        levels = np.array([transformed(median, power) for power in self.powers])
        #: T(z) less this is the formula's own left side, which may lack the menu's shift.
        self.origin = self._shift - entry.layout.shift
        self.levels = levels if self.rows.intercept else np.full(levels.shape, self.origin)

        self.slopes = np.zeros((len(self.powers), self.rank))
        squares, raw_squares = np.zeros((2, len(self.powers)))
        for block in blocks(n, self.rank + len(self.powers)):
            rows = self.rows.take(block)
            targets = self.targets(rows, self.y[block])
            self.slopes += targets @ self.whitened(rows).T
            squares += np.einsum("ij,ij->i", targets, targets)
            raw = np.abs(targets) + np.abs(self._known_in_training(rows)) * self.root_weights(rows)
            raw_squares += np.einsum("ij,ij->i", raw, raw)
        computed = (np.array(self.powers) != 1) | bool(self._shift or self._has_offset)
        terms = np.abs(self.slopes @ self.linear.whitening.T) @ self.linear.sizes
        rounding = _FROM_RESPONSE * np.sqrt(squares) + _FROM_TERMS * terms
        rounding += _FROM_TRANSFORM * computed * np.sqrt(raw_squares)
        #: The rounding error of a typical residual, for each power.
        self.noise = EPS * rounding / np.sqrt(n)

    def under(self, splines: PSplines) -> "FreeColumns | None":
        """This fit for other spans, if those level off the training rows just as these do."""
        limits = splines.limits(self.rows.x.shape[1], self.tail)
        for j in np.flatnonzero((limits != self._limits).any(axis=0)):
            extremes = self.rows.x[:, j].min(), self.rows.x[:, j].max()
            if (np.clip(extremes, *limits[:, j]) != np.clip(extremes, *self._limits[:, j])).any():
                return None
        same = copy(self)
        same.splines, same._limits = splines, limits
        return same

    def _levelled(self, rows: Rows) -> Rows:
        if np.isinf(self._limits).all():
            return rows
        return replace(rows, x=levelled(rows.x, *self._limits))

    @staticmethod
    def root_weights(rows: Rows) -> Floats:
        return np.ones(len(rows)) if rows.weights is None else np.sqrt(rows.weights)

    def whitened(self, rows: Rows) -> Floats:
        return self.linear.whitening.T @ self.linear.centred(self._levelled(rows)).T

    def outside(self, rows: Rows) -> Mask:
        """Rows that would have leverage 1 beside the training rows."""
        return self.linear.outside(self._levelled(rows))

    def known(self, rows: Rows) -> Floats:
        """The part of T(z) that is not fitted: the level, and an offset to z**power."""
        return self.levels + rows.offset / np.array([[power or 1.0] for power in self.powers])

    def _known_in_training(self, rows: Rows) -> Floats:
        return self.known(rows) if self._has_offset else self.levels

    def targets(self, rows: Rows, y: Floats, powers: slice = ALL) -> Floats:
        """T(z) of some training rows less its known part, with a row for each power."""
        z = y + self._shift
        targets = np.array([transformed(z, power) for power in self.powers[powers]])
        targets -= self._known_in_training(rows)[powers]
        return targets if rows.weights is None else targets * np.sqrt(rows.weights)

    def with_residuals(self, rows: Rows, y: Floats) -> tuple[Floats, Floats]:
        """The whitened columns, and each power's residuals from them.

        Cross-products of residuals keep the digits of a nearly perfect fit.
        """
        whitened = self.whitened(rows)
        return whitened, self.targets(rows, y) - self.slopes @ whitened
