"""Cut rows into the cells that diagnostics compare: levels of a factor, or bins of a number."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

from .._arrays import Floats, Ints, Selector
from .._design.arguments import group_variables
from .._design.design import Design
from .._design.roles import grouping
from .._errors import warn
from .._fit.fit import Fit
from .._formula.evaluate import Evaluator
from .._formula.scope import Scope
from .._formula.tokens import as_written
from .._frames.columns import Column, numbers
from .._frames.table import Table
from .._report.formatting import label

# A table has up to five bins, of about so many rows or more: fewer show no coverage at all.
_MOST_BINS = 5
_ROWS_PER_BIN = 15
_EDGE_SAMPLE = 20_000  # rows; more would not move a bin's share by a point


@dataclass(frozen=True)
class Cells:
    """A partition of rows into labelled groups or bins."""

    name: str
    codes: Ints  # (n,): each row's place in `labels`, or -1 where the value is missing
    labels: Sequence[str]
    parts: tuple[str, ...] = ()  # the columns or expressions that form groups; bins have none

    @property
    def sizes(self) -> Ints:
        """The number of rows in each cell."""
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
        """Cluster codes from 0, in order of first appearance. A row with no label is alone."""
        alone = -1 - np.arange(len(self.codes))
        return pd.factorize(np.where(self.codes < 0, alone, self.codes))[0]


def levels(columns: dict[str, Column]) -> Cells:
    """A cell for each combination of the columns' values."""
    groups = grouping(columns.items())
    labels = [label(level) for level in groups.levels]
    return Cells(", ".join(columns), groups.values, labels, tuple(columns))


def of_groups(fit: Fit, by: Any, table: Table, which: Selector) -> Cells | None:
    """The groups that `by` forms, or else the fit's own, or None if there are neither."""
    asked = group_variables(by, table, Scope(frozen=fit.constants))
    warn(*filter(None, (variable.doubt for variable in asked)))
    if asked:
        evaluators = [Evaluator(variable) for variable in asked]
    else:
        evaluators = [fit.encoder.variables.evaluators[each] for each in fit.spec.known_by]
    columns = {each.variable.name: each(table).take(which) for each in evaluators}
    return levels(columns) if columns else None


def of_gaps(fit: Fit, column: Callable[[str], Column]) -> Cells | None:
    """Under missing="keep", the complete rows and the rest, if some rows have each."""
    names = fit.spec.predictor_columns if fit.request.missing == "keep" else []
    gaps = {name: rows for name in names if (rows := column(name).missing()).any()}
    if not gaps:
        return None
    codes = np.any(list(gaps.values()), axis=0).astype(int)
    expression = " | ".join(f"is.na({as_written(name)})" for name in gaps)
    return Cells("kind of row", codes, ["complete", "incomplete"], (f"I({expression})",))


def of_predictor(design: Design, name: str, column: Column) -> Cells:
    """The levels of a factor, or bins of a number."""
    if design.is_factor(name):
        return levels({name: column})
    return bins(name, column, _bin_count(len(column)))


def of_labels(fit: Fit, positions: Floats) -> Cells:
    """The classes of a response of labels, and a last cell for any label that is not listed."""
    names = [*map(label, fit.response.classes), "(new label)"]
    codes = np.where(np.isnan(positions), -1, positions % len(names)).astype(int)
    return Cells(fit.response.name, codes, names)


def of_fit(fit: Fit, centres: Floats) -> Cells:
    """Bins of the point predictions, or the likeliest labels."""
    if fit.spec.labels:
        return replace(of_labels(fit, centres), name="likeliest label")
    return bins("fitted value", numbers(centres), _bin_count(len(centres)))


def bins(name: str, column: Column, count: int) -> Cells:
    """At most `count` bins of about equal size. Tied values stay together."""
    values = column.values
    present = ~column.missing()
    known = values if present.all() else values[present]
    if not len(known):
        return Cells(name, np.full(len(values), -1), [])
    tops = _upper_edges(known, count)
    codes = np.where(present, np.searchsorted(tops, values), -1)
    # Through a column, so that dates and durations are labelled as such.
    edges = replace(column, values=np.append(known.min(), tops)).to_series().tolist()
    return Cells(name, codes, _bin_labels(edges))


def _upper_edges(values: Floats, n_bins: int) -> Floats:
    """The distinct quantiles at 1/n_bins, 2/n_bins, ..., 1."""
    # An odd stride keeps a periodic row order from biasing the sample.
    stride = (len(values) // _EDGE_SAMPLE) | 1
    sample = np.sort(values[::stride])
    tops = np.unique(sample[(np.arange(1, n_bins) * len(sample) - 1) // n_bins])
    tops = np.append(tops[tops < values.max()], values.max())
    if len(tops) == 1 and sample[0] < tops[0]:  # the largest value holds most of the rows
        next_largest = sample[sample < tops[0]][-1]
        return np.array([next_largest, tops[0]])
    return tops


def _bin_labels(edges: list[Any]) -> list[str]:
    """Labels such as [1, 2] and (2, 3], with enough digits to tell the edges apart."""
    for digits in (3, 4, 6, 10, 17):
        texts = [_edge_text(edge, digits) for edge in edges]
        if len(set(texts)) == len(set(edges)):
            break
    first = texts[0] if edges[0] == edges[1] else f"[{texts[0]}, {texts[1]}]"
    return [first, *(f"({low}, {high}]" for low, high in pairwise(texts[1:]))]


def _edge_text(value: object, digits: int) -> str:
    if not isinstance(value, float):
        return label(value)
    return f"{value:.0f}" if 10**digits <= abs(value) < 1e12 else f"{value:.{digits}g}"


def _bin_count(n_rows: int) -> int:
    return min(_MOST_BINS, max(2, n_rows // _ROWS_PER_BIN))
