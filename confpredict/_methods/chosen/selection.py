"""Model selection without refits: each row's criterion and score, as functions of the response.

A row's bag is the other n rows. With p the rank of the free columns, and Q and L as in
`decomposition`, a bag's winner has the least

    D = n log Q + L n / (n - p) + sum(log v) + 2 (1 - power) sum(log z) + 2 p n / (n - p - 1)

plus charges. A candidate is passed over if n - p < 2, or if the row to be scored lies outside its
row space. The score is the prediction error over its estimated standard deviation.

The new row's bag is the training rows. Training row i's bag has the new row in its place. In units
of sqrt(Q), let t be row i's studentized residual in the fit to the training rows, and t_new the new
row's, which is linear in T(z). Let rho, of `path`, be the tangent of an angle. Then row i's
studentized residual among all n + 1 rows is r = t cos - t_new sin, and

    Q_i = 1 + t_new**2 - r**2 = 1 - t**2 + (t_new cos + t sin)**2
    score_i = r sqrt((n - p) / Q_i)
    L_i = L + log(w**2 (1 - h) (1 + rho**2)), less that logarithm for the free columns alone.

So D_i is n log Q_i, a Jacobian, a part for each of the two rows, and the terms in rho.
"""

from typing import NamedTuple

import numpy as np

from ..._arrays import Floats, Ints, Mask, Selector, blocks
from .coordinates import CachedRows
from .fits import Fits
from .path import TrainingRows

# Criteria within this much of the least, for each row of the bag, tie with it.
_TIE = 1e-9
#: Scores are cut off here, so that their squares stay finite.
LARGEST_SCORE = 1e80


class NewResiduals(NamedTuple):
    """New rows' t_new = (T(z) - centre) * slope. Each array is (n_candidates, n_new).

    A row outside a candidate's row space is fitted exactly, so its slope and its length are 0.
    """

    centre: Floats
    error: Floats  # the rounding error of the centre
    slope: Floats
    part: Floats  # D less the winner's, and what the new row adds to it whatever its response
    length: Floats  # sqrt(g / (1 + g)); |rho| is at most this times sqrt(h / (1 - h))

    def take(self, candidates: Selector, rows: Selector) -> "NewResiduals":
        return NewResiduals(*(values[:, rows][candidates] for values in self))


class Selection:
    """The candidates' criteria, for new rows that change the row spaces alike.

    `outside` and `lone` are as in `Fits.row_spaces`. Arrays have an entry for each candidate.
    """

    def __init__(self, fits: Fits, outside: Mask, lone: list[Ints]) -> None:
        n = fits.menu.n
        self.fits = fits
        self.lone = lone
        self.tie = _TIE * n
        self.outside = outside[fits.path]
        rank = fits.rank + self.outside
        #: The candidates that can score a training row.
        self.candidates = np.flatnonzero(n - rank >= 2)
        #: n - p.
        self.dof = fits.menu.dof(rank)
        self._criteria = fits.base + fits.roughness * n / self.dof + 2 * rank * n / (self.dof - 1)
        #: D on the training rows, which is -inf for a fit that is perfect but for rounding.
        self.criteria = np.where(fits.perfect, -np.inf, self._criteria)
        self.criteria[self.outside | (n - rank < 2)] = np.inf
        self.winner = self.best(np.arange(len(rank)))
        #: The position of the winner's power.
        self.scale = int(fits.scale[self.winner])
        #: Whether any candidate can score the new rows.
        self.has_winner = bool(self.criteria[self.winner] < np.inf)

    @classmethod
    def of_training_rows(cls, fits: Fits) -> "Selection":
        """The selection for a new row that changes no row space."""
        return cls(fits, np.zeros(len(fits.paths), dtype=bool), [path.lone for path in fits.paths])

    def best(self, candidates: Ints) -> int:
        """The first of these candidates that ties with the best of them."""
        criteria = self.criteria[candidates]
        return int(candidates[np.argmax(criteria <= criteria.min() + self.tie)])

    def excess(self, candidates: Ints) -> Floats:
        """D less the winner's, where a perfect fit has the Q of its rounding."""
        return self._criteria[candidates] - self._criteria[self.winner]

    def weight_of_roughness(self, candidates: Ints) -> Floats:
        """n / (n - p), (n_candidates, 1)."""
        return self.fits.menu.n / self.dof[candidates, None]

    def new_residuals(self, candidates: Ints, new: CachedRows) -> NewResiduals:
        """The new rows under some candidates."""
        cuts = blocks(len(new), len(candidates) + 16, 1 << 15)
        parts = [self._new_residuals(candidates, new.take(block)) for block in cuts]
        return NewResiduals(*map(np.hstack, zip(*parts, strict=True)))

    def under_winner(self, new: CachedRows) -> NewResiduals:
        """The new rows under the winner. Each array is (n_new,)."""
        found = self.new_residuals(np.array([self.winner]), new)
        return NewResiduals(*(values[0] for values in found))

    def _new_residuals(self, candidates: Ints, new: CachedRows) -> NewResiduals:
        found = self.fits.predictions(candidates, new)
        inside = ~self.outside[candidates, None]
        g = found.g * inside
        roughness = self.weight_of_roughness(candidates) * np.log(
            (1 + g) / (1 + found.free_g * inside)
        )
        part = self.excess(candidates)[:, None] + found.log_v + roughness
        return NewResiduals(
            found.centre, found.error, inside / found.unit, part, np.sqrt(g / (1 + g))
        )

    def training(self, candidates: Ints, positions: Ints) -> tuple[TrainingRows, Floats]:
        """Some training rows, and what leaving each out adds to D: inf if it is passed over."""
        fits = self.fits
        rows = fits.training(candidates, positions)
        scales = fits.menu.scales
        logs = scales.logs(fits.menu.sample.y[positions] + scales.shift)
        part = 2 * self.weight_of_roughness(candidates) * np.log(rows.room / rows.free_room)
        part -= rows.log_v + 2 * (1 - fits.power[candidates, None]) * logs
        for path, lone in enumerate(self.lone):
            if len(lone):
                part[np.ix_(fits.path[candidates] == path, np.isin(positions, lone))] = np.inf
        return rows, part


def standardized(transformed: Floats, centre: Floats, slope: Floats) -> Floats:
    """(T(z) - centre) * slope, cut off at `LARGEST_SCORE`."""
    with np.errstate(over="ignore"):
        found = (transformed - centre) * slope
    np.maximum(found, -LARGEST_SCORE, out=found)
    return np.minimum(found, LARGEST_SCORE, out=found)


def log_of_q(n: int, rest: Floats | float, added: Floats, sag: Floats) -> tuple[Floats, Floats]:
    """n log(rest + added**2) at both ends of some windows, and its most distance from its chord.

    `added` has a first axis for the two ends. Between them it is monotone, and within `sag` of its
    own chord. With q the least of rest + added**2, the first two derivatives in `added` are at most
    2 n |added| / q and 2 n / q in size.
    """
    squares = added * added
    keeps_its_sign = added[0] * added[1] > 0
    least = rest + np.minimum(*squares) * keeps_its_sign
    sag = np.minimum(sag, LARGEST_SCORE)
    distance = (added[1] - added[0]) ** 2 / 4 + 2 * np.sqrt(np.maximum(*squares)) * sag
    return n * np.log(rest + squares), n * distance / least
