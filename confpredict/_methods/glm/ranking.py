"""Brackets on the score that a new row must not pass, at three levels of cost.

    coarse     from the training fit, knowing only how far it moves: constant time
    fine       from the training fit, following the few rows whose scores are near the cutoff
    refitted   from a fit that includes the new row: time in proportion to n

The cutoff is an order statistic of the training scores, so it lies between the same order
statistics of their brackets' two ends.
"""

import copy
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ..._arrays import ArrayTable, Floats, Ints, Mask, Side, blocks, positions_by_code
from ..._numerics.masses import SortedScores, largest, mass_of
from .bounds import EtaBounds, Expansions, Residuals
from .deviance_bound import DevianceBound
from .path import NewCases, Path, Refits

# Up to this many pairs of a new row and a training row cost less to bracket than to narrow down.
_DIRECT_PAIRS = 1 << 13
# A shorter move in eta is rounded up to this.
_SHORTEST_MOVE = 2.0**-30


@dataclass(frozen=True)
class Cutoffs(ArrayTable):
    """Over each stretch of y, brackets on the cutoff and on the new row's eta."""

    known: Mask
    low: Floats
    high: Floats
    eta_low: Floats
    eta_high: Floats


@dataclass(frozen=True)
class _CandidateRows:
    """The training rows whose scores can lie in some range, such as that of the cutoff."""

    positions: Ints
    masses: Floats | None
    mass_above: float  # of the other rows that surely score more

    def within(
        self, low: Floats, high: Floats, least: float, most: float
    ) -> tuple["_CandidateRows", Ints]:
        """Those whose brackets [low, high] meet [least, most], and their places among these."""
        above = low > most
        keep = np.flatnonzero((high >= least) & ~above)
        masses = None if self.masses is None else self.masses[keep]
        mass_above = self.mass_above + float(mass_of(above, self.masses))
        return _CandidateRows(self.positions[keep], masses, mass_above), keep


class Ranking:
    """One side's scores along a path. Only the rows `scored` count, with their `masses`.

    Stretches of y share work when they have the same `exponent`: the least at which 2**exponent
    is above the move of every eta.
    """

    def __init__(self, path: Path, side: Side, scored: Ints, masses: Floats | None) -> None:
        self.path = path
        self.loss = path.loss
        self.side = side
        self.deviance_bound = DevianceBound(path, side, scored, masses)
        self.n_refits = 0
        self._all_rows = _CandidateRows(scored, masses, 0.0)
        self._largest_nu = float(path.residuals.nu.max()) or 1.0
        self._needed_range = (np.nan, np.nan)
        self._by_exponent: dict[int, tuple[_CandidateRows, SortedScores, SortedScores]] = {}
        # One attribute, so that no thread sees a range with another range's candidates.
        self._last_call = (self._needed_range, self._by_exponent)

    def for_needed(self, needed: Floats) -> "Ranking":
        """A copy for one call with these needed masses, as calls may overlap in threads.

        It shares the last call's candidates if the masses have the same range.
        """
        needed_range = (float(needed.min()), float(needed.max()))
        last_range, by_exponent = self._last_call
        if needed_range != last_range:
            by_exponent = {}
        ranking = copy.copy(self)
        ranking._needed_range = needed_range
        ranking._by_exponent = by_exponent
        self._last_call = (needed_range, by_exponent)
        return ranking

    def coarse(self, bounds: EtaBounds, needed: Floats) -> Cutoffs:
        low, high = np.zeros((2, len(bounds)))
        for exponent, members in self._exponents(bounds):
            candidates, low_scores, high_scores = self._near_cutoff(exponent)
            wanted = needed[members] - candidates.mass_above
            low[members] = low_scores.threshold(wanted)
            high[members] = high_scores.threshold(wanted)
        return Cutoffs(bounds.known, low, high, *bounds.etas)

    def fine(self, new: NewCases, bounds: EtaBounds, needed: Floats) -> Cutoffs:
        low, high = np.zeros((2, len(bounds)))
        for exponent, members in self._exponents(bounds):
            candidates = self._near_cutoff(exponent)[0]
            for part, lows, highs in self._fine_brackets(candidates, new, bounds, members):
                wanted = needed[part] - candidates.mass_above
                low[part] = largest(lows, candidates.masses, wanted)
                high[part] = largest(highs, candidates.masses, wanted)
        return Cutoffs(bounds.known, low, high, *bounds.etas)

    def refitted(
        self, new: NewCases, y: Floats, low: Floats, high: Floats, needed: Floats
    ) -> tuple[Cutoffs, Mask, Mask]:
        """Refit at y: cutoffs from `low` to `high`, whether y is in, and whether the fit failed."""
        cutoffs = []
        inside = np.empty(len(y), dtype=bool)
        failed = np.empty(len(y), dtype=bool)
        for block, refits in self._refits(new, y):
            part = new.take(block)
            mass, converged = self._refit_mass(refits, part, y[block])
            inside[block] = mass >= needed[block]
            failed[block] = ~converged
            bounds = refits.expansions.eta_bounds(self.loss, part, low[block], high[block])
            lows, highs = refits.residuals.brackets_over(self.loss, self.side, refits.d, bounds)
            least = largest(lows, self._all_rows.masses, needed[block])
            most = largest(highs, self._all_rows.masses, needed[block])
            known = bounds.known & ~refits.separated
            cutoffs.append(Cutoffs(known, least, most, *bounds.etas))
        return Cutoffs.joined(cutoffs), inside, failed

    def mass(self, new: NewCases, expansions: Expansions, y: Floats) -> Floats:
        """The mass of the scores that are at least each new row's, with ties up to rounding.

        The training fit brackets it. Where the two ends differ, a refit decides.
        """
        bounds = expansions.eta_bounds(self.loss, new, y, y)
        own_low, own_high = self.own_brackets(new, y, bounds.etas, np.nan)
        least = np.zeros(len(y))
        most = np.full(len(y), np.inf)

        def count(candidates: _CandidateRows, low: Floats, high: Floats, members: Ints) -> None:
            """Fill in `least` and `most` for the new rows `members`.

            They are in order of score, so each half of them needs about half of the candidates.
            """
            lowest = own_low[members[0]]
            highest = own_high[members].max()
            candidates, keep = candidates.within(low, high, lowest, highest)
            if len(members) > 1 and len(members) * len(keep) > _DIRECT_PAIRS:
                for half in np.array_split(members, 2):
                    count(candidates, low[keep], high[keep], half)
                return
            masses = candidates.masses
            for part, lows, highs in self._fine_brackets(candidates, new, bounds, members):
                least[part] = candidates.mass_above + mass_of(lows >= own_high[part, None], masses)
                most[part] = candidates.mass_above + mass_of(highs >= own_low[part, None], masses)

        for exponent, members in self._exponents(bounds):
            ordered = members[np.argsort(own_low[members])]
            count(self._all_rows, *self._coarse_brackets(self._all_rows, exponent), ordered)
        unsure = np.flatnonzero(least < most)
        for block, refits in self._refits(new.take(unsure), y[unsure]):
            part = unsure[block]
            most[part] = self._refit_mass(refits, new.take(part), y[part])[0]
        return most

    def own_brackets(
        self, new: NewCases, y: Floats, etas: tuple[Floats, Floats], limit: Floats | float
    ) -> tuple[Floats, Floats]:
        """The least and greatest score of each new row at its y, with its eta between `etas`."""
        zero = np.zeros(len(y))
        own = Residuals(y, new.trials, np.sqrt(new.weights), eta=zero, nu=zero, limit=zero + limit)
        return own.brackets(self.loss, self.side, *etas)

    def _refit_mass(self, refits: Refits, new: NewCases, y: Floats) -> tuple[Floats, Mask]:
        """The mass of the scores that reach each new row's, and whether its refit converged.

        Where it did not, all scores count.
        """
        bounds = refits.expansions.eta_bounds(self.loss, new, y, y)
        limit = np.where(refits.separated, 0.0, np.nan)
        own_low = self.own_brackets(new, y, bounds.etas, limit)[0]
        highs = refits.residuals.brackets_over(self.loss, self.side, refits.d, bounds)[1]
        reached = (highs >= own_low[:, None]) | ~bounds.known[:, None]
        return mass_of(reached, self._all_rows.masses), bounds.known

    def _refits(self, new: NewCases, y: Floats) -> Iterator[tuple[slice, Refits]]:
        """Blocks of the new rows, each with its refits."""
        n, p = self.path.cases.x.shape
        for block in blocks(len(y), n + p * p, 1 << 15):
            self.n_refits += block.stop - block.start
            yield block, self.path.refit(new.take(block), y[block], self._all_rows.positions)

    def _exponents(self, bounds: EtaBounds) -> Iterator[tuple[int, Ints]]:
        """Each exponent, largest first, with its stretches. Those without bounds are left out."""
        known = np.flatnonzero(bounds.known)
        move = np.maximum(bounds.distance[known] * self._largest_nu, _SHORTEST_MOVE)
        for exponent, members in reversed(positions_by_code(np.frexp(move)[1]).items()):
            yield exponent, known[members]

    def _near_cutoff(self, exponent: int) -> tuple[_CandidateRows, SortedScores, SortedScores]:
        """The rows that can hold the cutoff, and the low and high ends of their coarse brackets.

        A smaller exponent's rows are among a larger one's, so each set is cut from the last.
        """
        if exponent not in self._by_exponent:
            larger = [other for other in self._by_exponent if other > exponent]
            candidates = self._by_exponent[min(larger)][0] if larger else self._all_rows
            low, high = self._coarse_brackets(candidates, exponent)
            least_needed = self._needed_range[0] - candidates.mass_above
            most_needed = self._needed_range[1] - candidates.mass_above
            least_cutoff = float(largest(low[None].copy(), candidates.masses, most_needed)[0])
            most_cutoff = float(largest(high[None].copy(), candidates.masses, least_needed)[0])
            candidates, keep = candidates.within(low, high, least_cutoff, most_cutoff)
            self._by_exponent[exponent] = (
                candidates,
                SortedScores(low[keep], candidates.masses),
                SortedScores(high[keep], candidates.masses),
            )
        return self._by_exponent[exponent]

    def _coarse_brackets(self, candidates: _CandidateRows, exponent: int) -> tuple[Floats, Floats]:
        """The least and greatest scores over any stretch of that exponent, each (n_candidates,)."""
        residuals = self.path.residuals.take(candidates.positions)
        reach = residuals.nu * (2.0**exponent / self._largest_nu) + self.path.rounding
        return residuals.brackets(self.loss, self.side, -reach, reach)

    def _fine_brackets(
        self, candidates: _CandidateRows, new: NewCases, bounds: EtaBounds, members: Ints
    ) -> Iterator[tuple[Ints, Floats, Floats]]:
        """Blocks of `members`, with the least and greatest scores, each (n_block, n_candidates)."""
        residuals = self.path.residuals.take(candidates.positions)
        x = self.path.cases.x[candidates.positions]
        for block in blocks(len(members), len(x), 1 << 14):
            part = members[block]
            d = new.direction[part] @ x.T
            yield part, *residuals.brackets_over(self.loss, self.side, d, bounds.take(part))
