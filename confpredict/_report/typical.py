"""Typical rows, made of values that occur in the training rows."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from .._arrays import ALL, Floats, Ints, Selector
from .._design.design import Design
from .._design.new_rows import NewRows
from .._design.specification import columns_of
from .._errors import ConformalError
from .._fit.fit import Fit
from .._frames.columns import Column, quantile_position
from .._frames.table import Table
from .._responses.interface import Response
from .formatting import label

_MOST_NAMED = 8
_WEIGHT_SAMPLE = 5_000  # about so many rows show whether a column sets the weights


def main_predictor(design: Design) -> str | None:
    """The first numeric predictor, or failing that the first factor."""
    names = [*design.spec.predictor_columns, *columns_of(design.spec.known_by)]
    always_new = _groups_of_one_row(design)
    names = [name for name in names if name not in always_new]
    in_terms = columns_of(design.spec.variables)
    return min(names, key=lambda name: (name not in in_terms, design.is_factor(name)), default=None)


def _groups_of_one_row(design: Design) -> list[str]:
    """The columns that give each row a random effect of its own, as a meta-analysis does."""
    spec = design.spec
    plain = [v for v in spec.random_predictors if v.groups and v.node.kind == "column"]
    others = columns_of(v for v in spec.every_variable if v not in plain)
    names = (name for name in columns_of(plain) if name not in others)
    return [name for name in names if len(np.unique(design.column(name).values)) == len(design.y)]


def _mode_position(column: Column) -> int:
    """The position of the first row that holds a factor's commonest level."""
    codes = column.as_factor().values + 1  # 0 is missing, which is never typical
    counts = np.bincount(codes, weights=codes > 0)
    return int(np.argmax(codes == counts.argmax()))


def needed_columns(design: Design) -> list[str]:
    """The columns that a made-up row needs, to be answered with no warning."""
    spec = design.spec
    names = list(spec.input_columns)
    if spec.roles.sampling_weights is not None:
        names += columns_of([spec.roles.sampling_weights])
    return list(dict.fromkeys(names))


def typical_row(response: Response, within: Selector = ALL) -> dict[str, Column]:
    """Each input's median, or its commonest level, among some of the training rows."""
    design = response.design
    row = {}
    for name in [*needed_columns(design), *response.other_columns]:
        column = design.column(name).take(within)
        if design.is_factor(name):
            position = _mode_position(column)
        else:
            position = quantile_position(column, 0.5)
        row[name] = column.take(np.array([position]))
    row |= _typical_group(design, within, row)
    for name in _groups_of_one_row(design):  # a row like the others is of a new group
        row[name] = Column("factor", np.array([0]), ("(new)",))
    return row | response.typical_inputs(within)


def _typical_group(design: Design, within: Selector, row: dict[str, Column]) -> dict[str, Column]:
    """The groups of the random terms, from one training row that is most like `row` in its factors.

    The commonest of each could be a class of another school, or a girl beside `Sex = Male`.
    """
    grouping = columns_of(v for v in design.spec.random_predictors if v.groups)
    groups = list(filter(design.is_factor, grouping))
    if not groups:
        return {}
    factors = {name: design.column(name).take(within) for name in row if design.is_factor(name)}
    agreement = np.zeros(len(factors[groups[0]]))
    for name, column in factors.items():
        # A group's own label only breaks ties.
        worth = 1 / (len(groups) + 1) if name in groups else 1.0
        agreement += worth * (column.values == row[name].values[0])
    return {name: factors[name].take(np.array([agreement.argmax()])) for name in groups}


def one_row(row: dict[str, Column]) -> Table:
    return Table.of(row, pd.RangeIndex(1), "the typical row")


def repeated(row: dict[str, Column], n_rows: int) -> dict[str, Column]:
    return {name: column.take(np.zeros(n_rows, dtype=int)) for name, column in row.items()}


def rows_along(response: Response, name: str, values: Floats) -> tuple[Table, dict[str, Column]]:
    """Typical rows with one column running through `values`, and the values that are held fixed.

    A column of weights varies too, if the running column sets it.
    """
    design = response.design
    held = typical_row(response)
    columns = repeated(held, len(values))
    columns[name] = replace(held.pop(name), values=values)
    variable = design.spec.roles.weights
    if variable is not None and variable.node.kind == "column":
        weights_name = variable.node.value
        if weights_name in held and weights_name not in design.spec.predictor_columns:
            weights = _weights_along(design, name, values)
            if weights is not None:
                column = held.pop(weights_name)
                columns[weights_name] = replace(column, kind="number", values=weights)
    return Table.of(columns, pd.RangeIndex(len(values)), "the typical rows"), held


def _weights_along(design: Design, name: str, values: Floats) -> Floats | None:
    """The weights at these values of a column, if that column sets them, as in 1 / x**2."""
    assert design.rows.weights is not None
    stride = (len(design.y) // _WEIGHT_SAMPLE) | 1  # odd, against a periodic row order
    x = design.column(name).values[::stride]
    order = np.argsort(x)
    x = x[order]
    weights = design.rows.weights[::stride][order]
    steps = np.diff(weights)
    ties_agree = not steps[np.diff(x) == 0].any()
    monotone = design.is_factor(name) or (steps >= 0).all() or (steps <= 0).all()
    if not (ties_agree and monotone and steps.any() and np.isfinite(x).all()):
        return None
    # Interpolate the standard deviation 1 / sqrt(w), which 1 / x**2 makes linear in x.
    return np.interp(values, x, weights**-0.5) ** -2


def answerable(fit: Fit, table: Table) -> NewRows | None:
    """The encoded rows, or None if they combine values in a way that the fit cannot answer."""
    try:
        new = fit.encoder.encode(table)
    except ConformalError:
        return None
    if len(new.rows) != len(table) or fit.fitted.unanswerable(new.rows).any():
        return None
    return new


def training_rows(design: Design, positions: Ints) -> Table:
    """Rows of the user's data, by their positions among the rows that were kept."""
    chosen = np.arange(len(design.table))[design.kept][positions]
    return design.table.take(chosen)


def shown_values(column: Column) -> list[Any]:
    """A column's numbers as they are, and any other values as text."""
    values = column.to_series().tolist()
    return values if column.kind == "number" else [label(value) for value in values]


def held_at(row: dict[str, Column]) -> str:
    """A caption such as 'At a = 1, b = x', which is empty if the row is."""
    if not row:
        return ""
    parts = [f"{name} = {label(shown_values(row[name])[0])}" for name in list(row)[:_MOST_NAMED]]
    if len(row) > _MOST_NAMED:
        parts.append(f"and {len(row) - _MOST_NAMED:,} more")
    return "At " + ", ".join(parts)
