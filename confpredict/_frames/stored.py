"""A table as plain data, for a pickle that opens with only our own dependencies."""

import pickle
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from .columns import Column, numbers
from .table import Table

_FIELDS = ("kind", "values", "ordered", "zone", "storage", "resolution")
_PLAIN_PACKAGES = {"builtins", "datetime", "decimal", "fractions", "uuid", "numpy", "pandas"}


def store_table(table: Table) -> dict[str, Any]:
    """The entries of a result's state that hold its table."""
    readable = table.readable()
    # An unreadable column keeps its name, which `. - name` still refers to.
    blank = numbers(np.full(len(table), np.nan))
    columns = {name: readable.get(name, blank) for name in table.names}
    return {
        "index": _stored_index(table.index),
        "columns": {
            name: {
                **{field: getattr(column, field) for field in _FIELDS},
                "levels": _stored_labels(column.levels),
            }
            for name, column in columns.items()
        },
    }


def restore_table(state: dict[str, Any]) -> Table:
    """The table that `store_table` put in a result's state, of any format."""
    columns = {
        name: Column(**{**fields, "levels": _restored_labels(fields["levels"])})
        for name, fields in state["columns"].items()
    }
    return Table.of(columns, _restored_index(state["index"]))


def _is_plain(labels: Sequence[Any]) -> bool:
    """Whether these labels unpickle without the user's own code or libraries."""
    kinds = set(map(type, labels))
    for kind in kinds:
        package = kind.__module__.partition(".")[0]
        if package not in _PLAIN_PACKAGES or "__call__" in vars(kind):
            return False
    if tuple not in kinds:
        return True
    return all(_is_plain(label) for label in labels if isinstance(label, tuple))


def _stored_labels(labels: Sequence[Any]) -> Any:
    """A tuple of plain labels; or a dict of the user's own objects, pickled, and their texts.

    The texts serve if the objects cannot be pickled or loaded.
    """
    if _is_plain(labels):
        return tuple(labels)
    import cloudpickle

    try:
        objects = cloudpickle.dumps(tuple(labels), protocol=4)
    except Exception:
        objects = None
    return {"objects": objects, "texts": tuple(map(str, labels))}


def _restored_labels(stored: Any) -> tuple[Any, ...]:
    if not isinstance(stored, dict):
        return stored
    try:
        return pickle.loads(stored["objects"])
    except Exception:
        return stored["texts"]


def _stored_index(index: Any) -> Any:
    """The index itself; or a dict of its parts, if they might need pyarrow or the user's code."""
    names = _stored_labels(index.names)
    if isinstance(index, pd.MultiIndex):
        levels = [_stored_index(level) for level in index.levels]
        return {"names": names, "levels": levels, "codes": list(map(np.array, index.codes))}
    if isinstance(index, pd.CategoricalIndex):
        return {
            "names": names,
            "codes": np.array(index.codes),
            "categories": _stored_index(index.categories),
            "ordered": index.ordered,
        }
    if index.dtype == object or isinstance(index.dtype, pd.ArrowDtype | pd.StringDtype):
        dtype = f"string[{index.dtype.storage}]" if str(index.dtype) == "string" else index.dtype
        return {"names": names, "labels": _stored_labels(index.tolist()), "dtype": str(dtype)}
    return index


def _restored_index(stored: Any) -> Any:
    """The pandas index that `_stored_index` was given."""
    if not isinstance(stored, dict):
        return stored
    names = _restored_labels(stored["names"])
    if "levels" in stored:
        levels = [_restored_index(level) for level in stored["levels"]]
        return pd.MultiIndex(levels, stored["codes"], names=list(names))
    if "categories" in stored:
        categories = _restored_index(stored["categories"])
        values = pd.Categorical.from_codes(stored["codes"], categories, stored["ordered"])
        return pd.CategoricalIndex(values, name=names[0])
    labels = np.fromiter(_restored_labels(stored["labels"]), dtype=object)
    index = pd.Index(labels, dtype=object, name=names[0])
    try:
        return index.astype(stored["dtype"])
    except (ImportError, TypeError, ValueError, NotImplementedError, NameError):  # no pyarrow
        return index
