"""The functions that a formula can call with no import, with R's meaning.

Users write these functions' parameters as keywords, so their names are public. A dot in R's
name, as in na.rm, is an underscore here.
"""

from collections.abc import Callable
from functools import reduce
from typing import Any

import numpy as np
import pandas as pd

from .._frames.columns import Column, normalise, numbers
from . import bases, conversions, factors
from .date_arithmetic import all_in_days, time_kind_of, with_time_kind, with_time_kind_of
from .label_comparisons import is_labels
from .operators import binary, sequence
from .rarer_functions import RARER_FUNCTIONS
from .values import Learned, Learning, aligned, finite, like_operands, numeric, whole_number


def _elementwise(function: Callable[[Any], Any]) -> Callable[[Any], Any]:
    return lambda x: like_operands(function(numeric(x)), x)


def _same(x: Any) -> Any:
    return x


def _log(x: Any, base: Any = None) -> Any:
    if base is None:
        return like_operands(np.log(numeric(x)), x)
    values, base_values = aligned(x, base)
    # As in R, the common bases are exact at their powers: log(1000) / log(10) is below 3.
    single_base = base_values.item() if base_values.size == 1 else None
    if single_base == 10:
        logs = np.log10(values)
    elif single_base == 2:
        logs = np.log2(values)
    else:
        logs = np.log(values) / np.log(base_values)
    return like_operands(logs, x, base)


def _round(x: Any, digits: Any = 0) -> Any:
    """R 4's round(): the nearer of the two candidates as floats, and the even one in a tie.

    np.round(0.15, 1) is 0.2, although 0.15 is stored as a little less than that.
    """
    values = numeric(x)
    places = whole_number("digits", digits, -300, 300)
    if places == 0:
        return like_operands(np.rint(values), x)
    scale = 10.0**places
    scaled = values * scale
    below = np.floor(scaled)
    down = below / scale
    up = np.ceil(scaled) / scale
    if places < 0:
        down = np.rint(down)
        up = np.rint(up)
    tied = values - down == up - values
    goes_down = (values - down < up - values) | (tied & (below % 2 == 0))
    rounded = np.where(goes_down, down, up)
    has_digits_to_drop = np.abs(scaled) < 10.0 ** np.finfo(float).precision
    return like_operands(np.where(has_digits_to_drop, rounded, values), x)


def _abs(x: Any) -> Any:
    kind = "duration" if time_kind_of(x) == "duration" else None
    return with_time_kind(like_operands(np.abs(numeric(x)), x), kind)


def _parallel(keeping_na: Any, skipping_na: Any) -> Callable[..., Any]:
    """R's pmin() or pmax(), from the two ufuncs that keep and skip missing values."""

    def apply(*values: Any, na_rm: bool = False) -> Any:
        result = reduce(skipping_na if na_rm else keeping_na, aligned(*all_in_days(*values)))
        return with_time_kind_of(like_operands(result, *values), *values)

    return apply


def _ifelse(test: Any, yes: Any, no: Any) -> Any:
    if is_labels(yes) or is_labels(no):
        condition = numeric(test)
        labels = pd.Series(np.where(condition != 0, _as_objects(yes), _as_objects(no)))
        return normalise(labels.mask(np.isnan(condition))).as_factor()
    condition, if_true, if_false = aligned(test, yes, no)
    result = np.where(np.isnan(condition), np.nan, np.where(condition != 0, if_true, if_false))
    return with_time_kind_of(like_operands(result, test, yes, no), yes, no)


def _as_objects(value: Any) -> Any:
    if isinstance(value, Column):
        return value.to_series().to_numpy(object)
    return np.asarray(value, object)


def _is_na(x: Column) -> Column:
    return Column("logical", x.missing().astype(float))


def _combine(*values: Any) -> list[Any]:
    """R's c(), for constants."""
    if any(isinstance(value, Column) for value in values):
        raise ValueError("c() joins constants. To use several columns, join them with +.")
    items: list[Any] = []
    for value in values:
        items.extend(value if np.ndim(value) else [value])
    return items


def _seq(start: Any = 1, to: Any = None, by: Any = None, length_out: Any = None, **r: Any) -> Any:
    start = r.pop("from", start)
    if r:
        raise ValueError("seq() takes from, to, by and length.out.")
    if length_out is None:
        return sequence(start, to, by)
    return np.linspace(
        numeric(start), numeric(to), whole_number("length.out", length_out, 1)
    ).tolist()


def _range(*limits: Any) -> Any:
    """R's range(x) of a column, and Python's range of whole numbers."""
    if isinstance(limits[0], Column):
        return _summary(lambda values: [values.min(), values.max()])(*limits)
    values = range(*limits)
    return sequence(values[0], values[-1], values.step)


def _cbind(*columns: Column) -> Column:
    return numbers(np.column_stack(aligned(*columns)))


def _summary(statistic: Callable[..., Any], is_location: bool = False) -> Callable[..., Any]:
    """A function that takes a statistic of the training rows, which new rows then share.

    A measure of location, such as the mean, is a date if the values are.
    """

    def learn(x: Any, *arguments: Any, na_rm: bool = True, **named: Any) -> Any:
        values = finite(np.ravel(numeric(x)))
        result = like_operands(statistic(values, *arguments, **named))
        if is_location:
            result = with_time_kind_of(result, x)
        return Learned(lambda *_, **__: result, Learning.SHAPE) if isinstance(x, Column) else result

    return learn


def _extreme(statistic: Any, parallel: str) -> Callable[..., Any]:
    """R's min() or max(). `parallel` names the function that works row by row."""

    def learn(*values: Any, na_rm: bool = True) -> Any:
        if len(values) == 1:
            return _summary(statistic, is_location=True)(*values)
        if any(isinstance(value, Column) for value in values):
            raise ValueError(f"This gives one number for all rows. Row by row, use {parallel}().")
        return _summary(statistic)(_combine(*values))

    return learn


_ELEMENTWISE: dict[str, Any] = {
    "log2": np.log2,
    "log10": np.log10,
    "log1p": np.log1p,
    "exp": np.exp,
    "expm1": np.expm1,
    "sqrt": np.sqrt,
    "sign": np.sign,
    "floor": np.floor,
    "trunc": np.trunc,
    "sin": np.sin,
    "cos": np.cos,
    "tan": np.tan,
    "sinh": np.sinh,
    "cosh": np.cosh,
    "tanh": np.tanh,
    "asin": np.arcsin,
    "acos": np.arccos,
    "atan": np.arctan,
    "asinh": np.arcsinh,
    "atanh": np.arctanh,
    "ceiling": np.ceil,
    "qlogis": lambda p: np.log(p) - np.log1p(-p),
    "plogis": lambda x: 1 / (1 + np.exp(-x)),
}

BUILTINS: dict[str, Callable[..., Any]] = {
    **{name: _elementwise(function) for name, function in _ELEMENTWISE.items()},
    **RARER_FUNCTIONS,
    "abs": _abs,
    "I": _same,
    "Q": _same,  # the binder turns Q("name") into the column
    "offset": _elementwise(_same),
    "log": _log,
    "round": _round,
    "pow": lambda x, y: binary("^", x, y),
    "pmin": _parallel(np.minimum, np.fmin),
    "pmax": _parallel(np.maximum, np.fmax),
    "ifelse": _ifelse,
    "is.na": _is_na,
    "as.numeric": conversions.as_numeric,
    "as.double": conversions.as_numeric,
    "as.integer": conversions.as_integer,
    "as.logical": conversions.as_logical,
    "as.character": conversions.as_character,
    "as.Date": conversions.as_date,
    "c": _combine,
    "seq": _seq,
    "range": _range,
    "cbind": _cbind,
    "factor": factors.labelled_factor,
    "as.factor": factors.labelled_factor,
    "droplevels": factors.labelled_factor,
    "ordered": factors.ordered_factor,
    "as.ordered": factors.ordered_factor,
    "C": factors.contrasted,
    "relevel": factors.relevel,
    "interaction": factors.interaction,
    ":": factors.cells,  # as in cluster="a:b". No formula can call it by this name
    "cut": factors.cut,
    "center": bases.center,
    "scale": bases.scale,
    "standardize": bases.standardize,
    "poly": bases.poly,
    "bs": bases.bs,
    "ns": bases.ns,
    "mean": _summary(lambda values: values.mean(), is_location=True),
    "median": _summary(lambda values: np.median(values), is_location=True),
    "sum": _summary(lambda values: values.sum()),
    "sd": _summary(lambda values: bases.deviation(values, 1)),
    "var": _summary(lambda values: values.var(ddof=1) if len(values) > 1 else np.nan),
    "quantile": _summary(lambda values, probs=(0, 0.25, 0.5, 0.75, 1): np.quantile(values, probs)),
    "min": _extreme(np.min, "pmin"),
    "max": _extreme(np.max, "pmax"),
}
