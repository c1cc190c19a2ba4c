"""A backtest's band and misses, above its running coverage."""

import math
from typing import Any

import matplotlib.dates
import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from .._arrays import Floats
from .._errors import ConformalError, shown
from .._fit.fit import Fit
from .._plots import style
from .backtest_record import BacktestRecord
from .backtest_refits import ForecastHistory
from .backtest_scale import OnScale
from .backtest_timeline import time_label

_MOST_TICKS = 8
_PALE_BLUE = "#B3D5E8"  # opaque, as the bars of one step overlap


def draw_backtest(record: BacktestRecord, fit: Fit, scale: OnScale, ax: Any) -> Figure:
    """A figure of the band with its misses, above the running coverage."""
    if ax is None:
        layout: dict[str, Any] = {"figsize": (7.2, 5.4), "gridspec_kw": {"height_ratios": [2, 1]}}
        _, ax = plt.subplots(2, sharex=True, layout="constrained", **layout)
    axes = list(np.ravel(ax))
    if len(axes) != 2 or not all(isinstance(each, Axes) for each in axes):
        raise ConformalError(f"A backtest needs 2 matplotlib Axes as ax, not {shown(ax)}.")
    top, bottom = axes
    history = record.history
    x = history.steps if history.times.coded else style.axis_values(history.times)
    _draw_band(top, x, record, fit, scale)
    _draw_running_coverage(bottom, x[history.scored], record, fit, scale)
    for each in axes:
        each.spines[["top", "right"]].set_visible(False)
        each.legend(
            fontsize="small", frameon=False, loc="lower left", bbox_to_anchor=(0, 1), ncol=4
        )
        _label_times(each, x, history)
    bottom.set_xlabel(style.text(record.time))
    return top.figure.figure


def _label_times(ax: Any, x: Any, history: ForecastHistory) -> None:
    if history.times.coded:
        first_of_step = np.flatnonzero(np.diff(history.steps, prepend=-1))
        stride = math.ceil(len(first_of_step) / _MOST_TICKS)
        rows = first_of_step[::stride]
        labels = [style.text(time_label(history.times, int(row)), 12) for row in rows]
        ax.set_xticks(x[rows], labels)
    elif history.times.kind == "date":
        dates = matplotlib.dates.ConciseDateFormatter(ax.xaxis.get_major_locator())
        ax.xaxis.set_major_formatter(dates)


def _draw_band(ax: Any, x: Any, record: BacktestRecord, fit: Fit, scale: OnScale) -> None:
    """Draw the adapted regions, and over them the outcomes as covered or missed."""
    history = record.history
    name = style.region_name(fit, shape=scale.final.shape)
    y = scale.final.y
    centre = scale.centres
    ends = np.array([scale.final.lower, scale.final.upper])
    limits = _y_limits(y, centre, ends)
    lower, upper = np.clip(ends, *limits)
    drawn = style.thinned(len(y))
    if history.has_tied_times:  # such rows have no one band
        ax.vlines(x[drawn], lower[drawn], upper[drawn], _PALE_BLUE, lw=2, label=name, zorder=0)
    else:
        ax.fill_between(x, lower, upper, color=style.BLUE, alpha=0.2, lw=0, label=name, step="mid")
        ax.plot(x, centre, color=style.BLUE, lw=0.8, label="fit")
    drawn = drawn[history.scored[drawn]]
    hit = drawn[record.covered[drawn]]
    missed = drawn[~record.covered[drawn]]
    style.scatter(ax, x[hit], y[hit], "covered")
    ax.scatter(
        x[missed], y[missed], s=22, color=style.VERMILION, marker="x", lw=1.2, label="missed"
    )
    ax.set_ylim(limits)
    ax.set_ylabel(style.text(scale.name, 40))


def _y_limits(y: Floats, centre: Floats, ends: Floats) -> tuple[float, float]:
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
