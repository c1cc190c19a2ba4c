"""The training and held-out rows of a comparison, and how each method fares on them."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from .._arrays import Floats, Ints, Shape
from .._design.design import Design
from .._design.new_rows import NewRows
from .._design.partition import fold_numbers
from .._design.roles import grouping
from .._diagnostics.outcomes import Outcomes
from .._errors import ConformalError, counted, rows_named
from .._fit import answers
from .._fit.fit import Fit
from .._formula.evaluate import Evaluator
from .._formula.inverse import Inverse, inverse_of
from .._formula.new_columns import read_like
from .._formula.terms import Variable
from .._frames.columns import Column
from .._frames.table import Table
from .normal_theory import normal_theory

_OTHER_SIDE: dict[Shape, Shape] = {"upper": "lower", "lower": "upper"}


class Answers(NamedTuple):
    y: Floats
    lower: Floats
    upper: Floats


class Fold:
    """Every method is judged on the same rows: those that are complete for `design`."""

    def __init__(self, design: Design, held_out: Table, back_transform: bool) -> None:
        self.design, self._back_transform = design, back_transform
        complete = np.arange(len(held_out))[design.encoder.encode(held_out).complete]
        self.rows = held_out.take(complete[~np.isnan(design.encoder.response(held_out)[complete])])
        if not len(self.rows):
            raise ConformalError("test has no row with both the response and the predictors.")
        self.batch, roles = design.encoder.encode(self.rows), design.spec.roles
        self.masses: Floats | None = self.batch.sampling_weights
        self.clusters: Ints | None = None
        if roles.sampling_weights is not None:
            self._role("sampling_weights", roles.sampling_weights)
        if roles.cluster is not None:
            labels = self._role("cluster", roles.cluster)
            self.clusters = grouping([(roles.cluster.name, labels)], "cluster").values
            self.masses = 1 / np.bincount(self.clusters)[self.clusters]

    def _role(self, role: str, variable: Variable) -> Column:
        """A role that a new row can do without, but a held-out row cannot."""
        present = all(map(self.rows.find, variable.node.columns()))
        column = Evaluator(variable)(self.rows) if present else None
        if column is None or column.missing().any():
            where = "" if column is None else f" in {rows_named(self.rows.index[column.missing()])}"
            raise ConformalError(
                f"test lacks {role}={variable.name!r}{where}, which says how much each row counts "
                "in the coverage. Add it."
            )
        return column

    def of_method(self, fit: Fit) -> Answers:
        new = fit.encoder.encode(self.rows)
        inverse = self._inverse(fit.design, new)
        shape = _side_for(fit.shape, inverse)
        if shape != fit.shape and not fit.method._signed:
            raise ConformalError(
                f"back_transform=True needs the {shape} bound of {fit.spec.response.name}, "
                f"and {fit.method._title} has only one score. Leave it out, or that method."
            )
        ends = fit.ends(new, shape)
        y = answers.observed(fit, self.rows, new)
        return self._placed(new, inverse, y, ends.lower, ends.upper)

    def of_normal_theory(self, shape: Shape, alpha: float) -> Answers:
        inverse = self._inverse(self.design, self.batch)
        ends = normal_theory(self.design, self.batch, _side_for(shape, inverse), alpha)
        return self._placed(self.batch, inverse, self.design.encoder.response(self.rows), *ends)

    def _inverse(self, design: Design, new: NewRows) -> Inverse | None:
        if not self._back_transform:
            return None
        response = design.encoder.variables.evaluators[design.spec.response]
        return inverse_of(response, design.table.take(design.kept), new.answered)

    def _placed(
        self, new: NewRows, inverse: Inverse | None, y: Floats, lower: Floats, upper: Floats
    ) -> Answers:
        """A row that this method alone cannot answer, for lack of its h, has no y."""
        if inverse is not None:
            y = read_like(self.rows, inverse.column, self.design.table[inverse.column]).values
            lower, upper = inverse.ends(lower, upper)
        return Answers(*map(new.placed, (y[new.complete], lower, upper)))


def partitions(design: Design, test: Any, folds: int, seed: int) -> Iterator[tuple[Table, Table]]:
    """Of the rows that `design` uses. Clusters stay whole."""
    table, clusters = design.table.take(design.kept), design.sampling.clusters
    if test is not None:
        yield table, Table(test, "test")
        return
    if clusters is None:
        numbers = fold_numbers(len(table), folds, seed)
    else:
        count = len(design.sampling.cluster_labels)
        if folds > count:
            raise ConformalError(
                f"folds={folds} is more than the {counted(count, 'cluster')}, which stay whole. "
                "Use fewer."
            )
        numbers = fold_numbers(count, folds, seed)[clusters]
    for fold in range(folds):
        yield table.take(numbers != fold), table.take(numbers == fold)


def pooled(
    parts: list[Answers], units: list[tuple[Any, Any]], shape: Shape, alpha: float
) -> Outcomes:
    """One method's answers in all folds. `units` are each fold's masses and clusters."""
    y, lower, upper = map(np.concatenate, zip(*parts, strict=True))
    masses, clusters = zip(*units, strict=True)
    outcomes = Outcomes(y, lower, upper, shape, alpha)
    if masses[0] is not None:
        outcomes = replace(outcomes, masses=np.concatenate(masses))
    if clusters[0] is not None:
        firsts = np.cumsum([0, *(codes.max() + 1 for codes in clusters)])
        outcomes = replace(outcomes, clusters=np.concatenate(list(map(np.add, clusters, firsts))))
    return outcomes.take(~np.isnan(y))


def _side_for(shape: Shape, inverse: Inverse | None) -> Shape:
    """An upper bound of y is a lower bound of 1 / y."""
    return _OTHER_SIDE.get(shape, shape) if inverse is not None and inverse.decreasing else shape
