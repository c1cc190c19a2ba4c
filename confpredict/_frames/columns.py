"""One representation for every column, whatever dtype it came in."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Literal

import numpy as np
import pandas as pd
from pandas.api import types

from .._arrays import ALL, Floats, Ints, Mask, Selector
from .._errors import shown
from .low_precision import LOW_PRECISION, as_printed, resolution_of, were_widened
from .times import finest_unit, since_1970, to_days, to_spans

LARGEST = 1e140  # sums of squares must not overflow
EXACT_INTEGERS = 2**53  # above this, neighbouring integers are one float
_FLOAT64 = np.dtype(float)
_NUMBER_OBJECTS = ("integer", "floating", "mixed-integer-float", "decimal", "empty")


@dataclass(frozen=True, eq=False)
class Column:
    """One variable, with `values` of shape (n_rows,), or (n_rows, n_columns) for a basis.

    Numbers, logicals (0 and 1), dates (days since 1970) and durations (days) are floats, with
    NaN for missing. Text and factors are codes into `levels`, with -1 for missing. A basis
    such as `poly(x, 2)` is a number with two-dimensional values.
    """

    kind: Literal["number", "logical", "date", "duration", "text", "factor"]
    values: Floats
    levels: tuple[Any, ...] = ()
    ordered: bool = False
    zone: Any = None  # a date's time zone
    contrast: Any = None  # a factor's patsy coding
    # "integer", "float32", "float16", "widened" (see `template`), or the unit of a time
    storage: str | None = None
    resolution: float = 0.0  # the relative rounding that float32 or float16 left in the values
    origin: str | None = None  # the kind that these stand for: end - start is days of "duration"
    place: Any = None  # the `Place` of text or a factor in the user's code

    def __len__(self) -> int:
        return len(self.values)

    @property
    def coded(self) -> bool:
        return self.kind in ("text", "factor")

    @property
    def is_measurement(self) -> bool:
        return self.kind in ("number", "date", "duration")

    @cached_property
    def all_finite(self) -> bool:
        """Whether one quick pass proves that these are numbers, none of them missing or huge."""
        if self.coded or self.values.ndim > 1:
            return False
        with np.errstate(all="ignore"):
            return bool(self.values @ self.values <= LARGEST**2)

    def missing(self) -> Mask:
        """Whether each row lacks a value, in any column of a basis: (n_rows,)."""
        if self.all_finite:
            return np.zeros(len(self), dtype=bool)
        absent: Any = self.values < 0 if self.coded else np.isnan(self.values)
        return absent if absent.ndim == 1 else absent.any(axis=1)

    def take(self, which: Selector) -> "Column":
        return self if which is ALL else replace(self, values=self.values[which])

    def template(self) -> "Column":
        """This column without its rows, which says how new rows are to be read.

        Its storage is "widened" if the values are float64 copies of low-precision ones.
        """
        storage = self.storage
        if self.kind == "number" and storage is None and were_widened(self.values):
            storage = "widened"
        return replace(self, values=self.values[:0].copy(), storage=storage)

    def codes_in(self, levels: Sequence[Any], otherwise: int) -> Ints:
        """Each row's position in `levels`; `otherwise` for any other label, and -1 if missing."""
        position = {level: code for code, level in enumerate(levels)}
        lookup = [position.get(level, otherwise) for level in self.levels]
        return np.array([*lookup, -1], dtype=np.int32)[self.values]

    def relabelled(self, levels: Sequence[Any]) -> "Column":
        """The same labels coded by `levels`; any other label becomes missing."""
        return replace(self, values=self.codes_in(levels, -1), levels=tuple(levels))

    def as_factor(self) -> "Column":
        """A factor with the same labels, or with the sorted distinct values as its levels."""
        if self.coded:
            return replace(self, kind="factor")
        if self.values.ndim > 1:
            if self.values.shape[1] == 1:
                return replace(self, values=self.values[:, 0]).as_factor()
            raise ValueError("A term with several columns cannot be a factor.")
        codes, distinct = pd.factorize(self.values + 0.0, sort=True)  # -0.0 becomes 0.0
        if self.storage in LOW_PRECISION:
            merged, distinct = pd.factorize(as_printed(distinct, self.storage), sort=True)
            codes = np.append(merged, -1)[codes]
        if self.kind == "number" and np.any(np.abs(distinct) > EXACT_INTEGERS):
            if self.stored_as_integers:
                cure = "Convert the column to text with .astype(str), and write factor() around it."
            else:
                cure = "As a float it has lost its last digits, so read the column as text."
            largest = shown(np.abs(distinct).max())
            raise ValueError(f"{largest} is too large to serve as a label. {cure}")
        labels = replace(self, values=distinct).to_series().tolist()
        return Column("factor", codes, tuple(map(_whole_as_int, labels)))

    def occurring(self) -> list[Any]:
        """The levels that some row has."""
        counts = np.bincount(self.values.astype(np.intp) + 1, minlength=len(self.levels) + 1)
        return [level for level, count in zip(self.levels, counts[1:], strict=True) if count]

    def by_level(self, results: "Column") -> "Column":
        """Each row's entry in `results`, which has one entry for each level."""
        absent: Any = -1 if results.coded else np.nan
        return replace(results, values=np.append(results.values, absent)[self.values])

    def as_time(self) -> "Column":
        """Days from arithmetic, as the dates or durations they stand for. Others stay."""
        origin: Any = self.origin
        if self.kind == "number" and origin in ("date", "duration") and self.values.ndim == 1:
            return replace(self, kind=origin, origin=None)
        return self

    def to_series(self) -> Any:
        """A Series for the user's own functions, or an array for a basis.

        Integers come as floats, which cannot overflow.
        """
        if self.kind == "factor":
            categories = pd.Index(list(self.levels), tupleize_cols=False)
            return pd.Series(pd.Categorical.from_codes(self.values, categories, self.ordered))
        if self.kind == "text":
            labels = np.fromiter((*self.levels, None), dtype=object)
            return pd.Series(labels[self.values], dtype=object)
        if self.values.ndim > 1:
            return self.values.copy()
        if self.kind == "logical":
            series = pd.Series(self.values)
            return series.astype("boolean" if series.hasnans else bool)
        if self.kind == "number":
            return pd.Series(self.values, copy=True)
        spans = to_spans(self.values, self.storage or "ms")
        if self.kind == "duration":
            return pd.Series(spans)
        dates = pd.Series(spans + np.datetime64(0, "ms"))
        return dates if self.zone is None else dates.dt.tz_localize("UTC").dt.tz_convert(self.zone)

    def as_stored(self) -> Any:
        """A Series with the user's own kind of dtype, for code that looks at dtypes.

        Integers are int64, unless some value is missing or a fraction.
        """
        if self.stored_as_integers and np.all(np.abs(self.values) < 2.0**63):
            whole = self.values.astype(np.int64)
            if np.array_equal(whole, self.values):
                return pd.Series(whole)
        return self.to_series()

    @property
    def stored_as_integers(self) -> bool:
        return self.kind == "number" and self.storage == "integer"


def numbers(values: Floats) -> Column:
    return Column("number", values)


def normalise(series: Any) -> Column:
    """The Column for a pandas Series. Raises ValueError or TypeError if it cannot be read."""
    dtype = series.dtype
    if dtype is _FLOAT64:  # the usual case, without the questions below
        return numbers(series.to_numpy())
    if isinstance(dtype, pd.CategoricalDtype):
        levels = dtype.categories.tolist()
        storage = _storage(dtype.categories.dtype)
        if storage in LOW_PRECISION:
            levels = as_printed(levels, storage).tolist()
        codes = series.cat.codes.to_numpy()
        return Column("factor", codes, tuple(map(_whole_as_int, levels)), bool(dtype.ordered))
    if isinstance(dtype, pd.PeriodDtype):
        return _dates(series.dt.to_timestamp())
    if types.is_complex_dtype(dtype):
        raise ValueError("its values are complex")
    if types.is_bool_dtype(dtype):
        return Column("logical", _floats(series))
    if types.is_numeric_dtype(dtype):
        return _numbers(_floats(series), _storage(dtype))
    if dtype.kind == "M":
        return _dates(series)
    if dtype.kind == "m":
        return _durations(series)
    return _from_objects(series)


def _from_objects(series: Any) -> Column:
    """The Column for strings or Python objects, whose distinct values decide its kind."""
    codes, distinct = pd.factorize(series)
    labels = pd.Series(np.asarray(distinct, dtype=object), dtype=object)
    inferred = types.infer_dtype(labels)
    if inferred == "boolean":
        column = Column("logical", labels.to_numpy(float))
    elif inferred in ("date", "datetime", "datetime64"):
        column = _dates(labels)
    elif inferred in ("timedelta", "timedelta64"):
        column = _durations(labels)
    elif inferred in _NUMBER_OBJECTS or all(map(types.is_number, labels)):
        low_precision = LOW_PRECISION & {kind.__name__ for kind in set(map(type, labels))}
        # Of a mixture, min() picks "float16", the coarser.
        storage = "integer" if inferred == "integer" else min(low_precision, default=None)
        column = _numbers(labels.to_numpy(float), storage)
    else:
        found = tuple(labels)
        return Column("text", codes, found).relabelled(_sorted_levels(found))
    return replace(column, values=np.append(column.values, np.nan)[codes])


def _sorted_levels(levels: Sequence[Any]) -> list[Any]:
    try:
        return sorted(levels)
    except TypeError:
        return sorted(levels, key=str)


def _storage(dtype: Any) -> str | None:
    """The `Column.storage` of a numpy, nullable, Arrow or sparse dtype."""
    numpy_dtype = getattr(dtype, "numpy_dtype", getattr(dtype, "subtype", dtype))
    if numpy_dtype.kind in "iu":
        return "integer"
    if numpy_dtype.kind == "f" and numpy_dtype.itemsize < 8:
        return f"float{8 * numpy_dtype.itemsize}"
    return None


def _numbers(values: Floats, storage: str | None) -> Column:
    return Column("number", values, storage=storage, resolution=resolution_of(values, storage))


def _floats(series: Any) -> Floats:
    if isinstance(series.dtype, np.dtype):
        return np.asarray(series.to_numpy(), dtype=float)
    return series.to_numpy(dtype=float, na_value=np.nan)


def _dates(series: Any) -> Column:
    native = isinstance(series.dtype, np.dtype | pd.DatetimeTZDtype)
    stamps = pd.DatetimeIndex(series if native else series.tolist())
    return replace(_times("date", since_1970(stamps)), zone=stamps.tz)


def _durations(series: Any) -> Column:
    spans = pd.TimedeltaIndex(series if isinstance(series.dtype, np.dtype) else series.tolist())
    return _times("duration", spans.to_numpy())


def _times(kind: Any, spans: Any) -> Column:
    return Column(kind, to_days(spans), storage=finest_unit(spans))


def _whole_as_int(label: Any) -> Any:
    return int(label) if isinstance(label, float) and label.is_integer() else label


def quantile_position(column: Column, probability: float) -> int:
    """The position of the first row that holds a quantile of a numeric column."""
    values = np.nan_to_num(column.values, nan=np.inf)  # missing values sort last
    n_known = max(1, int(np.isfinite(values).sum()))
    rank = round(probability * (n_known - 1))
    quantile = np.partition(values, rank)[rank]
    return int(np.argmax(values == quantile))
