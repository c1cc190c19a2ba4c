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
from .cells import label

_MOST_NAMED = 8


def main_predictor(design: Design) -> str | None:
    """The first numeric predictor, or failing that the first factor."""
    names = [*design.spec.predictor_columns, *columns_of(design.spec.roles.by)]
    in_terms = {name for v in design.spec.variables for name in v.node.columns()}
    ranked = sorted(names, key=lambda name: (name not in in_terms, design.is_factor(name)))
    return ranked[0] if ranked else None


def position_at(column: Column, share: float) -> int:
    """The row that holds a quantile of a numeric column."""
    values = np.nan_to_num(column.values, nan=np.inf)
    place = round(share * (max(1, int(np.isfinite(values).sum())) - 1))
    return int(np.argmax(values == np.partition(values, place)[place]))


def typical_columns(design: Design, back_transform: bool = False) -> list[str]:
    """What a made-up row needs, to be answered with no warning."""
    spec = design.spec
    weights = columns_of(filter(None, [spec.roles.sampling_weights]))
    beside = spec.response.node.columns()[1:] if back_transform else []  # t in log(y / t)
    return list(dict.fromkeys([*spec.input_columns, *weights, *beside]))


def typical_row(
    design: Design, within: Selector = ALL, back_transform: bool = False
) -> dict[str, Column]:
    """Each input's median, or its commonest level, among some of the training rows."""
    row = {}
    for name in typical_columns(design, back_transform):
        column = design.column(name).take(within)
        if design.is_factor(name):
            codes = column.as_factor().values + 1
            counts = np.bincount(codes, codes > 0)  # a missing value is never typical
            position = int(np.argmax(codes == counts.argmax()))
        else:
            position = position_at(column, 0.5)
        row[name] = column.take(np.array([position]))
    trials = design.spec.roles.trials
    if trials is not None and design.rows.trials is not None:
        # The medians of successes and of failures need not add up to a usual number of trials.
        usual = np.array([position_at(numbers(design.rows.trials[within]), 0.5)])
        row |= {n: design.column(n).take(within).take(usual) for n in trials.node.columns()}
    return row


def one_row(row: dict[str, Column]) -> Table:
    return Table.of(row, pd.RangeIndex(1), "the typical row")


def varied(
    design: Design, name: str, values: Floats, back_transform: bool = False
) -> tuple[Table, dict[str, Column]]:
    """Typical rows with one column running through `values`, and the columns that are held."""
    held = typical_row(design, back_transform=back_transform)
    columns = {key: column.take(np.zeros(len(values), int)) for key, column in held.items()}
    columns[name] = replace(held.pop(name), values=values)
    role = design.spec.roles.weights
    weighting = role.node.value if role is not None and role.node.kind == "column" else ""
    if weighting in held and weighting not in design.spec.predictor_columns:
        weights = _weights_along(design, name, values)
        if weights is not None:
            columns[weighting] = replace(held.pop(weighting), kind="number", values=weights)
    return Table.of(columns, pd.RangeIndex(len(values)), "the typical rows"), held


def _weights_along(design: Design, name: str, values: Floats) -> Floats | None:
    """The weights at these values, when they were set by this column, as 1 / x**2 is."""
    assert design.rows.weights is not None
    stride = len(design.y) // 5000 | 1
    known, weights = design.column(name).values[::stride], design.rows.weights[::stride]
    order = np.argsort(known)
    steps = np.diff(weights[order])
    one_each = not steps[np.diff(known[order]) == 0].any()
    monotone = design.is_factor(name) or (steps >= 0).all() or (steps <= 0).all()
    if not (one_each and monotone and steps.any() and np.isfinite(known).all()):
        return None
    return np.interp(values, known[order], weights[order] ** -0.5) ** -2


def answerable(fit: Fit, table: Table) -> NewRows | None:
    """The batch, unless the rows combine typical values in a way that the fit cannot answer."""
    try:
        new = fit.encoder.encode(table)
    except ConformalError:
        return None
    complete = len(new.rows) == len(table)
    return new if complete and not fit.fitted.unanswerable(new.rows).any() else None


def training_rows(design: Design, positions: Ints) -> Table:
    chosen = np.arange(len(design.table))[design.kept][positions]
    return design.table.take(chosen)


def shown_values(column: Column) -> list[Any]:
    values = column.to_series().tolist()
    return values if column.kind == "number" else [label(value) for value in values]


def with_trials(fit: Fit, held: dict[str, Column], new: NewRows) -> dict[str, Column]:
    """Held values, with a binomial's two counts shown as one number of trials."""
    variable, trials = fit.spec.roles.trials, new.rows.trials
    if variable is None or trials is None:
        return held
    counts = set(variable.node.columns()) - set(fit.spec.predictor_columns)
    others = {key: column for key, column in held.items() if key not in counts}
    return others if np.ptp(trials) else others | {variable.name: numbers(trials[:1])}


def held_at(row: dict[str, Column]) -> str:
    """'At a = 1, b = x', or nothing."""
    held = list(row)
    named = [f"{name} = {label(shown_values(row[name])[0])}" for name in held[:_MOST_NAMED]]
    more = f", and {len(held) - _MOST_NAMED:,} more" if len(held) > _MOST_NAMED else ""
    return "At " + ", ".join(named) + more if held else ""
