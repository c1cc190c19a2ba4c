"""The colours and labels that the figures share."""

import textwrap
from typing import Any

import numpy as np
from matplotlib.ticker import FixedLocator, MaxNLocator

from .._arrays import Ints
from .._calibration.levels import Level, percent
from .._fit.fit import Fit
from .._frames.columns import Column
from .._report.cells import one_line

# From Okabe and Ito's palette, which readers with colour blindness can tell apart.
BLUE, VERMILION, GREY = "#0072B2", "#D55E00", "#555555"
PALETTE = (BLUE, VERMILION, "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
_CROWDED, _MOST_POINTS = 1_000, 5_000


def text(words: Any, width: int = 70) -> str:
    """The user's words for matplotlib, which reads $...$ as mathematics."""
    lines = textwrap.wrap(one_line(words), width, max_lines=3, placeholder=" ...")
    return "\n".join(lines).replace("$", r"\$")


def region_name(fit: Fit, level: Level | None = None) -> str:
    kind = "prediction" if fit.level.confidence is None else "tolerance"
    one_sided = fit.shape in ("upper", "lower")
    noun = f"{fit.shape} {kind} bound" if one_sided else f"{kind} interval"
    return f"{percent(1 - (level or fit.level).alpha)} {noun}"


def axis_values(column: Column) -> Any:
    """Numbers as they are, and dates as their own clocks show them."""
    if column.kind != "date":
        return column.values
    return column.to_series().dt.tz_localize(None).to_numpy()


def thinned(count: int) -> Ints:
    """The positions of as many points as a figure can show."""
    if count <= _MOST_POINTS:
        return np.arange(count)
    return np.sort(np.random.default_rng(0).choice(count, _MOST_POINTS, replace=False))


def scatter(
    ax: Any,
    x: Any,
    y: Any,
    name: str | None = None,
    pale: Any = False,
    colour: str = GREY,
    faint: bool = False,
) -> None:
    """`pale` marks the rows at other levels; `faint` puts all in the background."""
    size, alpha = (6, 0.5) if len(x) > _CROWDED else (12, 0.65)
    pale, look = np.broadcast_to(pale, len(x)), {"s": size, "color": colour, "lw": 0}
    ax.scatter(x[~pale], y[~pale], alpha=0.25 if faint else alpha, label=name, **look)
    if pale.any():
        ax.scatter(x[pale], y[pale], alpha=0.16, label="at other levels", **look)


def share_ticks(ax: Any) -> None:
    """For an axis of shares, which room for the legend must not carry past 1."""
    ticks = np.array(MaxNLocator(6, steps=[1, 2, 5, 10]).tick_values(*ax.get_ylim()))
    ax.yaxis.set_major_locator(FixedLocator(ticks[(ticks >= 0) & (ticks <= 1 + 1e-9)].tolist()))


def tick_labels(ax: Any, labels: list[str]) -> None:
    slanted = sum(map(len, labels)) > 60
    style = {"rotation": 40, "ha": "right"} if slanted else {}
    ax.set_xticks(range(len(labels)), [text(name, 24) for name in labels], **style)
    ax.set_xlim(-0.6, len(labels) - 0.4)
