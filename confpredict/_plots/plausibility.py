"""The plausibility curve of one new row."""

from typing import Any

import numpy as np

from .._calibration.levels import percent
from .._errors import ConformalError, counted, warn
from .._fit import answers
from .._fit.fit import Fit
from .._frames.table import Table
from .._report import typical
from . import style

_POINTS = 600
_MOST_STEMS = 80  # counts that can be told apart
_REACH = 2.2  # how far the curve runs from the fit, over how far the region does


def plausibility(fit: Fit, ax: Any, newdata: Any) -> None:
    design = fit.design
    if newdata is None:
        table = typical.one_row(typical.typical_row(design))
        new = typical.answerable(fit, table)
        if new is None:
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
    y = _responses(fit, new)
    many = new.repeated(len(y))
    curve = fit.regions.plausibility(many, fit.shape, y)
    group = 0 if new.groups is None else int(new.groups[0])
    rule, reference = fit.regions.rule, fit.regions.calibration_set(group)
    threshold, steps = rule.cutoff(reference, fit.level, fit.built_as), reference.size + 1
    cutoff = f"{round(threshold * steps)}/{steps}" if rule.ranked(reference) else f"{threshold:.3g}"
    name = f"{percent(1 - fit.level.alpha)} region"
    inside, counts = curve > threshold, fit.support is not None and fit.support.whole
    if counts and len(y) <= _MOST_STEMS:
        ax.bar(y[inside], curve[inside], 1, color=style.BLUE, alpha=0.15, label=name)
        ax.plot(y, curve, "o", color=style.BLUE, ms=4)
        ax.xaxis.get_major_locator().set_params(integer=True)
        ax.set_xlim(y[0] - 0.6, y[-1] + 0.6)
    else:
        ax.fill_between(y, 0, curve, inside, color=style.BLUE, alpha=0.15, lw=0, label=name)
        ax.plot(y, curve, color=style.BLUE, lw=1.4)
        ax.set_xlim(y[0], y[-1])
    ax.axhline(threshold, color=style.VERMILION, ls="--", lw=1.1, label=f"threshold {cutoff}")
    ax.set(xlabel=style.text(fit.spec.response.name), ylabel="plausibility")
    ax.set(ylim=(0, 1.02), yticks=np.linspace(0, 1, 6))
    inputs = {name: table[name] for name in design.spec.input_columns}
    held = typical.with_trials(fit, inputs, new)
    ax.set_title(style.text(typical.held_at(held), 90), fontsize="small", loc="left")


def _responses(model: Fit, new: Any) -> Any:
    """A range that shows the region with room on each side."""
    grid = model.fitted.grid
    if grid is not None:
        return np.linspace(grid[0], grid[-1], _POINTS)
    table, messages = answers.intervals(model, new, model.shape, model.level)
    for message in messages:
        warn(message)
    fit, lower, upper = table.iloc[0]
    y = model.design.y
    reaches = [abs(end - fit) for end in (lower, upper) if np.isfinite(end - fit)]
    reach = max(reaches, default=0.0)
    if reach <= 1e-9 * np.ptp(y):
        reach = float(np.ptp(y)) / 2 or 1.0
    centre = fit if np.isfinite(fit) else np.median(y)
    low, high, support = centre - _REACH * reach, centre + _REACH * reach, model.support
    if support is None:
        return np.linspace(low, high, _POINTS)
    low, high = max(low, 0.0), min(high, float(np.max(support.most(new.rows))))
    if not support.whole:
        return np.linspace(low, high, _POINTS)
    return np.unique(np.linspace(np.floor(low), np.ceil(high), _POINTS).round())
