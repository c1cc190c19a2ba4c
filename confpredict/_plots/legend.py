"""A legend in a clear strip at the top of the axes, where it covers no data.

Inside the axes it is never cut off, whatever the layout of the user's figure.
"""

from typing import Any

_MOST_ROOM = 0.5  # of the axes' height
_CLEARANCE = 1.15  # the strip over the legend's height, as a later layout may shrink the axes
_ENTRY_INCHES = 1.9
_LOOK = {
    "loc": "upper left",
    "fontsize": "small",
    "frameon": False,
    "borderpad": 0,
    "borderaxespad": 0.3,
    "columnspacing": 1.2,
    "handletextpad": 0.5,
    "handlelength": 1.6,
}


def add_legend(ax: Any) -> None:
    """Add a legend with each label once, and raise the top of the axes to make room for it.

    Call it last, once the limits and the labels are set.
    """
    entries = _entries([ax])
    if not entries:
        return
    figure = ax.figure.figure
    if figure.get_layout_engine() is not None:
        figure.get_layout_engine().execute(figure)
    room = ax.get_window_extent()
    for n_columns in range(len(entries), 0, -1):  # as many as fit across
        legend = ax.legend(entries.values(), entries, ncols=n_columns, **_LOOK)
        box = legend.get_window_extent()
        if box.x1 <= room.x1:
            break
    legend.set_in_layout(False)
    share = min(_MOST_ROOM, _CLEARANCE * (room.y1 - box.y0) / room.height)
    bottom, top = ax.get_ylim()
    ax.set_ylim(bottom, bottom + (top - bottom) / (1 - share))


def add_legend_below(figure: Any) -> None:
    """Add one legend for all the panels of a figure of our own, under them."""
    entries = _entries(figure.axes)
    if entries:
        n_columns = int(figure.get_figwidth() / _ENTRY_INCHES)
        look = _LOOK | {"loc": "outside lower center", "borderaxespad": 0.6}
        figure.legend(entries.values(), entries, ncols=n_columns, **look)


def _entries(axes: list[Any]) -> dict[str, Any]:
    """The first handle of each label."""
    entries: dict[str, Any] = {}
    for ax in axes:
        for handle, label in zip(*ax.get_legend_handles_labels(), strict=True):
            entries.setdefault(label, handle)
    return entries
