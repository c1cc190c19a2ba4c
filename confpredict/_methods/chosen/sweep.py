"""One group term, fitted group by group, so that it needs no columns.

Let f be what a row multiplies its group's effects by: 1 for an intercept, and a value for a slope.
Over a group's rows, let N = sum(f f' / v), and m = sum(f x' / v) for a column x. With

    M = I + Lambda' N Lambda = R R'        C = R^-1 Lambda'

the group's ridge regression of x has the effects C'C m, and sweeping takes f'C'C m from each row.
The other columns are then fitted to the swept rows (the Frisch-Waugh-Lovell theorem), and

    the hat matrix gains (C f_i)'(C f_j) for two rows of one group
    the cross-products gain u'u for each group, where u = M^-1 Lambda' m
    L gains log |M| for each group

A group with no training rows has N = 0 and m = 0, and needs no rule of its own.
"""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from ..._arrays import Floats, Ints
from ..._numerics.mixed import group_roots


class GroupedRows(NamedTuple):
    """Some rows of a group term."""

    codes: Ints  # (n_rows,)
    values: Floats  # f times the root of the weight, (r, n_rows)


class GroupSweep:
    """The term under V variances, each with its Lambda and its position among S spreads.

    `blocks` are the training rows, some at a time: their groups; their columns,
    (n_columns, n_rows); and 1 / v, (S, n_rows).
    """

    def __init__(
        self,
        roots: Floats,
        spreads: Ints,
        n_groups: int,
        blocks: Iterable[tuple[GroupedRows, Floats, Floats]],
    ) -> None:
        self._spreads = spreads
        r = roots.shape[1]
        sums = _group_sums(blocks, n_groups + 1)
        #: m, (r, S, n_columns, n_groups + 1).
        self._moments = sums[:, :, r:]
        counts = sums[:, :, :r].transpose(1, 3, 0, 2)
        #: C, (r, r, V, n_groups + 1).
        self._whitening = np.empty((r, r, len(roots), n_groups + 1))
        #: The sum of u'u, (V, n_columns, n_columns), and of log |M|, (V,).
        self.products = np.empty((len(roots), *[sums.shape[2] - r] * 2))
        self.roughness = np.empty(len(roots))
        for v, (root, spread) in enumerate(zip(roots, spreads, strict=True)):
            lower, inverse = group_roots(root, counts[spread])
            whitening = inverse @ root.T
            u = inverse.swapaxes(1, 2) @ whitening @ self._moments[:, spread].transpose(2, 0, 1)
            u = u.reshape(-1, u.shape[2])
            self._whitening[:, :, v] = whitening.transpose(1, 2, 0)
            self.products[v] = u.T @ u
            self.roughness[v] = 2 * np.log(np.diagonal(lower, axis1=1, axis2=2)).sum()

    def swept(self, rows: GroupedRows, x: Floats, variances: Ints) -> tuple[Floats, Floats]:
        """The columns `x` of some rows, swept: (n_variances, n_columns, n_rows). Then C f."""
        whitening = self._whitening[:, :, variances[:, None], rows.codes]
        coordinates = (whitening * rows.values[:, None]).sum(axis=1)
        shares = (whitening * coordinates[:, None]).sum(axis=0)
        swept = np.repeat(x[None], len(variances), axis=0)
        for share, moments in zip(shares, self._moments, strict=True):
            own = moments[:, :, rows.codes]
            swept -= share[:, None] * (own if len(own) == 1 else own[self._spreads[variances]])
        return swept, coordinates.swapaxes(0, 1)


def _group_sums(blocks: Iterable[tuple[GroupedRows, Floats, Floats]], n_groups: int) -> Floats:
    """N and then m, side by side: (r, S, r + n_columns, n_groups)."""
    sums = None
    for rows, x, precisions in blocks:
        order = np.argsort(rows.codes, kind="stable")
        groups, starts = np.unique(rows.codes[order], return_index=True)
        columns = np.concatenate([rows.values, x])[:, order]
        products = (rows.values[:, None] * precisions)[:, :, None, order] * columns
        if sums is None:
            sums = np.zeros((*products.shape[:3], n_groups))
        sums[..., groups] += np.add.reduceat(products, starts, axis=3)
    assert sums is not None
    return sums
