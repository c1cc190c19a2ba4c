"""Centile curves over one predictor, labelled at the margin, in the manner of gamlss's chart."""

from collections.abc import Sequence
from fractions import Fraction
from typing import Any

import numpy as np

from .._arrays import Floats
from .._calibration.levels import percent
from .._diagnostics.held_out import HeldOut
from .._diagnostics.proportions import cluster_masses, weighted_mean
from .._errors import ConformalError, counted, warn
from .._fit import answers
from .._fit.fit import Fit
from .._progress import Progress
from . import censoring, style
from .band_layout import Band, BandLayout
from .canvas import Canvas
from .points import DrawnRows, response_name

_USUAL_PROBS = (0.03, 0.1, 0.25, 0.5, 0.75, 0.9, 0.97)
_LABEL_GAP = 0.055  # the least distance between two labels, as a share of the axis
_FEW_TIES = 0.02  # a share of the rows on a curve that needs no mention
_LABEL_POINTS = 16  # from a curve's end to its label
_TO_THE_MARGIN = {"color": style.GREY, "lw": 0.5}

#: A curve's heights, by its probability.
Curves = dict[Fraction, Floats]
#: For each curve, the share of rows that lie below it, and the share that lie on or below it.
Shares = dict[Fraction, tuple[float, float]]


def draw_centiles(
    fit: Fit,
    canvas: Canvas,
    x: Any,
    by: Any,
    newdata: Any,
    test: Any,
    probs: Any,
) -> None:
    """Draw a chart for each group, with the test rows or else the training rows."""
    answers.check_has_quantiles(fit, "kind='centiles'")
    wanted = sorted(set(answers.probabilities(_USUAL_PROBS if probs is None else probs)))
    if not wanted:
        raise ConformalError("probs is empty. Give probabilities such as [0.05, 0.5, 0.95].")
    held_out = None if test is None else HeldOut(fit, test)
    layout = BandLayout(fit, x, by, newdata, held_out, finds_groups=True)
    _refuse_without_curves(layout)
    charts = []
    with Progress(len(layout.bands), "centiles", "chart") as progress:
        for band in layout.bands:
            charts.append(_curves(fit, band, wanted))
            progress.advance()
    if not any(charts):
        raise ConformalError(
            f"No centile can be drawn: probs asks for {_without_bounds(fit, wanted)}. Use more "
            "rows, or probs nearer to 0.5."
        )

    members = layout.members(held_out)
    points = [
        layout.points(band, own, held_out) for band, own in zip(layout.bands, members, strict=True)
    ]
    heights = [each.heights() for each in points]
    curves = [curve for chart in charts for curve in chart.values()]
    limits = style.limits(np.concatenate(heights + curves))
    masses = _masses(fit, held_out)
    name = response_name(fit)
    has_ties = False
    for i, ax in enumerate(canvas.panels(len(layout.bands))):
        band = layout.bands[i]
        places = layout.places(points[i])
        censoring.draw_rows(ax, places, heights[i], points[i].bounds, faint=True)
        shares = _shares_below(layout, band, charts[i], points[i], heights[i], masses)
        has_ties |= any(up_to - below > _FEW_TIES for below, up_to in shares.values())
        _draw_curves(ax, band, charts[i])
        _label_curves(ax, band, charts[i], shares, limits)
        layout.decorate(ax, [band], name, limits)
        style.outcome_ticks(ax.yaxis, fit)

    rows = "training rows" if held_out is None else "test rows"
    if len(members[0]) > layout.most_points:
        rows = style.some_of(layout.most_points, len(members[0]), rows)
    weighting = "" if masses is None else "weighted "
    canvas.caption += layout.caption(points)
    canvas.caption.append(f"In brackets: the {weighting}share of these {rows} below each centile.")
    if has_ties and fit.spec.surv is not None:
        canvas.caption.append("A range runs from those surely below it to those that may be.")
    elif has_ties:
        canvas.caption.append("A range runs from that to the share on or below it.")
    if fit.level.confidence is not None:
        sure = percent(fit.level.confidence)
        canvas.caption.append(f"Each is a bound with {sure} confidence, and so lies further out.")
    canvas.caption += _about_absent(fit, layout, charts, wanted)


def _refuse_without_curves(layout: BandLayout) -> None:
    axis = layout.axis
    if axis.name is None or axis.is_factor:
        found = "this fit has no predictor" if axis.name is None else f"{axis.name} is a factor"
        raise ConformalError(
            f"kind='centiles' draws curves over a numeric predictor, and {found}. Name one as x=, "
            "or use quantiles() for a table."
        )
    if not layout.holds_values:
        raise ConformalError(
            f"kind='centiles' holds the other predictors fixed, and their typical values lie "
            f"outside the data for most values of {axis.name}. Give values as newdata=, or use "
            "kind='predicted'."
        )


def _curves(fit: Fit, band: Band, wanted: list[Fraction]) -> Curves:
    """The centiles that the rows can support, with NaN wherever one has no bound."""
    curves = {}
    for p, quantile in answers.uncrossed_quantiles(fit, band.new, wanted, together=True).items():
        is_bound = ~quantile.says_nothing & np.isfinite(quantile.bound)
        if is_bound.any():
            curves[p] = fit.response.drawn(np.where(is_bound, quantile.bound, np.nan), band.new)
            warn(*quantile.messages)
    return curves


def _about_absent(
    fit: Fit, layout: BandLayout, charts: list[Curves], wanted: list[Fraction]
) -> list[str]:
    """A sentence for each set of centiles that some charts lack."""
    lacking: dict[tuple[Fraction, ...], list[Band]] = {}
    for band, chart in zip(layout.bands, charts, strict=True):
        absent = tuple(p for p in wanted if p not in chart)
        if absent:
            lacking.setdefault(absent, []).append(band)
    sentences = []
    for absent, bands in lacking.items():
        where = ""
        if len(bands) < len(charts):
            where = f" for {'; '.join(map(layout.name_of, bands))}"
        sentences.append(f"Left out{where}: {_without_bounds(fit, absent)}.")
    return sentences


def _without_bounds(fit: Fit, absent: Sequence[Fraction]) -> str:
    """Words that name some centiles, and the rows that they would need."""
    *others, last = map(_ordinal, absent)
    names = f"{', '.join(others)} and {last}" if others else last
    enough = max(answers.tail_level(fit, p).smallest_n("upper") for p in absent)
    if enough <= min(fit.calibration.sizes):
        return f"the {names}, for which these rows give no bound"
    in_each = " in the group" if fit.spec.by else ""
    return f"the {names}, which would take {counted(enough, fit.scored_unit)}{in_each}"


def _ordinal(p: Fraction) -> str:
    """A probability as a centile: '3rd', '50th', '97.5th'."""
    text = f"{float(100 * p):.10g}"
    if "." in text or text[-2:-1] == "1":
        return f"{text}th"
    return text + {"1": "st", "2": "nd", "3": "rd"}.get(text[-1], "th")


def _masses(fit: Fit, held_out: HeldOut | None) -> Floats | None:
    """How much each row counts in a share, under sampling weights or clusters."""
    if held_out is not None:
        return held_out.outcomes.masses
    sampling = fit.design.sampling
    return sampling.weights if sampling.clusters is None else cluster_masses(sampling.clusters)


def _shares_below(
    layout: BandLayout,
    band: Band,
    curves: Curves,
    points: DrawnRows,
    y: Floats,
    masses: Floats | None,
) -> Shares:
    """The shares of the points, whose heights are `y`, for each curve."""
    is_whole = points.fit.response.is_whole and points.new.rows.trials is None
    assert layout.axis.name is not None
    x = points.column(layout.axis.name).values
    grid = band.new.table[layout.axis.name].values
    own_masses = None if masses is None else masses[points.positions]
    lo, hi = (y, y) if points.bounds is None else (points.bounds.lo, points.bounds.hi)
    shares = {}
    for p, curve in curves.items():
        bounds = np.interp(x, grid, curve)
        if is_whole:  # between two made-up rows, a step is drawn as a slope
            bounds = np.round(bounds)
        if points.bounds is not None:  # an upper centile leaves the chart at the horizon
            bounds = np.nan_to_num(bounds, nan=np.inf if p >= Fraction(1, 2) else -np.inf)
        shares[p] = weighted_mean(hi < bounds, own_masses), weighted_mean(lo <= bounds, own_masses)
    return shares


def _draw_curves(ax: Any, band: Band, curves: Curves) -> None:
    for p, curve in curves.items():
        width = 2.0 if p == Fraction(1, 2) else 1.0
        style.curve(ax, band.places, curve, band.outside, color=style.BLUE, lw=width)


def _label_curves(
    ax: Any, band: Band, curves: Curves, shares: Shares, limits: tuple[float, float]
) -> None:
    """Name each curve at its right end. A line leads to the name, which may have had to move."""
    if not curves:
        return
    ends = np.array([curve[np.isfinite(curve)][-1] for curve in curves.values()])
    gap = _LABEL_GAP * (limits[1] - limits[0])
    heights = _spread_apart(ends, gap)
    heights += max(0.0, limits[0] + gap - heights[0]) - max(0.0, heights[-1] - limits[1])
    leader = {"arrowstyle": "-", "color": style.GREY, "lw": 0.5, "relpos": (0, 0.5), "patchA": None}
    look = {"va": "center", "fontsize": "small", "color": style.BLUE, "arrowprops": leader}
    for p, end, height in zip(curves, ends, heights, strict=True):
        below, up_to = shares[p]
        share = f"{below:.0%} to {up_to:.0%}" if up_to - below > _FEW_TIES else f"{below:.1%}"
        name = _ordinal(p) if np.isnan(below) else f"{_ordinal(p)} ({share})"
        at = (band.places[-1], end)
        if np.isnan(curves[p][-1]):  # it stops short, and its name stays in the margin
            ax.plot([band.places[np.isfinite(curves[p])][-1], at[0]], [end, end], **_TO_THE_MARGIN)
        ax.annotate(name, at, (_LABEL_POINTS, height), textcoords=("offset points", "data"), **look)


def _spread_apart(heights: Floats, gap: float) -> Floats:
    """Rising heights, moved so that neighbours are at least `gap` apart."""
    steps = gap * np.arange(len(heights))
    pushed_up = np.maximum.accumulate(heights - steps)
    pushed_down = np.minimum.accumulate((heights - steps)[::-1])[::-1]
    return (pushed_up + pushed_down) / 2 + steps
