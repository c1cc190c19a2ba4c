"""The random effects of one grouping under REML, exactly as lme4 means them.

Each term between brackets is a block of effects with a full covariance matrix, and different blocks
are independent. The parameters fill a lower triangle for each block, and have no prior.

A block's columns are first made orthonormal, which changes no model and removes their units. An
entry of the root is the sinh of its parameter, so it can be 0, and can also get far in a few steps.
"""

import numpy as np

from .._arrays import Floats, Ints, Rows
from .random_effects import RandomEffects
from .tuned import MOST_LOG_VARIANCE, Parameters, TunedTerm

# A column is a combination of earlier ones if no more than this share of it is left.
_ALIASED = 1e-9
_MOST = float(np.arcsinh(np.exp(MOST_LOG_VARIANCE / 2)))
_START = 0.7


class Covariance(TunedTerm):
    """One grouping's effects. Its last group stands for any that the training rows lack."""

    def __init__(self, grouping: RandomEffects, rows: Rows) -> None:
        self.grouping = grouping
        self.label = grouping.label
        self.n_groups = grouping.n_groups + 1
        self._effects = [effect for block in grouping.blocks for effect in block]
        self.width = len(self._effects)
        blocks = np.repeat(np.arange(len(grouping.blocks)), list(map(len, grouping.blocks)))
        together = blocks[:, None] == blocks
        raw = self._raw(rows)
        self._whitening = np.zeros((self.width, self.width))
        for own in np.unique(together, axis=0):
            self._whitening[np.ix_(own, own)] = _orthonormalising(raw[:, own])
        self._entries = np.nonzero(np.tril(together))
        start = _START * np.eye(self.width)[self._entries]
        curvature = 2.0 * len(np.unique(self.codes(rows)))
        self.parameters = Parameters.alike(len(start), np.inf, curvature, start, (-_MOST, _MOST))

    def _raw(self, rows: Rows) -> Floats:
        """What each effect multiplies, in the units of the data."""
        ones = np.ones(len(rows))
        columns = (effect.column for effect in self._effects)
        return np.column_stack([ones if c is None else rows.column(c) for c in columns])

    def codes(self, rows: Rows) -> Ints:
        return self.grouping.codes(rows)

    def values(self, rows: Rows, theta: Floats) -> Floats:
        return self._raw(rows) @ self._whitening

    def root(self, theta: Floats) -> Floats:
        root = np.zeros((self.width, self.width))
        root[self._entries] = np.sinh(theta)
        return root

    def gradient(self, theta: Floats, root: Floats, in_root: Floats) -> Floats:
        return in_root[self._entries] * np.cosh(theta)

    def in_units(self, theta: Floats) -> tuple[list[str], Floats]:
        """The distinct effects' names, and a root of their covariance over sigma**2.

        An effect that is in several blocks, as in (x | g) + (z | g), has the sum of its parts.
        """
        names = np.array([effect.name for effect in self._effects])
        distinct = list(dict.fromkeys(names.tolist()))
        return distinct, (np.c_[distinct] == names) @ self._whitening @ self.root(theta)


def _orthonormalising(columns: Floats) -> Floats:
    """The triangular matrix that gives columns a mean square of 1 and no product.

    A column that is aliased in these rows is only scaled.
    """
    n_rows, width = columns.shape
    sizes = np.abs(columns).max(axis=0)
    sizes[sizes == 0] = 1.0
    padded = np.vstack([columns / sizes, np.zeros((width, width))])  # there may be fewer rows
    triangle = np.linalg.qr(padded, mode="r") / np.sqrt(n_rows)
    aliased = np.abs(triangle.diagonal()) < _ALIASED
    triangle[aliased] = np.eye(width)[aliased]
    return np.linalg.inv(triangle * np.sign(triangle.diagonal())[:, None] * sizes)
