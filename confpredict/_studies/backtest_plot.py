"""A backtest's band and misses, above its running coverage."""

import math
from typing import Any

import matplotlib.dates
import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from .._arrays import Floats, Ints, positions_by_code
from .._errors import ConformalError, shown
from .._fit.fit import Fit
from .._frames.columns import Column
from .._plots import style
from .._plots.canvas import MOST_PANELS, grid_shape
from .._plots.legend import add_legend
from .backtest_record import BacktestRecord
from .backtest_refits import ForecastHistory
from .backtest_scale import OnScale
from .backtest_timeline import time_label

_MOST_TICKS = 8
_ONE_SERIES = (7.2, 5.4)  # inches
_SERIES_PANEL = (3.4, 2.2)
_COVERAGE_HEIGHT = 2.0


def draw_backtest(record: BacktestRecord, fit: Fit, scale: OnScale, ax: Any) -> Figure:
    """A figure of each series' band with its misses, above the running coverage."""
    history = record.history
    panels = _panels(history)
    if isinstance(ax, str):
        raise ConformalError(f"The first argument of a backtest's plot is ax. Write kind={ax!r}.")
    if ax is not None and np.size(ax) == 2:
        panels = {"": np.arange(len(history.y))}
    axes = _new_axes(len(panels)) if ax is None else list(np.ravel(ax))
    if len(axes) != len(panels) + 1 or not all(isinstance(each, Axes) for each in axes):
        counts = "2" if len(panels) == 1 else f"2 or {len(panels) + 1}"
        raise ConformalError(f"A backtest needs {counts} matplotlib Axes as ax, not {shown(ax)}.")
    *tops, bottom = axes
    x = history.steps if history.times.coded else style.axis_values(history.times)
    for top, (title, rows) in zip(tops, panels.items(), strict=True):
        _draw_band(top, x, rows, record, fit, scale)
        if title:
            top.set_title(style.text(title, 34), fontsize="medium", loc="left")
    _draw_running_coverage(bottom, x[history.scored], record, fit, scale)
    bottom.set_xlabel(style.text(record.time))
    if len(record.horizons) > 1:
        bottom.set_title(f"horizon {history.horizons[0]}", fontsize="small", loc="right")
    for each in axes:
        each.spines[["top", "right"]].set_visible(False)
        label_times(each, x, history.times, history.steps, each is bottom or len(tops) == 1)

    figure = bottom.figure.figure
    look = {"fontsize": "small", "frameon": False, "ncols": 4}
    bottom.legend(loc="lower left", bbox_to_anchor=(0, 1), **look)
    if len(tops) == 1:
        tops[0].legend(loc="lower left", bbox_to_anchor=(0, 1), **look)
    elif ax is None:
        figure.legend(*tops[0].get_legend_handles_labels(), loc="outside upper left", **look)
    else:
        add_legend(tops[0])
    return figure


def _panels(history: ForecastHistory) -> dict[str, Ints]:
    """The rows of each series under its title, or all rows if there is one or are too many."""
    series = history.series
    members = positions_by_code(series.labels.values)
    if not 1 < len(members.keys() - {-1}) <= MOST_PANELS:
        return {"": np.arange(len(history.y))}
    panels = {}
    for code, rows in members.items():
        if code >= 0:
            panels[series.title(code)] = rows
        elif history.scored[rows].any():
            panels[f"{', '.join(series.names)} new to the fit"] = rows
    return panels


def _new_axes(n_series: int) -> list[Axes]:
    """A grid with a panel for each series, and under it one panel as wide as the figure."""
    if n_series == 1:
        options: dict[str, Any] = {"figsize": _ONE_SERIES, "height_ratios": [2, 1]}
        return list(plt.subplots(2, sharex=True, layout="constrained", **options)[1])
    n_rows, n_columns = grid_shape(n_series)
    width, height = _SERIES_PANEL
    heights = [*[height] * n_rows, _COVERAGE_HEIGHT]
    figure = plt.figure(figsize=(width * n_columns, sum(heights) + 0.5), layout="constrained")
    grid = figure.add_gridspec(n_rows + 1, n_columns, height_ratios=heights)
    first = figure.add_subplot(grid[0])
    others = [figure.add_subplot(grid[place], sharex=first) for place in range(1, n_series)]
    return [first, *others, figure.add_subplot(grid[-1, :])]


def label_times(ax: Any, x: Any, times: Column, steps: Ints, is_wide: bool) -> None:
    """Set the ticks of an axis of time. A panel that shares the figure's width gets fewer."""
    most_ticks = _MOST_TICKS if is_wide else 3
    if times.coded:
        first_of_step = np.flatnonzero(np.diff(steps, prepend=-1))
        stride = math.ceil(len(first_of_step) / most_ticks)
        rows = first_of_step[::stride]
        labels = [style.text(time_label(times, int(row)), 12) for row in rows]
        ax.set_xticks(x[rows], labels)
    elif times.kind == "date":
        locator = matplotlib.dates.AutoDateLocator(minticks=2, maxticks=most_ticks + 2)
        ax.xaxis.set_major_locator(locator)
        ax.xaxis.set_major_formatter(matplotlib.dates.ConciseDateFormatter(locator))
    else:
        style.whole_ticks(ax, x)


def _draw_band(
    ax: Any, times: Any, rows: Ints, record: BacktestRecord, fit: Fit, scale: OnScale
) -> None:
    """Draw some rows' adapted regions, and over them their outcomes as covered or missed."""
    history = record.history
    name = style.region_name(fit, shape=scale.final.shape)
    outcomes = scale.final.take(rows)
    x = times[rows]
    y = outcomes.y
    centre = outcomes.regions.centres
    ends = np.array([outcomes.regions.lower, outcomes.regions.upper])
    limits = y_limits(y if np.isfinite(y).any() else scale.final.y, centre, ends)
    lower, upper = np.clip(ends, *limits)
    drawn = style.thinned(len(y))
    if (np.diff(history.steps[rows]) == 0).any():  # rows of one time have no one band
        style.interval_bars(ax, x[drawn], lower[drawn], upper[drawn], limits, name)
    else:
        ax.fill_between(x, lower, upper, color=style.BLUE, alpha=0.2, lw=0, label=name, step="mid")
        ax.plot(x, centre, color=style.BLUE, lw=0.8, label="fit")
    drawn = drawn[history.scored[rows][drawn]]
    covered = outcomes.covered[drawn]
    style.scatter(ax, x[drawn[covered]], y[drawn[covered]], "covered")
    style.crosses(ax, x[drawn[~covered]], y[drawn[~covered]], "missed")
    ax.set_ylim(limits)
    ax.set_ylabel(style.text(scale.name, 40))


def y_limits(y: Floats, centre: Floats, ends: Floats) -> tuple[float, float]:
    """Limits that hold every outcome, and the band as far as one range of the outcomes away.

    A wild end would otherwise flatten all else.
    """
    least = np.nanmin(y)
    most = np.nanmax(y)
    values = np.concatenate([y, centre, ends.ravel()])
    values = values[np.isfinite(values)]
    if most > least:
        values = np.clip(values, 2 * least - most, 2 * most - least)
    margin = 0.05 * (np.ptp(values) or abs(least) or 1.0)
    return values.min() - margin, values.max() + margin


def _draw_running_coverage(
    ax: Any, x: Any, record: BacktestRecord, fit: Fit, scale: OnScale
) -> None:
    """Draw the coverage up to each step. `x` has the scored rows only."""
    history = record.history
    masses = history.masses[history.scored]
    last_of_step = np.flatnonzero(np.diff(history.steps[history.scored], append=-1))
    for name, outcomes in scale.regions.items():
        running = np.cumsum(masses * outcomes.covered[history.scored]) / np.cumsum(masses)
        if name == "plain" and record.adapt:
            line = {"color": style.VERMILION, "ls": "--"}
        else:
            line = {"color": style.BLUE, "ls": "-"}
        ax.plot(x[last_of_step], running[last_of_step], lw=1.4, label=name, **line)
    ax.axhline(float(1 - fit.level.alpha), color=style.GREY, ls=":", lw=1, label="nominal")
    ax.set_ylabel("coverage so far")
