"""The functions that a formula can call with no import, with R's meaning."""

from collections.abc import Callable
from functools import reduce
from typing import Any

import numpy as np
import pandas as pd

from .._frames.columns import Column, normalise, numbers
from . import bases, conversions, factors
from .date_arithmetic import aligned_times, like_times, standing_for, time_of
from .extras import EXTRAS
from .matching import is_labels
from .operators import binary, sequence
from .values import Learned, Learning, aligned, finite, like_operands, numeric, whole


def _elementwise(function: Callable[[Any], Any]) -> Callable[[Any], Any]:
    return lambda x: like_operands(function(numeric(x)), x)


def _same(x: Any) -> Any:
    return x


def _log(x: Any, base: Any = None) -> Any:
    if base is None:
        return like_operands(np.log(numeric(x)), x)
    values, bases = aligned(x, base)
    # As in R, the common bases are exact at their powers: log(1000) / log(10) is below 3.
    exact = {10: np.log10, 2: np.log2}.get(bases.item()) if bases.size == 1 else None
    return like_operands(exact(values) if exact else np.log(values) / np.log(bases), x, base)


def _round(x: Any, digits: Any = 0) -> Any:
    """As in R 4: the nearer of the two candidates as floats, and the even one in a tie.

    np.round(0.15, 1) is 0.2, although 0.15 is stored as a little less than that.
    """
    values, places = numeric(x), whole("digits", digits, -300, 300)
    if not places:
        return like_operands(np.rint(values), x)
    scale = 10.0**places
    below = np.floor(values * scale)
    down, up = below / scale, np.ceil(values * scale) / scale
    if places < 0:
        down, up = np.rint(down), np.rint(up)
    nearer = (values - down < up - values) | ((values - down == up - values) & (below % 2 == 0))
    no_digits_left = ~(np.abs(values * scale) < 10.0 ** np.finfo(float).precision)
    return like_operands(np.where(no_digits_left, values, np.where(nearer, down, up)), x)


def _abs(x: Any) -> Any:
    kind = "duration" if time_of(x) == "duration" else None
    return standing_for(like_operands(np.abs(numeric(x)), x), kind)


def _parallel(plain: Any, skipping: Any) -> Callable[..., Any]:
    def apply(*values: Any, na_rm: bool = False) -> Any:
        result = reduce(skipping if na_rm else plain, aligned(*aligned_times(*values)))
        return like_times(like_operands(result, *values), *values)

    return apply


def _ifelse(test: Any, yes: Any, no: Any) -> Any:
    if is_labels(yes) or is_labels(no):
        chosen = numeric(test)
        options = [
            side.to_series().to_numpy(object) if isinstance(side, Column) else side
            for side in (yes, no)
        ]
        labels = pd.Series(np.where(chosen != 0, *(np.asarray(o, object) for o in options)))
        return normalise(labels.mask(np.isnan(chosen))).as_factor()
    chosen, if_true, if_false = aligned(test, yes, no)
    result = np.where(np.isnan(chosen), np.nan, np.where(chosen != 0, if_true, if_false))
    return like_times(like_operands(result, test, yes, no), yes, no)


def _is_na(x: Column) -> Column:
    return Column("logical", x.missing().astype(float))


def _combine(*values: Any) -> list[Any]:
    if any(isinstance(value, Column) for value in values):
        raise ValueError("c() joins constants. To use several columns, join them with +.")
    return [item for value in values for item in (value if np.ndim(value) else [value])]


def _seq(start: Any = 1, to: Any = None, by: Any = None, length_out: Any = None, **r: Any) -> Any:
    start = r.pop("from", start)
    if r:
        raise ValueError("seq() takes from, to, by and length.out.")
    if length_out is None:
        return sequence(start, to, by)
    return np.linspace(numeric(start), numeric(to), whole("length.out", length_out, 1)).tolist()


def _range(*limits: Any) -> Any:
    """R's range(x) of a column, and Python's range of whole numbers."""
    if isinstance(limits[0], Column):
        return _summary(lambda values: [values.min(), values.max()])(*limits)
    values = range(*limits)
    return sequence(values[0], values[-1], values.step)


def _cbind(*columns: Column) -> Column:
    return numbers(np.column_stack(aligned(*columns)))


def _summary(statistic: Callable[..., Any], locates: bool = False) -> Callable[..., Any]:
    """A statistic of the training rows, which new rows then share.

    One that `locates` the values, as a mean does, is a date if they are.
    """

    def learn(x: Any, *arguments: Any, na_rm: bool = True, **named: Any) -> Any:
        result = like_operands(statistic(finite(np.ravel(numeric(x))), *arguments, **named))
        result = like_times(result, x) if locates else result
        return Learned(lambda *_, **__: result, Learning.SHAPE) if isinstance(x, Column) else result

    return learn


def _extreme(statistic: Any, parallel: str) -> Callable[..., Any]:
    def learn(*values: Any, na_rm: bool = True) -> Any:
        if len(values) == 1:
            return _summary(statistic, locates=True)(*values)
        if any(isinstance(value, Column) for value in values):
            raise ValueError(f"This gives one number for all rows. Row by row, use {parallel}().")
        return _summary(statistic)(_combine(*values))

    return learn


_ELEMENTWISE: dict[str, Any] = {
    **{
        name: getattr(np, name)
        for name in (
            *("log2", "log10", "log1p", "exp", "expm1", "sqrt", "sign", "floor", "trunc"),
            *("sin", "cos", "tan", "sinh", "cosh", "tanh"),
        )
    },
    **{f"a{name}": getattr(np, f"arc{name}") for name in ("sin", "cos", "tan", "sinh", "tanh")},
    "ceiling": np.ceil,
    "qlogis": lambda p: np.log(p) - np.log1p(-p),
    "plogis": lambda x: 1 / (1 + np.exp(-x)),
}

BUILTINS: dict[str, Callable[..., Any]] = {
    **{name: _elementwise(function) for name, function in _ELEMENTWISE.items()},
    **EXTRAS,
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
    "cut": factors.cut,
    "center": bases.center,
    "scale": bases.scale,
    "standardize": bases.standardize,
    "poly": bases.poly,
    "bs": bases.bs,
    "ns": bases.ns,
    "mean": _summary(lambda values: values.mean(), locates=True),
    "median": _summary(lambda values: np.median(values), locates=True),
    "sum": _summary(lambda values: values.sum()),
    "sd": _summary(lambda values: bases.deviation(values, 1)),
    "var": _summary(lambda values: values.var(ddof=1) if len(values) > 1 else np.nan),
    "quantile": _summary(lambda values, probs=(0, 0.25, 0.5, 0.75, 1): np.quantile(values, probs)),
    "min": _extreme(np.min, "pmin"),
    "max": _extreme(np.max, "pmax"),
}
