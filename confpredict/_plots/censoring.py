"""The signs of censored rows, and the lines where follow-up ends."""

from typing import Any

import numpy as np

from .._arrays import Bounds, Floats, Mask
from .._fit.fit import Fit
from .._numerics.powers import Transform
from .._report.censoring import reach
from .._responses.interface import Verdicts
from .._responses.intervals import Intervals
from . import style


def scale_of(fit: Fit) -> Transform:
    """The scale on which a censored response is modelled."""
    return Transform(0.0, positive=True) if fit.response.least == 0 else Transform()


def heights_to_show(fit: Fit, intervals: Intervals) -> list[Floats]:
    """The heights that set an axis. A median far beyond follow-up would flatten the rest."""
    bounds = fit.design.rows.bounds
    longest = fit.design.y.max() if bounds is not None and bounds.is_above.any() else np.inf
    return [np.minimum(intervals.centres, longest), intervals.lower, intervals.upper]


def draw_rows(
    ax: Any,
    x: Any,
    y: Floats,
    bounds: Bounds | None,
    name: str | None = None,
    colour: str = style.GREY,
    faint: bool = False,
) -> None:
    """Draw observed rows as points, and censored ones with their signs."""
    if bounds is None:
        style.scatter(ax, x, y, name, colour, faint)
        return
    observed = bounds.is_exact
    style.scatter(ax, x[observed], y[observed], name, colour, faint)
    _draw_signs(ax, x, y, bounds, np.ones(len(y), dtype=bool), colour, 0.25 if faint else 0.6)


def draw_judged(
    ax: Any, x: Any, y: Floats, bounds: Bounds | None, verdicts: Verdicts, unknown_name: str
) -> Mask:
    """Draw any censored rows in the colours of their verdicts, and mark the rows that are left."""
    if bounds is None:
        return np.ones(len(y), dtype=bool)
    covered, unknown = verdicts
    _draw_signs(ax, x, y, bounds, covered, style.GREY, 0.6)
    _draw_signs(ax, x, y, bounds, unknown, style.AMBER, 0.9)
    _draw_signs(ax, x, y, bounds, ~(covered | unknown), style.VERMILION, 1.0)
    if unknown.any():
        ax.scatter([], [], 22, color=style.AMBER, marker="s", lw=0, label=unknown_name)
    return bounds.is_exact


def _draw_signs(
    ax: Any, x: Any, y: Floats, bounds: Bounds, which: Mask, colour: str, alpha: float
) -> None:
    """A plus for censoring on the right, an open triangle for the left, and a bar for both."""
    signs = [
        (bounds.is_above, "+", "censored: at least this"),
        (bounds.is_below, "v", "censored: at most this"),
        (bounds.is_within, "|", "censored: within this"),
    ]
    for rows, marker, name in signs:
        if not rows.any():
            continue
        look = {"ls": "", "marker": marker, "ms": 4.5, "mew": 0.7, "mfc": "none"}
        ax.plot([], [], color=style.GREY, label=name, **look)
        rows = rows & which
        if marker == "|":
            ax.vlines(x[rows], bounds.lo[rows], bounds.hi[rows], colour, lw=0.7, alpha=alpha)
        else:
            ax.plot(x[rows], y[rows], color=colour, alpha=alpha, **look)


def draw_reach(ax: Any, fit: Fit) -> None:
    """Draw the floor and the horizon, if the fit has them and all its groups share them."""
    if fit.design.rows.bounds is None or not fit.method._refits:
        return
    floor, horizons = reach(fit)
    lines = {"floor of detection": floor}
    if horizons.min() == horizons.max():
        lines["horizon of follow-up"] = horizons[0]
    for name, height in lines.items():
        if np.isfinite(height):
            ax.axhline(height, color="black", ls=(0, (1, 3)), lw=0.9, label=name)
