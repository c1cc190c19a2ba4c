"""Turn whatever holds the user's rows into a pandas frame."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from .._errors import ConformalError


def as_frame(data: Any, argument: str) -> pd.DataFrame:
    """`data` as a DataFrame. Errors call it `argument`, such as "newdata"."""
    if isinstance(data, pd.DataFrame):
        return data
    try:
        frame = _converted(data)
    except (TypeError, ValueError) as error:
        raise ConformalError(f"{argument} cannot be read as a table: {error}.") from None
    if not isinstance(frame, pd.DataFrame):
        raise ConformalError(
            f"{argument} must have named columns, and a {type(data).__name__} has none. "
            "Pass a DataFrame, a dict of columns or a list of dicts."
        )
    return frame


def container_of(data: Any) -> str:
    """The `Place.container` of `data`, which says how the user's code reaches a column."""
    if isinstance(data, pd.DataFrame):
        return "pandas"
    return "rows" if isinstance(data, list | tuple) else "columns"


def _converted(data: Any) -> Any:
    """A DataFrame, or None if `data` has no named columns."""
    if isinstance(data, pd.Series):
        return _from_series(data)
    if _is_polars(data, "Series"):
        is_struct = data.dtype == _polars().Struct
        return _from_polars(data.struct.unnest() if is_struct else [data])
    if _is_polars(data, "LazyFrame", "DataFrame"):
        return _from_polars(data.lazy().collect())
    if isinstance(data, Mapping):
        return _from_mapping(data)
    if isinstance(data, list | tuple) and all(isinstance(row, Mapping) for row in data):
        return pd.DataFrame([dict(row) for row in data])
    if isinstance(data, np.ndarray) and data.dtype.names:
        return pd.DataFrame(data)
    return data.to_pandas() if hasattr(data, "to_pandas") else None


def _from_mapping(data: Mapping[Any, Any]) -> Any:
    """A column for each entry; or one row, if every entry is a scalar."""
    columns = {
        name: _polars_column(values) if _is_polars(values, "Series") else values
        for name, values in data.items()
    }
    one_row = not any(map(pd.api.types.is_list_like, columns.values()))
    return pd.DataFrame([columns] if one_row else columns)


def _from_series(series: Any) -> Any:
    """One row; or one column, if the Series has a name and its entries have none."""
    if isinstance(series.name, str) and not any(isinstance(key, str) for key in series.index):
        return series.to_frame()
    label = 0 if series.name is None else series.name
    return pd.DataFrame([list(series.array)], columns=series.index, index=[label])


def _is_polars(data: Any, *classes: str) -> bool:
    """Whether `data` is of one of these polars classes, found without importing polars."""
    return any(
        kind.__module__.startswith("polars.") and kind.__name__ in classes
        for kind in type(data).__mro__
    )


def _polars() -> Any:
    import polars  # optional, but the user's data came from it

    return polars


def _from_polars(columns: Any) -> Any:
    return pd.DataFrame({column.name: _polars_column(column) for column in columns}, copy=False)


def _polars_column(column: Any) -> Any:
    """The values of a polars Series, as a pandas or numpy array.

    Columns are converted one at a time, so that one which Arrow cannot hold stops no other.
    """
    polars = _polars()
    if column.dtype == polars.Categorical:  # its order is that of arrival, and means nothing
        column = column.cast(polars.String)
    if "Int128" not in str(column.dtype):
        try:
            return column.to_pandas().array
        except ImportError:  # polars without pyarrow
            if column.dtype.is_float():
                return column.to_numpy()
            if column.dtype == polars.Enum:
                return pd.Categorical(column.to_list(), list(column.dtype.categories), ordered=True)
    return np.fromiter(column.to_list(), dtype=object, count=len(column))
