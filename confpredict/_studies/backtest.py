"""Any conformal fit, refitted along a series."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from pandas.api.types import is_list_like

from .._advice.arguments import check_keywords
from .._arrays import Floats
from .._calibration.levels import Level
from .._design.design import Design
from .._design.subset import Subset
from .._errors import ConformalError, check_number, counted, shown, warn
from .._fit.fit import Fit
from .._fit.plan import Plan
from .._fit.request import ARGUMENTS, Request
from .._formula.scope import Scope
from .._frames.table import Table
from .._results.results import ConformalResults
from .adaptation import Adaptation, AdaptationState, step_size
from .backtest_lags import read_lags, unshifted
from .backtest_order import gap_warnings, step_counter, time_order_warnings
from .backtest_past import Past
from .backtest_record import BacktestRecord
from .backtest_refits import ForecastHistory, refit_along
from .backtest_results import Backtest
from .backtest_timeline import RollingOrigin, Timeline, checked_horizons

_OWN_ARGUMENTS = ("time", "series", "start", "window", "horizon", "adapt")


def backtest(
    formula: str | Sequence[str],
    data: Any,
    *,
    time: str | None = None,
    series: str | Sequence[str] | None = None,
    start: int | None = None,
    window: int | None = None,
    horizon: int | Sequence[int] = 1,
    adapt: float = 0.25,
    **options: Any,
) -> Backtest:
    """Forecast a series step by step, refitting on the past and adapting to the misses.

    The rows of a series are not exchangeable, so nothing is proven of any one interval. The
    adaptation makes the miss rate tend to ``alpha`` in the long run.

    Parameters
    ----------
    formula, data
        As for `conformal`. Each predictor must be known ``horizon`` steps before its row.
        ``last(y)`` is ``y`` at the step from which the row is forecast, and ``last(y, 12)`` is 12
        steps before that. ``lag(y, 12)`` is 12 steps before the row itself.
    time : str, optional
        A column or index level of numbers, dates or periods, by which rows are sorted. Rows with
        equal times are one step. Without it each row is a step, in the order given.
    series : str or list of str, optional
        The columns or index levels that tell stacked series apart. Each reads its own lags.
    start : int, optional
        The number of rows before the first forecast is made, rounded up to a whole step. The
        default is ``window``, or else half of the rows.
    window : int, optional
        The most rows in a fit, which takes the latest whole steps. The default is all.
    horizon : int or list of int, default 1
        How many steps ahead to forecast. An outcome is used only that many steps later. With a
        list such as ``range(1, 13)``, each horizon is a regression with its own adaptation.
    adapt : float, default 0.25
        After each step, ``adapt * (miss - alpha) / sqrt(horizon)`` is added to the logarithm of
        the width. 0 turns that off.
    **options
        The other arguments of `conformal`, such as ``alpha``, ``shape``, ``method`` and
        ``family``. ``subset`` picks the rows of the series. With ``by``, each group adapts alone.

    Returns
    -------
    Backtest

    References
    ----------
    Angelopoulos, A. N., Candes, E. J. and Tibshirani, R. J. (2023). Conformal PID control for
    time series prediction.

    Examples
    --------
    >>> import numpy as np
    >>> from confpredict import backtest
    >>> t = np.arange(300)
    >>> series = {"t": t, "y": t + np.exp(t / 60) * np.sin(t * t)}  # the noise keeps growing
    >>> round(backtest("y ~ t", series, start=50, adapt=0).coverage, 1)
    0.4
    >>> round(backtest("y ~ t", series, start=50).coverage, 1)
    0.9

    Without newdata, `Backtest.intervals` gives each step to come.

    >>> walk = {"t": t, "y": np.cumsum(np.sin(t * t))}
    >>> backtest("y ~ last(y)", walk, time="t", horizon=[1, 2, 3]).intervals().round()
         fit  lower  upper
    t
    300 -4.0   -5.0   -3.0
    301 -4.0   -5.0   -2.0
    302 -3.0   -5.0   -2.0
    """
    check_keywords("backtest", options, (*_OWN_ARGUMENTS, *ARGUMENTS))
    scope = Scope.of_caller(options.pop("env", None))
    level = Level.checked(
        options.pop("alpha", None), options.pop("confidence", None), options.pop("level", None)
    )
    shape = options.pop("shape", "two-sided")
    method = options.pop("method", None)
    request = Request.checked(formula, shape, level, method, scope, **options)
    _check_adapt(adapt, level)
    if series is not None and time is None:
        raise ConformalError(
            f"series={shown(series)} needs time=, to tell which rows of the series are one step."
        )
    if request.future is not None:
        raise ConformalError(
            "backtest() cannot take future=, as the rows of a series are not exchangeable, and it "
            "steers the miss rate of single steps. Leave it out, or use conformal()."
        )

    table = Table(data, "data")
    horizons = checked_horizons(horizon)
    lags = read_lags(request, table, scope, horizons[-1])
    plan = Plan.read(request, table.joined(unshifted(lags, table, check=False)), scope)
    spec = plan.spec
    if spec.surv is not None:
        raise ConformalError(
            "backtest() cannot take Surv(), as it adapts to misses, which censoring can leave "
            "unknown. Fit the earlier rows with conformal(), and pass the later to diagnostics()."
        )
    asked = spec.labels_ranked_by
    if asked is not None:
        raise ConformalError(
            f"backtest() cannot take {asked}, as it adapts the ends of intervals. Fit the earlier "
            "rows with conformal(), and pass the later to diagnostics()."
        )
    table = _subset(table, request.subset, scope)
    request = replace(request, subset=None)
    timeline = Timeline.of(table, time, scope)
    origin = RollingOrigin.checked(timeline, start, window, horizons)
    columns = {name: timeline.table[name] for name in filter(table.find, spec.columns)}
    past = Past.of(timeline, columns | unshifted(lags, timeline.table), series, tuple(lags))
    if request.missing == "raise":
        _refuse_missing(plan, past, timeline.table, horizons)
        request = replace(request, missing="drop") if lags else request
    doubts = time_order_warnings(table, spec, bool(lags)) if time is None else []
    if lags or is_list_like(horizon):
        doubts += gap_warnings(past, timeline.name)

    history, fits, messages = refit_along(replace(plan, request=request), origin, past)
    scope.release()
    for fit in fits.values():
        fit.constants = scope.frozen
    gammas = {each: step_size(float(adapt), each) for each in horizons}
    ends, states = _adapted(history, fits, gammas)
    warn(*doubts, *messages)
    first_rows = origin.training_rows(origin.n_first)
    record = BacktestRecord(
        past,
        history,
        ends,
        states,
        time=timeline.name,
        start=first_rows.stop - first_rows.start,
        window=origin.window,
        horizon=horizons if is_list_like(horizon) else horizons[0],
        adapt=float(adapt),
        gammas=gammas,
        counter=step_counter(past, spec),
        warnings=doubts + messages,
    )
    results = {fit: ConformalResults(fit) for fit in fits.values()}  # a shared fit is stored once
    return Backtest(record, {each: results[fit] for each, fit in fits.items()})


def _adapted(
    history: ForecastHistory, fits: dict[int, Fit], gammas: dict[int, float]
) -> tuple[Floats, dict[int, AdaptationState]]:
    """The ends of all forecasts as each horizon adapts alone, and its final state."""
    ends = np.empty_like(history.plain.ends)
    states = {}
    for horizon, gamma in gammas.items():
        rows = np.flatnonzero(history.horizons == horizon)
        own = history.take(rows)
        if not own.scored.any():
            raise ConformalError(
                f"None of the {counted(len(rows), 'row')} that were forecast has both the "
                "response and the predictors. Fill them in, or lower start."
            )
        n_groups = max(1, len(own.group_labels))
        ends[rows], states[horizon] = Adaptation.of(fits[horizon], gamma).run(
            own.plain, own.y, own.steps, own.groups, own.masses, horizon, n_groups
        )
    return ends, states


def _refuse_missing(plan: Plan, past: Past, table: Table, horizons: tuple[int, ...]) -> None:
    """Refuse missing values, which every window could pass over. The first lags do not count."""
    for horizon, *_ in past.by_design(horizons):
        rows = past.lagged(table, horizon).take(past.rows_with_room_for_lags(horizon))
        Design(plan.spec, rows, "raise", inputs=plan.method._inputs(plan.spec))


def _check_adapt(adapt: Any, level: Level) -> None:
    wanted = "a number of at least 0, such as 0.25, or 0 for no adaptation"
    check_number("adapt", adapt, wanted, lambda gamma: gamma >= 0)
    if adapt and level.confidence is not None:
        raise ConformalError(
            f"confidence= cannot be used with adapt={adapt:g}, which would take its margin away "
            "by steering the miss rate to alpha. Leave confidence out, or pass adapt=0."
        )


def _subset(table: Table, subset: Any, scope: Scope) -> Table:
    """The rows that subset= picks, each of which it must judge without the others."""
    if subset is None:
        return table
    found = Subset.of(subset, table, scope)
    if found.learns:
        raise ConformalError(
            f"subset={subset!r} learns from all the rows, so later ones would decide what an "
            "earlier fit sees. Write its threshold as a number."
        )
    warn(*found.doubts)
    return found.rows_of(table)
