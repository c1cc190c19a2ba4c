"""The summary's table of intervals at a few typical rows."""

from dataclasses import replace

import numpy as np
import pandas as pd

from .._arrays import Floats, Ints, positions_by_code
from .._design.design import Design
from .._design.specification import columns_of
from .._errors import listing
from .._fit import answers
from .._fit.fit import Fit
from .._frames.columns import Column
from .._frames.table import Table
from . import typical
from .cells import decimals_for
from .render import Section

_MOST_ROWS = 6
_SHARES = (0.1, 0.5, 0.9)


def example_intervals(fit: Fit, back_transform: bool) -> Section:
    design = fit.design
    table, shown, held, stand_ins = _example_rows(design, back_transform)
    new = typical.answerable(fit, table)
    if new is None:
        table = typical.training_rows(design, stand_ins)
        new = design.encoder.encode(table)
        caption = f"The other predictors are those of training rows {listing(table.index, 6)}."
    elif held is None:
        caption = "Other predictors are typical of each group." * (len(table.names) > len(shown))
    else:
        caption = typical.held_at(typical.with_trials(fit, held, new))
    inverse = answers.inverse_for(fit, back_transform, new.answered)
    ends = answers.intervals(fit, new, fit.shape, fit.level, inverse)[0]
    ends = ends.reset_index(drop=True)
    response = fit.spec.response.name if inverse is None else inverse.column
    values = pd.DataFrame({name: typical.shown_values(table[name]) for name in shown})
    decimals = dict.fromkeys(set(ends) - set(shown), _decimals(ends.to_numpy()))
    if fit.support is not None and fit.support.whole and inverse is None:
        decimals.update(dict.fromkeys(decimals.keys() - {"fit"}, 0))
    return Section(
        f"Intervals for {response}" + " at typical values" * bool(shown),
        pd.concat([values, ends], axis=1),
        decimals,
        caption,
        labels=sum(map(design.is_factor, shown)),
    )


def _decimals(ends: Floats) -> int:
    """Enough to tell the ends from the fit, however far from zero they lie."""
    gaps, sizes = (np.abs(v[np.isfinite(v)]) for v in (ends[:, 1:] - ends[:, :1], ends))
    largest = sizes.max(initial=0)
    gaps = gaps[gaps > 1e-11 * largest]
    if not len(gaps):
        return decimals_for(largest)
    # A band that widens has rows of very different sizes, and the smallest needs digits too.
    usual = decimals_for(gaps.max())
    return int(np.clip(decimals_for(gaps.min(), digits=3), usual, usual + 2))


def _example_rows(
    design: Design, back_transform: bool
) -> tuple[Table, list[str], dict[str, Column] | None, Ints]:
    """Rows, the columns that vary, what all rows hold alike, and training rows to fall back on."""
    by, main = columns_of(design.spec.roles.by), typical.main_predictor(design)
    if main is None:
        row = typical.typical_row(design, back_transform=back_transform)
        return typical.one_row(row), [], row, np.array([0])
    if design.groups is not None:
        groups = list(positions_by_code(design.groups).values())[:_MOST_ROWS]
        rows = [typical.typical_row(design, members, back_transform) for members in groups]
        stacked = {name: _stacked([row[name] for row in rows]) for name in rows[0]}
        shown = list(dict.fromkeys([*by[:3], main]))
        table = Table.of(stacked, pd.RangeIndex(len(rows)))
        return table, shown, None, np.array([members[0] for members in groups])
    column = design.column(main)
    if design.is_factor(main):
        positions = np.unique(column.as_factor().values, return_index=True)[1][:_MOST_ROWS]
    else:
        positions = pd.unique(np.array([typical.position_at(column, share) for share in _SHARES]))
    table, held = typical.varied(design, main, column.values[positions], back_transform)
    shown = [main, *(name for name in table.names if name != main and name not in held)]
    return table, shown, held, positions


def _stacked(parts: list[Column]) -> Column:
    return replace(parts[0], values=np.concatenate([part.values for part in parts]))
