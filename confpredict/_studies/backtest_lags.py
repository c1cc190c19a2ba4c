"""Read the calls of `last()` and `lag()`, each of which becomes a column of a backtest's data.

At horizon h, the row of step t is forecast from the origin t - h, and

    last(x, k) = x at step t - h - k,        lag(x, k) = x at step t - k.
"""

from collections.abc import Iterator
from numbers import Real
from typing import Any, NamedTuple

from .._design import checks
from .._design.arguments import listed
from .._errors import ConformalError, counted
from .._fit.request import Request
from .._formula.binding import Binder
from .._formula.evaluate import Evaluator
from .._formula.scope import Scope
from .._formula.syntax import Node, parse_expression, parse_formula
from .._formula.terms import Variable, identity, typed_text, variable_at
from .._formula.tokens import Source
from .._frames.columns import Column
from .._frames.table import Table

_DEFAULT_STEPS = {"last": 0, "lag": 1}
# R's own lag() names its steps k, and dplyr's names them n.
_KEYWORDS = [(None,), (None, None), (None, "k"), (None, "n")]


class Lag(NamedTuple):
    """One call of last() or lag(). Pickles store the fields by name."""

    name: str  # of its column
    steps: int
    from_origin: bool  # whether the steps are counted from the origin, or else from the row


def read_lags(request: Request, table: Table, scope: Scope, horizon: int) -> dict[Lag, Variable]:
    """Each distinct call, with its x. The scope is told which column each call stands for."""
    lags: dict[Any, Lag] = {}  # two spellings of one call have the same key
    variables = {}
    for source, call in _calls(request, table, scope):
        name = typed_text(source, call)
        while table.find(name):
            name += "'"
        variable, steps = _arguments(source, call, Binder(source, table, scope))
        lag = Lag(name, steps, call.parts[0].value == "last")
        if not lag.from_origin and steps < horizon:
            raise source.error(
                f"{name} is not yet known {counted(horizon, 'step')} before its row, as that "
                f"horizon needs. Write last({variable.name}) for the latest value that is known, "
                f"or lag by at least {horizon}.",
                call.start,
                call.end,
            )
        lag = lags.setdefault((identity(variable.node), steps, lag.from_origin), lag)
        variables[lag] = variable
        scope.name_column(source.text[call.start : call.end], lag.name)
    return variables


def unshifted(lags: dict[Lag, Variable], table: Table, check: bool = True) -> dict[str, Column]:
    """The x of each lag on every row. With `check`, one that is undefined is refused."""
    columns = {}
    for lag, variable in lags.items():
        evaluator = Evaluator(variable)
        column = evaluator(table)
        if evaluator.learning or column.values.ndim > 1:
            raise variable.error(
                f"{lag.name} needs one value from each row alone, and {variable.name} has several, "
                "or learns from later rows. Apply that function outside, as in scale(last(x))."
            )
        if check:
            present = ~checks.missing_rows(variable, column, table)
            checks.check_finite(variable, column.take(present), table.index[present], table)
        columns[lag.name] = column
    return columns


def _calls(request: Request, table: Table, scope: Scope) -> Iterator[tuple[Source, Node]]:
    """The calls in the formulas, and in the arguments that play a part in each fit."""
    user_term = None if request.method is None else request.method._user_term
    roles = [request.weights, request.sampling_weights, request.cluster, user_term]
    texts = [(text, True) for text in listed(request.formula)]
    texts += [(text, False) for text in (*roles, *listed(request.by), *listed(request.spread))]
    for text, is_formula in texts:
        if not isinstance(text, str) or table.find(text):
            continue
        source = Source(text)
        try:
            sides = parse_formula(source) if is_formula else [parse_expression(source)]
        except ConformalError:  # it is reported when the call is read
            continue
        binder = Binder(source, table, scope)
        for side in sides:
            yield from ((source, node) for node in side.walk() if _is_lag(node, binder))


def _is_lag(node: Node, binder: Binder) -> bool:
    return any(binder.asks_for(node, name) for name in _DEFAULT_STEPS)


def _arguments(source: Source, call: Node, binder: Binder) -> tuple[Variable, int]:
    """The x and the k of a call."""
    callee, *arguments = call.parts
    steps = _DEFAULT_STEPS[callee.value]
    is_nested = any(_is_lag(node, binder) for each in arguments for node in each.walk())
    if len(arguments) == 2 and not is_nested:
        given = Variable(typed_text(source, arguments[1]), binder.bind(arguments[1]), source)
        steps = Evaluator(given).value_of(given.node, binder.table)
    is_whole = isinstance(steps, Real) and steps >= 0 and steps % 1 == 0
    if is_nested or call.value not in _KEYWORDS or not is_whole:
        raise source.error(
            f"{callee.value}() takes an expression with no lag in it, and then one whole number of "
            f"steps back, as in {callee.value}(log(y), 12). Write a call for each lag.",
            call.start,
            call.end,
        )
    return variable_at(source, arguments[0], binder), int(steps)
