"""Decide once, at the fit, what each name in a formula means."""

import math
import sys
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import patsy.builtins

from .._advice.unknown_functions import no_function
from .._errors import ConformalError
from .._frames.place import Place
from .._frames.table import Table
from .contrasts import CONTRASTS
from .extras import EXTRAS
from .functions import BUILTINS
from .scope import ABSENT, Scope, follow
from .syntax import Node
from .tokens import Source

_RESERVED = {
    **dict.fromkeys(("TRUE", "True"), True),
    **dict.fromkeys(("FALSE", "False"), False),
    **dict.fromkeys(("NULL", "None")),
    "NA": math.nan,
    "Inf": math.inf,
}
_PATSY = ("Treatment", "Sum", "Helmert", "Poly", "Diff", "ContrastMatrix", "cr", "cc", "te")
_DEFAULTS: dict[str, Any] = {
    **{name: getattr(patsy.builtins, name) for name in _PATSY},
    **{kind.__name__: kind for kind in (float, int, str, bool, list, tuple, dict)},
    **CONTRASTS,
    **{"np": np, "numpy": np, "pd": pd, "pandas": pd, "pi": math.pi, "T": True, "F": False},
}
# Library functions that must be ours, for R's meaning or for missing values.
_OURS_INSTEAD = (
    (patsy.builtins.C, "C"),
    (patsy.builtins.I, "I"),
    (patsy.builtins.Q, "Q"),
    (patsy.builtins.bs, "bs"),
    (patsy.builtins.center, "center"),
    (patsy.builtins.standardize, "standardize"),
    (np.where, "ifelse"),
    (np.log, "log"),
    (np.log2, "log2"),
    (np.log10, "log10"),
    (np.log1p, "log1p"),
    (np.sqrt, "sqrt"),
)

#: The calls that ask for a choice, and where each may stand.
_CHOICES = {
    "s": "s() must be a whole term, as in y ~ s(x) + g. To transform inside, write s(log(x)).",
    "boxcox": "boxcox() must be the whole left side, as in boxcox(y) ~ x. For x, use s(x).",
}
# Libraries with functions of those names that give no column, so that none can be meant.
_NAMESAKES = ("scipy.stats", "scipy.special", "pygam")


class Binder:
    """Rewrites a tree so that every name is a column, a built-in function or a constant.

    A value is a column first, then the caller's variable. A function is the caller's own
    first, then ours, then whatever the caller imported.
    """

    def __init__(
        self, source: Source, table: Table, scope: Scope, outcome: Sequence[str] = ()
    ) -> None:
        self._source, self._table, self._scope = source, table, scope
        #: The response's columns, once they are known. No misspelt predictor is one of them.
        self.outcome = outcome

    def bind(self, node: Node) -> Node:
        if node.kind == "quoted":
            return self._column(node, node.value)
        if node.kind == "name":
            return self._value(node)
        if node.kind == "call":
            return self._call(node)
        return replace(node, parts=tuple(map(self.bind, node.parts))) if node.parts else node

    def asks_for(self, node: Node, choice: str) -> bool:
        """Whether an unbound node calls s() or boxcox(), and not the caller's own of that name."""
        if not (node.kind == "call" and node.parts[0].kind == "name"):
            return False
        if node.parts[0].value != choice:
            return False
        own = self._scope.peek(choice)
        namesake = any(own is getattr(sys.modules.get(m), choice, None) for m in _NAMESAKES)
        return not callable(own) or (namesake and len(node.parts) == 2)

    def is_numeric(self, column: str) -> bool:
        return self._table[column].is_measurement

    def _error(self, node: Node, message: str) -> ConformalError:
        return self._source.error(message, node.start, node.end)

    def _column(self, node: Node, name: str, advice: str = "") -> Node:
        found = self._table.find(name)
        if found is None:
            raise self._error(node, self._table.lacks(name, self.outcome, advice))
        return Node("column", node.start, node.end, found)

    def _value(self, node: Node) -> Node:
        name = node.value
        if name == ".":
            raise self._error(node, "The dot stands for the other columns only among the terms.")
        if self._table.find(name) is not None:
            return self._column(node, name)
        if name in _RESERVED:
            return replace(node, kind="constant", value=_RESERVED[name])
        bound = self._column_attribute(node) or self._constant(node)
        owner, _, field = name.rpartition(".")
        if bound is None and self._is_date(owner) and hasattr(pd.DatetimeIndex, field):
            raise self._error(
                node, f"A part of a date needs .dt. Write {owner}.dt.{field} instead."
            )
        before = self._source.text[: node.start]
        inside = before.count("(") > before.count(")")
        advice = " If it is a constant of yours, pass it in env=." * inside
        return bound or self._column(node, name, advice)

    def _is_date(self, name: str) -> bool:
        return self._table.find(name) is not None and self._table[name].kind == "date"

    def _column_attribute(self, node: Node) -> Node | None:
        """x.mean or date.dt.year: the longest leading part that is a column, and the rest."""
        owner = node.value
        while "." in owner:
            owner = owner.rpartition(".")[0]
            rest = node.value[len(owner) + 1 :]
            if self._table.find(owner) is not None and hasattr(pd.Series, rest.split(".")[0]):
                return Node("attribute", node.start, node.end, rest, (self._column(node, owner),))
        return None

    def _constant(self, node: Node) -> Node | None:
        root, *attributes = node.value.split(".")
        found = self._scope.value(node.value)
        if found is ABSENT:
            found = _DEFAULTS.get(node.value, follow(_DEFAULTS.get(root, ABSENT), attributes))
        return None if found is ABSENT else replace(node, kind="constant", value=found)

    def _call(self, node: Node) -> Node:
        callee = node.parts[0]
        callee = self._function(node) if callee.kind == "name" else self.bind(callee)
        arguments = node.parts[1:]
        if (callee.kind, callee.value) == ("builtin", "C"):
            arguments = (*arguments[:1], *map(self._contrast, arguments[1:]))
        bound = replace(node, parts=(callee, *map(self.bind, arguments)))
        if not bound.calls("Q"):
            return bound
        if len(bound.parts) != 2 or bound.parts[1].kind != "constant":
            raise self._error(node, 'Q takes the name of one column, in quotes: Q("my name").')
        return self._column(node, str(bound.parts[1].value))

    def _contrast(self, node: Node) -> Node:
        """R lets C(g, sum) stand for C(g, contr.sum)."""
        short = node.kind == "name" and f"contr.{node.value}" in CONTRASTS
        if short and self._scope.peek(node.value) is ABSENT:
            return replace(node, kind="constant", value=CONTRASTS[f"contr.{node.value}"])
        return node

    def _is_ours(self, name: str) -> bool:
        if name not in BUILTINS or self._scope.defines(name):
            return False
        theirs = self._scope.peek(name)
        takes_columns = callable(theirs) and theirs is not getattr(math, name, None)
        return not (name in EXTRAS and takes_columns)

    def _no_function(self, call: Node) -> str:
        arguments = call.parts[1:]
        first = self._source.text[arguments[0].start : arguments[0].end] if arguments else ""
        if arguments and arguments[0].kind in ("chain", "unary"):
            first = f"({first})"
        settings = [node.value for node in arguments[1:] if node.kind == "constant"]
        named = (self._table.find(n.value) for n in arguments if n.kind in ("name", "quoted"))
        series = [Place(name).code for name in named if name]
        return no_function(call.parts[0].value, BUILTINS, first, [*settings, None][0], series)

    def _function(self, call: Node) -> Node:
        node = call.parts[0]
        name = node.value
        if self._is_ours(name):
            return replace(node, kind="builtin")
        bound = self._column_attribute(node) or self._constant(node)
        if bound is not None and bound.kind == "constant" and not callable(bound.value):
            bound = replace(node, kind="constant", value=_DEFAULTS.get(name))
        if bound is None or not (bound.kind == "attribute" or callable(bound.value)):
            if name in _CHOICES:
                raise self._error(node, _CHOICES[name])
            raise self._error(node, self._no_function(call))
        for function, ours in _OURS_INSTEAD:
            if bound.value is function:
                return replace(node, kind="builtin", value=ours)
        return bound
