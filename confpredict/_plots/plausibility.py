"""The plausibility curve of one new row."""

from typing import Any

import numpy as np

from .._arrays import Floats
from .._calibration.levels import percent
from .._design.new_rows import NewRows
from .._errors import ConformalError, counted, warn
from .._fit import answers
from .._fit.fit import Fit
from .._fit.label_answers import label_sets
from .._frames.table import Table
from .._report import typical
from .._report.outside import outside_data
from . import style
from .canvas import Canvas

_POINTS = 600
_MOST_BARS = 80  # counts that can be told apart
_REACH = 2.2  # how far the curve runs from the centre, over how far the region does


def draw_plausibility(fit: Fit, canvas: Canvas, newdata: Any) -> None:
    """Draw plausibility against the response, and shade the region: where it tops the threshold."""
    table, new = _one_row(fit, newdata)
    y = _responses(fit, new)
    curve = fit.calibration.plausibility(new.repeated(len(y)), fit.shape, y)
    # One threshold serves every response, unless each class has its own.
    ranked_apart = y[:1] if fit.spec.by_class is None else y
    thresholds, names = zip(*(_threshold(fit, new, each) for each in ranked_apart), strict=True)
    inside = curve > thresholds
    if fit.keeps_likeliest:
        inside = label_sets(fit, new, fit.level)[0].listed[0] == 1
    [ax] = canvas.axes(1)
    name = f"{percent(1 - fit.level.alpha)} region"
    if fit.response.is_whole and len(y) <= _MOST_BARS:
        ax.bar(y[inside], curve[inside], 1, color=style.BLUE, alpha=0.15, label=name)
        ax.plot(y, curve, "o", color=style.BLUE, ms=4)
        ax.xaxis.get_major_locator().set_params(integer=True)
        ax.set_xlim(y[0] - 0.6, y[-1] + 0.6)
    else:
        ax.fill_between(y, 0, curve, inside, color=style.BLUE, alpha=0.15, lw=0, label=name)
        ax.plot(y, curve, color=style.BLUE, lw=1.4)
        ax.set_xlim(y[0], y[-1])
    look: Any = {"color": style.VERMILION, "ls": "--", "lw": 1.1}
    if fit.spec.by_class is None:
        ax.axhline(thresholds[0], label=names[0], **look)
    else:
        ax.hlines(thresholds, y - 0.5, y + 0.5, label="each class's threshold", **look)
    ax.set(xlabel=style.text(fit.response.name), ylabel="plausibility")
    style.outcome_ticks(ax.xaxis, fit)
    ax.set(ylim=(0, 1.02), yticks=np.linspace(0, 1, 6))
    inputs = {name: table[name] for name in fit.spec.input_columns}
    held = fit.response.shown_inputs(inputs, new)
    canvas.caption.append(typical.held_at(held))


def _one_row(fit: Fit, newdata: Any) -> tuple[Table, NewRows]:
    """The user's row or a typical one, as given and as encoded."""
    design = fit.design
    if newdata is None:
        table = typical.one_row(typical.typical_row(fit.response))
        new = typical.answerable(fit, table)
        if new is None or outside_data(design, table, None).any():
            table = typical.training_rows(design, np.array([0]))
            new = design.encoder.encode(table)
    else:
        table = Table(newdata, "newdata")
        new = design.encoder.encode(table)
    if len(table) != 1 or len(new.rows) != 1:
        raise ConformalError(
            f"kind='plausibility' needs one complete row as newdata, and it has "
            f"{counted(len(table), 'row')}, {len(new.rows):,} of them complete."
        )
    return table, new


def _threshold(fit: Fit, new: NewRows, y: float) -> tuple[float, str]:
    """The plausibility that a response must exceed to be in the region, and its legend entry."""
    groups = fit.calibration.groups_if(new.groups, y)
    group = 0 if groups is None else int(groups[0])
    calibration = fit.calibration.calibration_set(group)
    rule = fit.calibration.rule
    threshold = rule.cutoff(calibration, fit.level, fit.built_as)
    if rule.ranked(calibration):
        n_ranks = calibration.size + 1
        return threshold, f"threshold {round(threshold * n_ranks)}/{n_ranks}"
    return threshold, f"threshold {threshold:.3g}"


def _responses(fit: Fit, new: NewRows) -> Floats:
    """Increasing responses, (n_points,), that span the region with room on each side."""
    if fit.keeps_likeliest:
        return np.arange(float(len(fit.response.classes)))
    grid = fit.fitted.grid
    if grid is not None:
        return np.linspace(grid[0], grid[-1], _POINTS)
    regions, messages = answers.regions(fit, new, fit.shape, fit.level)
    warn(*messages)
    centre, lower, upper = regions.frame(new.index).iloc[0]
    y = fit.design.y
    reaches = [abs(end - centre) for end in (lower, upper) if np.isfinite(end - centre)]
    reach = max(reaches, default=0.0)
    if reach <= 1e-9 * np.ptp(y):
        reach = float(np.ptp(y)) / 2 or 1.0
    if not np.isfinite(centre):
        centre = np.median(y)

    low = centre - _REACH * reach
    if fit.spec.surv is not None:
        low = max(low, fit.response.least)
    high = centre + _REACH * reach
    if fit.support is not None:
        low = max(low, 0.0)
        high = min(high, float(np.max(fit.support.most(new.rows))))
        if fit.support.whole:
            return np.unique(np.linspace(np.floor(low), np.ceil(high), _POINTS).round())
    return np.linspace(low, high, _POINTS)
