"""Where a new row's studentized residual crosses a training row's, in least squares.

One fit to the training rows gives A = (X'X + ridge)^-1, residuals e_i and leverages h_i. For a new
row x with the fitted value `fit`, let

    tau_i = e_i / sqrt(1 - h_i)        w = sqrt(1 + x'Ax)        rho_i = x_i'Ax / (w sqrt(1 - h_i)).

Add the new row with the response y = fit + w * t. By the Sherman-Morrison formula its studentized
residual is t, and that of row i is (tau_i - rho_i * t) / sqrt(1 + rho_i**2). The two cross at

    t = tau_i * (sqrt(1 + rho_i**2) - rho_i),

and their absolute values at t = -tau_i * (sqrt(1 + rho_i**2) + rho_i) too. The two factors of tau_i
are each other's reciprocals.
"""

from typing import NamedTuple

import numpy as np

from .._arrays import Floats, Ints, Selector, Side

#: Beyond this |rho|, sqrt(1 + rho**2) - rho loses digits.
CANCELLING_RHO = 4.0


class Directions(NamedTuple):
    """Some rows, in coordinates in which x_i'Ax is a plain product.

    Under a random term, a row also has coordinates that only the rows of its group share.
    """

    common: Floats  # (n_rows, p)
    groups: Ints | None = None  # (n_rows,)
    in_group: Floats | None = None  # (n_rows, r)

    def take(self, which: Selector) -> "Directions":
        return Directions(*(None if part is None else part[which] for part in self))  # type: ignore[arg-type]

    def scaled(self, factors: Floats) -> "Directions":
        """Each row times its factor."""
        in_group = None if self.in_group is None else self.in_group * factors[:, None]
        return Directions(self.common * factors[:, None], self.groups, in_group)

    def with_each(self, others: "Directions") -> Floats:
        """The products with each of some other rows, (n_rows, n_others)."""
        products = self.common @ others.common.T
        if self.groups is not None and others.in_group is not None:
            products += (self.groups[:, None] == others.groups) * (
                self.in_group @ others.in_group.T
            )
        return products

    def paired(self, others: "Directions") -> Floats:
        """Each row's product with the other in its place, (n_rows,)."""
        products = np.einsum("ij,ij->i", self.common, others.common)
        if self.in_group is not None and others.in_group is not None:
            in_group = np.einsum("ij,ij->i", self.in_group, others.in_group)
            products += (self.groups == others.groups) * in_group
        return products


def crossings(
    scores: Floats, rho: Floats, both_ends: bool = False, may_cancel: bool = True
) -> list[Floats]:
    """score * (sqrt(1 + rho**2) - rho), and with `both_ends` the same for -rho after it.

    Each has the shape of `rho`, such as (n_new, n), against which `scores` broadcast. Where no
    |rho| exceeds `CANCELLING_RHO`, `may_cancel=False` takes fewer passes.
    """
    root = _root(rho)
    if may_cancel:
        root += np.abs(rho)
        factors = [np.where(rho > 0, 1 / root, root)]
        if both_ends:
            factors.append(1 / factors[0])
    else:
        factors = [root - rho]
        if both_ends:
            factors.append(np.add(root, rho, out=root))
    for factor in factors:
        factor *= scores
    return factors


def largest_factor(bound: Floats) -> Floats:
    """The most by which a crossing is above or below its score, as a ratio, if |rho| <= bound."""
    return _root(bound) + bound


def crossings_at_leverage_one(d: Floats, side: Side, negligible: float) -> Floats:
    """The crossings of training rows of leverage 1, from d = x_i'Ax / w.

    Such a row has no score unless the new row shares its direction. Then its score is the new
    row's own, times -sign(d).
    """
    if_shared = np.inf if side == "two-sided" else np.where(d > 0, 0.0, np.inf)
    return np.where(np.abs(d) > negligible, if_shared, -np.inf)


def _root(rho: Floats) -> Floats:
    """sqrt(1 + rho**2), in one new array."""
    root = rho * rho
    root += 1
    return np.sqrt(root, out=root)
