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

from ..._arrays import Floats, Ints, Mask, Side, blocks, positions_by_code
from ..._numerics.masses import SortedScores, largest, mass_of
from .bounds import Anchors, Motion, Residuals
from .cases import Parallel
from .deviance_bound import Efforts
from .path import NewRows, Path, Refits

# Up to this many pairs of a new row and a training row cost less to follow than to narrow down.
_DIRECT_PAIRS = 1 << 13
# Shorter distances are rounded up to 2 to this power, times that which moves some eta by 1.
_SHORTEST_OCTAVE = -30


@dataclass(frozen=True)
class Cutoffs(Parallel):
    """Over each stretch of y, brackets on the cutoff and on the new row's eta."""

    known: Mask
    low: Floats
    high: Floats
    eta_low: Floats
    eta_high: Floats


@dataclass(frozen=True)
class _Band:
    """The training rows that can hold the cutoff."""

    rows: Ints
    masses: Floats | None
    above: float  # the mass of the rows that surely score more


class Ranking:
    """One side's scores along a path. Only the rows `scored` count, with their `masses`."""

    def __init__(self, path: Path, side: Side, scored: Ints, masses: Floats | None) -> None:
        self.path, self.loss, self.side = path, path.loss, side
        self._everyone = _Band(scored, masses, 0.0)
        self.efforts = Efforts(path, side, scored, masses)
        self._largest_nu = float(path.residuals.nu.max()) or 1.0
        self._needed = (np.nan, np.nan)
        #: By octave of motion, the band and the two ends of its rows' brackets.
        self._bands: dict[int, tuple[_Band, SortedScores, SortedScores]] = {}
        self._kept = self._needed, self._bands
        #: The number of refits so far.
        self.refits = 0

    def expecting(self, needed: Floats) -> "Ranking":
        """A copy for one call, as calls may overlap in threads. The last range's bands are kept."""
        span, (last, bands) = (float(needed.min()), float(needed.max())), self._kept
        ranking = copy.copy(self)
        ranking._needed, ranking._bands = self._kept = span, bands if span == last else {}
        return ranking

    def coarse(self, motion: Motion, needed: Floats) -> Cutoffs:
        low, high = np.zeros((2, len(motion)))
        for octave, members in self._octaves(motion):
            band, *ladders = self._band(octave)
            wanted = needed[members] - band.above
            low[members], high[members] = (ladder.threshold(wanted) for ladder in ladders)
        return Cutoffs(motion.known, low, high, *motion.etas)

    def fine(self, new: NewRows, motion: Motion, needed: Floats) -> Cutoffs:
        low, high = np.zeros((2, len(motion)))
        for octave, members in self._octaves(motion):
            band = self._band(octave)[0]
            for part, brackets in self._followed(band.rows, new, motion, members):
                wanted = needed[part] - band.above
                low[part], high[part] = (largest(ends, band.masses, wanted) for ends in brackets)
        return Cutoffs(motion.known, low, high, *motion.etas)

    def refitted(
        self, new: NewRows, y: Floats, low: Floats, high: Floats, needed: Floats
    ) -> tuple[Cutoffs, Mask, Mask]:
        """Refit at y: cutoffs from `low` to `high`, whether y is in, and whether the fit failed."""
        cutoffs, inside, failed = [], [], []
        masses = self._everyone.masses
        for block, refits in self._refits(new, y):
            part = new.take(block)
            mass, known = self._mass_at_anchor(refits, part, y[block])
            inside.append(mass >= needed[block])
            failed.append(~known)
            motion = refits.anchors.motion(self.loss, part.cases, low[block], high[block])
            brackets = refits.residuals.along(self.loss, self.side, refits.d, motion)
            least, most = (largest(ends, masses, needed[block]) for ends in brackets)
            known = motion.known & ~refits.separated
            cutoffs.append(Cutoffs(known, least, most, *motion.etas))
        return Cutoffs.joined(cutoffs), np.concatenate(inside), np.concatenate(failed)

    def mass(self, new: NewRows, anchors: Anchors, y: Floats) -> Floats:
        """The mass of the scores that are at least the new row's, with ties up to rounding."""
        motion = anchors.motion(self.loss, new.cases, y, y)
        own_low, own_high = self.own_brackets(new, y, motion.etas, np.nan)
        least, most = np.zeros(len(y)), np.full(len(y), np.inf)

        def count(band: _Band, low: Floats, high: Floats, members: Ints) -> None:
            """`members` are in order of score, so each half needs about half of the band."""
            band, keep = _within(band, low, high, own_low[members[0]], own_high[members].max())
            if len(members) > 1 and len(members) * len(keep) > _DIRECT_PAIRS:
                for half in np.array_split(members, 2):
                    count(band, low[keep], high[keep], half)
                return
            for part, (low, high) in self._followed(band.rows, new, motion, members):
                least[part] = band.above + mass_of(low >= own_high[part, None], band.masses)
                most[part] = band.above + mass_of(high >= own_low[part, None], band.masses)

        for octave, members in self._octaves(motion):
            ordered = members[np.argsort(own_low[members])]
            count(self._everyone, *self._moved(self._everyone.rows, octave), ordered)
        unsure = np.flatnonzero(least < most)
        for block, refits in self._refits(new.take(unsure), y[unsure]):
            part = unsure[block]
            most[part] = self._mass_at_anchor(refits, new.take(part), y[part])[0]
        return most

    def own_brackets(
        self, new: NewRows, y: Floats, etas: tuple[Floats, Floats], limit: Floats | float
    ) -> tuple[Floats, Floats]:
        """The least and greatest score of each new row at its y."""
        zero = np.zeros(len(y))
        own = Residuals(y, new.trials, np.sqrt(new.weights), zero, zero, zero + limit)
        return own.brackets(self.loss, self.side, *etas)

    def _mass_at_anchor(self, refits: Refits, new: NewRows, y: Floats) -> tuple[Floats, Mask]:
        """Also whether the fit is near enough to the minimum to say. If not, all scores count."""
        motion = refits.anchors.motion(self.loss, new.cases, y, y)
        own = self.own_brackets(new, y, motion.etas, np.where(refits.separated, 0.0, np.nan))[0]
        high = refits.residuals.along(self.loss, self.side, refits.d, motion)[1]
        reached = (high >= own[:, None]) | ~motion.known[:, None]
        return mass_of(reached, self._everyone.masses), motion.known

    def _refits(self, new: NewRows, y: Floats) -> Iterator[tuple[slice, Refits]]:
        n, width = self.path.cases.x.shape
        for block in blocks(len(y), n + width * width, 1 << 15):
            self.refits += block.stop - block.start
            yield block, self.path.refit(new.take(block), y[block], self._everyone.rows)

    def _octaves(self, motion: Motion) -> Iterator[tuple[int, Ints]]:
        """The stretches with a known motion, by the power of 2 above its distance, widest first."""
        known = np.flatnonzero(motion.known)
        relative = np.maximum(motion.distance[known] * self._largest_nu, 2.0**_SHORTEST_OCTAVE)
        for octave, members in reversed(positions_by_code(np.frexp(relative)[1]).items()):
            yield octave, known[members]

    def _moved(self, rows: Ints, octave: int) -> tuple[Floats, Floats]:
        """Brackets that hold for any motion of that octave."""
        residuals = self.path.residuals.take(rows)
        reach = residuals.nu * (2.0**octave / self._largest_nu) + self.path.rounding
        return residuals.brackets(self.loss, self.side, -reach, reach)

    def _band(self, octave: int) -> tuple[_Band, SortedScores, SortedScores]:
        """A shorter motion's band lies within a longer one's, so each is cut from the last."""
        if octave not in self._bands:
            wider = [other for other in self._bands if other > octave]
            band = self._bands[min(wider)][0] if wider else self._everyone
            low, high = self._moved(band.rows, octave)
            fewest, most = (needed - band.above for needed in self._needed)
            least = float(largest(low[None].copy(), band.masses, most)[0])
            greatest = float(largest(high[None].copy(), band.masses, fewest)[0])
            band, keep = _within(band, low, high, least, greatest)
            self._bands[octave] = (
                band,
                SortedScores(low[keep], band.masses),
                SortedScores(high[keep], band.masses),
            )
        return self._bands[octave]

    def _followed(
        self, rows: Ints, new: NewRows, motion: Motion, members: Ints
    ) -> Iterator[tuple[Ints, tuple[Floats, Floats]]]:
        """Blocks of `members`, each with the brackets of the training rows `rows`."""
        residuals, x = self.path.residuals.take(rows), self.path.cases.x[rows].T
        for block in blocks(len(members), len(rows), 1 << 14):
            part = members[block]
            d = new.direction[part] @ x
            yield part, residuals.along(self.loss, self.side, d, motion.take(part))


def _within(
    band: _Band, low: Floats, high: Floats, least: float, most: float
) -> tuple[_Band, Ints]:
    """The part of a band whose brackets meet [least, most], and its positions."""
    over = low > most
    keep = np.flatnonzero((high >= least) & ~over)
    masses = None if band.masses is None else band.masses[keep]
    above = band.above + float(mass_of(over, band.masses))
    return _Band(band.rows[keep], masses, above), keep
