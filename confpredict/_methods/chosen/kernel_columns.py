"""A variant's kernels as penalized columns.

With K the kernels' sum, A the knots and K_AA = L L', a row's columns are L^-1 K_A.. Their products
are K_.A K_AA^-1 K_A., which is K itself if either row is a knot (Williams and Seeger 2001).

When every training row is a knot, only a new row's own variance falls short. One more column makes
that up, and is 0 in the training rows.
"""

from collections.abc import Sequence

import numpy as np

from ..._arrays import EPS, Floats, Rows, blocks
from ..._numerics.triangular import forward_solved
from ..._terms.term import ColumnPositions, KernelTerm, Options

# The diagonal of K_AA is lifted by its rounding error: EPS for each knot, and for this many more.
_EXTRA_ULPS = 16


class KernelColumns:
    """The columns for some knots. `whole` says that these are all the training rows."""

    def __init__(
        self,
        terms: Sequence[KernelTerm],
        positions: ColumnPositions,
        options: Options,
        knots: Rows,
        whole: bool,
    ) -> None:
        self._terms = terms
        self._positions = positions
        self._options = options
        self._whole = whole
        self._variance = sum(term.variance(options) for term in terms)
        read = [knots.column(argument.column) for term in terms for argument in term.arguments]
        distinct = np.unique(np.column_stack(read), axis=0, return_index=True)[1]
        self._knots = knots.take(distinct)
        among_knots = self._kernel(self._knots)
        lift = EPS * (len(distinct) + _EXTRA_ULPS) * self._variance
        self._root = np.linalg.cholesky(among_knots + lift * np.eye(len(distinct)))

    def _kernel(self, rows: Rows) -> Floats:
        """K_A., (n_knots, n_rows)."""
        first, *others = (
            term.kernel(self._knots, rows, self._positions, self._options) for term in self._terms
        )
        return sum(others, first)

    def of(self, rows: Rows, new: bool) -> list[Floats]:
        """The columns, transposed, in two parts: (n_knots, n_rows) and (1, n_rows)."""
        columns = forward_solved(self._root, self._kernel(rows))
        remainder = np.zeros((1, len(rows)))
        if new and self._whole:
            remainder[0] = np.sqrt(np.maximum(self._variance - np.square(columns).sum(axis=0), 0.0))
        return [columns, remainder]

    def fitted(self, slopes: Floats, rows: Rows) -> Floats:
        """The sum of its columns times their slopes, (n_rows,), without making the columns."""
        weights = np.linalg.solve(self._root.T, slopes[:-1])
        cuts = blocks(len(rows), len(weights), 1 << 20)
        return np.concatenate([weights @ self._kernel(rows.take(block)) for block in cuts])
