"""From scores to regions and plausibilities. Equal tails and groups are written here only."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from operator import itemgetter
from typing import NamedTuple

import numpy as np

from .._arrays import (
    ALL,
    Floats,
    Ints,
    Mask,
    Rows,
    Selector,
    Shape,
    Side,
    as_slice,
    positions_by_code,
    selector,
)
from .._design.labels import UNLISTED
from .._design.new_rows import NewRows
from .._methods.base import Method
from .._numerics.masses import SortedScores
from .._responses.interface import Regions, Response
from .._responses.labels import WithClasses
from .._scores.fitted import FittedMethod
from .._scores.scores import Scores
from .levels import Level, tails_of
from .rule import CalibrationSet, Rule

_EVERYONE = -1  # the key of the scores of all groups together
_NO_SCORES = CalibrationSet(np.zeros(0, dtype=int), 0)


@dataclass
class Answer:
    """The regions of some new rows, with the reason for each that says nothing.

    Each array is (n_new,).
    """

    regions: Regions
    too_few: dict[int, int]  # the groups that are too small for the level, with their sizes
    heavy: Mask  # the row's own mass is too large for the level
    unanswerable: Mask  # the method could not answer
    whole: Mask  # nothing is ruled out, for any of the known reasons


class _Asked(NamedTuple):
    """Some rows whose regions are bounded at one level, with the mass that each needs."""

    answer: Answer
    positions: Ints
    needed: Floats


class Calibration:
    """A fitted method's regions and plausibilities, for any shape and level.

    `groups` has each training row's code under by=. Without by=, all rows are in group 0.
    """

    def __init__(
        self,
        method: Method,
        fitted: FittedMethod,
        groups: Ints | None,
        rule: Rule,
        response: Response,
    ) -> None:
        self.method = method
        self.fitted = fitted
        self.rule = rule
        self.response = response
        self._class_groups = response.design.encoder.class_groups
        self._everyone = rule.calibration_set(ALL, len(fitted.scored)).reweighted(fitted.masses)
        #: One for each group.
        self.calibration_sets = [self._everyone]
        if groups is not None:
            self.calibration_sets = [_NO_SCORES] * (groups.max() + 1)
            for group, members in positions_by_code(groups[fitted.scored]).items():
                calibration = rule.calibration_set(members, len(members))
                self.calibration_sets[group] = calibration.reweighted(fitted.masses)
        self.sizes = [calibration.size for calibration in self.calibration_sets]
        self._scores: dict[tuple[Side, int, bool], Scores] = {}

    def calibration_set(self, group: int) -> CalibrationSet:
        """A group's scored rows. A new group, whose code is negative, has none."""
        return self.calibration_sets[group] if group >= 0 else _NO_SCORES

    def scores(self, side: Side, group: int, as_tail: bool = False) -> Scores:
        """A group's scores. One that has none borrows everyone's, for the point prediction."""
        calibration = self.calibration_set(group)
        if not calibration.size or calibration is self._everyone:
            group = _EVERYONE
            calibration = self._everyone
        key = (side, group, as_tail)
        if key not in self._scores:
            make = self.fitted.tail_scores if as_tail else self.fitted.scores
            self._scores[key] = make(side, calibration.members, calibration.masses)
        return self._scores[key]

    def sides(self, shape: Shape, group: int, as_tail: bool = False) -> list[Scores]:
        """The scores whose regions intersect to give a shape: two for equal tails, or else one."""
        if shape == "equal-tailed":
            return [self.scores("lower", group, True), self.scores("upper", group, True)]
        return [self.scores(shape, group, as_tail)]

    def answer(
        self, new: NewRows, shape: Shape, level: Level, as_tail: bool = False, pieces: bool = False
    ) -> Answer:
        """The regions of the complete rows, with their separate intervals if `pieces`.

        With `as_tail`, a one-sided shape uses the scores of that tail of the equal-tailed region.
        """
        if self._class_groups is not None:
            return self._class_by_class(new, shape, level)
        [answer] = self._answers(self.response, new, shape, [level], as_tail, pieces)
        return answer

    def groups_if(self, groups: Ints | None, y: Floats | float) -> Ints | None:
        """The groups that some rows are in if they have the responses y."""
        if groups is None or self._class_groups is None:
            return groups
        is_listed = np.isin(y, np.arange(len(self.response.classes)))
        labels = np.where(is_listed, y, UNLISTED).astype(int)
        return np.where(groups < 0, groups, self._class_groups[np.maximum(groups, 0), labels])

    def _class_by_class(self, new: NewRows, shape: Shape, level: Level) -> Answer:
        """The answer under by= the response: each label is ranked among the rows that have it."""
        assert isinstance(self.response, WithClasses)
        answers = []
        held = []
        for label in range(len(self.response.classes) + 1):
            in_class = replace(new, groups=self.groups_if(new.groups, label))
            response = self.response.asking_only(label)
            [answer] = self._answers(response, in_class, shape, [level], False, False)
            held.append(answer.regions.covers(np.full(len(new.rows), float(label))).covered)
            answers.append(answer)
        return Answer(
            self.response.holding(np.column_stack(held), answers[0].regions.centres),
            too_few={group: size for each in answers for group, size in each.too_few.items()},
            heavy=np.any([each.heavy for each in answers], axis=0),
            unanswerable=answers[0].unanswerable,
            whole=np.all([each.whole for each in answers], axis=0),
        )

    def tails(self, new: NewRows, side: Shape, levels: list[Level], together: bool) -> list[Answer]:
        """`answer` for one tail at several levels.

        `together` lets them share a search. Its ends can differ from those of `intervals` in the
        tenth digit, which suits a chart but not a table.
        """
        if together and self.fitted.shares_levels and levels:
            return self._answers(self.response, new, side, levels, True, False)
        return [self.answer(new, side, level, as_tail=True) for level in levels]

    def _answers(
        self,
        response: Response,
        new: NewRows,
        shape: Shape,
        levels: list[Level],
        as_tail: bool,
        pieces: bool,
    ) -> list[Answer]:
        """An answer for each level. With several there are no `pieces`, and there is one side."""
        built = shape if as_tail else self.method._built_as(shape)
        rows = new.rows
        unanswerable = self.unanswerable(new)
        whole = new.has_new_level | unanswerable
        answers = []
        for _ in levels:
            regions = response.everything(rows, shape, unanswerable)
            heavy = np.zeros(len(rows), dtype=bool)
            answers.append(Answer(regions, {}, heavy, unanswerable, whole.copy()))
            if unanswerable.any():  # the model may still predict, as R does with aliased columns
                scores = self.sides(built, _EVERYONE, as_tail)[-1]
                regions.centres[unanswerable] = scores.centre(rows.take(unanswerable))

        own_masses = self.rule.own_masses(new)
        every_row = np.arange(len(rows))
        for group, members in _by_group(new.groups, ~whole):
            calibration = self.calibration_set(group)
            sides = self.sides(built, group, as_tail)
            positions = every_row[members]
            own = None if own_masses is None else own_masses[members]
            asked = []
            for answer, level in zip(answers, levels, strict=True):
                needed = self.rule.needed(calibration, own, len(positions), level, built)
                bounded = selector(needed > 0)
                if bounded is not ALL:
                    answer.regions.centres[members] = sides[-1].centre(rows.take(members))
                    self._leave_whole(answer, positions[needed <= 0], group, built, level)
                if needed.max() > 0:
                    asked.append(_Asked(answer, positions[bounded], needed[bounded]))
            with_gaps = self.fitted.has_gaps and (pieces or len(sides) > 1)
            self._fill(response, asked, sides, rows, shape, with_gaps)
        return answers

    def _fill(
        self,
        response: Response,
        asked: list[_Asked],
        sides: list[Scores],
        rows: Rows,
        shape: Shape,
        with_gaps: bool,
    ) -> None:
        """Find all the regions that are asked for at once, and put each in its answer."""
        if not asked:
            return
        positions = np.concatenate([each.positions for each in asked])
        needed = np.concatenate([each.needed for each in asked])
        found = response.regions(sides, rows.take(as_slice(positions)), needed, shape, with_gaps)
        start = 0
        for answer, own, _ in asked:
            part = (
                found
                if len(asked) == 1
                else found.mapped(itemgetter(slice(start, start + len(own))))
            )
            answer.regions.fill(as_slice(own), part)
            start += len(own)

    def unanswerable(self, new: NewRows) -> Mask:
        """The rows that the method cannot answer, beyond those with a new level."""
        if not len(new.rows):
            return new.has_new_level
        return self.fitted.unanswerable(new.rows) & ~new.has_new_level

    def _leave_whole(
        self, answer: Answer, which: Ints, group: int, shape: Shape, level: Level
    ) -> None:
        """Record that a group's scores rule nothing out for some rows, and why."""
        answer.whole[which] = True
        if group < 0:
            return  # the encoder warns of a new group
        calibration = self.calibration_set(group)
        if self.rule.too_few(calibration, level, shape):
            answer.too_few[group] = calibration.size
        else:
            answer.heavy[which] = True

    def plausibility(self, new: NewRows, shape: Shape, y: Floats) -> Floats:
        """The conformal p-value of each complete row's y, by the formula in `rule`.

        It is 1 where the whole line is given at every level, 0 off the support, and NaN where y is.
        """
        shape = self.method._built_as(shape)
        possible = self.response.possible(new.rows, y)
        values = np.where(np.isnan(y), np.nan, possible)
        for members, mass, own, total in self._ranked(new, shape, y, possible, False):
            # Twice the smaller tail exceeds alpha exactly when both tails pass alpha / 2.
            values[members] = np.minimum(1.0, tails_of(shape) * (mass + own) / (total + own))
        return values

    def tail_share(self, new: NewRows, side: Side, y: Floats) -> Floats:
        """The chance of y or beyond it on one side, with half of the row's own mass; or NaN."""
        values = np.full(len(y), np.nan)
        for members, mass, own, total in self._ranked(new, side, y, ~np.isnan(y), True):
            values[members] = (mass + own / 2) / (total + own)
        return values

    def _ranked(
        self, new: NewRows, shape: Shape, y: Floats, wanted: Mask, as_tail: bool
    ) -> Iterator[tuple[Selector, Floats, Floats | float, float]]:
        """Each group's `wanted` rows that can be ranked, with three masses.

        They are that of the scores which are at least y's, the rows' own, and the group's total.
        """
        usable = wanted & ~(new.has_new_level | self.unanswerable(new))
        own_masses = self.rule.own_masses(new)
        for group, members in _by_group(self.groups_if(new.groups, y), usable):
            calibration = self.calibration_set(group)
            if calibration.size:
                own = 1.0 if own_masses is None else own_masses[members]
                rows = new.rows.take(members)
                masses = [each.mass(rows, y[members]) for each in self.sides(shape, group, as_tail)]
                yield members, np.min(masses, axis=0), own, calibration.total

    def plausibility_between(self, new: NewRows, shape: Shape, lo: Floats, hi: Floats) -> Floats:
        """The greatest plausibility of a response from `lo` to `hi`; swapped, they give the least.

        It is for a method whose only two-sided region is the equal-tailed one.
        """
        ends: dict[Shape, Floats] = {"upper": lo, "lower": hi}
        if shape in ends:
            return self.plausibility(new, shape, ends[shape])
        tails = [self.plausibility(new, side, end) for side, end in ends.items()]
        return np.minimum(1.0, 2 * np.minimum(*tails))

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
            [self.rule.cutoff(each, level, shape, left_out) for each in self.calibration_sets]
        )
        return plausibility > cutoffs[0 if groups is None else np.maximum(groups, 0)]

    def centres(self, rows: Rows, groups: Ints | None, shape: Shape) -> Floats:
        """The point predictions alone."""
        shape = self.method._built_as(shape)
        centres = np.empty(len(rows))
        for group, members in _by_group(groups, np.ones(len(rows), dtype=bool)):
            centres[members] = self.sides(shape, group)[-1].centre(rows.take(members))
        return centres

    def own_plausibility(self, shape: Shape) -> Floats:
        """Each scored row's plausibility among the others of its group, as if it were left out."""
        shape = self.method._built_as(shape)
        values = np.ones(len(self.fitted.scored))
        for group, calibration in enumerate(self.calibration_sets):
            if not calibration.size:
                continue
            sides = self.sides(shape, group)
            masses = [SortedScores(side.own(), calibration.masses).own_masses() for side in sides]
            shares = len(sides) * np.min(masses, axis=0) / calibration.total
            values[calibration.members] = np.minimum(1.0, shares)
        return values


def _by_group(groups: Ints | None, usable: Mask) -> Iterator[tuple[int, Selector]]:
    """Each group among the usable rows, with its rows."""
    if groups is None:
        if usable.any():
            yield 0, selector(usable)
        return
    positions = np.flatnonzero(usable)
    for group, members in positions_by_code(groups[positions]).items():
        yield group, positions[members]
