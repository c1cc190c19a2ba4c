"""Cut rows into the cells that diagnostics compare: levels of a factor, or bins of a number."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

from .._arrays import Floats, Ints, Selector
from .._design.design import Design
from .._design.roles import grouping, role_variables
from .._fit.fit import Fit
from .._formula.evaluate import Evaluator
from .._formula.scope import Scope
from .._frames.columns import Column, numbers
from .._frames.table import Table
from .._report.cells import label

# A table has up to five bins, of about so many rows or more: fewer show no coverage at all.
_MOST_BINS, _ROWS_A_BIN = 5, 15
_EDGE_SAMPLE = 20_000  # rows; more would not move a bin's share by a point


@dataclass(frozen=True)
class Cells:
    name: str
    codes: Ints  # -1 where the value is missing
    labels: Sequence[str]
    parts: tuple[str, ...] = ()  # the columns or expressions that form groups; bins have none

    @property
    def sizes(self) -> Ints:
        return np.bincount(self.codes + 1, minlength=len(self.labels) + 1)[1:]

    @property
    def present(self) -> list[int]:
        """The codes of the cells that have rows."""
        return np.flatnonzero(self.sizes).tolist()

    def take(self, which: Selector) -> "Cells":
        return replace(self, codes=self.codes[which])

    def largest(self, most: int, fewest_rows: int = 1) -> list[int]:
        """The codes of the largest cells, from the largest down."""
        sizes = self.sizes
        return [c for c in np.argsort(-sizes, kind="stable")[:most] if sizes[c] >= fewest_rows]

    def as_clusters(self) -> Ints:
        """Codes from 0, in order of first appearance. A row with no label is a cluster alone."""
        alone = -1 - np.arange(len(self.codes))
        return pd.factorize(np.where(self.codes < 0, alone, self.codes))[0]


def levels(columns: dict[str, Column]) -> Cells:
    groups = grouping(columns.items())
    labels = [label(level) for level in groups.levels]
    return Cells(", ".join(columns), groups.values, labels, tuple(columns))


def of_groups(fit: Fit, by: Any, table: Table, which: Selector) -> Cells | None:
    """By the columns or expressions in `by`, or else by the fit's own groups."""
    asked = role_variables("by", by, table, Scope(frozen=fit.constants))
    evaluators = [Evaluator(variable) for variable in asked] or [
        fit.encoder.variables.evaluators[variable] for variable in fit.spec.roles.by
    ]
    columns = {each.variable.name: each(table).take(which) for each in evaluators}
    return levels(columns) if columns else None


def of_predictor(design: Design, name: str, column: Column) -> Cells:
    if design.is_factor(name):
        return levels({name: column})
    return bins(name, column, _bin_count(len(column)))


def of_fit(centre: Floats) -> Cells:
    return bins("fitted value", numbers(centre), _bin_count(len(centre)))


def bins(name: str, column: Column, count: int) -> Cells:
    """At most `count` bins of about equal size. Tied values stay together."""
    values, present = column.values, ~column.missing()
    known = values if present.all() else values[present]
    if not len(known):
        return Cells(name, np.full(len(values), -1), [])
    # An odd stride keeps a periodic row order from biasing the sample.
    sample = np.sort(known[:: len(known) // _EDGE_SAMPLE | 1])
    tops = np.unique(sample[(np.arange(1, count) * len(sample) - 1) // count])
    tops = np.append(tops[tops < known.max()], known.max())
    if len(tops) == 1 and sample[0] < tops[0]:  # the largest value holds most of the rows
        tops = np.array([sample[sample < tops[0]][-1], tops[0]])
    codes = np.where(present, np.searchsorted(tops, values), -1)
    edges = replace(column, values=np.append(known.min(), tops)).to_series().tolist()
    for digits in (3, 4, 6, 10, 17):
        texts = [_edge(edge, digits) for edge in edges]
        if len(set(texts)) == len(set(edges)):
            break
    names = [f"({low}, {high}]" for low, high in pairwise(texts)]
    names[0] = texts[0] if edges[0] == edges[1] else "[" + names[0][1:]
    return Cells(name, codes, names)


def _edge(value: object, digits: int) -> str:
    if not isinstance(value, float):
        return label(value)
    return f"{value:.0f}" if 10**digits <= abs(value) < 1e12 else f"{value:.{digits}g}"


def _bin_count(rows: int) -> int:
    return min(_MOST_BINS, max(2, rows // _ROWS_A_BIN))
