"""A run of calls, attributes and subscripts that are not ours, such as `day.dt.month.isin(c)`."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from operator import attrgetter
from typing import Any

import numpy as np
import pandas as pd

from .._frames.columns import Column, normalise
from . import foreign
from .matching import among
from .ownership import is_users_code, words_in
from .syntax import Node
from .values import Learned, Learning

CONTAINERS: dict[str, Callable[[list[Any]], Any]] = {
    "list": list,
    "tuple": tuple,
    "dict": dict,
    "slice": lambda limits: slice(*limits),
}
_SEE_MISSING = {"fillna", "isna", "isnull", "notna", "notnull", "isnan", "nan_to_num"}
_CAN_FILL = {"where", "mask", "replace", "combine_first", "fmax", "fmin", "map", "apply"}
_CAN_FILL |= {"ffill", "bfill", "interpolate", "select"}


def is_foreign(node: Node) -> bool:
    if node.kind == "call":
        return node.parts[0].kind != "builtin" and stateful_factory(node) is None
    return node.kind in ("attribute", "index")


def stateful_factory(call: Node) -> Any:
    return getattr(call.parts[0].value, "__patsy_stateful_transform__", None)


def inputs_of(node: Node) -> Iterator[Node]:
    """The expressions that we evaluate ourselves and feed to a run."""
    for position, part in enumerate(node.parts):
        continues = position == 0 and node.kind not in CONTAINERS and is_foreign(part)
        if continues or part.kind in CONTAINERS:
            yield from inputs_of(part)
        else:
            yield part


def learn(node: Node, inputs: dict[Node, Any], varying: list[Node]) -> Learned:
    constants = {leaf: value for leaf, value in inputs.items() if leaf not in varying}
    if not varying:
        result = _run(node, constants)
        return Learned(lambda: result, Learning.NOTHING)
    if node.kind == "index" and node.parts[0].kind == "column" and not node.parts[1].columns():
        raise ValueError("A subscript picks rows by position, and new rows have other positions.")

    def function(*series: Any) -> Any:
        return _run(node, constants | dict(zip(varying, series, strict=True)))

    names = {
        part.value if part.kind == "attribute" else getattr(part.value, "__name__", "")
        for part in node.walk()
    }
    columns, code = [inputs[leaf] for leaf in varying], list(constants.values())
    words = {word for name in names for word in str(name).split(".")}.union(*map(words_in, code))
    gaps_matter = [_SEE_MISSING.isdisjoint(names)] * len(columns)
    watched = foreign.Function(function, gaps_matter, words)
    try:
        learned = watched.learn(columns)
    except ValueError as error:
        if any(isinstance(item, np.vectorize) and item.otypes is None for item in code):
            hint = "np.vectorize takes its dtype from the first row, so try otypes=[float] first."
            raise ValueError(f"{hint} {error}") from error
        raise
    if any(map(is_users_code, code)) or not _CAN_FILL.isdisjoint(words):
        learned = replace(learned, fills_missing=watched.fills_missing(columns))
    if len(columns) == 1 and not columns[0].coded and _last_call(node) in ("astype", "map"):
        return replace(learned, apply=_written_from(columns[0].as_time().kind, learned.apply))
    return learned


def _last_call(node: Node) -> str | None:
    """The method that a run ends in, if it is given `str`."""
    if node.kind != "call" or len(node.parts) != 2 or node.parts[0].kind != "attribute":
        return None
    given = node.parts[1].value
    text = given is str or (isinstance(given, str) and given in ("str", "string"))
    return node.parts[0].value if text else None


def _written_from(kind: str, apply: Callable[..., Column]) -> Callable[..., Column]:
    """So that k.astype(str) == '2' does not hang on whether k is stored as 2 or as 2.0."""
    return lambda *columns: replace(apply(*columns), origin=kind)


def _run(node: Node, inputs: Mapping[Node, Any]) -> Any:
    if node in inputs:
        return inputs[node]
    values = [_run(part, inputs) for part in node.parts]
    if node.kind == "attribute":
        return attrgetter(node.value)(values[0])
    if node.kind == "index":
        return values[0][values[1]]
    if node.kind == "call":
        arguments, named = split_arguments(node, values[1:])
        return _call(values[0], arguments, named)
    return CONTAINERS[node.kind](values)


def _call(function: Any, arguments: list[Any], named: dict[str, Any]) -> Any:
    """isin() is ours, since pandas finds no date among '2024-03-01' and says nothing."""
    subject, options = None, [*arguments, *named.values()]
    if getattr(function, "__func__", None) is pd.Series.isin:
        subject = function.__self__
    elif function is np.isin and len(arguments) == len(options) == 2:
        subject, options = arguments[0], arguments[1:]
    if isinstance(subject, pd.Series) and len(options) == 1 and not isinstance(options[0], str):
        return pd.Series(among(normalise(subject), options[0]).values == 1, subject.index)
    return function(*arguments, **named)


def split_arguments(call: Node, values: list[Any]) -> tuple[list[Any], dict[str, Any]]:
    pairs = list(zip(call.value, values, strict=True))
    return [v for key, v in pairs if key is None], {key: v for key, v in pairs if key is not None}
