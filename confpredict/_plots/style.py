"""The colours and labels that the figures share."""

import textwrap
from typing import Any

import numpy as np
from matplotlib.ticker import FixedLocator, MaxNLocator

from .._arrays import Ints, Shape
from .._calibration.levels import Level, percent
from .._fit.fit import Fit
from .._frames.columns import Column
from .._report.formatting import one_line

# From Okabe and Ito's palette, which readers with colour blindness can tell apart.
BLUE = "#0072B2"
VERMILION = "#D55E00"
PALETTE = (BLUE, VERMILION, "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
GREY = "#555555"
_CROWDED = 1_000  # more points than this are drawn smaller and lighter
_MOST_POINTS = 5_000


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
    return f"{percent(1 - (level or fit.level).alpha)} {noun}"


def axis_values(column: Column) -> Any:
    """Numbers as they are, and dates as their own clocks show them."""
    if column.kind != "date":
        return column.values
    return column.to_series().dt.tz_localize(None).to_numpy()


def thinned(n_points: int) -> Ints:
    """The positions of as many points as a figure can show: all, or a fixed random sample."""
    if n_points <= _MOST_POINTS:
        return np.arange(n_points)
    return np.sort(np.random.default_rng(0).choice(n_points, _MOST_POINTS, replace=False))


def scatter(
    ax: Any,
    x: Any,
    y: Any,
    name: str | None = None,
    at_other_levels: Any = False,
    colour: str = GREY,
    faint: bool = False,
) -> None:
    """Draw points. Those that the mask `at_other_levels` marks are pale, with their own key.

    `faint` puts the rest in the background too.
    """
    crowded = len(x) > _CROWDED
    alpha = 0.5 if crowded else 0.65
    look = {"s": 6 if crowded else 12, "color": colour, "lw": 0}
    pale = np.broadcast_to(at_other_levels, len(x))
    ax.scatter(x[~pale], y[~pale], alpha=0.25 if faint else alpha, label=name, **look)
    if pale.any():
        ax.scatter(x[pale], y[pale], alpha=0.16, label="at other levels", **look)


def share_ticks(ax: Any) -> None:
    """Fix the vertical ticks within [0, 1], as room for the legend may carry the axis past 1."""
    ticks = np.array(MaxNLocator(6, steps=[1, 2, 5, 10]).tick_values(*ax.get_ylim()))
    ax.yaxis.set_major_locator(FixedLocator(ticks[(ticks >= 0) & (ticks <= 1 + 1e-9)].tolist()))


def tick_labels(ax: Any, labels: list[str]) -> None:
    """Label the places 0, 1, ... of the horizontal axis, at a slant if the labels are long."""
    slanted = sum(map(len, labels)) > 60
    look = {"rotation": 40, "ha": "right"} if slanted else {}
    ax.set_xticks(range(len(labels)), [text(name, 24) for name in labels], **look)
    ax.set_xlim(-0.6, len(labels) - 0.4)
