"""One candidate's own region: where the new row's studentized residual passes the training rows'.

As for plain least squares, training point i outscores the new row while the new row's score t, or
|t|, is at most v_i = a (sqrt(1 + rho**2) - rho). Here a is the point's studentized residual tau,
-tau or |tau|, and rho = x_i'Ax / sqrt((1 + g)(1 - h_i)).
"""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from ..._arrays import Floats, Ints, Mask, Rows, Selector, Side, blocks, positions_by_code
from ..._numerics import pruning
from ..._numerics.crossings import crossings, crossings_at_leverage_one
from ..._numerics.masses import largest, mass_of
from ..._numerics.pruning import Points
from .fits import BLOCK_ROWS
from .path import Influence, RidgePath
from .sieve import rough_scores

# A candidate is evaluated directly, together with others, up to this many training rows and this
# many pairs of one of them and a new row. Beyond that, pruning pays for its overhead.
_DIRECT_ROWS, _DIRECT_PAIRS = 1 << 12, 1 << 17
# One pass over the training rows serves this many candidates, or as many as fill so many numbers.
_PASS_CANDIDATES, _PASS_NUMBERS = 3, 1 << 21
# From this many training rows, up to so many candidates are sieved faster than one pass scores all.
_SIEVE_ROWS, _SIEVE_CANDIDATES = 1 << 15, 2

AMPLITUDES: dict[str, Callable[[Floats], Floats]] = {
    "upper": np.positive,
    "lower": np.negative,
    "two-sided": np.abs,
}


class Directions:
    """Pairs of a new row and a candidate. rho is a product with the row's direction."""

    def __init__(self, path: RidgePath, rows: Rows, row: Ints, power: Ints, penalty: Ints) -> None:
        self._path, self._rows, self._row = path, rows, row
        self.penalty = penalty
        #: The candidate's place in its path.
        self.place = power * len(path.penalties) + penalty

    def of(self, pairs: Ints) -> tuple[Floats, Floats]:
        """The directions, and their lengths sqrt(g / (1 + g)) in the candidate's metric."""
        distinct, row = np.unique(self._row[pairs], return_inverse=True)
        at = self._path.coordinates(self._rows.take(distinct))
        u, z = at.u.T[row], at.z.T[row]
        shrunk = z * self._path.shrink[self.penalty[pairs]]
        g = np.einsum("ij,ij->i", u, u) + np.einsum("ij,ij->i", z, shrunk)
        directions = np.hstack([u, shrunk])
        directions /= np.sqrt(1 + g)[:, None]
        return directions, np.sqrt(g / (1 + g))


class Crossings:
    """The candidates of one path, ranked against the training rows at `members`."""

    def __init__(
        self,
        path: RidgePath,
        side: Side,
        members: Ints,
        masses: Floats | None,
        narrowed: dict[int, tuple[float, float, Points]],
    ) -> None:
        """`narrowed` keeps each candidate's points that matter, for a range of needed masses."""
        self._path, self._side, self._members, self._masses = path, side, members, masses
        self._narrowed = narrowed

    def limits(self, new: Directions, needed: Floats) -> Floats:
        """The greatest score in the region. If two-sided: above the centre, then below it."""
        both = self._side == "two-sided"
        limits = np.empty((1 + both, len(needed)))
        direct, pruned = self._divided(new)
        for pairs, values in self._direct_values(new, direct, np.ones(len(needed)), both):
            limits[:, pairs] = [largest(value, self._masses, needed[pairs]) for value in values]

        fewest, most = needed.min(), needed.max()
        kept = dict(self._narrowed)
        stale = [j for j in pruned if j not in kept or kept[j][0] > fewest or kept[j][1] < most]
        for place, points in self._points_near(stale, needed):
            points = points.narrowed(pruning.LENGTH_SLACK, needed)[0].merged(self._identity)
            self._narrowed[place] = kept[place] = fewest, most, points
        for place, pairs in pruned.items():
            directions, caps = new.of(pairs)
            points = kept[place][2]
            for cap, bucket in pruning.buckets(caps):
                points, least, greatest = points.narrowed(cap, needed[pairs])
                if least == greatest:  # residuals of exactly 0, which no bracket can tell apart
                    limits[:, pairs[bucket]] = greatest
                    continue
                evaluate = self._evaluator(place, directions, both, points)
                for block in blocks(len(bucket), len(points), 1 << 15):
                    own = pairs[bucket[block]]
                    values = evaluate(bucket[block])
                    limits[:, own] = [points.largest(value, needed[own]) for value in values]
        return limits

    def mass(self, new: Directions, signs: Floats, thresholds: Floats) -> Floats:
        """The mass with v at least the threshold. A sign of -1 means below a two-sided centre."""
        found = np.empty(len(thresholds))
        direct, pruned = self._divided(new)
        for pairs, values in self._direct_values(new, direct, signs, False):
            found[pairs] = mass_of(values[0] >= thresholds[pairs, None], self._masses)
        for place, points in self._points(list(pruned)):
            points = points.merged(self._identity)
            for block in blocks(len(pruned[place]), 1, 1 << 14):
                pairs = pruned[place][block]
                directions, caps = new.of(pairs)
                directions *= signs[pairs, None]
                values_at = partial(self._first_values, place, directions)
                found[pairs] = pruning.mass_at_least(points, caps, thresholds[pairs], values_at)
        return found

    def _divided(self, new: Directions) -> tuple[Ints, dict[int, Ints]]:
        """The pairs to evaluate directly, and the others by candidate."""
        n = len(self._members)
        direct = (np.bincount(new.place) * n <= _DIRECT_PAIRS)[new.place] & (n <= _DIRECT_ROWS)
        others = np.flatnonzero(~direct)
        by_place = positions_by_code(new.place[others])
        return np.flatnonzero(direct), {place: others[own] for place, own in by_place.items()}

    def _influence(self, positions: Ints, places: Ints) -> Influence:
        return self._path.influence(positions, *np.divmod(places, len(self._path.penalties)))

    def _amplitudes(self, influence: Influence) -> Floats:
        return AMPLITUDES[self._side](influence.studentized) + influence.allowance

    def _rho_factors(self, influence: Influence) -> Floats:
        factors = 1 / influence.freedom
        return np.copysign(factors, influence.studentized) if self._side == "two-sided" else factors

    def _direct_values(
        self, new: Directions, pairs: Ints, signs: Floats, both: bool
    ) -> Iterator[tuple[Ints, list[Floats]]]:
        if not len(pairs):
            return
        places, which = np.unique(new.place[pairs], return_inverse=True)
        influence = self._influence(self._members, places)
        amplitudes, factors = self._amplitudes(influence), self._rho_factors(influence)
        own = np.vstack([influence.at.u, influence.at.z])
        for batch in blocks(len(pairs), len(own), 1 << 19):
            some, chosen = pairs[batch], which[batch]
            directions = new.of(some)[0] * signs[some, None]
            for block in blocks(len(some), own.shape[1], 1 << 14):
                rho = directions[block] @ own
                rho *= factors[chosen[block]]
                values = self._values(rho, amplitudes[chosen[block]], influence.unscored, both)
                yield some[block], values

    def _points(self, places: list[int]) -> Iterator[tuple[int, Points]]:
        n = len(self._members)
        for some in blocks(len(places), n, max(_PASS_CANDIDATES * n, _PASS_NUMBERS)):
            scored = self._scored(self._members, places[some])
            for place, (amplitude, reach) in zip(places[some], scored, strict=True):
                yield place, Points(self._members, amplitude, reach, self._masses)

    def _points_near(self, places: list[int], needed: Floats) -> Iterator[tuple[int, Points]]:
        """Some of the points that cannot be the order statistic may be left out."""
        many = len(self._members) >= _SIEVE_ROWS and len(places) <= _SIEVE_CANDIDATES
        if not (many and self._path.free.splines.curved):
            yield from self._points(places)
            return
        for place in places:
            residuals, reach = rough_scores(self._path, place, self._members)
            rough = Points(self._members, AMPLITUDES[self._side](residuals), reach, self._masses)
            near = rough.narrowed(pruning.LENGTH_SLACK, needed)[0]
            [(amplitude, reach)] = self._scored(near.rows, [place])
            yield place, replace(near, score=amplitude, length=reach)

    def _scored(self, positions: Ints, places: list[int]) -> Iterator[tuple[Floats, Floats]]:
        """Each candidate's amplitudes and reaches, from one pass."""
        amplitude, reach = np.empty((2, len(places), len(positions)))
        for block in blocks(len(positions), 1, BLOCK_ROWS):
            influence = self._influence(positions[block], np.array(places))
            amplitude[:, block] = self._amplitudes(influence)
            length = np.sqrt(influence.leverage) / influence.freedom
            reach[:, block] = np.where(influence.unscored, np.inf, length)
        return zip(amplitude, reach, strict=True)

    def _identity(self, positions: Ints) -> Floats:
        free = self._path.free
        rows = free.rows.take(positions)
        parts = [rows.x, free.y[positions], rows.offset, rows.weights, rows.spread]
        return np.column_stack([part for part in parts if part is not None])

    def _evaluator(
        self, place: int, directions: Floats, both: bool, points: Points
    ) -> Callable[[Selector], list[Floats]]:
        own = np.empty((directions.shape[1], len(points)))
        for block in blocks(len(points), 1, BLOCK_ROWS):
            influence = self._influence(points.rows[block], np.array([place]))
            own[:, block] = np.vstack([influence.at.u, influence.at.z])
            own[:, block] *= self._rho_factors(influence)
        unscored = np.isinf(points.length)
        return lambda some: self._values(directions[some] @ own, points.score, unscored, both)

    def _first_values(
        self, place: int, directions: Floats, points: Points
    ) -> Callable[[Selector], Floats]:
        evaluate = self._evaluator(place, directions, False, points)
        return lambda some: evaluate(some)[0]

    def _values(self, rho: Floats, amplitude: Floats, unscored: Mask, both: bool) -> list[Floats]:
        """v, and with `both` also v for the opposite rho."""
        values = crossings(amplitude, rho, both)
        if unscored.any():
            flat = self._path.free.linear.least_residual_sd
            for value in values:
                value[:, unscored] = crossings_at_leverage_one(rho[:, unscored], self._side, flat)
        return values
