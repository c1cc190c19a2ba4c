"""A series, and after it the band of the steps to come."""

from dataclasses import replace
from operator import itemgetter
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from .._arrays import Floats, positions_by_code
from .._errors import ConformalError
from .._fit.fit import Fit
from .._plots import style
from .._plots.canvas import MOST_PANELS, Canvas
from .._responses.intervals import Intervals
from .backtest_coming import Coming
from .backtest_past import Past
from .backtest_plot import label_times, y_limits
from .backtest_record import BacktestRecord

# The view starts this many horizons back, so that a long series does not squeeze the band.
_HORIZONS_SHOWN = 6
_LEAST_STEPS_SHOWN = 40


def draw_forecast(
    record: BacktestRecord, fit: Fit, coming: Coming, regions: Intervals, coverage: float, ax: Any
) -> Figure:
    """A figure with a panel for each series that has new rows."""
    past = record.past
    members = positions_by_code(coming.series)
    if not 0 < len(members) <= MOST_PANELS:
        raise ConformalError(
            f"kind='forecast' draws 1 to {MOST_PANELS} series, not {len(members):,}. Pass newdata "
            "with the steps to come of those that you want."
        )
    y = _responses(record, fit)
    x, x_new = _positions(past, coming)
    n_shown = max(_LEAST_STEPS_SHOWN, _HORIZONS_SHOWN * coming.ahead.max())
    canvas = Canvas("forecast", ax)
    canvas.caption.append(
        f"The level has no proof. The backtest's forecasts covered {coverage:.0%}."
    )
    panels = canvas.panels(len(members), own_scales=True)
    name = style.region_name(fit, shape=regions.shape)
    marks = "." if past.has_tied_rows else "-"
    for panel, (code, new) in zip(panels, members.items(), strict=True):
        old = past.series.labels.values == code
        panel.plot(x[old], y[old], marks, color=style.GREY, lw=1, label="observed")
        shown = np.flatnonzero(old & (past.steps >= past.n_steps - n_shown))
        new = new[np.argsort(coming.ahead[new])]
        _draw_band(panel, x_new[new], regions.mapped(itemgetter(new)), y[shown], name)
        if 0 < len(shown) < old.sum():
            first, last = x[shown[0]], x_new[new[-1]]
            panel.set_xlim(first, last + (last - first) / 30)
        label_times(panel, x[shown], past.times.take(shown), past.steps[shown], len(panels) == 1)
        panel.set(xlabel=style.text(record.time), ylabel=style.text(fit.response.name, 40))
        if past.series.names:
            panel.set_title(style.text(past.series.title(code), 34), fontsize="medium", loc="left")
    return canvas.finished()


def _responses(record: BacktestRecord, fit: Fit) -> Floats:
    """The series' response, on the scale that was asked for."""
    table = record.past.lagged(record.past.table, record.horizons[0])
    if fit.response is fit.response.as_fitted:
        return fit.encoder.response(table)
    return table[fit.response.name].values


def _positions(past: Past, coming: Coming) -> tuple[Any, Any]:
    """Where the rows of the past and the new rows stand on the horizontal axis."""
    if past.times.coded:
        return past.steps, past.n_steps - 1 + coming.ahead
    times = coming.times
    if times is None:
        usual_gap = np.diff(past.of_steps(past.times).values).mean()
        times = replace(past.times, values=past.times.values[-1] + usual_gap * coming.ahead)
    return style.axis_values(past.times), style.axis_values(times)


def _draw_band(ax: Any, x: Any, regions: Intervals, y: Floats, name: str) -> None:
    """Draw regions as a band, or as bars if there is only one, or several at a time."""
    ends = np.array([regions.lower, regions.upper])
    limits = y_limits(np.r_[y, regions.centres], regions.centres, ends)
    lower, upper = np.clip(ends, *limits)
    if len(np.unique(x)) == len(x) > 1:
        ax.fill_between(x, lower, upper, color=style.BLUE, alpha=0.2, lw=0, label=name)
        ax.plot(x, regions.centres, color=style.BLUE, lw=1.2, label="forecast")
    else:
        style.interval_bars(ax, x, lower, upper, limits, name)
        ax.plot(x, regions.centres, ".", color=style.BLUE, label="forecast")
    ax.set_ylim(limits)
