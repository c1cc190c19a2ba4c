"""The likelihoods of the multinomial logit and of proportional odds, with a small penalty.

A fit minimises the sum over its rows of

    -log p(the row's label) + shrink * |eta|**2,

where shrink is 0.05 over the number of rows. The penalty treats all rows alike, has no units, and
keeps a separated fit finite.

Rows run along the last axis: `x` is (p, n), and `hits`, (n_labels, n), has a 1 at each row's label.
`thetas` is (n_fits, d). If each fit has rows of its own, `x` and `hits` start with that axis too.
"""

from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np

from .._arrays import Floats, Ints, blocks
from .._numerics.bfgs import minima
from .._numerics.triangular import inverse_root

PENALTY = 0.05
_MOST_HESSIANS = 30
_STEPS_A_HESSIAN = 12
_CELLS = 1 << 20


class LabelLikelihood(ABC):
    """A model for so many labels. The chance of a label rises with each of its `margins`."""

    def __init__(self, n_labels: int) -> None:
        self.n_labels = n_labels

    def hits(self, labels: Ints) -> Floats:
        return (labels == np.arange(self.n_labels)[:, None]).astype(float)

    @abstractmethod
    def start(self, x: Floats, hits: Floats) -> Floats:
        """Parameters from which a search can begin, (d,)."""

    @abstractmethod
    def margins(self, thetas: Floats, x: Floats, hits: Floats) -> Floats:
        """(n_fits, n_margins, n). Each is linear in theta, or else infinite."""

    @abstractmethod
    def log_chances(self, margins: Floats) -> Floats:
        """log p(the row's label), from margins that are (..., n_margins, n)."""

    @abstractmethod
    def probabilities(self, theta: Floats, x: Floats) -> Floats:
        """(n_labels, n)."""

    @abstractmethod
    def loss(self, thetas: Floats, x: Floats, hits: Floats, shrink: float) -> tuple[Floats, Floats]:
        """The sum that is minimised, (n_fits,), and its gradient, (n_fits, d)."""

    @abstractmethod
    def _hessian(self, theta: Floats, x: Floats, hits: Floats, shrink: float) -> Floats:
        """That of `loss`, (d, d)."""

    @abstractmethod
    def steepness(self, theta: Floats, root: Floats, x: Floats, hits: Floats) -> float:
        """An R such that a move by u @ root leaves at least exp(-R |u|) of the Hessian."""

    def hessian(self, theta: Floats, x: Floats, hits: Floats, shrink: float) -> Floats:
        total = np.zeros((len(theta), len(theta)))
        for block in self.blocks(len(theta), x):
            total += self._hessian(theta, x[:, block], hits[:, block], shrink)
        return total

    def reaches(self, root: Floats, x: Floats, hits: Floats) -> Floats:
        """The most that each margin moves when theta moves by u @ root, with |u| = 1."""
        parts = self.blocks(len(root), x)
        lengths = [np.linalg.norm(self.margins(root, x[:, j], hits[:, j]), axis=0) for j in parts]
        return np.nan_to_num(np.hstack(lengths), posinf=0.0)

    def blocks(self, n_fits: int, x: Floats) -> list[slice]:
        return list(blocks(x.shape[1], n_fits * self.n_labels, _CELLS))


class MultinomialLogit(LabelLikelihood):
    """eta_k = x' beta_k for every label k. The margins of label y are eta_y - eta_k."""

    def _etas(self, thetas: Floats, x: Floats) -> Floats:
        return thetas.reshape(len(thetas), self.n_labels, -1) @ x

    def start(self, x: Floats, hits: Floats) -> Floats:
        return np.zeros(self.n_labels * len(x))

    def margins(self, thetas: Floats, x: Floats, hits: Floats) -> Floats:
        etas = self._etas(thetas, x)
        return (etas * hits).sum(axis=1, keepdims=True) - etas

    def log_chances(self, margins: Floats) -> Floats:
        least = margins.min(axis=-2, keepdims=True)
        return least[..., 0, :] - np.log(np.exp(least - margins).sum(axis=-2))

    def probabilities(self, theta: Floats, x: Floats) -> Floats:
        [etas] = self._etas(theta[None], x)
        odds = np.exp(etas - etas.max(axis=0))
        return odds / odds.sum(axis=0)

    def loss(self, thetas: Floats, x: Floats, hits: Floats, shrink: float) -> tuple[Floats, Floats]:
        rows = x.swapaxes(-1, -2)
        betas = thetas.reshape(len(thetas), self.n_labels, -1)
        etas = betas @ x
        top = etas.max(axis=1, keepdims=True)
        odds = np.exp(etas - top)
        total = odds.sum(axis=1, keepdims=True)
        pull = shrink * betas @ (x @ rows)
        counts = hits @ rows
        values = (np.log(total) + top).sum(axis=(1, 2)) + (betas * (pull - counts)).sum(axis=(1, 2))
        gradients = (odds / total) @ rows - counts + 2 * pull
        return values, gradients.reshape(thetas.shape)

    def _hessian(self, theta: Floats, x: Floats, hits: Floats, shrink: float) -> Floats:
        """A row adds (diag(p) - p p' + 2 shrink I) times x x', as a Kronecker product."""
        weighted = (self.probabilities(theta, x)[:, None] * x).reshape(len(theta), -1)
        is_one_label = np.kron(np.eye(self.n_labels), np.ones((len(x), len(x))))
        within = np.tile((weighted + 2 * shrink * np.tile(x, (self.n_labels, 1))) @ x.T, len(hits))
        return within * is_one_label - weighted @ weighted.T

    def steepness(self, theta: Floats, root: Floats, x: Floats, hits: Floats) -> float:
        """No probability falls by more than exp(the greatest change in any eta_j - eta_k)."""
        etas = self._etas(root, x).T  # (n, n_labels, d)
        products = etas @ etas.swapaxes(1, 2)
        squares = np.einsum("ijj->ij", products)
        return float(np.sqrt((squares[:, :, None] + squares[:, None] - 2 * products).max()))


class ProportionalOdds(LabelLikelihood):
    """logit P(Y <= k) = cut_k - eta, where eta = x' beta and x is centred. theta is (cuts, beta).

    With F the logistic function, a label between the cuts a and b has the chance

        F(b - eta) - F(a - eta) = F(b - eta) F(eta - a) (1 - exp(-(b - a))).

    Its margins are the three differences on the right.
    """

    def start(self, x: Floats, hits: Floats) -> Floats:
        shares = np.cumsum(hits.mean(axis=1))[:-1]
        return np.append(np.log(shares / (1 - shares)), np.zeros(len(x)))

    def margins(self, thetas: Floats, x: Floats, hits: Floats) -> Floats:
        cuts, betas = np.split(thetas[:, None], [self.n_labels - 1], axis=2)
        etas = betas @ x
        above = np.where(hits[..., -1:, :], np.inf, cuts @ hits[..., :-1, :])
        below = np.where(hits[..., :1, :], -np.inf, cuts @ hits[..., 1:, :])
        return np.concatenate([above - etas, etas - below, above - below], axis=1)

    def log_chances(self, margins: Floats) -> Floats:
        with np.errstate(divide="ignore"):  # cuts that cross have no chance
            of_gap = np.log(-np.expm1(-np.maximum(margins[..., 2, :], 0.0)))
        return of_gap - np.logaddexp(0.0, -margins[..., :2, :]).sum(axis=-2)

    def probabilities(self, theta: Floats, x: Floats) -> Floats:
        cuts, beta = np.split(theta, [self.n_labels - 1])
        ends = np.concatenate([[-np.inf], cuts, [np.inf]])[:, None] - beta @ x
        margins = np.stack([ends[1:], -ends[:-1], np.diff(ends, axis=0)], axis=1)
        return np.exp(self.log_chances(margins))

    def slopes(self, margins: Floats) -> Floats:
        """The derivative of `log_chances` in each margin m: 1 / (e**m + 1), or 1 / (e**m - 1)."""
        with np.errstate(all="ignore"):
            return np.nan_to_num(1 / (np.exp(margins) + np.array([[1], [1], [-1]])), posinf=0.0)

    def loss(self, thetas: Floats, x: Floats, hits: Floats, shrink: float) -> tuple[Floats, Floats]:
        rows, labels = x.swapaxes(-1, -2), hits.swapaxes(-1, -2)
        margins = self.margins(thetas, x, hits)
        above, below, gap = np.split(self.slopes(margins), 3, axis=1)
        betas = thetas[:, None, self.n_labels - 1 :]
        pull = shrink * betas @ (x @ rows)
        values = (betas * pull).sum(axis=(1, 2)) - self.log_chances(margins).sum(axis=1)
        in_cuts = (below + gap) @ labels[..., 1:] - (above + gap) @ labels[..., :-1]
        in_betas = (above - below) @ rows + 2 * pull
        return values, np.concatenate([in_cuts, in_betas], axis=2)[:, 0]

    def _hessian(self, theta: Floats, x: Floats, hits: Floats, shrink: float) -> Floats:
        """A margin whose slope is s has the bend s (1 - s), or s (1 + s) if it is the gap."""
        [slopes] = self.slopes(self.margins(theta[None], x, hits))
        bends = slopes * (1 + np.array([[-1], [-1], [1]]) * slopes)
        forms = np.nan_to_num(self.margins(np.eye(len(theta)), x, hits), posinf=0.0)
        forms = forms.reshape(len(theta), -1)
        hessian = forms * bends.ravel() @ forms.T
        hessian[self.n_labels - 1 :, self.n_labels - 1 :] += 2 * shrink * x @ x.T
        return hessian

    def steepness(self, theta: Floats, root: Floats, x: Floats, hits: Floats) -> float:
        """The logarithm of a bend falls at a rate of at most 1, or coth(gap / 2) for the gap."""
        reaches = self.reaches(root, x, hits)
        reaches[2] /= np.tanh(self.margins(theta[None], x, hits)[0, 2] / 2)
        return float(reaches.max())


class Minimum(NamedTuple):
    """Where a search ends."""

    theta: Floats
    converged: bool


def flat_slope(n_rows: int) -> float:
    """The slope, over one standard error, at which a search ends. It is above a sum's rounding."""
    return 1e-10 * max(1.0, n_rows / 1e4)


def minimum(
    likelihood: LabelLikelihood, x: Floats, hits: Floats, theta: Floats, n_free: int | None = None
) -> Minimum:
    """The fit to some rows, from theta. Only the first `n_free` parameters move, if it is given."""
    shrink = PENALTY / x.shape[1]

    def loss(thetas: Floats, _: Ints) -> tuple[Floats, Floats]:
        return likelihood.loss(thetas, x, hits, shrink)

    for _ in range(_MOST_HESSIANS):
        hessian = likelihood.hessian(theta, x, hits, shrink)[:n_free, :n_free]
        root = inverse_root(hessian) @ np.eye(len(hessian), len(theta))
        [theta], [converged] = minima(
            loss, 1, theta, root, flat_slope(x.shape[1]), _STEPS_A_HESSIAN
        )
        if converged:
            break
    return Minimum(theta, bool(converged))
