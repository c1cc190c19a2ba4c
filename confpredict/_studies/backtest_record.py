"""What a backtest found, and the same as plain data for a pickle.

No private class appears in it, so modules can move. docs/contributing.md lists the fields.
"""

from dataclasses import asdict, dataclass, replace
from typing import Any

import numpy as np

from .._arrays import Floats, Shape
from .._errors import ConformalError, shown
from .._frames.columns import Column
from .._frames.stored import restore_table, store_table
from .._frames.table import Table
from .._responses.intervals import Intervals
from .adaptation import AdaptationState, Forecast
from .backtest_past import Past, Series
from .backtest_refits import ForecastHistory

FORMAT_VERSION = 4
_SETTINGS = ("time", "start", "window", "horizon", "adapt", "gammas", "counter", "warnings")
_ARRAYS = ("steps", "horizons", "y", "complete", "masses")


@dataclass(frozen=True)
class BacktestRecord:
    """A backtest's forecasts before and after adapting, with its settings and warnings."""

    past: Past
    history: ForecastHistory
    ends: Floats  # (n, 2), as adapted
    states: dict[int, AdaptationState]  # by horizon
    time: str  # its name
    start: int  # the number of rows in the first fit
    window: int | None
    horizon: int | tuple[int, ...]  # a tuple if a list was given
    adapt: float
    gammas: dict[int, float]  # the step size that `adapt` came to at each horizon
    counter: tuple[str, float] | None  # a predictor that counts the steps, and its last value
    warnings: list[str]

    @property
    def horizons(self) -> tuple[int, ...]:
        return tuple(self.states)

    @property
    def lists_horizons(self) -> bool:
        """Whether horizon= was a list, even of one."""
        return isinstance(self.horizon, tuple)

    @property
    def by_step(self) -> bool:
        """Whether a new row's answer depends on how far ahead it lies, or in which series."""
        return self.lists_horizons or bool(self.past.lags or self.past.series.names)

    def at(self, horizon: int) -> "BacktestRecord":
        """The record with the forecasts of one horizon only. Its settings stay."""
        rows = np.flatnonzero(self.history.horizons == horizon)
        return replace(self, history=self.history.take(rows), ends=self.ends[rows])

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
            "adaptations": {horizon: asdict(state) for horizon, state in self.states.items()},
            "past": self.past.stored(),
        }

    @classmethod
    def restored(cls, stored: dict[str, Any], by: tuple[str, ...]) -> "BacktestRecord":
        """The record in a pickled state, whose fits have the groups `by`."""
        version: Any = stored.get("format_version")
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
        if version < 4:  # they had one horizon, and kept only the rows that were forecast
            horizon = stored["horizon"]
            stored = stored | {
                "horizons": np.full(len(rows), horizon),
                "gammas": {horizon: stored["gamma"]},
                "adaptations": {horizon: stored["adaptation"]},
            }
            no_columns = Table.of({}, rows.index)
            past = Past(no_columns, rows["time"], stored["steps"], Series.single(len(rows)), ())
        else:
            past = Past.restored(stored["past"])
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
        states = {key: AdaptationState(**each) for key, each in stored["adaptations"].items()}
        return cls(past, history, stored["ends"], states, **settings)
