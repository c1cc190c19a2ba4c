"""The summary's table of intervals at a few typical rows."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from .._arrays import Floats, Ints, positions_by_code
from .._design.new_rows import NewRows
from .._design.specification import columns_of
from .._errors import rows_named, shown
from .._fit import answers
from .._fit.fit import Fit
from .._fit.label_answers import label_sets, probabilities
from .._frames.columns import Column, quantile_position
from .._frames.table import Table
from .._responses.interface import Response
from . import typical
from .formatting import decimals_for, label
from .outside import outside_data
from .render import Section

_MOST_ROWS = 6
_QUANTILES = (0.1, 0.5, 0.9)


class _Examples(NamedTuple):
    """Made-up rows at which to show intervals."""

    table: Table
    shown: list[str]  # the columns that vary, and so are printed
    held: dict[str, Column] | None  # what all rows share; None when each is typical of a group
    stand_ins: Ints  # the training rows to use if the made-up ones will not do


def example_intervals(fit: Fit) -> Section:
    """The summary's table of intervals at a few typical rows."""
    design = fit.design
    response = fit.response
    examples = _examples(response)
    table = examples.table
    new = typical.answerable(fit, table)
    if new is None or outside_data(design, table, typical.main_predictor(design)).any():
        table = typical.training_rows(design, examples.stand_ins)
        new = design.encoder.encode(table)
        where = "at some training rows"
        caption = (
            f"These are {rows_named(table.index)}, since typical values of the other predictors "
            "would lie outside the data."
        )
    else:
        where = "at typical values"
        caption = _caption(fit, examples, new)

    shown = examples.shown
    predictors = pd.DataFrame({name: typical.shown_values(table[name]) for name in shown})
    of_what = f"for {response.name} {where}" if shown else f"for {response.name}"
    if fit.spec.labels:
        frame = pd.concat([predictors, _sets(fit, new)], axis=1)
        return Section(f"Sets {of_what}", frame, {"probability": 2}, caption, frame.shape[1] - 1)

    regions, _ = answers.regions(fit, new, fit.shape, fit.level)
    intervals = regions.frame(pd.RangeIndex(len(table)))
    frame = pd.concat([predictors, intervals], axis=1)

    decimals = dict.fromkeys(set(intervals) - set(shown), _decimals(intervals.to_numpy()))
    if response.labels and response.is_whole:
        names = dict(enumerate(map(label, response.labels)))
        frame = pd.concat([predictors, intervals.fit, intervals.iloc[:, 1:].replace(names)], axis=1)
    elif response.is_whole:
        for end in decimals.keys() - {"fit"}:
            decimals[end] = 0

    title = f"Intervals {of_what}"
    caption = " ".join(filter(None, [caption, _about_scale(response)]))
    return Section(title, frame, decimals, caption, labels=sum(map(design.is_factor, shown)))


def _sets(fit: Fit, new: NewRows) -> pd.DataFrame:
    """Each row's set as text, and its likeliest label with the chance of that."""
    sets, _ = label_sets(fit, new, fit.level)
    names = dict(enumerate(map(label, fit.response.classes)))
    columns = {
        "set": ["{" + label(held) + "}" for held in sets.each_set()],
        "likeliest": [names.get(position, "none") for position in sets.centres],
        "probability": new.placed(probabilities(fit, new)).max(axis=1),
    }
    return pd.DataFrame(columns)


def _caption(fit: Fit, examples: _Examples, new: NewRows) -> str:
    """The values of the predictors that the table does not show."""
    if examples.held is not None:
        held = typical.held_at(fit.response.shown_inputs(examples.held, new))
        return held and f"{held}."
    if len(examples.table.names) > len(examples.shown):
        return "Other predictors are typical of each group."
    return ""


def _about_scale(response: Response) -> str:
    """How to have intervals for the response's column, if the left side can still be undone."""
    if response.labels:
        failure, success = map(shown, response.labels)
        return f"fit is the chance of {success}. In intervals(), {failure} is 0 and {success} is 1."
    column = answers.original_column(response)
    if column is None:
        return ""
    return f"For {column} itself, pass back_transform=True to summary, intervals or plot."


def _decimals(intervals: Floats) -> int:
    """Enough decimals to tell the ends from the centre, however far from zero they lie.

    `intervals` is (n_rows, 3): the centre, then the two ends.
    """
    largest = np.abs(intervals[np.isfinite(intervals)]).max(initial=0)
    gaps = np.abs(intervals[:, 1:] - intervals[:, :1])
    gaps = gaps[np.isfinite(gaps) & (gaps > 1e-11 * largest)]
    if not len(gaps):
        return decimals_for(largest)
    # The widths may differ greatly between rows, and the narrowest needs digits too.
    usual = decimals_for(gaps.max())
    return int(np.clip(decimals_for(gaps.min(), digits=3), usual, usual + 2))


def _examples(response: Response) -> _Examples:
    """A typical row for each group, or else for a few values of the main predictor."""
    design = response.design
    main = typical.main_predictor(design)
    if main is None:
        row = typical.typical_row(response)
        return _Examples(typical.one_row(row), [], row, np.array([0]))

    column = design.column(main)
    if design.known_groups is not None:
        groups = list(positions_by_code(design.known_groups).values())[:_MOST_ROWS]
        rows = [typical.typical_row(response, members) for members in groups]
        columns = {name: _stacked([row[name] for row in rows]) for name in rows[0]}
        table = Table.of(columns, pd.RangeIndex(len(rows)))
        by = columns_of(design.spec.known_by)
        shown = list(dict.fromkeys([*by[:3], main]))
        middles = [members[quantile_position(column.take(members), 0.5)] for members in groups]
        return _Examples(table, shown, None, np.array(middles))

    if design.is_factor(main):
        _, first_of_level = np.unique(column.as_factor().values, return_index=True)
        positions = first_of_level[:_MOST_ROWS]
    else:
        positions = pd.unique(np.array([quantile_position(column, p) for p in _QUANTILES]))
    table, held = typical.rows_along(response, main, column.values[positions])
    also_varying = [name for name in table.names if name != main and name not in held]
    return _Examples(table, [main, *also_varying], held, positions)


def _stacked(parts: list[Column]) -> Column:
    return replace(parts[0], values=np.concatenate([part.values for part in parts]))
