"""Training rows and new rows under the candidates of one `Decomposition`, in its symbols.

A `place` is a flat index into (V, P, K).
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..._arrays import ALL, EPS, Floats, Ints, positions_by_code
from .decomposition import Decomposition
from .placement import NO_ROOM, Newcomers, Placement, View, kept_share


class TrainingRows(NamedTuple):
    """Some training rows under some candidates. Each array is (n_candidates, n_rows)."""

    t: Floats  # e / sqrt((1 - h) Q), which is at most 1 in size; 0 at leverage 1
    error: Floats  # the rounding error of t
    leverage: Floats
    room: Floats  # sqrt(1 - h)
    free_room: Floats  # the same for the free columns alone
    log_v: Floats


class Predictions(NamedTuple):
    """Some new rows under some candidates. Each array is (n_candidates, n_new)."""

    centre: Floats  # T(z) as fitted
    unit: Floats  # sqrt((1 + g) Q v / weight)
    error: Floats  # the rounding error of the centre
    g: Floats  # x'Ax
    free_g: Floats  # the same for the free columns alone
    log_v: Floats


class RidgePath:
    """The candidates of the decomposition `fit`, as the search asks about them."""

    def __init__(self, fit: Decomposition) -> None:
        self.fit = fit
        self.placement = Placement(fit)
        self.menu = fit.menu
        self.columns = fit.columns
        self.rank = fit.rank
        self.candidates = fit.candidates
        self.lone = self.placement.lone
        self._width = fit.turn.shape[1]

    def _residuals(self, view: View, which: tuple[Ints, ...]) -> Floats:
        """Targets less fits, (n_candidates, n_rows)."""
        x = view.placed.x
        slopes = self.fit.slopes[which]
        targets = self._width + which[1]
        if len(x) == 1:
            x = x[0][:, view.rows]
            return x[targets] - slopes @ x[: self._width]
        x = x[..., view.rows]
        residuals = x[view.variances, targets]
        for variance, same in positions_by_code(view.variances).items():
            residuals[same] -= slopes[same] @ x[variance, : self._width]
        return residuals

    def variances_of(self, places: Ints) -> Ints:
        """The distinct variances of some candidates."""
        return np.unique(np.unravel_index(places, self.candidates.shape)[0])

    def training(self, places: Ints, positions: Ints) -> TrainingRows:
        """The training rows at `positions`, under the candidates at `places`."""
        fit = self.fit
        which = np.unravel_index(places, self.candidates.shape)
        v, _, k = which
        view = self.placement.training(positions, v)
        rows = view.placed
        free_room = view.of(rows.free_room)
        kept = kept_share(view.of(rows.added_g, k), free_room)
        free_room = np.sqrt(free_room)
        room = free_room * np.sqrt(kept)
        leverage = np.abs(1 - room * room)
        e = self._residuals(view, which)
        e *= np.exp(-rows.log_v[:, view.rows] / 2)[view.variances] / fit.root_q[which][:, None]
        inverse = (room > 2 * NO_ROOM) / room
        growth = (1 + np.sqrt(self.menu.n * leverage)) * np.maximum(inverse, 1.0)
        error = fit.error_of_t(which, growth, kept)
        t = np.minimum(np.maximum(e * inverse, -1.0), 1.0)
        return TrainingRows(t, error, leverage, room, free_room, view.of(rows.log_v))

    def predictions(self, places: Ints, new: Newcomers) -> Predictions:
        """New rows under the candidates at `places`."""
        fit = self.fit
        which = np.unravel_index(places, self.candidates.shape)
        v, power, k = which
        view = self.placement.new(new, v)
        rows = view.placed
        root_weights = rows.encoded.root_weights[view.rows]
        known = rows.encoded.known[:, view.rows][power]
        free_g = view.of(rows.free_g)
        g = free_g + view.of(rows.added_g, k)
        at_constant_variance = self.columns.slopes @ rows.encoded.x[:, view.rows]
        centre = (at_constant_variance[power] - self._residuals(view, which)) / root_weights + known
        log_v = view.of(rows.log_v)
        scale = fit.root_q[which][:, None] * np.exp(log_v / 2) / root_weights
        error = fit.noise[which][:, None] * (1 + np.sqrt(self.menu.n * g)) * scale
        error += 4 * EPS * (np.abs(centre) + np.abs(known))
        unit = scale * np.sqrt(1 + g)
        error += fit.slip[which][:, None] * unit
        return Predictions(centre, unit, error, g, free_g, log_v)

    def _products(
        self, places: Ints, positions: Ints, new: Newcomers, free: bool
    ) -> Iterator[tuple[Ints, Floats]]:
        """For each variance: which places have it, and rho under those."""
        v, _, k = np.unravel_index(places, self.candidates.shape)
        old, own, old_variances = self.placement.training(positions, v)
        fresh, which, new_variances = self.placement.new(new, v)
        used = slice(self.rank) if free else ALL
        group = self.placement.group
        pairs = None  # of one group
        if not free and old.encoded.groups is not None and fresh.encoded.groups is not None:
            pairs = np.nonzero(
                fresh.encoded.groups.codes[which, None] == old.encoded.groups.codes[own]
            )
        for variance, same in positions_by_code(v).items():
            among = old_variances[same[0]]
            at = old.at[among, used][:, own]
            new_at = fresh.at[new_variances[same[0]], used][:, which]
            shrink = self.placement.shrink[variance, k[same], used]
            shrunk = shrink[:, None] * np.ascontiguousarray(new_at.T)
            w = np.sqrt(1 + shrink @ np.square(new_at))
            shrunk /= w[:, :, None]
            shrunk[:, :, group] = 0.0
            d = (shrunk.reshape(len(same) * len(new), -1) @ at).reshape(len(same), len(new), -1)
            if pairs is not None:
                j, i = pairs
                d[:, j, i] += (new_at[group, j] * at[group, i]).sum(axis=0) / w[:, j]
            room = old.free_room[among, own]
            if not free:
                room = room * kept_share(old.added_g[among, k[same], None][..., own], room)
            d /= np.sqrt(room)
            yield same, d

    def rho(self, places: Ints, positions: Ints, new: Newcomers, free: bool) -> Floats:
        """x_i'Ax / (w sqrt(1 - h)), (n_candidates, n_new, n_rows); if `free`, of those columns."""
        rho = np.empty((len(places), len(new), len(positions)))
        for same, found in self._products(places, positions, new, free):
            rho[same] = found
        return rho

    def largest_rho(self, places: Ints, positions: Ints, new: Newcomers) -> Floats:
        """The greatest |rho| under these candidates, (n_new, n_rows)."""
        largest = np.zeros((len(new), len(positions)))
        for _, rho in self._products(places, positions, new, False):
            np.maximum(largest, np.abs(rho, out=rho).max(axis=0), out=largest)
        return largest

    # Bounds over all of its candidates.

    def extremes(self, positions: Ints) -> tuple[Floats, Floats, Floats, Floats]:
        """The fields of `fits.Extremes`, from some rows."""
        fit = self.fit
        rows, own, _ = self.placement.training(positions, self.placement.every_variance)
        x = rows.x[..., own]
        free_room = rows.free_room[:, None, own]
        kept = kept_share(rows.added_g[..., own], free_room)
        inverse = (free_room > NO_ROOM**2) / (free_room * kept)  # 1 / (1 - h)
        slopes = fit.slopes.reshape(len(x), self.candidates.size // len(x), self._width)
        squares = (slopes @ x[:, : self._width]).reshape(*self.candidates.shape, -1)
        squares -= x[:, self._width :, None]
        squares /= fit.root_q[..., None]
        squares *= squares
        squares *= (inverse * np.exp(-rows.log_v[:, None, own]))[:, None]
        odds = np.maximum(inverse.max(axis=(0, 1)) - 1, 0.0)
        error = fit.noise.max() * (np.sqrt(1 + odds) + np.sqrt(self.menu.n * odds))
        error += fit.slip.max() / kept.min(axis=(0, 1))
        t = np.sqrt(squares.max(axis=(0, 1, 2))) + error
        return t, odds, 1 - squares.max(axis=3), kept.min(axis=2)[:, None]

    def squared_lengths(self, places: Ints, new: Newcomers) -> Floats:
        """g / (1 + g) of new rows, (n_candidates, n_new)."""
        v, _, k = np.unravel_index(places, self.candidates.shape)
        view = self.placement.new(new, v)
        g = view.of(view.placed.free_g) + view.of(view.placed.added_g, k)
        return g / (1 + g)
