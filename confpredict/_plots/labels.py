"""Each label's probability over one predictor, with a strip that shows where it is in the set."""

from typing import Any

import matplotlib
import numpy as np

from .._calibration.levels import Level, percent
from .._errors import ConformalError, warn
from .._fit.fit import Fit
from .._fit.label_answers import label_sets, probabilities
from .._report import typical
from .._report.formatting import label
from . import style
from .band_layout import Band, BandLayout
from .canvas import Canvas

_MOST_LABELS = 20
_STRIP = 0.075  # the height of each, where a probability runs from 0 to 1
_ROOM = 0.8  # for the labels' marks at a factor's level, as a share of the distance between levels


def draw_labels(
    fit: Fit, canvas: Canvas, x: Any, by: Any, newdata: Any, test: Any, levels: list[Level] | None
) -> None:
    """Draw a panel for each group of `by`."""
    level, *others = levels or [fit.level]
    if test is not None or others:
        raise ConformalError(
            f"With family={fit.spec.labels!r}, kind='band' takes one level and no test=. For test "
            "rows use kind='coverage' or kind='calibration'."
        )
    if len(fit.response.classes) > _MOST_LABELS:
        raise ConformalError(
            f"{fit.response.name} has {len(fit.response.classes)} labels, and this figure holds "
            f"{_MOST_LABELS}. Merge some, or use kind='coverage'."
        )
    layout = BandLayout(fit, x, by, newdata, None)
    panels = canvas.panels(len(layout.bands))
    for ax, band, members in zip(panels, layout.bands, layout.members(None), strict=True):
        _draw_panel(ax, fit, layout, band, np.flatnonzero(members), level)
    held = typical.held_at(layout.shared_values())
    if not layout.holds_values:
        held = "Each mark is a training row, as typical values would lie outside the data"
    strips = f"A strip shows where its label is in the {percent(1 - level.alpha)} prediction set."
    canvas.caption += [held, strips]


def _draw_panel(
    ax: Any, fit: Fit, layout: BandLayout, band: Band, members: Any, level: Level
) -> None:
    """Draw curves through the band's made-up rows, or else marks for some training rows."""
    new, places = band.new, band.places
    if not layout.holds_values:
        some = members[style.thinned(len(members), layout.most_points // 4)]
        new = fit.design.as_new_rows().take(some)
        places = layout.axis.places(layout.axis.column.take(some))
    sets, messages = label_sets(fit, new, level)
    warn(*messages)
    chances = new.placed(probabilities(fit, new))
    names = [style.text(label(each), 18) for each in fit.response.classes]
    heights = -_STRIP * (np.arange(len(names)) + 1)
    if fit.spec.labels == "ordinal":  # the highest label is on top
        heights = heights[::-1]

    for k, colour in enumerate(_colours(fit)):
        is_in = sets.listed[:, k] == 1
        bottom, top = heights[k] + _STRIP * np.array([-0.4, 0.4])
        ax.axhline(heights[k], color=colour, lw=0.8)  # the key to its colour
        if layout.holds_values and not layout.axis.is_factor:
            style.curve(ax, places, chances[:, k], band.outside, color=colour, lw=1.0)
            ax.plot(places, np.where(is_in, chances[:, k], np.nan), color=colour, lw=3)
            ax.fill_between(places, bottom, top, is_in, color=colour, lw=0)
            continue
        at = places
        if layout.axis.is_factor:
            at = places + _ROOM * ((k + 0.5) / len(names) - 0.5)
        size = 36 if layout.holds_values else 10
        ax.scatter(at[is_in], chances[is_in, k], size, color=colour)
        ax.scatter(
            at[~is_in], chances[~is_in, k], size, facecolors="none", edgecolors=colour, lw=0.6
        )
        if layout.holds_values:
            ax.bar(places[is_in], top - bottom, _ROOM, bottom, color=colour)
        else:
            ax.vlines(at[is_in], bottom, top, [colour], lw=1)

    ax.axhline(0, color=style.GREY, lw=0.6)
    name = style.text(f"{fit.response.name}: probability", 40)
    layout.decorate(ax, [band], name, (heights.min() - _STRIP, 1.03))
    ticks = np.linspace(0, 1, 6)
    ax.set_yticks([*ticks, *heights], [*(f"{tick:.1f}" for tick in ticks), *names])
    for text in ax.get_yticklabels()[len(ticks) :]:
        text.set_fontsize("small" if len(names) < 8 and len(layout.bands) < 3 else "x-small")


def _colours(fit: Fit) -> list[Any]:
    """A scale from dark to light for ordered labels, and otherwise colours that stand apart."""
    n_labels = len(fit.response.classes)
    if fit.spec.labels == "ordinal":
        return list(matplotlib.colormaps["plasma"](np.linspace(0, 0.88, n_labels)))
    if n_labels <= len(style.PALETTE):
        return list(style.PALETTE[:n_labels])
    return list(matplotlib.colormaps["tab20"](np.arange(n_labels)))
