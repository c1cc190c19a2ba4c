"""Intervals over one predictor, with the data."""

from typing import Any, NamedTuple

import numpy as np

from .._arrays import Floats, Ints
from .._calibration.levels import Level
from .._design.new_rows import NewRows
from .._diagnostics.held_out import HeldOut
from .._errors import warn
from .._fit import answers
from .._fit.fit import Fit
from .._formula.inverse import Inverse
from . import style
from .band_layout import Axis, Band, BandLayout

_MARGIN = 0.06  # above and below, as a share of what is drawn
_BAR_ROOM = 0.7  # for the bars at a factor's level, as a share of the distance between levels
_SHADE = 0.15


class _Curves(NamedTuple):
    """The heights of one band, each (n_points,)."""

    centres: Floats
    ends: list[tuple[Floats, Floats]]  # lower and upper at each coverage level, the widest first


def draw_band(
    fit: Fit,
    ax: Any,
    x: Any,
    by: Any,
    newdata: Any,
    test: Any,
    levels: list[Level] | None,
    back_transform: Any,
) -> None:
    """Draw the intervals over one predictor, with the training rows and any test rows."""
    back_transform = back_transform or False
    levels = sorted(levels or [fit.level], key=lambda level: level.alpha)
    held_out = None if test is None else HeldOut(fit, test, back_transform, levels[0])
    layout = BandLayout(fit, x, by, newdata, held_out, back_transform)
    curves = []
    messages = []
    for band in layout.bands:
        band_curves, band_messages = _curves(fit, band.new, levels, back_transform)
        curves.append(band_curves)
        messages += band_messages
    if held_out is not None:
        messages += held_out.messages
    for message in messages:
        warn(message)

    if layout.band_per_group:
        _add_group_keys(ax, layout)
    inverse = answers.inverse_for(fit.design, back_transform, layout.bands[0].new.complete_table)
    heights = _draw_data(ax, fit, layout, inverse, held_out)
    for band_curves in curves:
        heights += [band_curves.centres, *band_curves.ends[0]]
    limits = _limits(np.concatenate(heights))
    _draw_bands(ax, layout, curves, limits)
    _add_level_keys(ax, fit, levels, style.BLUE if layout.groups is None else style.GREY)

    if layout.axis.is_factor:
        style.tick_labels(ax, layout.axis.labels)
    ax.set(ylim=limits, xlabel=style.text(layout.axis.name or "row"))
    ax.set_ylabel(style.text(_response_name(fit, inverse), 50))
    ax.set_title(style.text(layout.title(), 90), fontsize="small", loc="left")


def _curves(
    fit: Fit, new: NewRows, levels: list[Level], back_transform: bool
) -> tuple[_Curves, list[str]]:
    """The intervals at one band's rows, with an open side infinite, and their warnings."""
    inverse = answers.inverse_for(fit.design, back_transform, new.complete_table)
    trials = None if new.rows.trials is None else new.placed(new.rows.trials)
    ends = []
    messages = []
    for level in levels:
        table, level_messages = answers.intervals(fit, new, fit.shape, level, inverse)
        messages += level_messages
        centres, lower, upper = _per_trial(table.to_numpy().T, trials)
        if inverse is not None and fit.shape in ("upper", "lower"):
            # After a back-transform an open side ends at the edge of the range; draw it open still.
            at_least = inverse.point(np.full(len(new.rows), inverse.least))
            at_most = inverse.point(np.full(len(new.rows), inverse.most))
            edge = new.placed(np.minimum(at_least, at_most))
            lower = np.where(lower == edge, -np.inf, lower)
        elif fit.shape == "upper" and fit.support is None:  # as it does under boxcox()
            lower = np.where(np.isnan(lower), np.nan, -np.inf)
        ends.append((lower, upper))
    return _Curves(centres, ends), messages


def _per_trial(y: Floats, trials: Floats | None) -> Floats:
    """Binomial counts as proportions, which can be compared; any other response as it is."""
    return y if trials is None else y / trials


def _response_name(fit: Fit, inverse: Inverse | None) -> str:
    name = fit.spec.response.name
    trials = fit.spec.roles.trials
    if trials is not None:
        divisor = trials.name if trials.node.kind == "column" else f"({trials.name})"
        return f"{name} / {divisor}"
    return name if inverse is None else inverse.column


def _limits(heights: Floats) -> tuple[float, float]:
    """The range of the vertical axis: that of the finite heights, with a margin."""
    finite = heights[np.isfinite(heights)]
    margin = _MARGIN * (np.ptp(finite) or abs(finite[0]) or 1.0)
    return finite.min() - margin, finite.max() + margin


# Over a factor, a band is a bar at each of the factor's levels.


def _bar_positions(bands: list[Band]) -> tuple[Floats, float]:
    """How far each band's bars stand from the middle of their level, (n_bands,), and their width.

    The bars stand side by side if any level has more than one.
    """
    n_bands = len(bands)
    places = np.concatenate([band.places for band in bands])
    if len(np.unique(places)) == len(places):
        return np.zeros(n_bands), _BAR_ROOM
    shifts = _BAR_ROOM * ((np.arange(n_bands) + 0.5) / n_bands - 0.5)
    return shifts, _BAR_ROOM / n_bands


def _as_bars(places: Floats, curves: _Curves, width: float) -> tuple[Floats, _Curves]:
    """Places and curves with three points for each: a bar's two sides, and a NaN for a gap."""

    def tripled(values: Floats) -> Floats:
        return (values[:, None] * np.array([1.0, 1.0, np.nan])).ravel()

    places = (places[:, None] + width * np.array([-0.46, 0.46, 0.5])).ravel()
    ends = [(tripled(lower), tripled(upper)) for lower, upper in curves.ends]
    return places, _Curves(tripled(curves.centres), ends)


def _jittered(places: Floats, width: float) -> Floats:
    return places + np.random.default_rng(0).uniform(-0.3, 0.3, len(places)) * width


# The data.


def _draw_data(
    ax: Any, fit: Fit, layout: BandLayout, inverse: Inverse | None, held_out: HeldOut | None
) -> list[Floats]:
    """Draw the training rows and any test rows, and return the heights of each set."""
    design = fit.design
    y = design.y if inverse is None else design.column(inverse.column).values
    drawn = style.thinned(len(y))
    y = _per_trial(y, design.rows.trials)[drawn]
    _draw_training_rows(ax, layout, drawn, y, faint=held_out is not None)
    if held_out is None:
        return [y]
    return [y, _draw_test_rows(ax, layout, held_out)]


def _draw_training_rows(ax: Any, layout: BandLayout, drawn: Ints, y: Floats, faint: bool) -> None:
    """Draw the rows at the positions `drawn`, whose heights are `y`, in their groups' colours."""
    axis = layout.axis
    places = axis.places(axis.column.take(drawn))
    if axis.is_factor:
        shifts, width = _bar_positions(layout.bands)
        for band, shift in zip(layout.bands, shifts, strict=True):
            places = np.where(band.members[drawn], places + shift, places)
        places = _jittered(places, width)
    at_other_levels = layout.at_other_levels(drawn)

    groups = layout.groups
    if groups is None:
        name = "training rows"
        if len(y) < len(axis.column):
            name = f"{len(y):,} of the {len(axis.column):,} training rows"
        style.scatter(ax, places, y, name, False if faint else at_other_levels, faint=faint)
        return
    codes = groups.codes[drawn]
    for colour, code in zip(style.PALETTE, groups.present, strict=False):
        key = None
        if not layout.band_per_group:
            key = style.text(f"{groups.name}: {groups.labels[code]}", 30)
        own = codes == code
        style.scatter(ax, places[own], y[own], key, at_other_levels[own], colour, faint)
    missing = codes < 0
    if missing.any():
        style.scatter(ax, places[missing], y[missing], f"{style.text(groups.name)} missing")


def _draw_test_rows(ax: Any, layout: BandLayout, held_out: HeldOut) -> Floats:
    """Draw covered rows as rings and missed ones as crosses, and return their heights.

    A miss is judged by the row's own interval, which the band may not show.
    """
    axis = layout.axis
    trials = held_out.new.rows.trials
    y = _per_trial(held_out.outcomes.y, None if trials is None else trials[held_out.has_response])
    if axis.name is None:  # they follow the training rows
        places = len(axis.column) + np.arange(len(y))
    else:
        places = axis.places(held_out.column(axis.name))
    if axis.is_factor:
        places = _jittered(places, _BAR_ROOM)

    drawn = style.thinned(len(y))
    covered = held_out.outcomes.covered
    inside = drawn[covered[drawn]]
    rings = {"s": 14, "facecolors": "none", "edgecolors": style.GREY, "lw": 0.6}
    ax.scatter(places[inside], y[inside], label=f"test: {covered.sum():,} covered", **rings)
    outside = drawn[~covered[drawn]]
    colour = style.VERMILION if layout.groups is None else "black"
    crosses = {"s": 24, "c": colour, "marker": "x", "lw": 1.2, "zorder": 3}
    ax.scatter(places[outside], y[outside], label=f"test: {(~covered).sum():,} missed", **crosses)
    return y[drawn]


# The bands, and their keys in the legend.


def _draw_bands(
    ax: Any, layout: BandLayout, curves: list[_Curves], limits: tuple[float, float]
) -> None:
    for i, (band, band_curves) in enumerate(zip(layout.bands, curves, strict=True)):
        places = band.places
        if layout.axis.is_factor:
            shifts, width = _bar_positions(layout.bands)
            places, band_curves = _as_bars(places + shifts[i], band_curves, width)
        colour = style.PALETTE[i] if layout.band_per_group or layout.groups is None else style.GREY
        _draw_curves(ax, layout.axis, places, band_curves, limits, colour)


def _draw_curves(
    ax: Any, axis: Axis, places: Any, curves: _Curves, limits: tuple[float, float], colour: str
) -> None:
    """Draw one band: a shade for each level, the centre, and the ends of the widest level."""
    for lower, upper in curves.ends:
        lower = np.clip(lower, *limits)
        upper = np.clip(upper, *limits)
        ax.fill_between(places, lower, upper, color=colour, alpha=_SHADE, lw=0, zorder=0)
    ax.plot(places, curves.centres, color=colour, ls="--", lw=1.1, label="fit")

    # An infinite end is a row of arrowheads just inside the edge of the axes.
    bottom, top = limits
    inset = 0.015 * (top - bottom)
    stride = 1 if axis.is_factor else max(1, len(places) // 10)
    line_width = 1.5 if len(curves.ends) == 1 else 0.6
    lower, upper = curves.ends[0]
    for end, height, marker in [(lower, bottom + inset, "v"), (upper, top - inset, "^")]:
        ax.plot(places, np.where(np.isfinite(end), end, np.nan), color=colour, lw=line_width)
        marks = places[np.isinf(end)][::stride]
        if len(marks):
            heights = np.full(len(marks), height)
            ax.plot(marks, heights, marker, color=colour, ms=4, label="open side")


def _add_group_keys(ax: Any, layout: BandLayout) -> None:
    for band, colour in zip(layout.bands, style.PALETTE, strict=False):
        name = style.text(layout.legend_name(band), 30)
        ax.fill_between([], [], color=colour, alpha=0.6, label=name)
    ax.plot([], [], color=style.GREY, ls="--", lw=1.1, label="fit")  # first, so it is the one shown


def _add_level_keys(ax: Any, fit: Fit, levels: list[Level], colour: str) -> None:
    """Add a key for each level, as dark as its shade looks over the wider ones."""
    for depth, level in enumerate(levels, start=1):
        name = style.region_name(fit, level)
        ax.fill_between([], [], color=colour, alpha=1 - (1 - _SHADE) ** depth, lw=0, label=name)
