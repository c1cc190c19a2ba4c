"""Figures. This package, and so matplotlib, loads at the first call of `plot`."""

import math
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from .._errors import ConformalError, check_choice, shown, warns_once
from .._fit.fit import Fit
from .band import draw_band
from .coverage import draw_calibration, draw_coverage
from .legend import add_legend
from .overview import draw_overview
from .plausibility import draw_plausibility
from .terms import count_panels, draw_terms

# Each kind's function, and the options that it uses.
_KINDS: dict[str, tuple[Any, tuple[str, ...]]] = {
    "band": (draw_band, ("x", "by", "newdata", "test", "levels", "back_transform")),
    "plausibility": (draw_plausibility, ("newdata",)),
    "calibration": (draw_calibration, ("test",)),
    "coverage": (draw_coverage, ("x", "test", "by")),
    "overview": (draw_overview, ()),
    "terms": (draw_terms, ()),
}


@warns_once
def draw(fit: Fit, kind: str, ax: Any, **options: Any) -> Figure:
    """One kind of figure, on the user's axes or on new ones. An option that is None is unset."""
    check_choice("kind", kind, list(_KINDS))
    function, used = _KINDS[kind]
    for name, value in options.items():
        if value is not None and name not in used:
            raise _unused_option(name, kind)
    n_panels = _count_panels(fit, kind)
    axes: list[Any] = _new_axes(n_panels) if ax is None else list(np.ravel(ax))
    if len(axes) != n_panels or not all(isinstance(each, Axes) for each in axes):
        raise ConformalError(
            f"kind={kind!r} needs {n_panels} matplotlib Axes as ax, not {shown(ax)}."
        )
    try:
        function(fit, *axes, **{name: options.get(name) for name in used})
    except Exception:
        if ax is None:
            plt.close(axes[0].figure)
        raise
    for each in axes:
        each.spines[["top", "right"]].set_visible(False)
        add_legend(each)
    return axes[0].figure.figure  # the whole figure, also when the axes are in a subfigure


def _unused_option(name: str, kind: str) -> ConformalError:
    kinds = " or ".join(repr(other) for other, (_, used) in _KINDS.items() if name in used)
    typed = "level= or alpha=" if name == "levels" else f"{name}="
    return ConformalError(f"{typed} has no effect on kind={kind!r}. It is for kind={kinds}.")


def _count_panels(fit: Fit, kind: str) -> int:
    if kind == "terms":
        return count_panels(fit)
    return 4 if kind == "overview" else 1


def _new_axes(n_panels: int) -> list[Axes]:
    """The axes of a new figure, in a grid that is about square."""
    n_columns = math.ceil(math.sqrt(n_panels))
    n_rows = math.ceil(n_panels / n_columns)
    size = (6.4, 4.4) if n_panels == 1 else (4.5 * n_columns, 3.5 * n_rows)
    figure = plt.figure(figsize=size, layout="constrained")
    return [figure.add_subplot(n_rows, n_columns, place + 1) for place in range(n_panels)]
