"""The left side Surv(), with the arguments and the codings of R's package survival."""

import re
from dataclasses import dataclass

import numpy as np

from .._arrays import Bounds, Floats, Mask
from .._errors import ConformalError, listing, rows_named, shown
from .._formula.binding import Binder
from .._formula.evaluate import Evaluator
from .._formula.syntax import Node
from .._formula.terms import Variable, typed_text, variable_at
from .._formula.tokens import Source
from .._frames.decoding import decoded
from .._frames.table import Table

_ARGUMENTS = ("time", "time2", "event", "type")
#: How each type is written.
_FORMS = {
    "right": "Surv(time, status)",
    "left": "Surv(value, detected, type='left')",
    "interval2": "Surv(lo, hi, type='interval2')",
    "interval": "Surv(lo, hi, code, type='interval')",
}
_START_AND_STOP = (
    "Start and stop times have no guarantee: a row that enters late has already survived, and the "
    "rows of one subject are not exchangeable. With one row for each subject, and time counted "
    "from its entry, write Surv(stop - start, status). For a value between two limits write "
    f"{_FORMS['interval2']}."
)
# Names of columns that mark the censored rows, where Surv() wants the others marked.
_MARKS_CENSORED = re.compile(r"censored|non?.?detect|undetect|below|alive|^(nd|bdl|blq)$", re.I)


@dataclass(frozen=True)
class Surv:
    """A censored response. `whole` evaluates to its `arguments` side by side."""

    type: str
    whole: Variable
    arguments: tuple[Variable, ...]
    positive: bool  # whether it is modelled by its logarithm

    @property
    def name(self) -> str:
        """What the answers are about."""
        first, *others = (argument.name for argument in self.arguments)
        return f"[{first}, {others[0]}]" if self.is_interval else first

    @property
    def is_interval(self) -> bool:
        return self.type.startswith("interval")

    @property
    def status(self) -> Variable | None:
        """The argument that tells events from censored rows, if it has two codes."""
        return None if self.is_interval or len(self.arguments) == 1 else self.arguments[1]

    def event_code(self, values: Floats) -> int:
        """The status of an event, from the training rows' arguments, (n, n_arguments)."""
        has_codes = self.status is not None and (values[:, 1] == 2).any()
        return 2 if has_codes and not (values[:, 1] == 0).any() else 1

    def bounds(self, values: Floats, event_code: int, table: Table) -> Bounds:
        """Where each response lies, from the arguments on a table. Both ends are NaN if unknown."""
        if self.type == "interval2":
            lo = np.where(np.isnan(values[:, 0]), -np.inf, values[:, 0])
            hi = np.where(np.isnan(values[:, 1]), np.inf, values[:, 1])
            is_missing = np.isnan(values).all(axis=1)
        else:
            lo, hi = self._coded_ends(values, event_code, table)
            is_missing = np.isnan(lo) | np.isnan(hi)
        lo, hi = np.where(is_missing, np.nan, [lo, hi])
        self._check_ends(lo, hi, table)
        least = 0.0 if self.positive else -np.inf
        return Bounds(np.maximum(lo, least), hi, lo <= least)

    def _coded_ends(self, values: Floats, event_code: int, table: Table) -> tuple[Floats, Floats]:
        """The two ends, where the last argument is a code."""
        time = values[:, 0]
        if len(self.arguments) == 1:
            return time, time
        codes = values[:, -1]
        if self.type == "interval":
            ends = {0: (time, np.inf), 1: (time, time), 2: (-np.inf, time), 3: (time, values[:, 1])}
        else:
            censored = (time, np.inf) if self.type == "right" else (-np.inf, time)
            ends = {event_code - 1: censored, event_code: (time, time)}
        self._check_codes(codes, list(ends), table)
        has_code = [codes == code for code in ends]
        lo, hi = (
            np.select(has_code, list(end), np.nan) for end in zip(*ends.values(), strict=True)
        )
        return lo, hi

    def _check_codes(self, codes: Floats, known: list[int], table: Table) -> None:
        found = np.unique(codes[~np.isnan(codes)])
        if np.isin(found, known).all():
            return
        status = self.arguments[-1]
        numbers = [int(code) if code.is_integer() else code for code in found.tolist()]
        has = f"{status.name} has the codes {listing(numbers)} in {table.argument}"
        if self.type == "interval":
            raise status.error(
                f"{has}. type='interval' takes 0 for censored on the right, 1 for an event, 2 for "
                "censored on the left and 3 for an interval. Recode it."
            )
        if table.argument != "data":
            raise status.error(
                f"{has}, but the training rows have {known[0]} for censored and {known[1]} for an "
                "event. Code them alike."
            )
        if len(found) > 9:
            cure = f"For a value between two limits write {_FORMS['interval2']}."
        else:
            cure = (
                f"Say which code is the event, as in {status.name} == {found[-1]:g}. The others "
                "then count as censored."
            )
        raise status.error(
            f"{has}. A status is 0 or 1, 1 or 2, or False or True, where the second is an event. "
            + cure
        )

    def _check_ends(self, lo: Floats, hi: Floats, table: Table) -> None:
        """Refuse ends that cross, and under a model of the logarithm a time of 0 or less."""

        def where(bad: Mask) -> str:
            return f"in {rows_named(table.index[bad])} of {table.argument}"

        crossed = lo > hi
        if crossed.any():
            first, second, *_ = self.arguments
            raise self.whole.error(
                f"{first.name} is above {second.name} {where(crossed)}: {lo[crossed][0]:g} against "
                f"{hi[crossed][0]:g}. Give the lower limit first, and leave an open end missing."
            )
        # An interval may start at 0, which only says that it is censored on the left.
        is_open = (lo == -np.inf) | ((lo == 0) & (hi < np.inf))
        least = np.where(is_open, hi, lo)
        bad = least <= 0
        if self.positive and bad.any():
            raise self.whole.error(
                f"{self.name} is {least[bad][0]:g} {where(bad)}, and a model of its logarithm "
                "needs values above 0. Give such a row a small positive value, such as half a day "
                "or the detection limit, or use family='gaussian'."
            )

    def doubts(self, bounds: Bounds) -> list[str]:
        """A warning if the status of the training rows may be the wrong way round."""
        status = self.status
        if status is None or status.node.kind != "column":
            return []
        name = status.name
        if bounds.is_exact.all():
            return [
                f"{name} is the same in every row used, so none is taken as censored. If that is "
                f"right, write Surv({self.name}). If all are censored, nothing can be fitted."
            ]
        if _MARKS_CENSORED.search(name) or (self.type == "left" and "cen" in name.lower()):
            return [
                f"Surv() takes its status as true for a value that was observed, and the name "
                f"{name} suggests the opposite. If it marks the censored rows write {name} == 0, "
                f"and otherwise {name} == 1."
            ]
        return []


def read_surv(source: Source, call: Node, binder: Binder, positive: bool) -> Surv:
    """An unbound call of Surv(), with its arguments matched as R matches them."""

    def error(message: str) -> ConformalError:
        return source.error(message, call.start, call.end)

    given = list(zip(call.value, call.parts[1:], strict=True))
    nodes = {keyword: node for keyword, node in given if keyword}
    unnamed = [node for keyword, node in given if not keyword]
    free = [name for name in _ARGUMENTS if name not in nodes]
    unknown = [f"{keyword}=" for keyword in nodes if keyword not in _ARGUMENTS]
    if unknown or len(unnamed) > len(free):
        raise error(
            f"Surv() takes time, time2, event and type, and not {[*unknown, 'more'][0]}. Leave "
            "that out. To move the origin, subtract it from the time."
        )
    nodes |= dict(zip(free, unnamed, strict=False))

    kind = binder.bind(nodes.pop("type")).value if "type" in nodes else None
    if kind == "counting" or (kind is None and len(nodes) == 3):
        raise error(_START_AND_STOP)
    kind = "right" if kind is None else kind
    counts = {"right": (1, 2), "left": (2,), "interval2": (2,), "interval": (3,)}
    if not isinstance(kind, str) or kind not in counts:
        raise error(f"type must be one of {listing(list(counts))}, not {shown(kind)}.")
    if "time" not in nodes or len(nodes) not in counts[kind]:
        raise error(f"With type={kind!r} the form is {_FORMS[kind]}.")

    arguments = [variable_at(source, nodes[name], binder) for name in _ARGUMENTS if name in nodes]
    parts = (Node("builtin", call.start, call.end, "cbind"), *(each.node for each in arguments))
    side_by_side = Node("call", call.start, call.end, (None,) * len(arguments), parts)
    whole = Variable(typed_text(source, call), side_by_side, source)
    surv = Surv(kind, whole, tuple(arguments), positive)
    if surv.status is not None:
        _check_is_no_label(surv.status, binder.table)
    return surv


def _check_is_no_label(status: Variable, table: Table) -> None:
    column = decoded(Evaluator(status)(table))
    if column.coded and column.levels:
        raise status.error(
            f"The status {status.name} holds labels: {listing(column.levels)}. Say which is the "
            f"event, as in {status.name} == {shown(column.levels[-1])}."
        )
