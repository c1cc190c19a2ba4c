"""Figures. This package, and so matplotlib, loads at the first call of `plot`."""

from typing import Any

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from .._errors import ConformalError, check_choice, shown
from .._fit.fit import Fit
from .band import band
from .coverage import calibration, coverage
from .legend import add_legend
from .overview import overview
from .plausibility import plausibility
from .terms import panels, terms

# Each kind's function, and the options that it uses.
_KINDS: dict[str, tuple[Any, tuple[str, ...]]] = {
    "band": (band, ("x", "by", "newdata", "test", "levels", "back_transform")),
    "plausibility": (plausibility, ("newdata",)),
    "calibration": (calibration, ("test",)),
    "coverage": (coverage, ("x", "test", "by")),
    "overview": (overview, ()),
    "terms": (terms, ()),
}


def draw(fit: Fit, kind: str, ax: Any, **options: Any) -> Figure:
    check_choice("kind", kind, list(_KINDS))
    function, used = _KINDS[kind]
    for name, value in options.items():
        if value is not None and name not in used:
            able = " or ".join(repr(other) for other, (_, known) in _KINDS.items() if name in known)
            name = "level= or alpha=" if name == "levels" else f"{name}="
            raise ConformalError(f"{name} has no effect on kind={kind!r}. It is for kind={able}.")
    count = panels(fit) if kind == "terms" else 4 if kind == "overview" else 1
    given = ax is not None
    if not given:
        ax = _new_axes(count)
    axes = list(np.ravel(ax))
    if len(axes) != count or not all(isinstance(each, Axes) for each in axes):
        raise ConformalError(f"kind={kind!r} needs {count} matplotlib Axes as ax, not {shown(ax)}.")
    try:
        function(fit, *axes, **{name: options.get(name) for name in used})
    except Exception:
        if not given:
            plt.close(axes[0].figure)
        raise
    for each in axes:
        each.spines[["top", "right"]].set_visible(False)
        add_legend(each)
    return axes[0].figure.figure


def _new_axes(count: int) -> list[Axes]:
    """In a grid that is about square."""
    columns = int(np.ceil(np.sqrt(count)))
    rows = -(-count // columns)
    size = (6.4, 4.4) if count == 1 else (4.5 * columns, 3.5 * rows)
    figure = plt.figure(figsize=size, layout="constrained")
    return [figure.add_subplot(rows, columns, place + 1) for place in range(count)]
