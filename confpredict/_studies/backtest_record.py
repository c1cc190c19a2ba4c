"""What a backtest found, and the same as plain data for a pickle.

No private class appears in it, so modules can move. docs/contributing.md lists the fields.
"""

from dataclasses import asdict, dataclass
from typing import Any

from .._arrays import Floats, Shape
from .._errors import ConformalError, shown
from .._frames.columns import Column
from .._frames.stored import restore_table, store_table
from .._frames.table import Table
from .._responses.intervals import Intervals
from .adaptation import AdaptationState, Forecast
from .backtest_refits import ForecastHistory, Series

FORMAT_VERSION = 3
_SETTINGS = ("time", "start", "window", "horizon", "adapt", "gamma", "counter", "warnings")
_ARRAYS = ("steps", "y", "complete", "masses")


@dataclass(frozen=True)
class BacktestRecord:
    """A backtest's forecasts before and after adapting, with its settings and warnings."""

    history: ForecastHistory
    ends: Floats  # (n, 2), as adapted
    state: AdaptationState
    time: str  # its name
    start: int  # the number of rows in the first fit
    window: int | None
    horizon: int
    adapt: float
    gamma: float  # the step size that `adapt` came to
    counter: tuple[str, float] | None  # a predictor that counts the steps, and its last value
    warnings: list[str]

    def intervals(self, shape: Shape, adapted: bool = True) -> Intervals:
        """The regions of the rows that were forecast, on the scale of the left side."""
        plain = self.history.plain
        lower, upper = (self.ends if adapted else plain.ends).T
        return Intervals(plain.fit, lower, upper, shape)

    def stored(self) -> dict[str, Any]:
        history = self.history
        groups = Column("factor", history.groups, tuple(history.group_labels))
        rows = {"time": history.times, "group": groups, "series": history.series.labels}
        return {
            "format_version": FORMAT_VERSION,
            **{name: getattr(self, name) for name in _SETTINGS},
            **{name: getattr(history, name) for name in _ARRAYS},
            "rows": store_table(Table.of(rows, history.index)),
            "series_names": history.series.names,
            "left_columns": store_table(history.left_columns),
            "plain": history.plain._asdict(),
            "ends": self.ends,
            "adaptation": asdict(self.state),
        }

    @classmethod
    def restored(cls, stored: dict[str, Any], by: tuple[str, ...]) -> "BacktestRecord":
        """The record in a pickled state, whose fits have the groups `by`."""
        version = stored.get("format_version")
        if version not in range(1, FORMAT_VERSION + 1):
            raise ConformalError(
                f"This backtest is stored in format {shown(version)}, and this release of "
                f"confpredict reads formats up to {FORMAT_VERSION}. Upgrade confpredict."
            )
        rows = restore_table(stored["rows"])
        if version == 1:  # it took the full step at any horizon
            stored = stored | {"gamma": stored["adapt"], "counter": None}
            left_columns = Table.of({}, rows.index)
        else:
            left_columns = restore_table(stored["left_columns"])
        if version in (1, 2):  # they told series apart only by by=
            series = Series(by, rows["group"])
        else:
            series = Series(stored["series_names"], rows["series"])
        history = ForecastHistory(
            rows.index,
            rows["time"],
            plain=Forecast(**stored["plain"]),
            groups=rows["group"].values,
            left_columns=left_columns,
            series=series,
            group_labels=list(rows["group"].levels),
            **{name: stored[name] for name in _ARRAYS},
        )
        settings = {name: stored[name] for name in _SETTINGS}
        return cls(history, stored["ends"], AdaptationState(**stored["adaptation"]), **settings)
