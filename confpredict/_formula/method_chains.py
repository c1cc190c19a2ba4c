"""A chain of methods: calls, attributes and subscripts that are not ours, taken as one function.

`day.dt.month.isin(c)` is one, and so is a lone call such as `np.tanh(x)`. It is no node of the
kind "chain", which joins operands by operators.
"""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from operator import attrgetter
from typing import Any

import numpy as np
import pandas as pd

from .._frames.columns import Column, normalise
from . import foreign
from .label_comparisons import among
from .ownership import is_users_code, words_in
from .syntax import Node
from .values import Learned, Learning

CONTAINERS: dict[str, Callable[[list[Any]], Any]] = {
    "list": list,
    "tuple": tuple,
    "dict": dict,
    "slice": lambda limits: slice(*limits),
}
# These are meant for missing values, so they are given the rows that have them.
_SEE_MISSING = {"fillna", "isna", "isnull", "notna", "notnull", "isnan", "nan_to_num"}
# These are not given such rows, though they may have a value for them.
_CAN_FILL = {
    *("where", "mask", "replace", "combine_first", "fmax", "fmin", "map", "apply"),
    *("ffill", "bfill", "interpolate", "select"),
}


def is_foreign(node: Node) -> bool:
    """Whether a node is a link in a chain of methods."""
    if node.kind == "call":
        return node.parts[0].kind != "builtin" and stateful_factory(node) is None
    return node.kind in ("attribute", "index")


def stateful_factory(call: Node) -> Any:
    """The class behind a call of one of patsy's stateful transforms, such as cr(), or None."""
    return getattr(call.parts[0].value, "__patsy_stateful_transform__", None)


def inputs_of(node: Node) -> Iterator[Node]:
    """The expressions that we evaluate ourselves and feed to a chain of methods."""
    for position, part in enumerate(node.parts):
        is_earlier_link = position == 0 and node.kind not in CONTAINERS and is_foreign(part)
        if is_earlier_link or part.kind in CONTAINERS:
            yield from inputs_of(part)
        else:
            yield part


def learn(node: Node, inputs: dict[Node, Any], varying: list[Node]) -> Learned:
    """A chain of methods as a function of its `varying` inputs, which are those that are columns.

    `inputs` holds the value of every input on the training rows.
    """
    constants = {leaf: value for leaf, value in inputs.items() if leaf not in varying}
    if not varying:
        result = _evaluate(node, constants)
        return Learned(lambda: result, Learning.NOTHING)
    if node.kind == "index" and node.parts[0].kind == "column" and not node.parts[1].columns():
        raise ValueError("A subscript picks rows by position, and new rows have other positions.")

    def function(*series: Any) -> Any:
        return _evaluate(node, constants | dict(zip(varying, series, strict=True)))

    columns = [inputs[leaf] for leaf in varying]
    names = {_name_of(part) for part in node.walk()}
    words = {word for name in names for word in str(name).split(".")}
    words.update(*map(words_in, constants.values()))
    required = _SEE_MISSING.isdisjoint(names)
    rowwise = foreign.RowwiseFunction(function, [required] * len(columns), words)
    try:
        learned = rowwise.learn(columns)
    except ValueError as error:
        if any(isinstance(v, np.vectorize) and v.otypes is None for v in constants.values()):
            hint = "np.vectorize takes its dtype from the first row, so try otypes=[float] first."
            raise ValueError(f"{hint} {error}") from error
        raise
    if any(map(is_users_code, constants.values())) or words & _CAN_FILL:
        learned = replace(learned, fills_missing=rowwise.fills_missing(columns))
    if len(columns) == 1 and not columns[0].coded and _converts_to_text(node):
        return replace(learned, apply=_with_origin(columns[0].as_time().kind, learned.apply))
    return learned


def _name_of(node: Node) -> Any:
    """The name of an attribute, such as "dt.month", or of a function. Other nodes have none."""
    return node.value if node.kind == "attribute" else getattr(node.value, "__name__", "")


def _converts_to_text(node: Node) -> bool:
    """Whether a chain of methods ends in .astype(str) or .map(str)."""
    if node.kind != "call" or len(node.parts) != 2:
        return False
    method, argument = node.parts
    if method.kind != "attribute" or method.value not in ("astype", "map"):
        return False
    given = argument.value
    return given is str or (isinstance(given, str) and given in ("str", "string"))


def _with_origin(kind: str, apply: Callable[..., Column]) -> Callable[..., Column]:
    """`apply`, with its labels marked as written from a column of this kind.

    Then k.astype(str) == '2' does not hang on whether k is stored as 2 or as 2.0.
    """
    return lambda *columns: replace(apply(*columns), origin=kind)


def _evaluate(node: Node, inputs: Mapping[Node, Any]) -> Any:
    """The value of a chain of methods, as Python would work it out from these inputs."""
    if node in inputs:
        return inputs[node]
    values = [_evaluate(part, inputs) for part in node.parts]
    if node.kind == "attribute":
        return attrgetter(node.value)(values[0])
    if node.kind == "index":
        return values[0][values[1]]
    if node.kind == "call":
        arguments, named = split_arguments(node, values[1:])
        return _call(values[0], arguments, named)
    return CONTAINERS[node.kind](values)


def _call(function: Any, arguments: list[Any], named: dict[str, Any]) -> Any:
    """The result of a call, with our own matching in place of isin().

    pandas finds no date among '2024-03-01', and says nothing.
    """
    subject = None
    options = [*arguments, *named.values()]
    if getattr(function, "__func__", None) is pd.Series.isin:
        subject = function.__self__
    elif function is np.isin and len(arguments) == len(options) == 2:
        subject, *options = arguments
    if isinstance(subject, pd.Series) and len(options) == 1 and not isinstance(options[0], str):
        matches = among(normalise(subject), options[0])
        return pd.Series(matches.values == 1, subject.index)
    return function(*arguments, **named)


def split_arguments(call: Node, values: list[Any]) -> tuple[list[Any], dict[str, Any]]:
    """The values of a call's positional arguments, and those of its named ones."""
    arguments = []
    named = {}
    for keyword, value in zip(call.value, values, strict=True):
        if keyword is None:
            arguments.append(value)
        else:
            named[keyword] = value
    return arguments, named
