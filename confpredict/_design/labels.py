"""A response of labels: which labels it has, and the groups that by= forms with them.

Methods see a label as its position among the response's labels.
"""

from collections.abc import Sequence
from numbers import Real
from typing import Any

import numpy as np

from .._advice.conversions import numbers_advice
from .._arrays import Ints
from .._errors import counted, listing
from .._formula.terms import Variable
from .._frames.columns import Column, numbers
from .._frames.table import Table

#: The position of a label that is not among the response's. As an index, it picks a last column.
UNLISTED = -1
MOST_LABELS = 100


def labels_in(variable: Variable, value: Column, table: Table, is_ordinal: bool) -> tuple[Any, ...]:
    """The labels of a training response, in order. A category keeps those that no row has."""
    factor = _as_factor(variable, value)
    labels = list(factor.levels) if value.kind == "factor" else factor.occurring()
    name = variable.name
    if len(labels) > MOST_LABELS:
        cure = "Merge rare labels. If it is a measurement or a count, use another family, or none."
        if len(factor.occurring()) <= MOST_LABELS:
            cure = "Drop those that no row has, with .cat.remove_unused_categories()."
        raise variable.error(
            f"{name} has {counted(len(labels), 'label')}, and the limit is {MOST_LABELS}. {cure}"
        )
    if len(factor.occurring()) < 2:
        raise variable.error(
            f"{name} has only the label {listing(factor.occurring()) or 'NA'}, so there is nothing "
            "to tell apart. Check the column, and any subset."
        )
    has_order = value.ordered or not value.coded or variable.node.bare().calls("cut")
    if (has_order and not _sorts_text(variable, table)) or not is_ordinal:
        return tuple(labels)
    if all(isinstance(label, Real) for label in labels):
        return tuple(sorted(labels))
    cure = numbers_advice(value) or (
        f" List them from lowest to highest, in pd.Categorical(values, [...], ordered=True) or as "
        f"ordered({variable.node.columns()[0]}, levels=c(...)) on the left. If they have no order, "
        "use family='multinomial'."
    )
    raise variable.error(
        f"family='ordinal' needs an ordered category or numbers, and {name} holds "
        f"{listing(labels)} with no order.{cure}"
    )


def _sorts_text(variable: Variable, table: Table) -> bool:
    """Whether it is ordered() of text with no levels, which would go by the alphabet."""
    node = variable.node.bare()
    if not node.calls("ordered", "factor") or node.parts[1].kind != "column":
        return False
    has_levels = "levels" in node.value or node.value.count(None) > 1
    return table[node.parts[1].value].kind == "text" and not has_levels


def positions_of(variable: Variable, value: Column, labels: Sequence[Any]) -> Column:
    """Each row's position among the `labels`, as a number. It is NaN if the label is missing."""
    factor = _as_factor(variable, value)
    return numbers(np.where(factor.missing(), np.nan, factor.codes_in(labels, UNLISTED)))


def _as_factor(variable: Variable, value: Column) -> Column:
    try:
        return value.as_factor()
    except ValueError as error:
        raise variable.error(f"{variable.name} must hold one label a row. {error}") from None


def class_groups(groups: Sequence[tuple[Any, ...]], place: int, labels: Sequence[Any]) -> Ints:
    """The group that a row of each group would be in, if it had each label.

    A group is a tuple with its label at `place`. The table is (n_groups, n_labels + 1), where the
    last column is for an unlisted label. It has -1 for a group with no training rows.
    """
    code = {group: position for position, group in enumerate(groups)}
    table = np.full((len(groups), len(labels) + 1), -1)
    for line, group in zip(table, groups, strict=True):
        for position, label in enumerate(labels):
            line[position] = code.get((*group[:place], label, *group[place + 1 :]), -1)
    return table
