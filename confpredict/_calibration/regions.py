"""From scores to regions and plausibilities. Equal tails and groups are written here only."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from .._arrays import ALL, Floats, Ints, Mask, Rows, Selector, Shape, Side, positions_by_code
from .._design.new_rows import NewRows
from .._families.support import Support
from .._methods.base import Method
from .._numerics.masses import SortedScores
from .._scores.fitted import FittedMethod
from .._scores.scores import Pieces, Scores
from .levels import Level
from .rule import CalibrationSet, Rule

_EVERYONE = -1  # the key of the scores of all groups together
_UNANSWERED = np.array([[np.nan], [-np.inf], [np.inf]])  # the fit, and the two ends
_NOBODY = CalibrationSet(np.zeros(0, dtype=int), 0)


@dataclass(frozen=True)
class Ends:
    """Regions, with the reason for each that says nothing. An empty one has NaN ends."""

    fit: Floats
    lower: Floats
    upper: Floats
    too_few: dict[int, int]  # the groups that are too small for the level, with their sizes
    heavy: Mask  # the row's own mass is too large for the level
    unanswerable: Mask  # the method could not answer
    whole: Mask  # the whole line, for any of the known reasons
    pieces: Pieces | None = None


class Regions:
    def __init__(
        self,
        method: Method,
        fitted: FittedMethod,
        groups: Ints | None,
        rule: Rule,
        support: Support | None = None,
    ) -> None:
        self.method, self.fitted, self.rule, self.support = method, fitted, rule, support
        self._everyone = rule.calibration_set(ALL, len(fitted.scored))
        #: One for each group; the only group is 0 when there is no `by`.
        self.calibration_sets = [self._everyone]
        if groups is not None:
            self.calibration_sets = [_NOBODY] * (groups.max() + 1)
            for group, members in positions_by_code(groups[fitted.scored]).items():
                self.calibration_sets[group] = rule.calibration_set(members, len(members))
        self.sizes = [calibration.size for calibration in self.calibration_sets]
        self._scores: dict[tuple[Side, int, bool], Scores] = {}

    def calibration_set(self, group: int) -> CalibrationSet:
        return self.calibration_sets[group] if group >= 0 else _NOBODY

    def scores(self, side: Side, group: int, paired: bool = False) -> Scores:
        """A group with no scores of its own borrows everyone's, for the point prediction."""
        calibration = self.calibration_set(group)
        if not calibration.size or calibration is self._everyone:
            group, calibration = _EVERYONE, self._everyone
        key = (side, group, paired)
        if key not in self._scores:
            found = self.fitted.scores(side, calibration.members, calibration.masses, paired)
            self._scores[key] = found
        return self._scores[key]

    def sides(self, shape: Shape, group: int, paired: bool = False) -> list[Scores]:
        if shape == "equal-tailed":
            return [self.scores("lower", group, True), self.scores("upper", group, True)]
        return [self.scores(shape, group, paired)]

    def _unanswerable(self, new: NewRows) -> Mask:
        return (
            self.fitted.unanswerable(new.rows) & ~new.has_new_level
            if len(new.rows)
            else new.has_new_level
        )

    def ends(
        self, new: NewRows, shape: Shape, level: Level, paired: bool = False, pieces: bool = False
    ) -> Ends:
        """`paired` asks for one side of the equal-tailed region's own scores."""
        shape, rows = shape if paired else self.method._built_as(shape), new.rows
        fit, lower, upper = _UNANSWERED.repeat(len(rows), axis=1)
        unanswerable, own = self._unanswerable(new), self.rule.own_masses(new)
        whole, heavy, too_few = (
            new.has_new_level | unanswerable,
            np.zeros(len(rows), dtype=bool),
            {},
        )
        found: list[Pieces] = []
        if unanswerable.any():  # the model may still predict there, as R does with aliased columns
            fit[unanswerable] = self.sides(shape, _EVERYONE, paired)[-1].centre(
                rows.take(unanswerable)
            )
        for group, members in _by_group(new.groups, ~whole):
            part, sides = rows.take(members), self.sides(shape, group, paired)
            fit[members], calibration = sides[-1].centre(part), self.calibration_set(group)
            masses = None if own is None else own[members]
            needed = self.rule.needed(calibration, masses, len(part), level, shape)
            if needed.min() <= 0:
                positions, open_rows = np.arange(len(rows))[members], needed <= 0
                whole[positions[open_rows]] = True
                if group >= 0 and self.rule.too_few(calibration, level, shape):
                    too_few[group] = calibration.size
                elif group >= 0:
                    heavy[positions[open_rows]] = True
                members, part = positions[~open_rows], part.take(~open_rows)
                needed = needed[~open_rows]
                if not len(part):
                    continue
            if self.fitted.has_gaps and (pieces or len(sides) > 1):
                regions = _common([scores.pieces(part, needed) for scores in sides])
                regions = self._within_support(regions, part)
                lower[members], upper[members] = regions.hull(len(part))
                found.append(regions._replace(row=np.arange(len(rows))[members][regions.row]))
            else:
                ends = [scores.ends(part, needed) for scores in sides]
                lower[members], upper[members] = ends[0][0], ends[-1][1]
        if self.support is not None:
            lower, upper = self.support.clipped(lower, upper, self.support.most(rows))
        elif unanswerable.any() and (support := Support.of(self.method._family)) is not None:
            # Split(family) clips no interval, but all that its family allows is still a range.
            lower[unanswerable], upper[unanswerable] = 0.0, support.most(rows.take(unanswerable))
        empty = ~((lower <= upper) & (lower < np.inf) & (upper > -np.inf))
        lower[empty] = upper[empty] = np.nan
        every = None
        if pieces:
            single = np.flatnonzero(whole if self.fitted.has_gaps else ~empty)
            every = _joined([Pieces(single, lower[single], upper[single]), *found])
        return Ends(fit, lower, upper, too_few, heavy, unanswerable, whole, every)

    def _within_support(self, pieces: Pieces, rows: Rows) -> Pieces:
        if self.support is None:
            return pieces
        most = np.broadcast_to(self.support.most(rows), len(rows))[pieces.row]
        lower, upper = self.support.clipped(pieces.lower, pieces.upper, most)
        return Pieces(*(values[lower <= upper] for values in (pieces.row, lower, upper)))

    def plausibility(self, new: NewRows, shape: Shape, y: Floats) -> Floats:
        """1 where the whole line is given at every level, 0 off the support, NaN where y is."""
        shape, rows = self.method._built_as(shape), new.rows
        possible = ~np.isnan(y) if self.support is None else self.support.holds(rows, y)
        values, own = np.where(np.isnan(y), np.nan, possible), self.rule.own_masses(new)
        usable = possible & ~(new.has_new_level | self._unanswerable(new))
        for group, members in _by_group(new.groups, usable):
            calibration, mass = self.calibration_set(group), 1.0 if own is None else own[members]
            if calibration.size:
                sides = self.sides(shape, group)
                found = np.min(
                    [side.mass(rows.take(members), y[members]) for side in sides], axis=0
                )
                # Twice the smaller tail exceeds alpha exactly when both tails pass alpha / 2.
                shares = len(sides) * (found + mass) / (calibration.total + mass)
                values[members] = np.minimum(1.0, shares)
        return values

    def covered(
        self,
        plausibility: Floats,
        groups: Ints | None,
        shape: Shape,
        level: Level,
        left_out: int = 0,
    ) -> Mask:
        """Which plausibilities put their response in the region. A new group's are all 1."""
        shape = self.method._built_as(shape)
        cutoffs = np.array(
            [self.rule.cutoff(r, level, shape, left_out) for r in self.calibration_sets]
        )
        return plausibility > cutoffs[0 if groups is None else np.maximum(groups, 0)]

    def centres(self, rows: Rows, groups: Ints | None, shape: Shape) -> Floats:
        """The point predictions alone."""
        shape, fit = self.method._built_as(shape), np.empty(len(rows))
        for group, members in _by_group(groups, np.ones(len(rows), dtype=bool)):
            fit[members] = self.sides(shape, group)[-1].centre(rows.take(members))
        return fit

    def own_plausibility(self, shape: Shape) -> Floats:
        """Each scored row's plausibility among the others of its group, as if it were left out."""
        shape = self.method._built_as(shape)
        values = np.ones(len(self.fitted.scored))
        for group, calibration in enumerate(self.calibration_sets):
            if calibration.size:
                owns = [scores.own() for scores in self.sides(shape, group)]
                masses = [SortedScores(own, calibration.masses).own_masses() for own in owns]
                shares = len(owns) * np.min(masses, axis=0) / calibration.total
                values[calibration.members] = np.minimum(1.0, shares)
        return values


def _by_group(groups: Ints | None, usable: Mask) -> Iterator[tuple[int, Selector]]:
    """Each group among the usable rows, with its rows."""
    if groups is None:
        if usable.any():
            yield 0, ALL if usable.all() else np.flatnonzero(usable)
        return
    positions = np.flatnonzero(usable)
    for group, members in positions_by_code(groups[positions]).items():
        yield group, positions[members]


def _common(sides: list[Pieces]) -> Pieces:
    """What one or two sets of regions share: each piece of one, cut by each of the other's."""
    if len(sides) == 1:
        return sides[0]
    first, second = sides
    start, stop = (np.searchsorted(second.row, first.row, side) for side in ("left", "right"))
    counts = stop - start
    i = np.repeat(np.arange(len(counts)), counts)
    j = np.arange(len(i)) + np.repeat(start - (np.cumsum(counts) - counts), counts)
    lower = np.maximum(first.lower[i], second.lower[j])
    upper = np.minimum(first.upper[i], second.upper[j])
    return Pieces(*(values[lower <= upper] for values in (first.row[i], lower, upper)))


def _joined(parts: list[Pieces]) -> Pieces:
    row, lower, upper = (np.concatenate(column) for column in zip(*parts, strict=True))
    order = np.argsort(row, kind="stable")
    return Pieces(row[order], lower[order], upper[order])
