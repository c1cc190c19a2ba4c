"""Regions and plausibilities, when the score is the winning candidate's studentized residual."""

from collections.abc import Callable, Iterable, Iterator
from functools import cached_property
from typing import TypeVar
from weakref import WeakKeyDictionary

import numpy as np

from ..._arrays import EPS, Floats, Ints, Mask, Rows, Side, positions_by_code
from ..._numerics.masses import SortedScores
from ..._progress import Progress
from ..._scores.scores import Pieces, Scores
from . import screening, search
from .criterion import Contenders, Runs, tie_margin
from .crossings import AMPLITUDES, Crossings, Directions
from .fits import Fits
from .menu import Setting
from .path import RidgePath
from .winner import Winner

T = TypeVar("T")

# Pairs of a new row and a candidate are worked on in batches of about this many.
_BATCH = 1 << 16
# `mass` allows for this many times the rounding that `pieces` does, so that an end is plausible.
_GENEROUS = 3
# Sums of masses in another order differ by less than this share.
_MASS_ERROR = 1e-9


class ChosenScores(Scores):
    def __init__(
        self,
        fits_in: Callable[[Setting], Fits],
        winner: Winner,
        side: Side,
        members: Ints,
        masses: Floats | None,
    ) -> None:
        self._fits_in, self._winner, self._side = fits_in, winner, side
        self._members, self._masses = members, masses
        self._total = float(len(members) if masses is None else masses.sum())
        self._menu = menu = winner.menu
        self._scales, self._rows = menu.scales, menu.n + 1
        self._narrowed: WeakKeyDictionary[RidgePath, dict] = WeakKeyDictionary()

    def centre(self, rows: Rows) -> Floats:
        return self._winner.centre(rows)

    def own(self) -> Floats:
        influence = self._winner.influence
        scores = AMPLITUDES[self._side](influence.studentized) + influence.allowance
        return np.where(influence.unscored, -np.inf, scores)[self._members]

    def ends(self, rows: Rows, needed: Floats) -> tuple[Floats, Floats]:
        return self.pieces(rows, needed).hull(len(rows))

    def pieces(self, rows: Rows, needed: Floats) -> Pieces:
        found = [Pieces(np.arange(0), np.empty(0), np.empty(0))]
        intervals = self._intervals(rows, needed)
        for batch in _batches(intervals, lambda part: len(part[0].row)):
            contenders = Contenders.joined([part[0] for part in batch])
            ends = np.hstack([part[1] for part in batch])
            first = ~contenders.repeats(self._rows, self._scales)
            contenders, ends = contenders.take(first), ends[:, first]
            found.append(search.region(contenders, ends, self._side, self._scales, self._rows))
        row, lower, upper = search.ordered(found)
        return Pieces(row, *self._scales.responses(lower, upper))

    def mass(self, rows: Rows, y: Floats) -> Floats:
        scales, side = self._scales, self._side
        z = scales.clipped(y + scales.shift)
        around = scales.clipped(z + np.outer([-_GENEROUS, _GENEROUS], scales.rounding(z)))
        margin = _GENEROUS * tie_margin(self._rows)

        def screen(fits: Fits, table: Contenders) -> Contenders:
            return screening.at_responses(
                table, around[:, table.row[0]], scales, self._rows, margin
            )

        found = np.zeros(len(rows))
        for fits, winners in self._screened(rows, screen):
            winners = winners.take(~winners.repeats(self._rows, scales))
            each = np.arange(len(winners.row))
            low, high = (
                scales.table(end[winners.row])[winners.scale, each] - winners.centre
                for end in around
            )
            gap = {"upper": low, "lower": -high, "two-sided": np.maximum(low, -high)}[side]
            signs = np.where((high < 0) & (side == "two-sided"), -1.0, 1.0)
            gap -= _GENEROUS * (winners.allowance + self._slack(fits, winners) * np.abs(gap))
            thresholds = np.nextafter(gap * np.sqrt(winners.k), -np.inf)
            masses = np.full(len(gap), self._total)
            for pairs, crossings, new in self._by_path(fits, rows, winners, winners.k > 0):
                masses[pairs] = crossings.mass(new, signs[pairs], thresholds[pairs])
            np.maximum.at(found, winners.row, masses)
        return np.where(scales.positive & (y + scales.shift < 0), 0.0, found)

    def _screened(
        self, rows: Rows, screen: Callable[[Fits, Contenders], Contenders]
    ) -> Iterator[tuple[Fits, Contenders]]:
        """Batches of the contenders that pass `screen`, each with the fits of its setting."""
        with Progress(len(rows), "searching") as progress:
            for setting, positions in self._menu.settings(rows):
                fits = self._fits_in(setting)
                passed = (screen(fits, table) for table in fits.contenders(rows, positions))
                for batch in _batches(passed, lambda part: len(part.row)):
                    contenders = Contenders.joined(batch)
                    yield fits, contenders
                    progress.advance(len(Runs(contenders.row).starts))

    def _intervals(self, rows: Rows, needed: Floats) -> Iterator[tuple[Contenders, Floats]]:
        """The contenders that can matter, with the two ends of their own intervals of z."""
        scales, outscoring = self._scales, self._fewest_rows(needed)
        if self._side != "two-sided":  # to be out on the open side takes rows with lower scores
            outscoring = np.minimum(outscoring, self._fewest_rows(self._total - needed))

        def screen(fits: Fits, table: Contenders) -> Contenders:
            band = screening.bands(table, fits.edf, outscoring)
            return screening.within_all_bands(table, band, scales, self._rows)

        for fits, contenders in self._screened(rows, screen):
            band = scales.back(screening.bands(contenders, fits.edf, outscoring), contenders.scale)
            exact = screening.within_own_band(contenders, band, scales, self._rows)
            ends = self._exact_ends(fits, rows, contenders, exact, needed)
            # The others never win inside their bands, so any ends in those will do. The outermost
            # exact ends make the fewest cells.
            runs = Runs(contenders.row)
            lower = runs.least(np.where(exact, ends[0], np.inf))[runs.of]
            upper = runs.most(np.where(exact, ends[1], -np.inf))[runs.of]
            if self._side == "two-sided":
                others = np.array([np.maximum(lower, band[0]), np.minimum(upper, band[1])])
                others[:, others[0] > others[1]] = [[scales.top], [scales.bottom]]
            else:
                others, closed = ends.copy(), int(self._side == "upper")
                others[closed] = np.clip((lower, upper)[closed], *band)
            yield contenders, np.where(exact, ends, others)

    def _exact_ends(
        self, fits: Fits, rows: Rows, contenders: Contenders, wanted: Mask, needed: Floats
    ) -> Floats:
        """The whole range for the contenders that are not wanted, and at leverage 1."""
        margins = np.full((2, len(wanted)), np.inf)
        closed = {"upper": [1], "lower": [0], "two-sided": [1, 0]}[self._side]
        slack = self._slack(fits, contenders)
        for pairs, crossings, new in self._by_path(
            fits, rows, contenders, wanted & (contenders.k > 0)
        ):
            limits = crossings.limits(new, needed[contenders.row[pairs]])
            limits *= (1 + slack[pairs] * np.sign(limits)) / np.sqrt(contenders.k[pairs])
            margins[np.array(closed)[:, None], pairs] = limits + contenders.allowance[pairs]
        return self._scales.back(contenders.centre + [[-1], [1]] * margins, contenders.scale)

    @staticmethod
    def _slack(fits: Fits, contenders: Contenders) -> Floats:
        """The relative error of the new row's own score."""
        return 8 * EPS + fits.g_error[contenders.candidate]

    def _by_path(
        self, fits: Fits, rows: Rows, contenders: Contenders, wanted: Mask
    ) -> Iterator[tuple[Ints, Crossings, Directions]]:
        positions = np.flatnonzero(wanted)
        for position, own in positions_by_code(fits.path[contenders.candidate[positions]]).items():
            path, pairs = fits.paths[position], positions[own]
            row, candidate = contenders.row[pairs], contenders.candidate[pairs]
            seen = path.free.entry.rows(rows)
            new = Directions(path, seen, row, fits.power[candidate], fits.penalty[candidate])
            narrowed = self._narrowed.setdefault(path, {})
            yield pairs, Crossings(path, self._side, self._members, self._masses, narrowed), new

    def _fewest_rows(self, mass: Floats) -> Floats:
        """A lower bound on the number of training rows that can make up each mass."""
        if self._masses is None:
            return mass
        return np.searchsorted(self._heaviest.cumulative, mass - _MASS_ERROR * self._total)

    @cached_property
    def _heaviest(self) -> SortedScores:
        assert self._masses is not None
        return SortedScores(self._masses, self._masses)


def _batches(parts: Iterable[T], size: Callable[[T], int]) -> Iterator[list[T]]:
    batch, total = [], 0
    for part in parts:
        batch.append(part)
        total += size(part)
        if total >= _BATCH:
            yield batch
            batch, total = [], 0
    if batch:
        yield batch
