"""Intervals over one predictor, with the data."""

from typing import Any, NamedTuple

import numpy as np

from .._arrays import Floats, Ints
from .._calibration.levels import Level
from .._diagnostics.held_out import HeldOut
from .._errors import warn
from .._fit import answers
from .._fit.fit import Fit
from .._formula.inverse import Inverse
from . import style
from .band_rows import Axis, BandRows, Run

_MARGIN = 0.06  # above and below, as a share of what is drawn
_BAR = 0.7  # the room for a level's bars, as a share of the distance between levels
_SHADE = 0.15


class _Curves(NamedTuple):
    fit: Floats
    ends: list[tuple[Floats, Floats]]  # for each level, from the widest in


def band(
    fit: Fit,
    ax: Any,
    x: Any,
    by: Any,
    newdata: Any,
    test: Any,
    levels: list[Level] | None,
    back_transform: Any,
) -> None:
    design, flag = fit.design, back_transform or False
    levels = sorted(levels or [fit.level], key=lambda level: level.alpha)
    held_out = None if test is None else HeldOut(fit, test, flag, levels[0])
    rows, messages = BandRows(fit, x, by, newdata, held_out), list[str]()
    curves = [_curves(fit, run, levels, flag, messages) for run in rows.runs]
    for message in dict.fromkeys(messages + (held_out.messages if held_out else [])):
        warn(message)

    if rows.runs[0].name:
        _group_keys(ax, rows)
    inverse = answers.inverse_for(fit, flag, rows.runs[0].batch.answered)
    y = design.y if inverse is None else design.column(inverse.column).values
    drawn = style.thinned(len(y))
    heights = [_per_trial(y, design.rows.trials)[drawn]]
    _training_rows(ax, rows, drawn, heights[0], faint=held_out is not None)
    if held_out is not None:
        heights.append(_test_rows(ax, rows, held_out))
    heights += [values for each in curves for values in (each.fit, *each.ends[0])]
    limits = _limits(np.concatenate(heights))

    names = [style.region_name(fit, level) for level in levels]
    for i, (run, each) in enumerate(zip(rows.runs, curves, strict=True)):
        at = run.at
        if rows.axis.stepped:
            at, each = _bars(run.at + _shifts(rows)[i], each, _BAR / len(_bars_abreast(rows)))
        colour = style.PALETTE[i] if run.name or rows.groups is None else style.GREY
        _draw(ax, at, each, limits, colour, rows.axis.stepped)
    _keys(ax, names, style.BLUE if rows.groups is None else style.GREY)
    if rows.axis.stepped:
        style.tick_labels(ax, rows.axis.labels)
    ax.set(ylim=limits, xlabel=style.text(rows.axis.name or "row"))
    ax.set_ylabel(style.text(_response_name(fit, inverse), 50))
    ax.set_title(style.text(rows.title(), 90), fontsize="small", loc="left")


def _curves(fit: Fit, run: Run, levels: list[Level], flag: bool, messages: list[str]) -> _Curves:
    new, ends = run.batch, []
    inverse = answers.inverse_for(fit, flag, new.answered)
    trials = None if new.rows.trials is None else new.placed(new.rows.trials)
    for level in levels:
        table, said = answers.intervals(fit, new, fit.shape, level, inverse)
        messages += said
        centre, lower, upper = (_per_trial(values, trials) for values in table.to_numpy().T)
        if inverse is not None and fit.shape in ("upper", "lower"):
            # After a back-transform an open side ends at the edge of the range; draw it open still.
            edges = [
                inverse.point(np.full(len(new.rows), e)) for e in (inverse.least, inverse.most)
            ]
            lower = np.where(lower == new.placed(np.minimum(*edges)), -np.inf, lower)
        elif fit.shape == "upper" and fit.support is None:  # as it does under boxcox()
            lower = np.where(np.isnan(lower), np.nan, -np.inf)
        ends.append((lower, upper))
    return _Curves(centre, ends)


def _per_trial(counts: Floats, trials: Floats | None) -> Floats:
    """Counts out of different numbers of trials can be compared only as proportions."""
    return counts if trials is None else counts / trials


def _response_name(fit: Fit, inverse: Inverse | None) -> str:
    name, trials = fit.spec.response.name, fit.spec.roles.trials
    if trials is not None:
        return f"{name} / {trials.name if trials.node.kind == 'column' else f'({trials.name})'}"
    return name if inverse is None else inverse.column


def _limits(heights: Floats) -> tuple[float, float]:
    finite = heights[np.isfinite(heights)]
    margin = _MARGIN * (np.ptp(finite) or abs(finite[0]) or 1.0)
    return finite.min() - margin, finite.max() + margin


def _bars_abreast(rows: BandRows) -> list[Run]:
    """The runs that share a level of the axis, and so must stand side by side."""
    places = np.concatenate([run.at for run in rows.runs])
    return rows.runs if len(np.unique(places)) < len(places) else rows.runs[:1]


def _shifts(rows: BandRows) -> Floats:
    """How far each run's bars stand from the middle of their level."""
    count = len(_bars_abreast(rows))
    return np.resize(_BAR * ((np.arange(count) + 0.5) / count - 0.5), len(rows.runs))


def _jittered(axis: Axis, places: Any, width: float) -> Any:
    if not axis.stepped:
        return places
    return places + np.random.default_rng(0).uniform(-0.3, 0.3, len(places)) * width


def _training_rows(ax: Any, rows: BandRows, drawn: Ints, y: Floats, faint: bool) -> None:
    axis, total = rows.axis, len(rows.axis.column)
    places = axis.places(axis.column.take(drawn))
    if axis.stepped:
        for run, shift in zip(rows.runs, _shifts(rows), strict=True):
            places = places + shift * run.members[drawn]
        places = _jittered(axis, places, _BAR / len(_bars_abreast(rows)))
    name = f"{len(y):,} of the {total:,} " * (len(y) < total) + "training rows"
    pale = np.broadcast_to(rows.at_other_levels(drawn), len(y))
    if rows.groups is None:
        style.scatter(ax, places, y, name, pale & (not faint), faint=faint)
        return
    codes = rows.groups.codes[drawn]
    for colour, code in zip(style.PALETTE, rows.groups.present, strict=False):
        own, key = codes == code, f"{rows.groups.name}: {rows.groups.labels[code]}"
        label = None if rows.runs[0].name else style.text(key, 30)
        style.scatter(ax, places[own], y[own], label, pale[own], colour, faint)
    if (codes < 0).any():
        style.scatter(
            ax, places[codes < 0], y[codes < 0], f"{style.text(rows.groups.name)} missing"
        )


def _test_rows(ax: Any, rows: BandRows, held_out: HeldOut) -> Floats:
    """A miss is judged by the row's own interval, which the band may not show."""
    axis, outcomes, trials = rows.axis, held_out.outcomes, held_out.batch.rows.trials
    y = _per_trial(outcomes.y, None if trials is None else trials[held_out.answered])
    if axis.name is None:  # they follow the training rows
        places = len(axis.column) + np.arange(len(y))
    else:
        places = _jittered(axis, axis.places(held_out.column(axis.name)), _BAR)
    drawn, missed = style.thinned(len(y)), ~outcomes.covered
    inside, outside = drawn[~missed[drawn]], drawn[missed[drawn]]
    rings = {"s": 14, "facecolors": "none", "edgecolors": style.GREY, "lw": 0.6}
    ax.scatter(places[inside], y[inside], label=f"test: {(~missed).sum():,} covered", **rings)
    crosses = {"s": 24, "marker": "x", "lw": 1.2, "zorder": 3}
    colour = style.VERMILION if rows.groups is None else "black"
    ax.scatter(
        places[outside], y[outside], c=colour, label=f"test: {missed.sum():,} missed", **crosses
    )
    return y[drawn]


def _bars(at: Floats, curves: _Curves, width: float) -> tuple[Floats, _Curves]:
    """A bar at each place, with a gap after it."""

    def flat(values: Floats) -> Floats:
        return (values[:, None] * np.array([1.0, 1.0, np.nan])).ravel()

    at = (at[:, None] + width * np.array([-0.46, 0.46, 0.5])).ravel()
    return at, _Curves(flat(curves.fit), [(flat(low), flat(high)) for low, high in curves.ends])


def _draw(ax: Any, at: Any, curves: _Curves, limits: Any, colour: str, stepped: bool) -> None:
    for lower, upper in curves.ends:
        bottom, top = np.clip(lower, *limits), np.clip(upper, *limits)
        ax.fill_between(at, bottom, top, color=colour, alpha=_SHADE, lw=0, zorder=0)
    ax.plot(at, curves.fit, color=colour, ls="--", lw=1.1, label="fit")
    for ends, edge, marker, inward in zip(curves.ends[0], limits, "v^", (1, -1), strict=True):
        width = 1.5 if len(curves.ends) == 1 else 0.6
        ax.plot(at, np.where(np.isfinite(ends), ends, np.nan), color=colour, lw=width)
        open_at = np.flatnonzero(np.isinf(ends))
        if len(open_at):
            marks = at[open_at[:: 1 if stepped else max(1, len(at) // 10)]]
            height = np.full(len(marks), edge + inward * 0.015 * (limits[1] - limits[0]))
            ax.plot(marks, height, marker, color=colour, ms=4, label="open side")


def _group_keys(ax: Any, rows: BandRows) -> None:
    for run, colour in zip(rows.runs, style.PALETTE, strict=False):
        ax.fill_between([], [], color=colour, alpha=0.6, label=style.text(rows.name_of(run), 30))
    ax.plot([], [], color=style.GREY, ls="--", lw=1.1, label="fit")  # first, so it is the one shown


def _keys(ax: Any, names: list[str], colour: str) -> None:
    """Entries for the legend, each as dark as its region looks over the wider ones."""
    for depth, name in enumerate(names, start=1):
        ax.fill_between([], [], color=colour, alpha=1 - (1 - _SHADE) ** depth, lw=0, label=name)
