"""Any conformal fit, refitted along a series."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from .._advice.arguments import check_keywords
from .._calibration.levels import Level
from .._design.design import Design
from .._design.subset import Subset
from .._errors import ConformalError, check_number, counted, warn
from .._fit.plan import Plan
from .._fit.request import ARGUMENTS, Request
from .._formula.scope import Scope
from .._frames.table import Table
from .._results.results import ConformalResults
from .adaptation import Adaptation, step_size
from .backtest_order import step_counter, time_order_warnings
from .backtest_record import BacktestRecord
from .backtest_refits import refit_along
from .backtest_results import Backtest
from .backtest_timeline import RollingOrigin, Timeline

_OWN_ARGUMENTS = ("time", "start", "window", "horizon", "adapt")


def backtest(
    formula: str | Sequence[str],
    data: Any,
    *,
    time: str | None = None,
    start: int | None = None,
    window: int | None = None,
    horizon: int = 1,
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
    time : str, optional
        A column or index level of numbers, dates or periods, by which rows are sorted. Rows with
        equal times are one step. Without it each row is a step, in the order given.
    start : int, optional
        The number of rows before the first forecast is made, rounded up to a whole step. The
        default is ``window``, or else half of the rows.
    window : int, optional
        The most rows in a fit, which takes the latest whole steps. The default is all.
    horizon : int, default 1
        How many steps ahead to forecast. An outcome is used only that many steps later.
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
    if request.future is not None:
        raise ConformalError(
            "backtest() cannot take future=, as the rows of a series are not exchangeable, and it "
            "steers the miss rate of single steps. Leave it out, or use conformal()."
        )

    table = Table(data, "data")
    plan = Plan.read(request, table, scope)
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
    if request.missing == "raise":
        # Built only to refuse missing values, which every window could pass over.
        Design(spec, table, "raise", inputs=plan.method._inputs(spec))
    origin = RollingOrigin.checked(Timeline.of(table, time, scope), start, window, horizon)
    doubts = time_order_warnings(table, spec) if time is None else []

    history, latest, messages = refit_along(replace(plan, request=request), origin)
    scope.release()
    messages = doubts + messages
    latest.constants = scope.frozen
    if not history.scored.any():
        raise ConformalError(
            f"None of the {counted(len(history.y), 'row')} that were forecast has both the "
            "response and the predictors. Fill them in, or lower start."
        )
    gamma = step_size(float(adapt), origin.horizon)
    adaptation = Adaptation(
        gamma, float(level.alpha), latest.shape, latest.support, latest.response.least
    )
    ends, state = adaptation.run(
        history.plain, history.y, history.steps, history.groups, history.masses, origin.horizon
    )
    warn(*messages)
    first_rows = origin.training_rows(origin.first_step)
    record = BacktestRecord(
        history,
        ends,
        state,
        time=origin.timeline.name,
        start=first_rows.stop - first_rows.start,
        window=origin.window,
        horizon=origin.horizon,
        adapt=float(adapt),
        gamma=gamma,
        counter=step_counter(origin.timeline, spec),
        warnings=messages,
    )
    return Backtest(record, ConformalResults(latest))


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
