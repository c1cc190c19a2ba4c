"""Comparisons inside a term that tell no rows apart, or not the rows that were meant."""

from typing import Any

import numpy as np

from .._errors import listing, shown, suggestion
from .._formula.label_comparisons import labels_of
from .._formula.method_chains import is_foreign
from .._formula.syntax import COMPARISONS, Node
from .._formula.terms import Variable, typed_text
from .._frames.columns import EXACT_INTEGERS, Column
from .._frames.labels import plain_form


def is_test(node: Node, value: Any) -> bool:
    """Whether a node asks a question of each row, whose answer should vary between rows."""
    if not (isinstance(value, Column) and value.kind == "logical"):
        return False
    compares = node.kind == "chain" and node.value[0] in (*COMPARISONS, "%in%")
    # A guard against gaps is in order where there are none.
    guards = calls_method(node, "isna", "isnull", "notna", "notnull")
    return compares or node.calls("as.logical", "grepl") or (is_foreign(node) and not guards)


def is_constant(column: Column) -> bool:
    """Whether a column has at least two known values, and all are equal."""
    known = column.values[~column.missing()]
    return len(known) > 1 and bool((known == known[0]).all())


def is_constant_number(value: Any) -> bool:
    is_number = isinstance(value, Column) and value.kind == "number" and value.values.size > 0
    return is_number and is_constant(value)


def comparison_doubt(variable: Variable, node: Node, seen: dict[Node, Any]) -> str | None:
    """The warning that one node of a variable calls for, if any. `seen` has each node's value."""
    value = seen[node]
    if not is_test(node, value):
        return None
    text = typed_text(variable.source, node)
    absent = _absent_labels(node, seen)
    named = variable.name if node is variable.node.bare() else f"In {variable.name}, {text}"
    columns = [seen.get(part) for part in node.walk() if part.kind == "column"]
    if any(map(_has_long_integers, columns)) and _equates(node):
        return (
            f"{named} compares integers above 2^53 as floats, which cannot tell neighbours apart. "
            "Convert the column to text with .astype(str), and compare it with text."
        )
    if is_constant(value):
        truth = "true" if np.nanmax(value.values) else "false"
        hints = [f" No row has {shown(label)}.{_offer(label, levels)}" for label, levels in absent]
        advice = "".join(hints[:3]) or " Check it."
        return f"{named} is {truth} in every row used.{advice}"
    for label, levels in absent:
        if plain_form(label) in map(plain_form, levels):
            return f"{named} finds no row with {shown(label)}.{_offer(label, levels)}"
    return None


def _equates(node: Node) -> bool:
    if node.kind == "chain":
        return node.value[0] in ("==", "!=", "%in%")
    return calls_method(node, "isin", "eq")


def calls_method(node: Node, *methods: str) -> bool:
    """Whether a node calls one of these methods, as x.isin(...) does."""
    if node.kind != "call":
        return False
    callee = node.parts[0]
    return callee.kind == "attribute" and callee.value in methods


def _has_long_integers(column: Any) -> bool:
    integers = isinstance(column, Column) and column.stored_as_integers
    return integers and bool((np.abs(column.values) >= EXACT_INTEGERS).any())


def _absent_labels(node: Node, seen: dict[Node, Any]) -> list[tuple[Any, list[Any]]]:
    """The constants that a column of labels is compared with and lacks, each with its levels."""
    if node.kind == "chain":
        parts = [seen[part] for part in node.parts]
    else:
        parts = [seen[part] for part in node.walk() if part in seen and part is not node]
    columns = [part for part in parts if isinstance(part, Column)]
    if len(columns) != 1 or not columns[0].coded or node.calls("as.logical", "grepl"):
        return []
    levels = columns[0].occurring()
    labels = labels_of(columns[0])
    listed = []
    for part in parts:
        listed += part if isinstance(part, list) else [part]
    wanted = dict.fromkeys(item for item in listed if isinstance(item, str | int | float))
    return [(label, levels) for label in wanted if labels.match(label) not in levels]


def _offer(label: Any, levels: list[Any]) -> str:
    """A sentence that offers the level nearest to an absent label, or else lists the levels."""
    alike = [level for level in levels if plain_form(level) == plain_form(label)]
    if alike:
        return f" Did you mean {shown(alike[0])}?"
    return suggestion(str(label), map(str, levels)) or f" The levels are {listing(levels)}."
