"""Henderson's equations of a mixed model, in the form of Bates, Maechler, Bolker and Walker (2015).

A row has p free columns, and then the columns B of each term. A term has r columns for each of its
groups, whose coefficients have the covariance sigma**2 Lambda Lambda'. Its `root` is that Lambda.
With W = [X, B Lambda, ...] in weighted rows, the fit is the ridge regression

    H = W'W + (0 for a free column, 1 for the others)        b = H^-1 W't

The last term can be *swept*, so that it needs no columns. Let f be a row's r values, and over a
group's rows let N = sum(f f') and m = sum(f x'). With

    M = I + Lambda' N Lambda = R R'        C = R^-1 Lambda'

sweeping takes f'C'C m from each row and (C m)'(C m) from the cross-products. The hat matrix gains
(C f_i)'(C f_j) for two rows of one group. A group with no rows needs no rule of its own.
"""

from collections.abc import Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import scipy  # which loads its parts on first use

from .._arrays import EPS, Floats, Ints
from .crossings import Directions
from .triangular import inverse_root

# The diagonal of H is lifted by its rounding error: EPS for each column, and for this many more.
_EXTRA_ULPS = 16


class MixedRows:
    """Some weighted rows: their columns `x`, (n, m), and the swept term's `values`, (n, r).

    Without a swept term r is 0, and there is one group.
    """

    def __init__(self, x: Floats, values: Floats, codes: Ints, n_groups: int) -> None:
        self.x = x
        self.values = values
        self.codes = codes
        self.n_groups = n_groups

    def weighted(self, root_weights: Floats) -> "MixedRows":
        """These rows, each times its number."""
        each = root_weights[:, None]
        return MixedRows(self.x * each, self.values * each, self.codes, self.n_groups)

    @cached_property
    def _places(self) -> Ints:
        """Where each of the `values` stands among the swept term's columns."""
        r = self.values.shape[1]
        return self.codes[:, None] * r + np.arange(r)

    @cached_property
    def z(self) -> Any:
        """The swept term's columns, as a sparse matrix: (n, n_groups r)."""
        n, r = self.values.shape
        entries = (self.values.ravel(), self._places.ravel(), r * np.arange(n + 1))
        return scipy.sparse.csr_matrix(entries, (n, self.n_groups * r))

    def times(self, coefficients: Floats) -> Floats:
        """The fit, (n,), from a coefficient for each column of `x` and then of `z`."""
        m = self.x.shape[1]
        in_groups = np.einsum("ij,ij->i", self.values, coefficients[m:][self._places])
        return self.x @ coefficients[:m] + in_groups

    def moments(self, t: Floats) -> Floats:
        """The product of t with each column of `x` and then of `z`."""
        products = (self.values * t[:, None]).ravel()
        of_z = np.bincount(self._places.ravel(), products, self.n_groups * self.values.shape[1])
        return np.concatenate([t @ self.x, of_z])

    def sums(self) -> "CrossProducts":
        r = self.values.shape[1]
        counts = (self.z.T @ self.values).reshape(self.n_groups, r, r)
        moments = (self.z.T @ self.x).reshape(self.n_groups, r, self.x.shape[1])
        return CrossProducts(self.x.T @ self.x, counts, moments)


class CrossProducts(NamedTuple):
    """All that the equations need of the rows. Those of several blocks of rows add up."""

    of_columns: Floats  # (m, m)
    counts: Floats  # N, (n_groups, r, r)
    moments: Floats  # m, (n_groups, r, m)


def group_roots(root: Floats, counts: Floats, lift: float = 0.0) -> tuple[Floats, Floats]:
    """R and R^-1 of each group, (n_groups, r, r), from Lambda and each group's N.

    The diagonal of M is raised by the share `lift`.
    """
    identity = np.eye(len(root))
    lower = np.linalg.cholesky((identity + root.T @ counts @ root) * (1 + lift * identity))
    return lower, np.linalg.inv(lower)


class MixedEquations:
    """The equations at some variances, factored.

    Each term has a root, and a place among the coefficients. Those of the columns `x` come first,
    and then any of the swept term.
    """

    def __init__(
        self, sums: CrossProducts, places: Sequence[slice], roots: Sequence[Floats]
    ) -> None:
        self._sums = sums
        m = len(sums.of_columns)
        self._terms = list(zip(places, roots, strict=True))
        self._unswept = [(place, root) for place, root in self._terms if place.start < m]
        swept_root = next((root for place, root in self._terms if place.start == m), np.eye(0))
        self._lift = EPS * (m + len(swept_root) + _EXTRA_ULPS)
        lower, inverse = group_roots(swept_root, sums.counts, self._lift)
        self._c = inverse @ swept_root.T
        self._cm = self._c @ sums.moments
        stacked = self._cm.reshape(len(lower) * len(swept_root), m)
        swept = sums.of_columns - stacked.T @ stacked
        swept.flat[:: m + 1] += self._lift * sums.of_columns.diagonal()

        self._half = self._by_roots(swept)  # Lambda' S
        h = self._by_roots(self._half.T)
        n_free = min((place.start for place in places), default=m)
        h.flat[n_free * (m + 1) :: m + 1] += 1
        self._inverse_root = inverse_root(h)
        #: Omega, (m, m). A swept row times this has its leverage as its squared length.
        self.whitening = self._by_roots(self._inverse_root.T, transposed=False)
        #: log|V| + log|X'V^-1 X| of the weighted rows, which is log|H| + the sum of log|M|.
        self.log_determinant = 2 * float(
            np.log(lower.diagonal(0, 1, 2)).sum() - np.log(self._inverse_root.diagonal()).sum()
        )

    def _by_roots(self, matrix: Floats, transposed: bool = True) -> Floats:
        """Lambda' times a matrix, or Lambda times it, over all the columns of `x`."""
        product = matrix.copy()
        for place, root in self._unswept:
            by_group = product[place].reshape(-1, len(root), matrix.shape[1])
            by_group[:] = (root.T if transposed else root) @ by_group
        return product

    @property
    def condition(self) -> float:
        """About the condition number of W, once its columns have unit length."""
        sizes = np.sqrt(self._sums.of_columns.diagonal())
        return max(1.0, float(np.linalg.norm(self.whitening * sizes[:, None])))

    @property
    def precision(self) -> float:
        """The relative rounding error of the hat matrix."""
        return self._lift * self.condition**2

    def solved(self, moments: Floats) -> Floats:
        """The coefficients Lambda b, given `MixedRows.moments` of a response."""
        m = len(self.whitening)
        n_groups, r, _ = self._c.shape
        in_groups = np.einsum("gab,gb->ga", self._c, moments[m:].reshape(n_groups, r))
        swept = moments[:m] - in_groups.ravel() @ self._cm.reshape(n_groups * r, m)
        coefficients = self.whitening @ (swept @ self.whitening)
        effects = np.einsum("gab,ga->gb", self._c, in_groups - self._cm @ coefficients)
        return np.concatenate([coefficients, effects.ravel()])

    @cached_property
    def _regressions(self) -> Floats:
        """C'C m: each group's ridge regression of each column, (n_groups, r, m)."""
        return self._c.swapaxes(1, 2) @ self._cm

    def directions(self, rows: MixedRows) -> Directions:
        """The rows in coordinates whose products are the hat matrix."""
        n_groups, r, m = self._cm.shape
        if not r:
            return Directions(rows.x @ self.whitening)
        swept = rows.x - rows.z @ self._regressions.reshape(n_groups * r, m)
        in_group = rows.z @ self._c.swapaxes(1, 2).reshape(n_groups * r, r)
        return Directions(swept @ self.whitening, rows.codes, in_group)

    def determinant_slopes(self) -> list[Floats]:
        """Half the derivative of `log_determinant` in each root: B'P B Lambda, over the groups.

        P is V^-1 less its projection on X. The sum of this times the root is the term's edf.
        """
        m = len(self.whitening)
        h_inverse = self._inverse_root.T @ self._inverse_root
        slopes = []
        for place, root in self._terms:
            if place.start == m:
                slopes.append(self._swept_products() @ root)
            else:  # B'P B Lambda is a block of S Lambda H^-1
                left = self._half.T[place].reshape(-1, len(root), m)
                right = h_inverse[place].reshape(-1, len(root), m)
                slopes.append((left @ right.swapaxes(1, 2)).sum(axis=0))
        return slopes

    def _swept_products(self) -> Floats:
        """The swept term's B'P B, summed over its groups: (r, r)."""
        n_groups, r, m = self._cm.shape
        counts = self._sums.counts
        nc = counts @ self._c.swapaxes(1, 2)
        swept = (self._sums.moments - nc @ self._cm).reshape(n_groups * r, m)
        whitened = (swept @ self.whitening).reshape(n_groups, r, m)
        explained = nc @ nc.swapaxes(1, 2) + whitened @ whitened.swapaxes(1, 2)
        return (counts - explained).sum(axis=0)
