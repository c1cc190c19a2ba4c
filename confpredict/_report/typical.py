"""Typical rows, made of values that occur in the training rows."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from .._arrays import ALL, Ints, Selector
from .._calibrated import Calibrated
from .._errors import ConformalError
from .._formula.columns import Column
from .._formula.design import Batch, Design
from .._formula.table import Table
from .cells import label

_MOST_NAMED = 8


def main_predictor(design: Design) -> str | None:
    """The first numeric predictor, or failing that the first factor."""
    names = [*design.formula.predictor_columns, *design.formula.by]
    in_terms = {name for v in design.formula.terms.variables for name in v.node.columns()}
    ranked = sorted(names, key=lambda name: (name not in in_terms, design.is_factor(name)))
    return ranked[0] if ranked else None


def position_at(column: Column, share: float) -> int:
    """The row that holds a quantile of a numeric column."""
    values = np.nan_to_num(column.values, nan=np.inf)
    place = round(share * (max(1, int(np.isfinite(values).sum())) - 1))
    return int(np.argmax(values == np.partition(values, place)[place]))


def typical_row(design: Design, within: Selector = ALL) -> dict[str, Column]:
    """Each input's median, or its commonest level, among some of the training rows."""
    row = {}
    for name in design.formula.input_columns:
        column = design.column(name).take(within)
        if design.is_factor(name):
            codes = column.as_factor().values + 1
            position = int(np.argmax(codes == np.bincount(codes).argmax()))
        else:
            position = position_at(column, 0.5)
        row[name] = column.take(np.array([position]))
    return row


def one_row(row: dict[str, Column]) -> Table:
    return Table.of(row, pd.RangeIndex(1), "the typical row")


def varied(row: dict[str, Column], name: str, values: Any) -> Table:
    """Copies of a row, with one column running through `values`."""
    columns = {key: column.take(np.zeros(len(values), int)) for key, column in row.items()}
    columns[name] = replace(row[name], values=np.asarray(values))
    return Table.of(columns, pd.RangeIndex(len(values)), "the typical rows")


def answerable(model: Calibrated, table: Table) -> Batch | None:
    """The batch, unless the rows combine typical values in a way that the fit cannot answer."""
    try:
        batch = model.design.batch(table)
    except ConformalError:
        return None
    complete = len(batch.rows) == len(table)
    return batch if complete and not model.fitted.beyond(batch.rows).any() else None


def training_rows(design: Design, positions: Ints) -> Table:
    chosen = np.arange(len(design.table))[design.kept][positions]
    return design.table.take(chosen, design.formula.input_columns)


def shown_values(column: Column) -> list[Any]:
    values = column.to_series().tolist()
    return values if column.kind == "number" else [label(value) for value in values]


def held_at(row: dict[str, Column], varying: Sequence[str]) -> str:
    """'a = 1, b = x' for the columns that do not vary."""
    held = [name for name in row if name not in varying]
    named = [f"{name} = {label(shown_values(row[name])[0])}" for name in held[:_MOST_NAMED]]
    more = f", and {len(held) - _MOST_NAMED:,} more" if len(held) > _MOST_NAMED else ""
    return ", ".join(named) + more
