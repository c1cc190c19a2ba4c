"""Decide once, at the fit, what each name in a formula means."""

import math
import sys
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import patsy.builtins

from .._advice.unknown_functions import no_function_message
from .._errors import ConformalError
from .._frames.place import Place
from .._frames.table import Table
from .contrasts import CONTRASTS
from .functions import BUILTINS
from .rarer_functions import RARER_FUNCTIONS
from .scope import ABSENT, Scope, follow
from .syntax import Node
from .tokens import Source

# Constants that a column can hide, but the caller's variables cannot.
_RESERVED = {
    **dict.fromkeys(("TRUE", "True"), True),
    **dict.fromkeys(("FALSE", "False"), False),
    **dict.fromkeys(("NULL", "None")),
    "NA": math.nan,
    "Inf": math.inf,
}
_PATSY = ("Treatment", "Sum", "Helmert", "Poly", "Diff", "ContrastMatrix", "cr", "cc", "te")
# Names that need no import. The caller's variables can hide these.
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

#: The calls that are no functions of columns, and where each may stand.
_CHOICES = {
    "s": "s() must be a whole term, as in y ~ s(x) + g. To transform inside, write s(log(x)).",
    "boxcox": "boxcox() must be the whole left side, as in boxcox(y) ~ x. For x, use s(x).",
    "Surv": "Surv() must be the whole left side, as in Surv(time, status) ~ x.",
}
# Libraries whose functions of those names, or of te(), cannot be meant in place of a choice.
_NAMESAKES = ("scipy.stats", "scipy.special", "pygam", "patsy", "sksurv.util")


class Binder:
    """Rewrites a tree so that every name is a column, a built-in function or a constant.

    A value is a column first, then the caller's variable. A function is the caller's own
    first, then ours, then whatever the caller imported.
    """

    def __init__(
        self, source: Source, table: Table, scope: Scope, outcome: Sequence[str] = ()
    ) -> None:
        self._source = source
        self.table = table
        self._scope = scope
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
        """Whether an unbound node calls our s(), te(), boxcox() or Surv(), and not the caller's."""
        if node.kind != "call":
            return False
        callee = node.parts[0]
        if callee.kind != "name" or callee.value != choice:
            return False
        theirs = self._scope.peek(choice)
        if not callable(theirs):
            return True
        namesakes = (getattr(sys.modules.get(module), choice, None) for module in _NAMESAKES)
        has_own_power = choice == "boxcox" and len(node.parts) != 2
        return any(theirs is namesake for namesake in namesakes) and not has_own_power

    def _error(self, node: Node, message: str) -> ConformalError:
        return self._source.error(message, node.start, node.end)

    def _no_column(self, node: Node, name: str, advice: str = "") -> ConformalError:
        return self._error(node, self.table.no_column_message(name, self.outcome, advice))

    def _column(self, node: Node, name: str) -> Node:
        found = self.table.find(name)
        if found is None:
            raise self._no_column(node, name)
        return Node("column", node.start, node.end, found)

    def _value(self, node: Node) -> Node:
        """A name that is not called, as a column, a column's attribute or a constant."""
        name = node.value
        if name == ".":
            raise self._error(node, "The dot stands for the other columns only among the terms.")
        if self.table.find(name) is not None:
            return self._column(node, name)
        if name in _RESERVED:
            return replace(node, kind="constant", value=_RESERVED[name])
        bound = self._column_attribute(node) or self._constant(node)
        if bound is None:
            raise self._unknown_name(node)
        return bound

    def _unknown_name(self, node: Node) -> ConformalError:
        owner, _, field = node.value.rpartition(".")
        if self._is_date(owner) and hasattr(pd.DatetimeIndex, field):
            return self._error(
                node, f"A part of a date needs .dt. Write {owner}.dt.{field} instead."
            )
        before = self._source.text[: node.start]
        in_brackets = before.count("(") > before.count(")")
        advice = " If it is a constant of yours, pass it in env=." if in_brackets else ""
        return self._no_column(node, node.value, advice)

    def _is_date(self, name: str) -> bool:
        return self.table.find(name) is not None and self.table[name].kind == "date"

    def _column_attribute(self, node: Node) -> Node | None:
        """A name such as x.mean or date.dt.year as an attribute of a column, if it is one.

        A column's name can hold dots too, so the longest one is taken.
        """
        owner = node.value
        while "." in owner:
            owner = owner.rpartition(".")[0]
            rest = node.value[len(owner) + 1 :]
            if self.table.find(owner) is not None and hasattr(pd.Series, rest.split(".")[0]):
                return Node("attribute", node.start, node.end, rest, (self._column(node, owner),))
        return None

    def _constant(self, node: Node) -> Node | None:
        """A name as the caller's variable, or else as one of the defaults, if it is either."""
        found = self._scope.value(node.value)
        if found is ABSENT:
            root, *attributes = node.value.split(".")
            found = _DEFAULTS.get(node.value, follow(_DEFAULTS.get(root, ABSENT), attributes))
        return None if found is ABSENT else replace(node, kind="constant", value=found)

    def _call(self, node: Node) -> Node:
        made = self._scope.made_columns.get(self._source.text[node.start : node.end])
        if made is not None and self.table.find(made):
            return self._column(node, made)
        callee = node.parts[0]
        callee = self._function(node) if callee.kind == "name" else self.bind(callee)
        arguments = node.parts[1:]
        if callee.kind == "builtin" and callee.value == "C":
            arguments = (*arguments[:1], *map(self._contrast, arguments[1:]))
        bound = replace(node, parts=(callee, *map(self.bind, arguments)))
        if not bound.calls("Q"):
            return bound
        if len(bound.parts) != 2 or bound.parts[1].kind != "constant":
            raise self._error(node, 'Q takes the name of one column, in quotes: Q("my name").')
        return self._column(node, str(bound.parts[1].value))

    def _contrast(self, node: Node) -> Node:
        """A later argument of C(), where R lets `sum` stand for `contr.sum`."""
        if node.kind != "name":
            return node
        full_name = f"contr.{node.value}"
        if full_name in CONTRASTS and self._scope.peek(node.value) is ABSENT:
            return replace(node, kind="constant", value=CONTRASTS[full_name])
        return node

    def _is_ours(self, name: str) -> bool:
        """Whether a call of this name means the built-in function.

        One of the extras gives way to an imported function too, unless that is math's, which
        takes no columns.
        """
        if name not in BUILTINS or self._scope.defines(name):
            return False
        theirs = self._scope.peek(name)
        takes_columns = callable(theirs) and theirs is not getattr(math, name, None)
        return not (name in RARER_FUNCTIONS and takes_columns)

    def _function(self, call: Node) -> Node:
        """The name that is called, as a built-in, a column's method or a callable constant."""
        node = call.parts[0]
        name = node.value
        if self._is_ours(name):
            return replace(node, kind="builtin")
        bound = self._column_attribute(node) or self._constant(node)
        if bound is not None and bound.kind == "constant" and not callable(bound.value):
            # As in R, a variable that cannot be called hides no function.
            bound = replace(node, kind="constant", value=_DEFAULTS.get(name))
        if bound is None or not (bound.kind == "attribute" or callable(bound.value)):
            raise self._error(node, self._no_function_message(call))
        for function, ours in _OURS_INSTEAD:
            if bound.value is function:
                return replace(node, kind="builtin", value=ours)
        return bound

    def _no_function_message(self, call: Node) -> str:
        callee, *arguments = call.parts
        if callee.value in _CHOICES:
            return _CHOICES[callee.value]
        first = ""
        if arguments:
            first = self._source.text[arguments[0].start : arguments[0].end]
            if arguments[0].kind in ("chain", "unary"):
                first = f"({first})"
        setting = next((node.value for node in arguments[1:] if node.kind == "constant"), None)
        names = [node.value for node in arguments if node.kind in ("name", "quoted")]
        series = [Place(column).code for column in map(self.table.find, names) if column]
        return no_function_message(callee.value, BUILTINS, first, setting, series)
