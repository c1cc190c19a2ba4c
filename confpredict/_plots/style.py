"""The colours and labels that the figures share."""

import textwrap
from typing import Any

import numpy as np
from matplotlib.colors import to_rgb
from matplotlib.ticker import FixedLocator, MaxNLocator

from .._arrays import Floats, Ints, Mask, Shape
from .._calibration.levels import Level, percent
from .._fit.fit import Fit
from .._frames.columns import Column
from .._report.formatting import one_line

# From Okabe and Ito's palette, which readers with colour blindness can tell apart.
BLUE = "#0072B2"
VERMILION = "#D55E00"
PALETTE = (BLUE, VERMILION, "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
AMBER = PALETTE[4]
GREY = "#555555"
_BAR_PALENESS = 0.72  # the share of white
_MARGIN = 0.06  # above and below, as a share of what is drawn
_CROWDING = (300, 1_500)  # between these numbers, points become smaller and lighter
MOST_POINTS = 5_000


def text(words: Any, width: int = 70) -> str:
    """The user's words, wrapped, and escaped since matplotlib reads $...$ as mathematics."""
    lines = textwrap.wrap(one_line(words), width, max_lines=3, placeholder=" ...")
    return "\n".join(lines).replace("$", r"\$")


def region_name(fit: Fit, level: Level | None = None, shape: Shape | None = None) -> str:
    """A legend entry such as '90% prediction interval' or '95% upper tolerance bound'."""
    kind = "prediction" if fit.level.confidence is None else "tolerance"
    shape = shape or fit.shape
    one_sided = shape in ("upper", "lower")
    noun = f"{shape} {kind} bound" if one_sided else f"{kind} interval"
    if fit.spec.labels:
        noun = f"{kind} set"
    if fit.level.future is not None:
        noun += f" for {fit.level.future}"
    return f"{percent(1 - (level or fit.level).alpha)} {noun}"


def axis_values(column: Column) -> Any:
    """Numbers as they are, and dates as their own clocks show them."""
    if column.kind != "date":
        return column.values
    return column.to_series().dt.tz_localize(None).to_numpy()


def thinned(n_points: int, most: int = MOST_POINTS) -> Ints:
    """The positions of as many points as a figure can show: all, or a fixed random sample."""
    if n_points <= most:
        return np.arange(n_points)
    return np.sort(np.random.default_rng(0).choice(n_points, most, replace=False))


def some_of(n_drawn: int, n_rows: int, rows: str) -> str:
    """'235 training rows', or '5,000 of the 20,190 training rows' if they were thinned."""
    if n_drawn == n_rows:
        return f"{n_rows:,} {rows}"
    return f"{n_drawn:,} of the {n_rows:,} {rows}"


def limits(heights: Floats) -> tuple[float, float]:
    """The range of an axis: that of the finite heights, with a margin."""
    finite = heights[np.isfinite(heights)]
    margin = _MARGIN * (np.ptp(finite) or abs(finite[0]) or 1.0)
    return finite.min() - margin, finite.max() + margin


def scatter(
    ax: Any, x: Any, y: Any, name: str | None = None, colour: str = GREY, faint: bool = False
) -> None:
    """Draw points. `faint` puts them in the background."""
    alpha = np.interp(len(x), _CROWDING, (0.65, 0.5))
    size = np.interp(len(x), _CROWDING, (12, 6))
    ax.scatter(x, y, size, color=colour, alpha=0.25 if faint else alpha, lw=0, label=name)


def curve(ax: Any, x: Any, y: Floats, outside: Mask, **look: Any) -> None:
    """Draw a line through made-up rows, dotted where they lie outside the data."""
    ax.plot(x, np.where(outside, np.nan, y), **look)
    if outside.any():
        joined = np.convolve(outside, np.ones(3))[1:-1] > 0  # so that the two parts meet
        dotted = look | {"ls": ":", "label": "outside the data at these values"}
        ax.plot(x, np.where(joined, y, np.nan), **dotted)


def crosses(ax: Any, x: Any, y: Any, name: str, colour: str = VERMILION) -> None:
    """Draw the rows that their intervals missed."""
    ax.scatter(x, y, 22, color=colour, marker="x", lw=1.2, zorder=3, label=name)


def interval_bars(
    ax: Any,
    x: Any,
    lower: Floats,
    upper: Floats,
    within: tuple[float, float],
    name: str,
    depth: int = 0,
) -> None:
    """Draw each row's own interval as a bar. An open side runs to the edge of the axes.

    The bars are darker for each of the `depth` wider ones under them. They are opaque, since
    they overlap.
    """
    colour = 1 - (1 - np.array(to_rgb(BLUE))) * (1 - _BAR_PALENESS ** (depth + 1))
    width = np.interp(len(x), _CROWDING, (1.6, 0.8))
    lower, upper = np.clip([lower, upper], *within)
    ax.vlines(x, lower, upper, [colour], lw=width, label=name, zorder=0)


def share_ticks(ax: Any) -> None:
    """Fix the vertical ticks within [0, 1], as room for the legend may carry the axis past 1."""
    ticks = np.array(MaxNLocator(6, steps=[1, 2, 5, 10]).tick_values(*ax.get_ylim()))
    ax.yaxis.set_major_locator(FixedLocator(ticks[(ticks >= 0) & (ticks <= 1 + 1e-9)].tolist()))


def whole_ticks(ax: Any, x: Floats) -> None:
    """Keep the horizontal ticks whole, if the values are: ages or years, say."""
    if x.dtype.kind in "if" and np.array_equal(x, np.round(x), equal_nan=True):
        ax.xaxis.set_major_locator(MaxNLocator("auto", steps=[1, 2, 5, 10], integer=True))


def outcome_ticks(axis: Any, fit: Fit) -> None:
    """Name 0, 1, ... on an axis of the response, if they stand for labels."""
    labels = fit.response.labels
    if labels:
        axis.set_ticks(range(len(labels)), [text(label, 16) for label in labels])


def tick_labels(ax: Any, labels: list[str]) -> None:
    """Label the places 0, 1, ... of the horizontal axis, at a slant if the labels are long."""
    slanted = sum(map(len, labels)) > 60
    look = {"rotation": 40, "ha": "right"} if slanted else {}
    ax.set_xticks(range(len(labels)), [text(name, 24) for name in labels], **look)
    ax.set_xlim(-0.6, len(labels) - 0.4)
