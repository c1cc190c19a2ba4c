"""What was learned from some rows, and turns any rows into the same columns. It keeps no rows."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from .._arrays import Floats, Mask, Rows, Selector, selector
from .._errors import ConformalError, listing, rows_named
from .._formula.new_columns import read_like
from .._formula.terms import Variable
from .._frames.columns import Column
from .._frames.table import Table
from . import checks
from .layout import Inputs, Layout
from .matrix import MatrixBuilder
from .new_rows import NewRows
from .roles import checked_weights, grouping, groups_named
from .sampling import Sampling
from .specification import ParsedFormula, Specification, columns_of
from .variables import Values, Variables, any_of

NEW = -2  # the code of a label that the training rows lack


class Encoder:
    def __init__(
        self,
        spec: Specification,
        variables: Variables,
        table: Table,
        values: Values,
        fitting: Mask | None,
        inputs: Inputs,
        sampling: Sampling,
    ) -> None:
        """Learn levels and columns from the `values` of the complete rows, which are recoded."""
        self.spec, self.variables, self._inputs = spec, variables, inputs
        self.group_labels, self.cluster_labels = sampling.group_labels, sampling.cluster_labels
        self.largest_weight = np.nan if sampling.weights is None else float(sampling.weights.max())
        # Empty columns, which say how new ones are to be read.
        self._known = {name: table[name].template() for name in spec.columns}
        self.levels: dict[Variable, tuple[Any, ...]] = {}
        self.unfitted: dict[Variable, list[Any]] = {}  # levels that the fitting rows lack
        for variable in spec.variables:
            column = values[variable]
            if column.coded or (column.kind == "logical" and column.values.size == len(column)):
                values[variable] = self._learn_levels(variable, column.as_factor(), fitting)
        n = len(values[spec.response])
        self.builders = [MatrixBuilder(formula.terms, values, n) for formula in spec.formulas]
        self.layouts = tuple(
            _layout(formula, builder, values)
            for formula, builder in zip(spec.formulas, self.builders, strict=True)
        )

    def _learn_levels(self, variable: Variable, column: Column, fitting: Mask | None) -> Column:
        column = column.relabelled(column.occurring())
        self.levels[variable] = column.levels
        if fitting is not None:
            fitted = set(column.take(fitting).occurring())
            if len(fitted) < len(column.levels):
                self.unfitted[variable] = [level for level in column.levels if level not in fitted]
        return column

    def aligned(self, table: Table, names: Iterable[str]) -> Table:
        """A table with these columns read the way that the training ones were."""
        names = list(names)
        table.require(names, self._known)
        return table.replaced({name: read_like(table, name, self._known[name]) for name in names})

    def encode(self, table: Table, trials: Column | None = None) -> NewRows:
        """`trials` stands in for a binomial's two counts."""
        spec, counts = self.spec, self.spec.roles.trials
        wanted = [v for v in spec.inputs if trials is None or v is not counts]
        if trials is None and counts is not None and len(table):
            _check_has_trials(counts, table)
        table = self.aligned(table, columns_of(wanted))
        values = self.variables.evaluate(wanted, table)
        gaps = list(self.variables.gaps(values, table).values())
        if trials is not None and counts is not None:
            values[counts] = trials
            gaps.append(trials.missing())
        complete = selector(~any_of(gaps, len(table)))
        values = self.variables.finite(values, table, complete)
        messages: list[str] = []
        frame = self.frame(values, table, complete)
        has_new_level = self._recode(values, len(table.index[complete]), messages)
        groups = self._groups(values, messages)
        rows = self.rows(values, table, complete, frame)
        weights = self._sampling_weights(table, complete, messages)
        messages += self.known_cluster_warnings(table)
        return NewRows(
            table, complete, rows, groups, has_new_level, weights, tuple(dict.fromkeys(messages))
        )

    def response(self, table: Table) -> Floats:
        """The response of new rows, NaN where it is missing."""
        variable = self.spec.response
        table = self.aligned(table, variable.node.columns())
        value = self.variables.evaluate([variable], table)[variable]
        present = selector(~checks.missing_rows(variable, value, table))
        self.variables.finite({variable: value}, table, present)
        return value.values

    def _recode(self, values: Values, n: int, messages: list[str]) -> Mask:
        """Code factors as the training rows were, and mark the rows whose levels are new."""
        has_new_level = np.zeros(n, dtype=bool)
        for variable, levels in self.levels.items():
            column = values[variable].as_factor()
            codes = column.codes_in(levels, NEW)
            unfitted = column.codes_in(self.unfitted.get(variable, []), -1) >= 0
            for part, strange in (("training", codes == NEW), ("fitting", unfitted)):
                if strange.any() and not self._inputs.any_level:
                    labels = [column.levels[code] for code in np.unique(column.values[strange])]
                    messages.append(unseen_message(variable, labels, part))
                    has_new_level |= strange
            values[variable] = Column("factor", np.where(codes == NEW, 0, codes), levels)
        return has_new_level

    def _groups(self, values: Values, messages: list[str]) -> Any:
        if not self.spec.by:
            return None
        found = grouping((variable.name, values[variable]) for variable in self.spec.roles.by)
        groups = found.codes_in(self.group_labels, NEW)
        new = [found.levels[code] for code in np.unique(found.values[groups == NEW])]
        if new:
            messages.append(
                f"by={listing(self.spec.by)} has no training rows for {groups_named(new)}, so "
                "those rows get the whole line. Merge the group with another, or drop by=."
            )
        return groups

    def _optional(self, variable: Variable | None, table: Table) -> Column | None:
        """The values of a role that new rows need not have."""
        if variable is None or not all(map(table.find, variable.node.columns())):
            return None
        aligned = self.aligned(table, variable.node.columns())
        return self.variables.evaluate([variable], aligned)[variable]

    def _sampling_weights(self, table: Table, which: Selector, messages: list[str]) -> Any:
        variable, index = self.spec.roles.sampling_weights, table.index[which]
        if variable is None:
            return None
        column = self._optional(variable, table)
        weights = np.full(len(index), self.largest_weight)
        known = np.zeros(len(index), bool) if column is None else ~column.missing()[which]
        if column is not None:
            present = column.take(which).take(known)
            weights[known] = checked_weights(
                "sampling_weights", variable.name, present, index[known], table.argument
            )
        if not known.all():
            where = "" if column is None else f" in {rows_named(index[~known])}"
            messages.append(
                f"{table.argument} lacks sampling_weights={variable.name!r}{where}, so the largest "
                f"training weight, {self.largest_weight:g}, is used. That keeps the guarantee if "
                "no row of the population has a larger one. Give the weights for narrower ends."
            )
        return weights

    def known_cluster_warnings(self, table: Table) -> list[str]:
        variable = self.spec.roles.cluster
        try:
            column = self._optional(variable, table)
        except ConformalError:  # labels of another kind, such as "new" among numbers, are new
            return []
        if variable is None or column is None:
            return []
        found = grouping([(variable.name, column)], "cluster")
        seen = found.codes_in(self.cluster_labels, -1) >= 0
        if not seen.any():
            return []
        labels = [found.levels[code] for code in np.unique(found.values[seen])]
        return [
            f"{table.argument} has rows of the training {groups_named(labels, 'cluster')} of "
            f"{variable.name}. The guarantee is for a row of a new cluster. For more rows of known "
            "ones, drop cluster= and add that column as a factor."
        ]

    def rows(
        self, values: Mapping[Variable, Column], table: Table, which: Selector, frame: Any
    ) -> Rows:
        """From the values of the complete rows, with factors already coded."""
        roles, index = self.spec.roles, table.index[which]
        weights = None
        if roles.weights is not None:
            name, column = roles.weights.name, values[roles.weights]
            weights = checked_weights("weights", name, column, index, table.argument)
        user_term, trials = (
            None if v is None else values[v].values for v in (roles.user_term, roles.trials)
        )
        if trials is not None:
            _check_trials(trials, index, table.argument)
        spread = [values[variable].values for variable in roles.spread]
        first, *rivals = (
            Rows(
                _matrix(builder, formula, values, len(index)),
                formula.terms.intercept,
                sum((values[v].values for v in formula.terms.offsets), np.zeros(len(index))),
                weights,
                user_term,
                trials,
                np.column_stack(spread) if spread else None,
                frame,
                resolution=builder.resolution_of(values),
            )
            for formula, builder in zip(self.spec.formulas, self.builders, strict=True)
        )
        return replace(first, rivals=tuple(rivals)) if rivals else first

    def frame(self, values: Mapping[Variable, Column], table: Table, which: Selector) -> Any:
        """`Rows.frame`, if the method wants it."""
        if not self._inputs.frame:
            return None
        columns = {name: table[name].take(which).as_stored() for name in self.layouts[0].columns}
        for variable in self.spec.variables:
            value = values[variable]
            if variable.node.kind != "column":
                names = _frame_names(variable, value)
                parts = value.values.T if value.values.ndim > 1 else [value.as_stored()]
                columns.update(zip(names, parts, strict=True))
        return pd.DataFrame(columns, pd.RangeIndex(len(table.index[which])), copy=True)


def _frame_names(variable: Variable, value: Column) -> list[str]:
    if variable.node.kind == "column":
        return [variable.node.value]
    width = value.values.shape[1] if value.values.ndim > 1 else 1
    return [variable.name] if width == 1 else [f"{variable.name}[{i}]" for i in range(width)]


def _layout(formula: ParsedFormula, builder: MatrixBuilder, values: Values) -> Layout:
    terms = list(zip(formula.terms.terms, builder.term_columns, strict=True))
    return Layout(
        formula=formula.text,
        response=formula.left.whole.name,
        names=tuple(builder.names),
        terms={":".join(variable.name for variable in term): place for term, place in terms},
        offsets=tuple(offset.name for offset in formula.terms.offsets),
        smooths=tuple(place.start for term, place in terms if term[0].smooth),
        powers=formula.left.powers,
        shift=formula.left.shift,
        transformed=formula.left.bent,
        variables=tuple(
            name for v in formula.terms.variables for name in _frame_names(v, values[v])
        ),
        columns=tuple(columns_of([*formula.terms.variables, *formula.terms.offsets])),
    )


def _matrix(
    builder: MatrixBuilder, formula: ParsedFormula, values: Mapping[Variable, Column], n: int
) -> Floats:
    """A factor that is missing, as only some models allow, gives NaN in each of its columns."""
    coded = [variable for variable in formula.terms.variables if values[variable].coded]
    lacking = {v: values[v].missing() for v in coded if values[v].values.min(initial=0) < 0}
    filled = {v: replace(values[v], values=np.maximum(values[v].values, 0)) for v in lacking}
    matrix = builder.build({**values, **filled}, n)
    for term, place in zip(formula.terms.terms, builder.term_columns, strict=True):
        for variable in lacking.keys() & term:
            matrix[lacking[variable], place] = np.nan
    return matrix


def _check_has_trials(counts: Variable, table: Table) -> None:
    absent = [name for name in counts.node.columns() if not table.find(name)]
    if absent:
        raise ConformalError(
            f"{table.argument} lacks {listing(absent)}, so the number of trials, {counts.name}, "
            "is unknown. Add that, or pass trials=."
        )


def _check_trials(trials: Floats, index: Any, argument: str) -> None:
    bad = (trials < 1) | (trials % 1 != 0)
    if bad.any():
        raise ConformalError(
            f"The number of trials is {trials[bad][0]:g} in {rows_named(index[bad])} of "
            f"{argument}. It must be a whole number of at least 1. Correct or remove such rows."
        )


def unseen_message(variable: Variable, labels: list[Any], part: str) -> str:
    return (
        f"{variable.name} has {'level' if len(labels) == 1 else 'levels'} {listing(labels)}, "
        f"which no {part} row has, so those rows get the whole line. Check the spelling, or merge "
        "rare levels."
    )
