"""The public face of a backtest."""

from typing import TYPE_CHECKING, Any, NoReturn

import numpy as np
import pandas as pd

from .._advice.arguments import refuse_arguments
from .._errors import ConformalError, check_choice, listing, shown, warns_once
from .._fit.answers import as_table
from .._fit.fit import Fit
from .._report.render import Summary
from .._responses.intervals import Intervals
from .._results.results import ConformalResults
from .backtest_coming import Coming, coming_rows
from .backtest_forecasts import forecasts
from .backtest_record import BacktestRecord
from .backtest_scale import OnScale
from .backtest_summary import summarise

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Backtest:
    """What `backtest` returns. No call changes it, and it can be pickled.

    A pickle holds the table, the columns that the fits read, and every column of the rows in the
    last fit.

    Examples
    --------
    >>> from confpredict import backtest
    >>> run = backtest("y ~ 1", {"y": [4, 6, 5, 5, 9, 5]}, start=3, alpha=0.25)
    >>> run.table[["fit", "y", "covered"]]
       fit    y  covered
    3  5.0  5.0     True
    4  5.0  9.0    False
    5  5.8  5.0     True
    """

    __slots__ = ("__weakref__", "_latest", "_record")

    def __init__(self, record: BacktestRecord, latest: dict[int, ConformalResults]) -> None:
        self._record = record
        self._latest = latest  # each horizon's fit to the latest rows

    @property
    def _first(self) -> ConformalResults:
        """One of those fits, for what they all share."""
        return self._latest[self._record.horizons[0]]

    @property
    def _fit(self) -> Fit:
        return self._first._fit

    @property
    def table(self) -> pd.DataFrame:
        """``fit``, ``lower``, ``upper``, ``y`` and ``covered`` of each row that was forecast.

        Rows are in order of time, under the data's index, on the scale of the formula's left
        side. ``covered`` is missing where the response or a predictor is. With a list of horizons
        each row stands once for each, and a first column, ``horizon``, says which.
        """
        history = self._record.history
        intervals = self._record.intervals(self._fit.shape)
        verdicts = intervals.covers(np.where(history.complete, history.y, np.nan))
        table = intervals.frame(history.index).assign(y=history.y.copy(), covered=verdicts.column())
        if self._record.lists_horizons:
            table.insert(0, "horizon", history.horizons.copy())
        return table

    @property
    def coverage(self) -> float:
        """The share of outcomes that were covered, weighted by any ``sampling_weights``."""
        history = self._record.history
        covered = self._record.intervals(self._fit.shape).covers(history.y).covered
        return float(np.average(covered, weights=history.masses * history.scored))

    @warns_once
    def intervals(
        self,
        newdata: Any = None,
        *,
        back_transform: bool = False,
        trials: Any = None,
        **unknown: NoReturn,
    ) -> pd.DataFrame:
        """Intervals for what comes next, from a fit to the latest rows and the adaptation so far.

        Each row gets the width of its own horizon, and its lags from the series. Its time tells
        how far ahead it lies. Rows beyond the longest horizon get a warning, or with lags an error.

        Parameters
        ----------
        newdata : DataFrame, dict, list of dicts or Series
            May be left out when the formula has no predictors. With lags or a list of horizons,
            it needs no predictor that counts steps or cycles, and the default is each step to come.
        back_transform, trials : optional
            As for `ConformalResults.intervals`.

        Returns
        -------
        DataFrame
            ``fit``, ``lower`` and ``upper``, a row for each input row, with its index.

        Examples
        --------
        >>> from confpredict import backtest
        >>> series = {"t": range(40), "y": [t + t * t % 5 for t in range(40)]}
        >>> backtest("y ~ t", series).intervals({"t": [40]}).round()
            fit  lower  upper
        0  42.0   40.0   45.0
        """
        for name in ("alpha", "level", "shape"):
            if name in unknown:
                raise ConformalError(
                    f"{name}= cannot change after a backtest, which adapted to its own. Pass it "
                    "to backtest()."
                )
        refuse_arguments("intervals", unknown, self.intervals)
        if newdata is None and not self._record.by_step:
            if self._fit.spec.input_columns:
                raise ConformalError(
                    "intervals needs newdata with the predictors of the steps to come, or a "
                    "backtest with a list of horizons. The intervals of past steps are in .table."
                )
            newdata = as_table(None)
        coming, intervals = self._forecasts(newdata, back_transform, trials)
        return intervals.frame(coming.table.index)

    def _forecasts(
        self, newdata: Any, back_transform: Any, trials: Any
    ) -> tuple[Coming, Intervals]:
        """The user's rows, or else those of the next steps, with their regions."""
        record = self._record
        fits = {horizon: results._fit for horizon, results in self._latest.items()}
        coming = coming_rows(record, self._fit, newdata)
        return coming, forecasts(record, fits, coming, back_transform, trials)

    def summary(self, *, back_transform: bool = False, **unknown: NoReturn) -> Summary:
        """Coverage overall, by horizon and by period, with and without the adaptation.

        Parameters
        ----------
        back_transform : bool, default False
            Give the widths and the scores on the response's original scale.

        Returns
        -------
        Summary

        Examples
        --------
        >>> from confpredict import backtest
        >>> series = {"t": range(40), "y": [t + t * t % 5 for t in range(40)]}
        >>> "long-run rate" in backtest("y ~ t", series).summary().as_text()
        True
        """
        refuse_arguments("summary", unknown, self.summary)
        fit = self._fit.reported(back_transform)
        return summarise(self._record, fit, OnScale.of(self._record, fit))

    @warns_once
    def plot(
        self,
        ax: Any = None,
        *,
        kind: str = "backtest",
        newdata: Any = None,
        horizon: int | None = None,
        back_transform: bool = False,
        **unknown: NoReturn,
    ) -> "Figure":
        """Draw the past forecasts with their misses, or the forecast of the steps to come.

        Stacked series get a panel each.

        Parameters
        ----------
        ax : matplotlib Axes, optional
            Where to draw: one for each series, and for ``"backtest"`` one more for the coverage.
            Given two, all series of a backtest share the first.
        kind : {"backtest", "forecast"}, default "backtest"
            The band with its misses above the coverage so far, or the band after the series.
        newdata : DataFrame or dict, optional
            The steps of a forecast, if it has predictors that neither count steps nor cycle.
        horizon : int, optional
            Which horizon's past forecasts to draw. The default is the shortest.
        back_transform : bool, default False
            Draw the band on the response's original scale.

        Returns
        -------
        matplotlib.figure.Figure

        Examples
        --------
        >>> from confpredict import backtest
        >>> series = {"t": range(40), "y": [t + t * t % 5 for t in range(40)]}
        >>> run = backtest("y ~ t", series, time="t", horizon=[1, 2, 3])
        >>> run.plot(kind="forecast").axes[0].get_xlabel()
        't'
        """
        from .backtest_forecast_plot import draw_forecast
        from .backtest_plot import draw_backtest

        refuse_arguments("plot", unknown, self.plot)
        check_choice("kind", kind, ("backtest", "forecast"))
        record = self._record
        fit = self._fit.reported(back_transform)
        unused, value = ("horizon", horizon) if kind == "forecast" else ("newdata", newdata)
        if value is not None:
            raise ConformalError(f"{unused}= is not for kind={kind!r}. Leave one of them out.")
        if kind == "forecast":
            if not record.past.table.names:
                raise ConformalError(
                    "kind='forecast' needs the whole series, which this backtest was stored "
                    "without. Run it again."
                )
            coming, intervals = self._forecasts(newdata, back_transform, trials=None)
            return draw_forecast(record, fit, coming, intervals, self.coverage, ax)
        if not (horizon is None or horizon in record.horizons):
            raise ConformalError(
                f"horizon must be one of {listing(record.horizons, 24)}, not {shown(horizon)}."
            )
        record = record.at(horizon or record.horizons[0])
        return draw_backtest(record, fit, OnScale.of(record, fit), ax)

    def __repr__(self) -> str:
        return (
            f"<Backtest {self._first.formula!r}: steps={self._record.history.n_steps}, "
            f"alpha={self._first.alpha:g}, coverage={self.coverage:.3f}>"
        )

    def __getstate__(self) -> dict[str, Any]:
        # Older releases read "latest" before they find that the format is too new.
        return {**self._record.stored(), "latest": self._first, "fits": self._latest}

    def __setstate__(self, state: dict[str, Any]) -> None:
        self._record = BacktestRecord.restored(state, tuple(state["latest"]._fit.spec.by))
        self._latest = state.get("fits") or {state["horizon"]: state["latest"]}


# Pickles name the public path, so that this module can move.
Backtest.__module__ = "confpredict"
