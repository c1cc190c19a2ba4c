"""A backtest's band and misses, above its running coverage."""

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
from .backtest_record import Record
from .backtest_refits import time_label
from .backtest_summary import outcomes_of

_MOST_TICKS = 8
_PALE_BLUE = "#B3D5E8"  # opaque, as the bars of one step overlap


def draw_backtest(record: Record, fit: Fit, ax: Any) -> Figure:
    if ax is None:
        layout: dict[str, Any] = {"figsize": (7.2, 5.4), "gridspec_kw": {"height_ratios": [2, 1]}}
        ax = plt.subplots(2, sharex=True, layout="constrained", **layout)[1]
    axes = list(np.ravel(ax))
    if len(axes) != 2 or not all(isinstance(each, Axes) for each in axes):
        raise ConformalError(f"A backtest needs 2 matplotlib Axes as ax, not {shown(ax)}.")
    history = record.history
    at = history.steps if history.times.coded else style.axis_values(history.times)
    _band(axes[0], at, record, fit)
    _running_coverage(axes[1], at[history.scored], record, fit)
    for each in axes:
        each.spines[["top", "right"]].set_visible(False)
        each.legend(
            fontsize="small", frameon=False, loc="lower left", bbox_to_anchor=(0, 1), ncol=4
        )
        if history.times.coded:
            rows = np.flatnonzero(np.diff(history.steps, prepend=-1))
            rows = rows[:: -(-len(rows) // _MOST_TICKS)]
            each.set_xticks(
                at[rows], [style.text(time_label(history.times, int(r)), 12) for r in rows]
            )
        elif history.times.kind == "date":
            dates = matplotlib.dates.ConciseDateFormatter(each.xaxis.get_major_locator())
            each.xaxis.set_major_formatter(dates)
    axes[1].set_xlabel(style.text(record.time))
    return axes[0].figure.figure


def _band(ax: Any, at: Any, record: Record, fit: Fit) -> None:
    history, name = record.history, style.region_name(fit)
    y, centre = history.y, history.plain.fit
    limits = _limits(y, centre, record.ends)
    lower, upper = np.clip(record.ends, *limits).T
    drawn = style.thinned(len(y))
    if len(y) > history.steps[-1] + 1:  # rows that share a time have no one band
        ax.vlines(at[drawn], lower[drawn], upper[drawn], _PALE_BLUE, lw=2, label=name, zorder=0)
    else:
        ax.fill_between(at, lower, upper, color=style.BLUE, alpha=0.2, lw=0, label=name, step="mid")
        ax.plot(at, centre, color=style.BLUE, lw=0.8, label="fit")
    drawn = drawn[history.scored[drawn]]
    hit, missed = drawn[record.covered[drawn]], drawn[~record.covered[drawn]]
    style.scatter(ax, at[hit], y[hit], "covered")
    ax.scatter(
        at[missed], y[missed], s=22, color=style.VERMILION, marker="x", lw=1.2, label="missed"
    )
    ax.set_ylim(limits)
    ax.set_ylabel(style.text(fit.spec.response.name, 40))


def _limits(y: Floats, centre: Floats, ends: Floats) -> tuple[float, float]:
    """Every outcome, and the band as far as one range of them away: a wild end would hide all."""
    least, most = np.nanmin(y), np.nanmax(y)
    values = np.concatenate([y, centre, ends.ravel()])
    values = values[np.isfinite(values)]
    if most > least:
        values = np.clip(values, 2 * least - most, 2 * most - least)
    margin = 0.05 * (np.ptp(values) or abs(least) or 1.0)
    return values.min() - margin, values.max() + margin


def _running_coverage(ax: Any, at: Any, record: Record, fit: Fit) -> None:
    history = record.history
    masses, steps = history.masses[history.scored], history.steps[history.scored]
    last = np.flatnonzero(np.diff(steps, append=-1))  # of each step
    for name, outcomes in outcomes_of(record, fit).items():
        running = np.cumsum(masses * outcomes.covered) / np.cumsum(masses)
        aside = name == "plain" and bool(record.adapt)
        colour, line = (style.VERMILION, "--") if aside else (style.BLUE, "-")
        ax.plot(at[last], running[last], color=colour, ls=line, lw=1.4, label=name)
    ax.axhline(float(1 - fit.level.alpha), color=style.GREY, ls=":", lw=1, label="nominal")
    ax.set_ylabel("coverage so far")
