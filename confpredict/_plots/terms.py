"""Each curve and surface of a fit, with partial residuals, in the manner of mgcv's plot.

An effect is centred on its mean over the rows that are drawn.
"""

from typing import Any, NamedTuple

import numpy as np

from .._arrays import Bounds, Floats, Ints
from .._errors import ConformalError
from .._fit.fit import Fit
from .._models.description import EffectAxis, TermEffect
from .._report.formatting import label
from .._terms.positions import PositionFinder
from . import censoring, style
from .canvas import Canvas

_CURVE_POINTS = 200
_CONTOUR_POINTS = 30
# As in mgcv, a contour is blank this far from any row, as a share of the axes' ranges.
_TOO_FAR = 0.1
_MANY_VALUES = 12


class _Partial(NamedTuple):
    """Partial residuals, with the bounds of those that are censored."""

    heights: Floats
    bounds: Bounds | None


def _bounds_around(fit: Fit, drawn: Ints, partial: Floats) -> Bounds | None:
    """The bounds of some censored responses, moved as their partial residuals are."""
    bounds = fit.design.rows.bounds
    if bounds is None:
        return None
    bounds = bounds.take(drawn)
    scale = censoring.scale_of(fit)
    lo, hi = scale.of(np.array([bounds.lo, bounds.hi])) - scale.of(fit.design.y[drawn]) + partial
    return Bounds(lo, hi, bounds.is_below)


def _effects(fit: Fit) -> list[TermEffect]:
    """The effects to draw. A fit without any is refused."""
    effects = fit.fitted.description().term_effects()
    if effects:
        return effects
    which = fit.spec.text
    if len(fit.spec.formulas) > 1:
        which = f"the best formula, {fit.fitted.description().chosen()['formula']},"
    raise ConformalError(
        f"kind='terms' draws the s() terms and surfaces, and {which} has none. Fit a formula with "
        "s(x) or te(x, z), or use kind='band'."
    )


def draw_terms(fit: Fit, canvas: Canvas) -> None:
    """Draw each effect in a panel of its own."""
    terms = _effects(fit)
    axes = canvas.axes(len(terms))
    some = style.thinned(len(fit.design.y))
    # The terms of one model share its residuals, which cost a prediction of every row drawn.
    residuals = {of_model: of_model(some) for of_model in {term.residuals for term in terms}}
    for ax, term in zip(axes, terms, strict=True):
        has_place = ~np.isnan([axis.values[some] for axis in term.axes]).any(axis=0)
        drawn = some[has_place]
        first = term.axes[0]
        last = term.axes[-1]
        at_rows = term.effect(*(axis.values[drawn] for axis in term.axes))
        centre = at_rows.mean()
        partial = at_rows - centre + residuals[term.residuals][has_place]
        points = _Partial(partial, _bounds_around(fit, drawn, partial))
        effect = style.text(f"effect on {term.scale}", 36)
        ax.set(xlabel=style.text(first.name, 40), ylabel=effect)
        ax.set_title(style.text(term.title, 40), fontsize="medium", loc="left")
        style.whole_ticks(ax, first.values)
        if term.per:
            _draw_slope(ax, term, drawn)
        elif first.levels:
            _draw_levels(ax, term, drawn, points, centre)
        elif last.levels:
            _draw_curves(ax, term, drawn, points, centre)
        elif last is first:
            censoring.draw_rows(ax, first.values[drawn], *points)
            grid = _grid(first, first.values[drawn], _CURVE_POINTS)
            ax.plot(grid, term.effect(grid) - centre, color=style.BLUE, lw=2)
        else:
            _draw_contour(ax, term, drawn, centre)


def _grid(axis: EffectAxis, x: Floats, n_points: int) -> Floats:
    """Places over the range of `x` at which to work out an effect."""
    x = x[~np.isnan(x)]
    grid = np.linspace(x.min(), x.max(), n_points)
    # A skewed column's curve bends most where its rows are.
    grid = np.union1d(grid, np.quantile(x, np.linspace(0, 1, n_points)))
    return np.union1d(grid, np.clip(PositionFinder(axis.values).own.span, x.min(), x.max()))


def _draw_slope(ax: Any, term: TermEffect, drawn: Ints) -> None:
    """A slope that varies along a number. Its level matters, so it is not centred."""
    [number] = term.axes
    grid = _grid(number, number.values[drawn], _CURVE_POINTS)
    ax.axhline(0, color=style.GREY, lw=0.8)
    ax.plot(grid, term.effect(grid), color=style.BLUE, lw=2)
    ax.set_ylabel(style.text(f"slope of {term.scale} in {term.per}", 36))


def _draw_levels(ax: Any, term: TermEffect, drawn: Ints, points: _Partial, centre: float) -> None:
    """A factor's effect, as a bar across each level's partial residuals."""
    [factor] = term.axes
    codes = np.arange(len(factor.levels))
    jitter = np.random.default_rng(0).uniform(-0.2, 0.2, len(drawn))
    censoring.draw_rows(ax, factor.values[drawn] + jitter, *points)
    ax.hlines(term.effect(codes) - centre, codes - 0.35, codes + 0.35, color=style.BLUE, lw=2)
    step = len(codes) // _MANY_VALUES + 1  # only so many names fit
    style.tick_labels(ax, ["" if code % step else label(factor.levels[code]) for code in codes])


def _draw_curves(ax: Any, term: TermEffect, drawn: Ints, points: _Partial, centre: float) -> None:
    """A curve for each level of a factor, over the range that the level has."""
    number, factor = term.axes
    named = len(factor.levels) <= len(style.PALETTE)
    for code, level in enumerate(factor.levels):
        colour = style.PALETTE[code] if named else style.BLUE
        own = factor.values[drawn] == code
        bounds = None if points.bounds is None else points.bounds.take(own)
        x = number.values[drawn][own]
        censoring.draw_rows(ax, x, points.heights[own], bounds, colour=colour, faint=True)
        grid = _grid(number, number.values[factor.values == code], _CURVE_POINTS // 2)
        name = style.text(f"{factor.name} = {label(level)}", 30) if named else None
        curve = term.effect(grid, np.full(len(grid), code)) - centre
        marker = "_" if len(grid) == 1 else None
        ax.plot(grid, curve, color=colour, lw=2 if named else 1, marker=marker, label=name)


def _draw_contour(ax: Any, term: TermEffect, drawn: Ints, centre: float) -> None:
    """The effect of two numbers, where there are rows."""
    from scipy.spatial import KDTree

    rows = np.column_stack([axis.values[drawn] for axis in term.axes])
    ranges = np.ptp(rows, axis=0)
    ax.set_ylabel(style.text(term.axes[1].name, 36))
    if ranges.all():
        grids = (_grid(axis, axis.values[drawn], _CONTOUR_POINTS) for axis in term.axes)
        x, z = np.meshgrid(*grids)
        effect = term.effect(x.ravel(), z.ravel()).reshape(x.shape) - centre
        distances = KDTree(rows / ranges).query(np.stack([x, z], axis=-1) / ranges)[0]
        # With few distinct values, as of doses, the gaps between them are not blanked.
        gaps = [np.diff(np.unique(column)).max() for column in (rows / ranges).T]
        is_designed = max(len(np.unique(column)) for column in rows.T) < _MANY_VALUES
        too_far = max(_TOO_FAR, np.hypot(*gaps) / 2 + 0.01) if is_designed else _TOO_FAR
        effect = np.ma.masked_where(distances > too_far, effect)
        most = float(np.abs(effect).max()) or 1.0
        filled = ax.contourf(x, z, effect, levels=12, cmap="RdBu_r", vmin=-most, vmax=most)
        ax.figure.colorbar(filled, ax=ax, label=style.text(f"effect on {term.scale}", 36))
    ax.scatter(*rows.T, s=4, color="black", alpha=0.4, lw=0)
