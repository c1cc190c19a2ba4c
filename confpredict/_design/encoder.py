"""Turn any rows into the design columns that were learned from the training rows."""

from collections import ChainMap
from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from .._arrays import Bounds, Floats, Ints, Mask, Rows, Selector, any_of, selector
from .._errors import ConformalError, listing, rows_named
from .._formula.new_columns import read_like
from .._formula.terms import Variable
from .._frames.columns import Column
from .._frames.table import Table
from . import checks
from .gaps import KnownGaps
from .labels import class_groups
from .layout import Inputs, Layout
from .matrix import MatrixBuilder
from .new_rows import NewRows
from .penalized import PenalizedTerms, new_group_warnings
from .roles import checked_weights, grouping, groups_named
from .sampling import Sampling
from .specification import ParsedFormula, Specification, columns_of
from .variables import Values, Variables

_NEW = -2  # the code of a label that the training rows lack


class Encoder:
    """The levels, bases and design columns of the training rows. It keeps no rows.

    `builders` and `layouts` have one entry for each formula.
    """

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
        """Learn from the `values` of the complete rows, and recode the factors there in place."""
        self.spec = spec
        self.variables = variables
        self._inputs = inputs
        self.group_labels = sampling.group_labels
        #: Under by= the response, the table of `class_groups`.
        self.class_groups: Ints | None = None
        if spec.by_class is not None:
            place = spec.roles.by.index(spec.by_class)
            self.class_groups = class_groups(self.group_labels, place, variables.outcomes or (0, 1))
        self.cluster_labels = sampling.cluster_labels
        self.largest_weight = np.nan if sampling.weights is None else float(sampling.weights.max())
        # Empty columns, which say how new ones are to be read.
        self._templates = {name: table[name].template() for name in spec.columns}
        self.levels: dict[Variable, tuple[Any, ...]] = {}
        self.unfitted_levels: dict[Variable, list[Any]] = {}  # levels that the fitting rows lack
        for variable in spec.possible_factors:
            column = values[variable]
            one_logical = column.kind == "logical" and column.values.size == len(column)
            if column.coded or one_logical:
                values[variable] = self._learn_levels(variable, column.as_factor(), fitting)
        n_rows = len(values[spec.response])
        fills_gaps = variables.fills_gaps
        self.builders = [
            MatrixBuilder(formula.terms, values, n_rows, fills_gaps) for formula in spec.formulas
        ]
        self._known_gaps = KnownGaps(spec, values, fitting) if fills_gaps else None
        self._penalized = [
            PenalizedTerms(formula.terms, builder, values, spec.roles.cluster, spec.reml)
            for formula, builder in zip(spec.formulas, self.builders, strict=True)
        ]
        self._group_templates = {
            variable.node.value: values[variable].as_factor().template()
            for variable in spec.bare_groups
        }
        self.layouts = tuple(_layout(*each, values) for each in self._each_formula())

    def _each_formula(self) -> Iterable[tuple[ParsedFormula, MatrixBuilder, PenalizedTerms]]:
        return zip(self.spec.formulas, self.builders, self._penalized, strict=True)

    def _learn_levels(self, variable: Variable, column: Column, fitting: Mask | None) -> Column:
        """Record the levels that occur, and return the factor coded by them."""
        column = column.relabelled(column.occurring())
        self.levels[variable] = column.levels
        if fitting is not None:
            fitted = set(column.take(fitting).occurring())
            if len(fitted) < len(column.levels):
                self.unfitted_levels[variable] = [
                    level for level in column.levels if level not in fitted
                ]
        return column

    def aligned(self, table: Table, names: Iterable[str]) -> Table:
        """A table with these columns read the way that the training ones were."""
        names = list(names)
        table.require(names, self._templates)
        return table.replaced({name: self._read(table, name) for name in names})

    def _read(self, table: Table, name: str) -> Column:
        try:
            return read_like(table, name, self._templates[name])
        except ConformalError:
            if name not in self._group_templates:
                raise
            # A label such as "new" among numbered groups is a new group.
            return read_like(table, name, self._group_templates[name])

    def encode(
        self, table: Table, trials: Column | None = None, skip_weightless: bool = False
    ) -> NewRows:
        """A table's rows as arrays, with the warnings that they call for.

        `trials` stands in for a binomial's two counts. With `skip_weightless`, a row whose
        precision weight is 0 counts as incomplete, and is not refused.
        """
        table, values, gaps = self._evaluate_inputs(table, trials)
        if skip_weightless and self.spec.roles.weights is not None:
            gaps.append(values[self.spec.roles.weights].values == 0)
        complete = selector(~any_of(gaps, len(table)))
        values = self.variables.finite(values, table, complete)
        frame = self.frame(values, table, complete)  # before recoding, which loses new labels

        messages: list[str] = []
        index = table.index[complete]
        has_new_level = self._recode(values, len(index), messages)
        has_new_level |= self.unknown_gaps(values, index, messages)
        groups = self._groups(values, len(index), messages)
        rows = replace(self.rows(values, table, complete, frame), groups=groups)
        weights = self._sampling_weights(table, complete, messages)
        messages += self.known_cluster_warnings(table)
        # A new cluster may well bring new groups.
        if self.spec.roles.cluster is None and not self._inputs.any_group:
            new_groups = (penalized.new_groups(values) for penalized in self._penalized)
            messages += new_group_warnings(ChainMap(*new_groups), self.spec.roles)
        distinct_messages = tuple(dict.fromkeys(messages))
        return NewRows(table, complete, rows, groups, has_new_level, weights, distinct_messages)

    def _evaluate_inputs(
        self, table: Table, trials: Column | None
    ) -> tuple[Table, Values, list[Mask]]:
        """The aligned table, the values that new rows must supply, and where they are missing."""
        wanted = self.spec.inputs
        trials_variable = self.spec.roles.trials
        if trials is not None:
            wanted = [variable for variable in wanted if variable is not trials_variable]
        elif trials_variable is not None and len(table):
            _check_has_trials(trials_variable, table)
        table = self.aligned(table, columns_of(wanted))
        values = self.variables.evaluate(wanted, table)
        gaps = list(self.variables.gaps(values, table).values())
        if trials is not None and trials_variable is not None:
            values[trials_variable] = trials
            gaps.append(trials.missing())
        return table, values, gaps

    def response(self, table: Table) -> Floats:
        """The response of new rows, (n_new,), with NaN where it is missing."""
        variable = self.spec.response
        table = self.aligned(table, variable.node.columns())
        value = self.variables.evaluate([variable], table)[variable]
        present = selector(~checks.missing_rows(variable, value, table))
        self.variables.finite({variable: value}, table, present)
        return value.values

    def bounds(self, table: Table) -> Bounds:
        """Where the censored response of each new row lies."""
        return self.variables.bounds(self.aligned(table, self.spec.response.node.columns()))

    def _recode(self, values: Values, n_rows: int, messages: list[str]) -> Mask:
        """Code the factors in `values` as in training, and mark the rows whose levels are new."""
        has_new_level = np.zeros(n_rows, dtype=bool)
        for variable, levels in self.levels.items():
            column = values[variable].as_factor()
            codes = column.codes_in(levels, _NEW)
            unfitted = column.codes_in(self.unfitted_levels.get(variable, []), -1) >= 0
            for part, unknown in (("training", codes == _NEW), ("fitting", unfitted)):
                if unknown.any() and not self._inputs.any_level:
                    labels = [column.levels[code] for code in np.unique(column.values[unknown])]
                    messages.append(self.new_level_message(variable, labels, part))
                    has_new_level |= unknown
            values[variable] = Column("factor", np.where(codes == _NEW, 0, codes), levels)
        return has_new_level

    def unknown_gaps(self, values: Values, index: Any, messages: list[str]) -> Mask:
        """Mark the rows that lack values as no fitted row does, and add a warning of them."""
        if self._known_gaps is None:
            return np.zeros(len(index), dtype=bool)
        unknown, names = self._known_gaps.unknown(values, len(index))
        if names:
            messages.append(
                f"For {rows_named(index[unknown])} the region is {self.spec.everything}: the "
                f"model was fitted to no row that lacks {listing(names)} in that way. Fill in the "
                "value, or fit a formula without that term."
            )
        return unknown

    def new_level_message(self, variable: Variable, labels: list[Any], part: str) -> str:
        """The warning for levels that one `part` of the data, "training" or "fitting", lacks."""
        noun = "level" if len(labels) == 1 else "levels"
        return (
            f"{variable.name} has {noun} {listing(labels)}, which no {part} row has, so those rows "
            f"get {self.spec.everything}. Check the spelling, or merge rare levels."
        )

    def _groups(self, values: Values, n_rows: int, messages: list[str]) -> Ints | None:
        """Each row's position in `group_labels`, which is negative for a new group.

        Under by= the response, it is that of any group which agrees with it in all else.
        """
        known = self.spec.known_by
        if not known:
            return np.zeros(n_rows, dtype=int) if self.spec.by else None
        labels = self.group_labels
        if self.spec.by_class is not None:
            place = self.spec.roles.by.index(self.spec.by_class)
            labels = tuple(label[:place] + label[place + 1 :] for label in labels)
        found = grouping((variable.name, values[variable]) for variable in known)
        groups = found.codes_in(labels, _NEW)
        new_labels = [found.levels[code] for code in np.unique(found.values[groups == _NEW])]
        if new_labels:
            messages.append(
                f"by={listing(self.spec.by)} has no training rows for {groups_named(new_labels)}, "
                f"so those rows get {self.spec.everything}. Merge the group with another, or drop "
                "by=."
            )
        return groups

    def value_if_present(self, variable: Variable | None, table: Table) -> Column | None:
        """A variable's values in other rows, or None if they lack its columns."""
        if variable is None or not all(map(table.find, variable.node.columns())):
            return None
        aligned = self.aligned(table, variable.node.columns())
        return self.variables.evaluate([variable], aligned)[variable]

    def _sampling_weights(
        self, table: Table, which: Selector, messages: list[str]
    ) -> Floats | None:
        """The selected rows' sampling weights. A missing one is the largest training weight."""
        variable = self.spec.roles.sampling_weights
        if variable is None:
            return None
        index = table.index[which]
        column = self.value_if_present(variable, table)
        weights = np.full(len(index), self.largest_weight)
        if column is None:
            known = np.zeros(len(index), bool)
        else:
            known = ~column.missing()[which]
            present = column.take(which).take(known)
            # Surveys give 0 to rows that stand for nobody. Such a row adds no mass of its own.
            weights[known] = checked_weights(
                "sampling_weights",
                variable.name,
                present,
                index[known],
                table.argument,
                allow_zero=True,
            )
        if not known.all():
            where = "" if column is None else f" in {rows_named(index[~known])}"
            messages.append(
                f"{table.argument} lacks sampling_weights={variable.name!r}{where}, so the largest "
                f"training weight, {self.largest_weight:g}, is used. That keeps the guarantee if "
                "no row of the population has a larger one. Give the weights for narrower ends."
            )
        return weights

    def known_clusters(self, table: Table) -> list[Any]:
        """The labels of the training clusters that the table has rows of."""
        variable = self.spec.roles.cluster
        try:
            column = self.value_if_present(variable, table)
        except ConformalError:  # labels of another kind, such as "new" among numbers, are new
            return []
        if variable is None or column is None:
            return []
        found = grouping([(variable.name, column)], "cluster")
        seen = found.codes_in(self.cluster_labels, -1) >= 0
        return [found.levels[code] for code in np.unique(found.values[seen])]

    def known_cluster_warnings(self, table: Table) -> list[str]:
        """One message if the table has rows of the training clusters, and otherwise none."""
        variable = self.spec.roles.cluster
        labels = self.known_clusters(table)
        if variable is None or not labels:
            return []
        return [
            f"{table.argument} has rows of the training {groups_named(labels, 'cluster')} of "
            f"{variable.name}. The guarantee is for a row of a new cluster. For more rows of known "
            "ones, drawn as the training rows were, drop cluster= and use a random term such as "
            "(1 | g). For a subject's later visit, keep cluster= and make the earlier visits "
            "predictors."
        ]

    def rows(
        self, values: Mapping[Variable, Column], table: Table, which: Selector, frame: Any
    ) -> Rows:
        """The arrays of the selected rows, from their `values` with the factors already coded."""
        index = table.index[which]
        n_rows = len(index)
        shared = self._role_arrays(values, index, table.argument)
        by_formula = []
        for formula, builder, penalized in self._each_formula():
            offsets = (values[offset].values for offset in formula.terms.offsets)
            rows = Rows(
                x=builder.build(values, n_rows),
                indicators=builder.indicators,
                intercept=formula.terms.intercept,
                offset=sum(offsets, np.zeros(n_rows)),
                term_inputs=penalized.inputs(values, n_rows),
                frame=frame,
                resolution=builder.resolution_of(values),
                **shared,
            )
            by_formula.append(rows)
        first, *other_formulas = by_formula
        return replace(first, other_formulas=tuple(other_formulas)) if other_formulas else first

    def _role_arrays(
        self, values: Mapping[Variable, Column], index: Any, argument: str
    ) -> dict[str, Any]:
        """The fields of `Rows` that come from roles, and so are the same for every formula."""
        roles = self.spec.roles
        arrays = {}
        if roles.weights is not None:
            name = roles.weights.name
            column = values[roles.weights]
            arrays["weights"] = checked_weights("weights", name, column, index, argument)
        if roles.user_term is not None:
            arrays["user_term"] = values[roles.user_term].values
        if roles.trials is not None:
            arrays["trials"] = values[roles.trials].values
            _check_trials(arrays["trials"], index, argument)
        if roles.spread:
            arrays["spread"] = np.column_stack([values[v].values for v in roles.spread])
        return arrays

    def frame(self, values: Mapping[Variable, Column], table: Table, which: Selector) -> Any:
        """The DataFrame for `Rows.frame`, or None if the method does not ask for one."""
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
    """The names of a variable's columns in `Rows.frame`."""
    if variable.node.kind == "column":
        return [variable.node.value]
    width = value.values.shape[1] if value.values.ndim > 1 else 1
    return [variable.name] if width == 1 else [f"{variable.name}[{i}]" for i in range(width)]


def _layout(
    formula: ParsedFormula, builder: MatrixBuilder, penalized: PenalizedTerms, values: Values
) -> Layout:
    terms = list(zip(formula.terms.terms, builder.term_columns, strict=True))
    return Layout(
        formula=formula.text,
        response=formula.left.whole.name,
        names=tuple(builder.names),
        terms={":".join(variable.name for variable in term): place for term, place in terms},
        offsets=tuple(offset.name for offset in formula.terms.offsets),
        penalized=penalized.smooths,
        kernels=penalized.surfaces,
        grouped=penalized.random,
        powers=formula.left.powers,
        shift=formula.left.shift,
        transformed=formula.left.transformed,
        variables=tuple(
            name for v in formula.terms.variables for name in _frame_names(v, values[v])
        ),
        columns=tuple(columns_of([*formula.terms.variables, *formula.terms.offsets])),
    )


def _check_has_trials(trials: Variable, table: Table) -> None:
    absent = [name for name in trials.node.columns() if not table.find(name)]
    if absent:
        raise ConformalError(
            f"{table.argument} lacks {listing(absent)}, so the number of trials, {trials.name}, "
            "is unknown. Add that, or pass trials=."
        )


def _check_trials(trials: Floats, index: Any, argument: str) -> None:
    bad = (trials < 1) | (trials % 1 != 0)
    if bad.any():
        raise ConformalError(
            f"The number of trials is {trials[bad][0]:g} in {rows_named(index[bad])} of "
            f"{argument}. It must be a whole number of at least 1. Correct or remove such rows."
        )
