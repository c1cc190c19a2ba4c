"""What te(x, z, ...) adds to its main effects: a Matern kernel in the columns' positions.

    K = rho (1 + r) exp(-r),    r = sqrt(3) d / length

d**2 adds (u - u')**2 for each number, and 1/4 for each factor that differs. This is the Matern
covariance of smoothness 3/2 (Rasmussen and Williams 2006, section 4.2).

A missing label is one more level. A missing number lies 1/2 off the middle of its span, so it adds
1/4 + (u - 1/2)**2. No point is equally far from all of a line, and to pretend so would give a K
that is not a covariance.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from .._arrays import Floats, Rows
from .splines import FREE_COLUMN, Smooth
from .term import Argument, ColumnPositions, Options

# The name of the choice of (length, rho), and its options. A longer kernel is flatter, and needs
# more weight to bend as far.
_SHAPE = "kernel"
_ADDITIVE = (np.inf, 0.0)
_SHAPES = ((0.5, 3.0), (1.0, 30.0), (2.0, 1000.0))
_BETWEEN_LEVELS = 0.25


@dataclass(frozen=True)
class Surface:
    """The `KernelTerm` of te(x, z, ...). Its main effects are terms of their own."""

    label: str
    arguments: tuple[Argument, ...]
    #: The smooth of its number, if it has one number and one factor. REML then needs no kernel.
    curve: Smooth | None = None

    @property
    def columns(self) -> tuple[int, ...]:
        return tuple(argument.column for argument in self.arguments if not argument.levels)

    def choices(self, transformed: bool) -> Sequence[Options]:
        return [{_SHAPE: _ADDITIVE}, *({_SHAPE: shape, FREE_COLUMN: "u"} for shape in _SHAPES)]

    def variance(self, options: Options) -> float:
        return options[_SHAPE][1]

    def kernel(
        self, rows: Rows, others: Rows, positions: ColumnPositions, options: Options
    ) -> Floats:
        from scipy.spatial.distance import cdist

        length, rho = options[_SHAPE]
        r = cdist(self._places(rows, positions), self._places(others, positions), "sqeuclidean")
        for factor in (argument for argument in self.arguments if argument.levels):
            differs = rows.column(factor.column)[:, None] != others.column(factor.column)
            r += _BETWEEN_LEVELS * differs
        # In place, as these arrays are large.
        r *= 3 / length**2
        np.sqrt(r, out=r)
        kernel = np.exp(np.negative(r))
        r += 1
        kernel *= r
        kernel *= rho
        return kernel

    def _places(self, rows: Rows, positions: ColumnPositions) -> Floats:
        """Each number's u and how far it lies off its span, and zeros in case there is none."""
        u = [positions[column].of(rows.column(column)) for column in self.columns]
        off = [
            each.is_missing(rows) / 2
            for each in self.arguments
            if each.has_gaps and not each.levels
        ]
        return np.column_stack([*u, *off, np.zeros(len(rows))])

    def chosen(self, options: Options) -> dict[str, float]:
        length, rho = options[_SHAPE]
        return {"length": length, "weight": rho}
