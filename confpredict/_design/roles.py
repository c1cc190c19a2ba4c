"""The parts that columns play beside the formula: weights, groups, clusters and so on.

A new role is a field of `Roles`. The design then evaluates it, and drops the rows that lack it.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._advice.conversions import numbers_advice
from .._arrays import Floats, Mask
from .._errors import ConformalError, counted, listing, rows_named, shown
from .._formula.binding import Binder
from .._formula.evaluate import Evaluator
from .._formula.factors import combinations
from .._formula.scope import Scope
from .._formula.syntax import Node, parse_expression
from .._formula.terms import Variable, variable_at
from .._formula.tokens import Source
from .._frames.columns import Column
from .._frames.table import Table

_WEIGHT_MEANINGS = {
    "weights": "A weight is a precision, 1 / variance",
    "sampling_weights": "A sampling weight is the population that a row stands for",
}


@dataclass(frozen=True)
class Roles:
    """The variable, or the variables, that play each role."""

    by: tuple[Variable, ...] = ()
    weights: Variable | None = None
    spread: tuple[Variable, ...] = ()
    trials: Variable | None = None
    user_term: Variable | None = None  # a method's own expression of the predictors
    sampling_weights: Variable | None = None
    cluster: Variable | None = None

    def items(self) -> list[tuple[str, Variable]]:
        """Each role that is played, with its variable."""
        played: list[tuple[str, Variable]] = []
        for role, held in vars(self).items():
            if isinstance(held, tuple):
                played += [(role, variable) for variable in held]
            elif held is not None:
                played.append((role, held))
        return played

    @property
    def required(self) -> list[Variable]:
        """The variables without which a new row has no answer."""
        return [v for role, v in self.items() if role not in ("sampling_weights", "cluster")]


def role_variable(
    argument: str, text: Any, table: Table, scope: Scope, outcome: Sequence[str] = ()
) -> Variable:
    """The variable that an argument names: the column of that name, or else the expression.

    `outcome` is the response's columns, which a message does not offer.
    """
    if not isinstance(text, str):
        raise ConformalError(
            f"{argument} must be the name of a column, not {shown(text)}. "
            f"Add the values to {table.argument} as a column, and pass its name."
        )
    source = Source(text)
    found = table.find(text)
    if found is not None:
        return Variable(found, Node("column", 0, len(text), found), source)
    try:
        node = parse_expression(source)
        if node.kind != "name" or table.find(text.split(".")[0]):
            return variable_at(source, node, Binder(source, table, scope, outcome))
    except ConformalError as error:
        if any(sign in text for sign in "()*/^<>=+"):  # so more like an expression than a name
            raise ConformalError(f"{argument}={text!r}: {error}") from None
    raise ConformalError(f"{argument}={text!r}: {table.no_column_message(text, outcome)}")


def role_variables(
    argument: str, texts: Any, table: Table, scope: Scope, outcome: Sequence[str] = ()
) -> tuple[Variable, ...]:
    """The distinct variables that an argument names, as None, one text or a list of them."""
    if texts is None:
        return ()
    several = isinstance(texts, list | tuple) and all(isinstance(text, str) for text in texts)
    if not several:
        texts = [texts]
    found = [role_variable(argument, text, table, scope, outcome) for text in texts]
    return tuple({variable.name: variable for variable in found}.values())


def subset_mask(subset: Any, table: Table, scope: Scope) -> tuple[Mask, list[str]]:
    """The rows that subset= keeps, and the columns that it reads. As in R, missing is False."""
    used: list[str] = []
    if isinstance(subset, str):
        variable = role_variable("subset", subset, table, scope)
        column = Evaluator(variable)(table)
        used = variable.node.columns()
    else:
        column = _mask_column(subset, table)
    if column.kind != "logical" or column.values.ndim > 1:
        raise ConformalError(
            f"subset must be True or False for each row, and {shown(subset)} is not. Write a "
            "comparison such as subset='age > 40'."
        )
    mask = column.values == 1
    if not mask.any():
        raise ConformalError(
            f"There are no usable rows: subset={shown(subset)} keeps none of the {len(table):,}."
        )
    return mask, used


def _mask_column(subset: Any, table: Table) -> Column:
    """A subset that is given as values, as a column. A Series is matched by its index."""
    if np.ndim(subset) != 1 or len(subset) != len(table):
        raise ConformalError(
            f"subset must be an expression such as 'age > 40', or True or False for each of the "
            f"{counted(len(table), 'row')} of data, not {shown(subset)}."
        )
    labels = getattr(subset, "index", None)
    if hasattr(labels, "equals") and not table.index.equals(labels):
        if not (subset.index.is_unique and table.index.isin(labels).all()):
            raise ConformalError(
                "subset is a Series whose index is not that of data. To go by position, pass "
                "subset.to_numpy()."
            )
        subset = subset.reindex(table.index)
    return Table({"subset": subset}, "subset")["subset"]


def checked_weights(role: str, name: str, column: Column, index: Any, argument: str) -> Floats:
    """The column's values, (n_rows,), which must be positive and finite.

    `index` has the rows' labels and `argument` names their table, for the message.
    """
    if column.coded or column.values.ndim > 1:
        held = shown(column.levels[0]) if column.coded else "several columns"
        raise ConformalError(
            f"{role}={name!r} must be numeric, but holds {held}.{numbers_advice(column)}"
        )
    bad = ~((column.values > 0) & np.isfinite(column.values))
    if bad.any():
        first = column.values[bad][0]
        described = "undefined" if np.isnan(first) else f"{first:g}"
        raise ConformalError(
            f"{role}={name!r} is {described} in "
            f"{rows_named(index[bad])} of {argument}. {_WEIGHT_MEANINGS[role]}, so it must be "
            "positive and finite. Correct such rows, or leave them out with subset=."
        )
    return column.values


def grouping(columns: Iterable[tuple[str, Column]], role: str = "by") -> Column:
    """The groups that some named columns form; each label is a tuple."""
    factors = []
    for name, column in columns:
        try:
            factors.append(column.as_factor())
        except ValueError as error:
            raise ConformalError(f"{role}={name!r} cannot form groups. {error}") from None
    return combinations(factors)


def groups_named(labels: list[tuple[Any, ...]], noun: str = "group") -> str:
    """Groups as a message names them: "group 'a'", "groups ('a', 1), ('b', 2)"."""
    plain = [label[0] if len(label) == 1 else label for label in labels]
    ending = "" if len(plain) == 1 else "s"
    return f"{noun}{ending} {listing(plain)}"
