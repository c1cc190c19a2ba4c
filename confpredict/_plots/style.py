"""The colours and labels that the figures share."""

import textwrap
from typing import Any

import numpy as np

from .._arrays import Ints
from .._calibrated import Calibrated
from .._ranks import percent
from .._report.cells import one_line

# From Okabe and Ito's palette, which readers with colour blindness can tell apart.
BLUE, VERMILION, GREY = "#0072B2", "#D55E00", "#555555"
_MOST_POINTS = 5_000


def text(words: Any, width: int = 70) -> str:
    """The user's words for matplotlib, which reads $...$ as mathematics."""
    lines = textwrap.wrap(one_line(words), width, max_lines=3, placeholder=" ...")
    return "\n".join(lines).replace("$", r"\$")


def region_name(model: Calibrated) -> str:
    kind = "prediction" if model.level.confidence is None else "tolerance"
    one_sided = model.shape in ("upper", "lower")
    noun = f"{model.shape} {kind} bound" if one_sided else f"{kind} interval"
    return f"{percent(1 - model.level.alpha)} {noun}"


def thinned(count: int) -> Ints:
    """The positions of as many points as a figure can show."""
    if count <= _MOST_POINTS:
        return np.arange(count)
    return np.sort(np.random.default_rng(0).choice(count, _MOST_POINTS, replace=False))


def scatter(ax: Any, x: Any, y: Any, total: int, name: str | None = None) -> None:
    """`total` is the number of rows, of which `x` and `y` may be a sample."""
    if name and total > len(x):
        name = f"{len(x):,} of the {total:,} {name}"
    many = len(x) > 1000
    ax.scatter(x, y, s=5 if many else 12, color=GREY, alpha=0.3 if many else 0.55, lw=0, label=name)


def tick_labels(ax: Any, labels: list[str]) -> None:
    slanted = sum(map(len, labels)) > 60
    style = {"rotation": 40, "ha": "right"} if slanted else {}
    ax.set_xticks(range(len(labels)), [text(name, 24) for name in labels], **style)
    ax.set_xlim(-0.6, len(labels) - 0.4)
