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
from .._frames.columns import Column, numbers
from .._frames.table import Table
from .formatting import label

_MOST_NAMED = 8
_WEIGHT_SAMPLE = 5_000  # about so many rows show whether a column sets the weights


def main_predictor(design: Design) -> str | None:
    """The first numeric predictor, or failing that the first factor."""
    names = [*design.spec.predictor_columns, *columns_of(design.spec.roles.by)]
    in_terms = columns_of(design.spec.variables)
    return min(names, key=lambda name: (name not in in_terms, design.is_factor(name)), default=None)


def quantile_position(column: Column, probability: float) -> int:
    """The position of the first row that holds a quantile of a numeric column."""
    values = np.nan_to_num(column.values, nan=np.inf)  # missing values sort last
    n_known = max(1, int(np.isfinite(values).sum()))
    rank = round(probability * (n_known - 1))
    quantile = np.partition(values, rank)[rank]
    return int(np.argmax(values == quantile))


def _mode_position(column: Column) -> int:
    """The position of the first row that holds a factor's commonest level."""
    codes = column.as_factor().values + 1  # 0 is missing, which is never typical
    counts = np.bincount(codes, weights=codes > 0)
    return int(np.argmax(codes == counts.argmax()))


def needed_columns(design: Design, back_transform: bool = False) -> list[str]:
    """The columns that a made-up row needs, to be answered with no warning."""
    spec = design.spec
    names = list(spec.input_columns)
    if spec.roles.sampling_weights is not None:
        names += columns_of([spec.roles.sampling_weights])
    if back_transform:
        names += spec.response.node.columns()[1:]  # t in log(y / t)
    return list(dict.fromkeys(names))


def typical_row(
    design: Design, within: Selector = ALL, back_transform: bool = False
) -> dict[str, Column]:
    """Each input's median, or its commonest level, among some of the training rows."""
    row = {}
    for name in needed_columns(design, back_transform):
        column = design.column(name).take(within)
        if design.is_factor(name):
            position = _mode_position(column)
        else:
            position = quantile_position(column, 0.5)
        row[name] = column.take(np.array([position]))
    row |= _typical_group(design, within, row)
    trials = design.spec.roles.trials
    if trials is not None and design.rows.trials is not None:
        # The medians of successes and of failures need not add up to a usual number of trials.
        position = quantile_position(numbers(design.rows.trials[within]), 0.5)
        for name in trials.node.columns():
            row[name] = design.column(name).take(within).take(np.array([position]))
    return row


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


def rows_along(
    design: Design, name: str, values: Floats, back_transform: bool = False
) -> tuple[Table, dict[str, Column]]:
    """Typical rows with one column running through `values`, and the values that are held fixed.

    A column of weights varies too, if the running column sets it.
    """
    held = typical_row(design, back_transform=back_transform)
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


def with_trials(fit: Fit, held: dict[str, Column], new: NewRows) -> dict[str, Column]:
    """Held values, with a binomial's two counts shown as one number of trials."""
    variable = fit.spec.roles.trials
    trials = new.rows.trials
    if variable is None or trials is None:
        return held
    counts = set(variable.node.columns()) - set(fit.spec.predictor_columns)
    shown = {name: column for name, column in held.items() if name not in counts}
    if np.ptp(trials) == 0:
        shown[variable.name] = numbers(trials[:1])
    return shown


def held_at(row: dict[str, Column]) -> str:
    """A caption such as 'At a = 1, b = x', which is empty if the row is."""
    if not row:
        return ""
    parts = [f"{name} = {label(shown_values(row[name])[0])}" for name in list(row)[:_MOST_NAMED]]
    if len(row) > _MOST_NAMED:
        parts.append(f"and {len(row) - _MOST_NAMED:,} more")
    return "At " + ", ".join(parts)
