"""The package's error and warning, and the wording helpers that their messages share."""

import difflib
import functools
import math
import os
import sys
import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from numbers import Integral, Real
from types import FrameType
from typing import Any, ParamSpec, TypeVar

import numpy as np

_PACKAGE_FOLDER = os.path.dirname(__file__) + os.sep
_Arguments = ParamSpec("_Arguments")
_Result = TypeVar("_Result")


class ConformalError(ValueError):
    """Input that confpredict cannot use. The message names the value and the cure.

    Examples
    --------
    >>> from confpredict import ConformalError, conformal
    >>> try:
    ...     conformal("y ~ 1", {"y": [1, 2, 3]}, alpha=10)
    ... except ConformalError as error:
    ...     print(error)
    alpha must be a number strictly between 0 and 1, not 10. For 90% coverage use alpha=0.1.
    """

    __module__ = "confpredict"


class NeedsRemlError(ConformalError):
    """The grid lacks a term, or is too large. A call that names no tuning goes on by REML."""


class ConformalWarning(UserWarning):
    """An answer that is given, but is not what the call probably hoped for.

    Examples
    --------
    >>> import warnings
    >>> from confpredict import ConformalWarning, conformal
    >>> with warnings.catch_warnings():
    ...     warnings.simplefilter("ignore", ConformalWarning)
    ...     conformal("y ~ 1", {"y": [1, 2, 3]}).intervals()
       fit  lower  upper
    0  2.0   -inf    inf
    """

    __module__ = "confpredict"


_COLLECTED: ContextVar[list[str] | None] = ContextVar("collected warnings", default=None)


@contextmanager
def collected_warnings() -> Iterator[list[str]]:
    """Gather this thread's ConformalWarnings in a list. The user's filters are not touched."""
    messages: list[str] = []
    token = _COLLECTED.set(messages)
    try:
        yield messages
    finally:
        _COLLECTED.reset(token)


def warns_once(function: Callable[_Arguments, _Result]) -> Callable[_Arguments, _Result]:
    """The function, with each distinct ConformalWarning of a call given once, when it returns."""

    @functools.wraps(function)
    def wrapped(*arguments: _Arguments.args, **named: _Arguments.kwargs) -> _Result:
        with collected_warnings() as messages:
            result = function(*arguments, **named)
        warn(*dict.fromkeys(messages))
        return result

    return wrapped


def warn(*messages: str) -> None:
    """Issue a ConformalWarning for each message, which points at the user's own line."""
    collected = _COLLECTED.get()
    if collected is not None:
        collected.extend(messages)
        return
    frame: FrameType | None = sys._getframe()
    level = 1
    while frame is not None and frame.f_code.co_filename.startswith(_PACKAGE_FOLDER):
        frame = frame.f_back
        level += 1
    for message in messages:
        warnings.warn(message, ConformalWarning, stacklevel=level)


def shown(value: Any) -> str:
    """A value as a message quotes it: short, and without numpy's wrappers."""
    if isinstance(value, tuple):
        return "(" + ", ".join(map(shown, value)) + ")"
    if type(value).__module__ == "numpy" and getattr(value, "ndim", None) == 0:
        value = value.item()
    text = repr(value).replace("\n", " ")
    return text if len(text) <= 80 else text[:77] + "..."


def listing(values: Any, most: int = 5) -> str:
    """The first few of a sequence of values, quoted, with a count of the rest."""
    text = ", ".join(shown(value) for value in values[:most])
    if len(values) > most:
        text += f" and {len(values) - most:,} more"
    return text


def counted(number: int, noun: str) -> str:
    """A number with its noun: '1 row', '2,000 rows'."""
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def rows_named(labels: Any) -> str:
    """Rows by their labels: 'row 3', 'rows 3, 8'."""
    if getattr(labels, "inferred_type", None) in ("datetime64", "period"):
        labels = labels.astype(str)
    return ("row " if len(labels) == 1 else "rows ") + listing(labels)


def suggestion(name: str, known: Iterable[str]) -> str:
    """' Did you mean ...?' for the nearest known name, or nothing."""
    folded = {option.casefold(): option for option in known}
    nearest = difflib.get_close_matches(name.casefold(), folded, n=1, cutoff=0.6)
    return f" Did you mean {folded[nearest[0]]!r}?" if nearest else ""


def check_choice(argument: str, value: object, choices: Sequence[str]) -> None:
    """Refuse a value that is not one of the named choices."""
    if not (isinstance(value, str) and value in choices):
        hint = suggestion(value, choices) if isinstance(value, str) else ""
        raise ConformalError(
            f"{argument} must be one of {listing(choices, most=20)}, not {shown(value)}.{hint}"
        )


def check_flag(argument: str, value: Any) -> None:
    if not isinstance(value, bool | np.bool_):
        raise ConformalError(f"{argument} must be True or False, not {shown(value)}.")


def check_whole(argument: str, value: Any, least: int) -> None:
    """Refuse a value that is not a whole number of at least `least`."""
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise ConformalError(
            f"{argument} must be a whole number of at least {least}, not {shown(value)}."
        )


def check_number(argument: str, value: Any, wanted: str, allowed: Callable[[float], bool]) -> None:
    """Refuse a value that is not a finite number which passes `allowed`."""
    number = isinstance(value, Real) and not isinstance(value, bool)
    if not (number and math.isfinite(value) and allowed(float(value))):
        raise ConformalError(f"{argument} must be {wanted}, not {shown(value)}.")
