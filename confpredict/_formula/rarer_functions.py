"""Rarer functions of R. Each yields to a function of the same name that the caller has."""

import re
from collections.abc import Callable
from typing import Any

import numpy as np

from .._errors import shown
from .._frames.columns import Column
from .._frames.decoding import from_labels
from .conversions import as_character
from .date_arithmetic import with_time_kind
from .operators import binary, unary
from .values import aligned, like_operands, numeric, whole_number

_DAYS_IN = {"secs": 1 / 86_400, "mins": 1 / 1440, "hours": 1 / 24, "days": 1, "weeks": 7}


def _of_numbers(function: Callable[..., Any]) -> Callable[..., Any]:
    """A function of arrays, made to take columns and constants."""
    return lambda *values: like_operands(function(*aligned(*values)), *values)


def _special(name: str) -> Callable[..., Any]:
    """A function of scipy.special, which is imported only at the first call."""

    def apply(x: Any) -> Any:
        from scipy import special

        return getattr(special, name)(x)

    return apply


def _signif(x: Any, digits: Any = 6) -> Any:
    layout = f".{whole_number('digits', digits, 1, 22)}g"
    rounded = np.vectorize(lambda value: float(format(value, layout)), otypes=[float])
    return like_operands(rounded(numeric(x)), x)


def _of_text(function: Callable[..., Any]) -> Callable[..., Any]:
    """A function of one string, made to take a column. It is called once for each level."""

    def apply(x: Any, *arguments: Any, **named: Any) -> Any:
        text = as_character(x)
        if not isinstance(text, Column):
            return function(text, *arguments, **named)
        results = [function(level, *arguments, **named) for level in text.levels]
        return text.by_level(from_labels(results))

    return apply


def _grepl(pattern: str, x: Any, ignore_case: bool = False, fixed: bool = False) -> Any:
    if "[:" in pattern and not fixed:
        raise ValueError("Patterns are Python's, which has no [:class:]. Write a range, as [0-9].")
    flags = re.IGNORECASE if ignore_case else 0
    regex = re.compile(re.escape(pattern) if fixed else pattern, flags)
    found = _of_text(lambda text: regex.search(text) is not None)(x)
    return like_operands(np.nan_to_num(numeric(found)), found, kind="logical")  # NA gives FALSE


def _difftime(time1: Any, time2: Any, units: Any = None) -> Any:
    if units not in _DAYS_IN:
        raise ValueError(f"units must be one of {', '.join(_DAYS_IN)}, not {shown(units)}.")
    days = binary("-", time1, time2)
    if units == "days":
        return with_time_kind(days, "duration")
    return like_operands(numeric(days) / _DAYS_IN[units], days)


# A ufunc is wrapped in a lambda, or it would take a spare argument as its output array.
RARER_FUNCTIONS: dict[str, Callable[..., Any]] = {
    "acosh": _of_numbers(lambda x: np.arccosh(x)),
    "atan2": _of_numbers(lambda y, x: np.arctan2(y, x)),
    "gamma": _of_numbers(_special("gamma")),
    "lgamma": _of_numbers(_special("gammaln")),
    "factorial": _of_numbers(lambda x: _special("gamma")(x + 1)),
    "lfactorial": _of_numbers(lambda x: _special("gammaln")(x + 1)),
    "pnorm": _of_numbers(_special("ndtr")),
    "qnorm": _of_numbers(_special("ndtri")),
    "signif": _signif,
    "xor": lambda x, y: binary("!=", unary("!", x), unary("!", y)),
    "is.finite": lambda x: like_operands(np.isfinite(numeric(x)), x, kind="logical"),
    "tolower": _of_text(lambda text: text.lower()),
    "toupper": _of_text(lambda text: text.upper()),
    "trimws": _of_text(lambda text: text.strip(" \t\r\n")),
    "nchar": _of_text(len),
    "substr": _of_text(lambda text, start, stop: text[max(start, 1) - 1 : max(stop, 0)]),
    "grepl": _grepl,
    "difftime": _difftime,
}
