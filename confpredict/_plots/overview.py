"""Four panels on the training scores, in the manner of R's plot(lm)."""

from typing import Any, NamedTuple

import numpy as np

from .._arrays import Floats, Ints
from .._diagnostics.in_sample import InSample
from .._fit.fit import Fit
from .._report.formatting import label
from . import style
from .canvas import Canvas

# One for each row that is named. They differ, so that labels of near points do not collide.
_LABEL_SHIFTS = ((3, 3), (-6, 5), (3, -8))


class _Panel(NamedTuple):
    """One scatter plot. x and y have a value for each scored row."""

    title: str
    x: Floats
    x_name: str
    y: Floats
    y_name: str = "signed score"
    zero_line: bool = True
    trend: bool = True


def draw_overview(fit: Fit, canvas: Canvas) -> None:
    """Draw the four panels, and name the least plausible rows in each."""
    axes = canvas.axes(4)
    sample = InSample(fit)
    usable = np.flatnonzero(np.isfinite(sample.scores) & np.isfinite(sample.centres))
    order = np.argsort(sample.plausibility[usable], kind="stable")
    least_plausible = usable[order[: len(_LABEL_SHIFTS)]]
    drawn = np.union1d(usable[style.thinned(len(usable))], least_plausible)
    is_observed = ~np.isnan(sample.plausibility[drawn])
    if not is_observed.all():
        canvas.caption.append("Amber: censored rows, whose scores are drawn from the model.")
    for ax, panel in zip(axes, _panels(fit, sample, usable), strict=True):
        for rows, colour in ((drawn[is_observed], style.GREY), (drawn[~is_observed], style.AMBER)):
            if len(rows):
                style.scatter(ax, panel.x[rows], panel.y[rows], colour=colour)
        if panel.zero_line:
            ax.axhline(0, color=style.GREY, ls=":", lw=0.8)
        if panel.trend:
            _draw_trend(ax, panel.x[drawn], panel.y[drawn])
        for row, shift in zip(least_plausible, _LABEL_SHIFTS, strict=False):
            name = style.text(label(sample.index[row]), 20)
            point = (panel.x[row], panel.y[row])
            ax.annotate(name, point, shift, textcoords="offset points", fontsize="x-small")
        ax.set(xlabel=panel.x_name, ylabel=panel.y_name)
        ax.set_title(panel.title, fontsize="medium", loc="left")
    axes[0].figure.align_labels(axes)


def _panels(fit: Fit, sample: InSample, usable: Ints) -> list[_Panel]:
    scores = sample.scores
    centres = sample.centres
    fitted = style.text(f"fitted {fit.response.name}", 50)
    median = np.median(scores[usable]) if len(usable) else 0
    roots = np.sqrt(np.abs(scores - median))
    leverages = sample.leverages[sample.scored]
    return [
        _Panel("Scores against fit", centres, fitted, scores),
        _Panel(
            "Spread against fit", centres, fitted, roots, "root of absolute score", zero_line=False
        ),
        _Panel("Scores in row order", sample.scored, "row position", scores),
        _Panel("Scores against leverage", leverages, "leverage", scores, trend=False),
    ]


def _draw_trend(ax: Any, x: Floats, y: Floats) -> None:
    from statsmodels.nonparametric.smoothers_lowess import lowess

    if len(np.unique(x)) >= 10:
        with np.errstate(all="ignore"):
            curve = lowess(y, x, delta=0.01 * np.ptp(x))
        ax.plot(*curve.T, color=style.VERMILION, lw=1.3)
