"""Intervals over one predictor, with the data."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from .._arrays import Floats, Mask
from .._calibration.levels import Level
from .._diagnostics.held_out import HeldOut
from .._errors import ConformalError, warn
from .._fit.fit import Fit
from .._responses.interface import joined
from .._responses.intervals import Intervals
from . import censoring, style
from .band_layout import Band, BandLayout
from .canvas import Canvas
from .points import DrawnRows, drawn_intervals, response_name

_MOST_OVERLAID = 2  # groups; more get a panel each
_BAR_ROOM = 0.7  # for the bars at a factor's level, as a share of the distance between levels
_SHADE = 0.15


class _Group(NamedTuple):
    """All that is drawn of one group."""

    band: Band
    training: DrawnRows
    test: DrawnRows | None
    #: At each level, the widest first: along the band, or else at each training and test row.
    intervals: list[Intervals]


class _Slot(NamedTuple):
    """A group's colour in its panel and, over a factor, the place of its bars within a level."""

    colour: str
    shift: float
    width: float


def draw_band(
    fit: Fit,
    canvas: Canvas,
    x: Any,
    by: Any,
    newdata: Any,
    test: Any,
    levels: list[Level] | None,
) -> None:
    """Draw the intervals over one predictor, with the training rows and any test rows."""
    levels = sorted(levels or [fit.level], key=lambda level: level.alpha)
    held_out = None if test is None else HeldOut(fit, test, levels[0])
    layout = BandLayout(fit, x, by, newdata, held_out)
    figure = _BandFigure(fit, layout, held_out, levels)
    groups = figure.groups
    if canvas.n_given == 1 and len(groups) > len(style.PALETTE):
        raise ConformalError(
            f"by= has {len(groups):,} groups, and one Axes holds {len(style.PALETTE)} bands. Give "
            "ax one for each group, or leave it out."
        )
    overlaid = canvas.n_given == 1 or (not canvas.n_given and len(groups) <= _MOST_OVERLAID)
    panels = [groups] if overlaid else [[group] for group in groups]
    for ax, panel in zip(canvas.panels(len(panels)), panels, strict=True):
        figure.draw(ax, panel)
    canvas.caption += layout.caption([points for group in groups for points in _all_points(group)])


class _BandFigure:
    """The points and intervals of each group, and how to draw some groups on one panel."""

    def __init__(
        self,
        fit: Fit,
        layout: BandLayout,
        held_out: HeldOut | None,
        levels: list[Level],
    ) -> None:
        self._fit = fit
        self._layout = layout
        self._held_out = held_out
        self._levels = levels
        training = layout.members(None)
        tested: Sequence[Mask | None] = (
            [None] * len(training) if held_out is None else layout.members(held_out)
        )
        self.groups: list[_Group] = []
        for band, training_rows, test_rows in zip(layout.bands, training, tested, strict=True):
            self.groups.append(self._group(band, training_rows, test_rows))
        warn(*([] if held_out is None else held_out.messages))

        heights: list[Floats] = []
        for group in self.groups:
            heights += censoring.heights_to_show(self._fit, group.intervals[0])
            heights += [points.heights() for points in _all_points(group)]
        self._limits = style.limits(np.concatenate(heights))

    def _group(self, band: Band, training_rows: Mask, test_rows: Mask | None) -> _Group:
        layout = self._layout
        widest = self._levels[0]
        training = layout.points(band, training_rows, None, widest)
        test = None
        if test_rows is not None:
            test = layout.points(band, test_rows, self._held_out, widest)
        if self.groups and layout.holds_values and not layout.band_per_group:
            return _Group(band, training, test, self.groups[0].intervals)  # the same band
        group = _Group(band, training, test, [])
        at = [band.new] if layout.holds_values else [points.new for points in _all_points(group)]
        for level in self._levels:
            parts = []
            for new in at:
                heights, messages = drawn_intervals(self._fit, new, level)
                parts.append(heights)
                warn(*messages)
            group.intervals.append(joined(parts))
        return group

    def draw(self, ax: Any, groups: list[_Group]) -> None:
        """Draw one panel. Several groups are laid over each other, each in its own colour."""
        layout = self._layout
        overlaid = len(groups) > 1
        for i, (group, slot) in enumerate(zip(groups, self._slots(groups), strict=True)):
            places = [self._places(points, slot, group) for points in _all_points(group)]
            self._draw_training_rows(ax, group, places[0], slot.colour if overlaid else None)
            if group.test is not None:
                self._draw_test_rows(ax, group.test, places[1], overlaid)
            if not layout.holds_values:
                self._draw_own_intervals(ax, group, np.concatenate(places))
            elif layout.band_per_group or not overlaid:
                self._draw_band(ax, group, slot)
            elif i == 0:  # the groups share it
                self._draw_band(ax, group, slot._replace(colour=style.GREY))
        if layout.holds_values:
            self._add_level_keys(ax, style.GREY if overlaid else style.BLUE)
        censoring.draw_reach(ax, self._fit)
        name = response_name(self._fit)
        layout.decorate(ax, [group.band for group in groups], name, self._limits)
        style.outcome_ticks(ax.yaxis, self._fit)

    def _slots(self, groups: list[_Group]) -> list[_Slot]:
        """Over a factor, the groups' bars stand side by side if any level has more than one."""
        places = np.concatenate([group.band.places for group in groups])
        colours = style.PALETTE[: len(groups)]
        if len(np.unique(places)) == len(places) or not self._layout.band_per_group:
            return [_Slot(colour, 0.0, _BAR_ROOM) for colour in colours]
        width = _BAR_ROOM / len(groups)
        first = (width - _BAR_ROOM) / 2
        return [_Slot(colour, first + i * width, width) for i, colour in enumerate(colours)]

    def _places(self, points: DrawnRows, slot: _Slot, group: _Group) -> Any:
        """Where points lie along the axis. Over a factor they are jittered within their bar."""
        first_position = len(self._fit.design.y) if points is group.test else 0
        places = self._layout.places(points, first_position)
        if not self._layout.axis.is_factor:
            return places
        jitter = np.random.default_rng(0).uniform(-0.3, 0.3, len(places))
        return places + slot.shift + slot.width * jitter

    def _draw_training_rows(self, ax: Any, group: _Group, places: Any, colour: str | None) -> None:
        """Draw a group's rows: in a colour under its own name, or else in grey."""
        n_rows = len(self._fit.design.y)
        n_drawn = min(n_rows, self._layout.most_points)
        name = "training rows"
        if colour is not None:
            name = style.text(self._layout.name_of(group.band), 30)
        elif n_drawn < n_rows:
            name = style.some_of(n_drawn, n_rows, name)
        rows = group.training
        look = (name, colour or style.GREY, group.test is not None)
        censoring.draw_rows(ax, places, rows.heights(), rows.bounds, *look)

    def _draw_test_rows(self, ax: Any, points: DrawnRows, places: Any, overlaid: bool) -> None:
        """Draw covered rows as rings and missed ones as crosses. The keys count all test rows."""
        assert self._held_out is not None
        all_covered, all_unknown = self._held_out.outcomes.verdicts
        verdicts = self._held_out.outcomes.take(points.positions).verdicts
        y = points.heights()
        name = f"test: {all_unknown.sum():,} unknown"
        observed = censoring.draw_judged(ax, places, y, points.bounds, verdicts, name)
        covered = observed & verdicts.covered
        missed = observed & ~verdicts.covered
        rings = {"s": 14, "facecolors": "none", "edgecolors": style.GREY, "lw": 0.6}
        name = f"test: {all_covered.sum():,} covered"
        ax.scatter(places[covered], y[covered], label=name, **rings)
        name = f"test: {(~(all_covered | all_unknown)).sum():,} missed"
        colour = "black" if overlaid else style.VERMILION
        style.crosses(ax, places[missed], y[missed], name, colour)

    def _draw_own_intervals(self, ax: Any, group: _Group, places: Any) -> None:
        for depth, (level, own) in enumerate(zip(self._levels, group.intervals, strict=True)):
            name = style.region_name(self._fit, level)
            style.interval_bars(ax, places, own.lower, own.upper, self._limits, name, depth)

    def _draw_band(self, ax: Any, group: _Group, slot: _Slot) -> None:
        """Draw a shade for each level, the centre, and the ends of the widest level."""
        places = group.band.places
        outside = group.band.outside
        intervals = group.intervals
        is_factor = self._layout.axis.is_factor
        if is_factor:  # a bar at each level: its two sides, and a NaN for the gap after it
            sides = slot.shift + slot.width * np.array([-0.46, 0.46, 0.5])
            places = np.add.outer(places, sides).ravel()
            outside = np.repeat(outside, 3)
            intervals = [each.mapped(lambda y: np.kron(y, [1, 1, np.nan])) for each in intervals]
        colour = slot.colour
        for each in intervals:
            lower, upper = np.clip([each.lower, each.upper], *self._limits)
            ax.fill_between(places, lower, upper, color=colour, alpha=_SHADE, lw=0, zorder=0)
        widest = intervals[0]
        bottom, top = self._limits
        centres = np.where(widest.centres > top, np.nan, widest.centres)
        ax.plot(places, centres, color=colour, ls="--", lw=1.1, label="fit")

        # An infinite end is a row of arrowheads just inside the edge of the axes.
        inset = 0.015 * (top - bottom)
        stride = 1 if is_factor else max(1, len(places) // 10)
        width = 1.5 if len(intervals) == 1 else 0.6
        for end, height, marker in [
            (widest.lower, bottom + inset, "v"),
            (widest.upper, top - inset, "^"),
        ]:
            finite: Floats = np.where(np.isfinite(end), end, np.nan)
            style.curve(ax, places, finite, outside, color=colour, lw=width)
            marks = places[np.isinf(end)][::stride]
            if len(marks):
                heights = np.full(len(marks), height)
                ax.plot(marks, heights, marker, color=colour, ms=4, label="open side")

    def _add_level_keys(self, ax: Any, colour: str) -> None:
        """Add a key for each level, as dark as its shade looks over the wider ones."""
        for depth, level in enumerate(self._levels, start=1):
            name = style.region_name(self._fit, level)
            ax.fill_between([], [], color=colour, alpha=1 - (1 - _SHADE) ** depth, lw=0, label=name)


def _all_points(group: _Group) -> list[DrawnRows]:
    return [group.training] if group.test is None else [group.training, group.test]
