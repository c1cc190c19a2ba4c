"""The axes that a figure is drawn on: the user's, or new ones."""

import math
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from .._errors import ConformalError, shown
from . import style
from .legend import add_legend, add_legend_below

#: With more groups than this, a panel would be too small to read.
MOST_PANELS = 36
_ONE_PANEL = (6.4, 4.4)  # inches
_OWN_PANEL = (4.5, 3.5)
_GROUP_PANEL = (3.2, 2.7)
_LETTERS_AN_INCH = 15  # of a caption


class Canvas:
    """The axes of one figure. A kind of figure asks for them once it knows how many it needs."""

    def __init__(self, kind: str, ax: Any) -> None:
        self._kind = kind
        self._given = ax
        self._axes: list[Any] = []
        self._of_groups = False
        self._shares_limits = False
        #: Sentences to print above the figure, each on a line of its own.
        self.caption: list[str] = []

    @property
    def n_given(self) -> int:
        """How many axes the user gave."""
        return 0 if self._given is None else np.size(self._given)

    def axes(self, n_panels: int, size: tuple[float, float] = _OWN_PANEL) -> list[Any]:
        """Axes with scales and legends of their own."""
        if self._given is None:
            self._axes = _new_axes(n_panels, size)
            return self._axes
        given = list(np.ravel(self._given))
        if len(given) != n_panels or not all(isinstance(each, Axes) for each in given):
            raise ConformalError(
                f"kind={self._kind!r} needs {n_panels} matplotlib Axes as ax, not "
                f"{shown(self._given)}."
            )
        self._axes = given
        return given

    def panels(self, n_groups: int, own_scales: bool = False) -> list[Any]:
        """Axes for some groups, which will have one legend, and by default the same scales."""
        self._shares_limits = n_groups > 1 and not own_scales
        self._of_groups = n_groups > 1
        return self.axes(n_groups, _OWN_PANEL if n_groups <= 2 else _GROUP_PANEL)

    def discard(self) -> None:
        """Close a new figure that could not be finished."""
        if self._given is None and self._axes:
            plt.close(self._axes[0].figure)

    def finished(self) -> Figure:
        """The whole figure, with its caption and legends."""
        first = self._axes[0]
        figure = first.figure.figure  # also when the axes are in a subfigure
        for ax in self._axes:
            ax.spines[["top", "right"]].set_visible(False)
        if self._shares_limits:
            _share_limits(self._axes)
        if self._of_groups and self._given is None:
            _label_outer(self._axes)
            caption = self._caption_text(figure.get_figwidth())
            figure.suptitle(caption, fontsize="small", x=0.01, ha="left")
            add_legend_below(figure)
            return figure

        if self.caption:
            inches = figure.get_figwidth() * first.get_position().width
            title = f"{self._caption_text(inches)}\n{first.get_title('left')}".strip()
            first.set_title(title, fontsize="small", loc="left")
        for ax in [first] if self._of_groups else self._axes:
            add_legend(ax)
        if self._shares_limits:
            _share_limits(self._axes)
        return figure

    def _caption_text(self, inches: float) -> str:
        width = max(40, int(_LETTERS_AN_INCH * inches))
        return "\n".join(style.text(line, width) for line in self.caption if line)


def grid_shape(n_panels: int) -> tuple[int, int]:
    """The rows and columns of a grid that is about square. Up to three panels stand in a row."""
    n_columns = n_panels if n_panels <= 3 else math.ceil(math.sqrt(n_panels))
    return math.ceil(n_panels / n_columns), n_columns


def _new_axes(n_panels: int, size: tuple[float, float]) -> list[Axes]:
    """The axes of a new figure. With several panels, each takes about `size` inches."""
    n_rows, n_columns = grid_shape(n_panels)
    width, height = size
    inches = _ONE_PANEL if n_panels == 1 else (width * n_columns, height * n_rows + 0.7)
    figure = plt.figure(figsize=inches, layout="constrained")
    return [figure.add_subplot(n_rows, n_columns, place + 1) for place in range(n_panels)]


def _share_limits(axes: list[Any]) -> None:
    """Give all the axes the widest of their ranges."""
    x_limits = [ax.get_xlim() for ax in axes]
    y_limits = [ax.get_ylim() for ax in axes]
    for ax in axes:
        ax.set_xlim(np.min(x_limits), np.max(x_limits))
        ax.set_ylim(np.min(y_limits), np.max(y_limits))


def _label_outer(axes: list[Any]) -> None:
    """Keep the names of the axes only at the left of the grid, and at the foot of each column."""
    _, n_columns = grid_shape(len(axes))
    for place, ax in enumerate(axes):
        if place % n_columns:
            ax.set_ylabel("")
        if place + n_columns < len(axes):
            ax.set_xlabel("")
