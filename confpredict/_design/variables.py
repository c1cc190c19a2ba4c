"""A formula's variables with what they learned, evaluated and checked on any table."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import TypeAlias

import numpy as np

from .._advice.conversions import numbers_advice
from .._arrays import Bounds, Mask, Selector
from .._errors import listing, shown
from .._formula.evaluate import Evaluator
from .._formula.terms import Variable
from .._formula.values import Learning
from .._frames.columns import Column, numbers
from .._frames.table import Table
from . import checks
from .labels import labels_in, positions_of
from .specification import Specification

Values: TypeAlias = dict[Variable, Column]


class Variables:
    """An evaluator for every variable of a specification.

    Each learns from the first table that it meets, and applies that to later ones.
    """

    def __init__(self, spec: Specification, missing: str, model_takes_gaps: bool) -> None:
        self.evaluators = {variable: Evaluator(variable) for variable in spec.every_variable}
        self._spec = spec
        #: Whether missing predictors become zeros and indicators.
        self.fills_gaps = missing == "keep" and not model_takes_gaps
        self.fillable = spec.fillable if self.fills_gaps else []
        #: The variables that a row can lack, and still be used.
        self._may_be_missing = set(self.fillable)
        if model_takes_gaps and missing != "raise":
            self._may_be_missing = set(spec.variables)
        roles = spec.roles
        #: The variables that must be one number a row, with what a message calls each.
        self._numeric: dict[Variable | None, str] = {
            spec.response: "The response",
            roles.user_term: "h =",
            roles.trials: "The number of trials",
            **dict.fromkeys(spec.offsets, "The offset"),
        }
        self._checked_elsewhere = {*roles.by, roles.weights, roles.sampling_weights, roles.cluster}
        #: The response's labels. Those of a binomial factor are its failure and its success.
        self.outcomes: tuple[object, ...] = ()
        #: Whether the response is True and False, before those become numbers.
        self.response_is_logical = False
        #: The status of an event, when the response is censored.
        self._event_code: int | None = None

    def learning(self, variable: Variable) -> Learning:
        return self.evaluators[variable].learning

    def relearn(self, variables: list[Variable], table: Table) -> None:
        """Have some variables forget what they learned, and learn from this table."""
        self.evaluators.update({variable: Evaluator(variable) for variable in variables})
        self.evaluate(variables, table)

    def evaluate(self, variables: Iterable[Variable], table: Table) -> Values:
        """Each variable on every row of the table, checked to be of the kind that its use needs."""
        values = {variable: self._value(variable, table) for variable in variables}
        for variable, value in values.items():
            if variable is self._spec.response and value.kind == "logical":
                self.response_is_logical = True
            if variable is self._spec.response and self._spec.labels:
                value = self._positions(variable, value, table)
            elif variable is self._spec.response and self._spec.binomial and value.coded:
                value = self._successes(variable, value)
            if variable.smooth or variable in self._spec.roles.spread:
                values[variable] = _measurement(
                    variable, value, variable in self._spec.roles.spread
                )
            elif variable in self._numeric:
                values[variable] = checks.check_one_number(variable, value, self._numeric[variable])
        return values

    def _value(self, variable: Variable, table: Table) -> Column:
        if variable.node.kind == "constant":  # the trials of cbind(y, 20 - y)
            return numbers(np.full(len(table), variable.node.value))
        if variable is self._spec.response and self._spec.surv is not None:
            return numbers(self.bounds(table).recorded)
        return self.evaluators[variable](table)

    def bounds(self, table: Table) -> Bounds:
        """Where each row's censored response lies. The first table settles how status is coded."""
        surv = self._spec.surv
        assert surv is not None
        values = self.evaluators[surv.whole](table).values
        self._event_code = self._event_code or surv.event_code(values)
        return surv.bounds(values, self._event_code, table)

    def _positions(self, variable: Variable, value: Column, table: Table) -> Column:
        """A response of labels as their positions. The first table settles the labels."""
        is_ordinal = self._spec.labels == "ordinal"
        self.outcomes = self.outcomes or labels_in(variable, value, table, is_ordinal)
        return positions_of(variable, value, self.outcomes)

    def _successes(self, variable: Variable, value: Column) -> Column:
        """A response of two levels as 0 and 1. As in R, the first level is failure."""
        present = [value.levels[code] for code in np.unique(value.values[value.values >= 0])]
        known = self.outcomes
        if not known:
            known = value.levels if len(value.levels) == 2 else tuple(present)
        if len(known) != 2 or not set(present) <= set(known):
            example = known[0] if known else ""
            raise variable.error(
                f"A binomial response has two levels, but {variable.name} has "
                f"{listing(list(dict.fromkeys([*known, *present])))}. Compare it with one of "
                f"them, as in I({variable.name} == {shown(example)}), or use "
                "family='multinomial' or 'ordinal'."
            )
        self.outcomes = known
        return positions_of(variable, value, known)

    def gaps(self, values: Mapping[Variable, Column], table: Table) -> dict[str, Mask]:
        """For the name of each variable that has missing values, the rows where it does."""
        gaps: dict[str, Mask] = {}
        for variable, value in values.items():
            if not (value.all_finite or variable in self._may_be_missing):
                grouped = variable in self._spec.roles.by
                mask = value.missing() if grouped else checks.missing_rows(variable, value, table)
                gaps[variable.name] = gaps.get(variable.name, False) | mask
        return {name: mask for name, mask in gaps.items() if mask.any()}

    def finite(self, values: Mapping[Variable, Column], table: Table, which: Selector) -> Values:
        """The values on some rows, where an infinite or undefined one is refused."""
        chosen = {variable: value.take(which) for variable, value in values.items()}
        index = table.index[which]
        for variable, value in chosen.items():
            if variable in self._may_be_missing:
                present = ~checks.missing_rows(variable, values[variable], table)[which]
                checks.check_finite(variable, value.take(present), index[present], table)
            elif variable not in self._checked_elsewhere:
                checks.check_finite(variable, value, index, table)
        return chosen


def _measurement(variable: Variable, value: Column, in_spread: bool) -> Column:
    """The argument of s(), or a variable of spread=, as one column, (n_rows,)."""
    if value.values.ndim > 1 and value.values.shape[1] == 1:
        value = replace(value, values=value.values[:, 0])
    if value.is_measurement and value.values.ndim == 1:
        return value
    if in_spread and not variable.smooth and value.values.ndim == 1:
        return value  # a factor, which only REML's reading of spread= lets through
    held = "several columns" if value.values.ndim > 1 else "labels"
    if not in_spread:
        raise variable.error(
            f"{variable.name} needs one numeric column, and is given {held}. Write that term "
            f"without s().{numbers_advice(value)}"
        )
    raise variable.error(
        f"spread={variable.name!r} needs one numeric column, and is given {held}. Name each "
        f"column alone, and a factor without s().{numbers_advice(value)}"
    )
