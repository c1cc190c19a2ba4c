"""The caller's own constants and functions, frozen when a formula first uses them."""

import sys
from collections import ChainMap
from collections.abc import Iterable, Iterator, Mapping
from types import CodeType, FrameType, FunctionType
from typing import Any

from .._errors import ConformalError, shown
from .freezing import Freezer

ABSENT: Any = object()  # what a name holds when there is no such variable
_MADE_COLUMNS = "lag()"  # a key of `frozen` that no name can be
# These only pass a call on, as DataFrame.pipe does, so their variables are not the caller's.
_GO_BETWEENS = {"pandas", "polars", "numpy", "functools", "contextlib", "toolz", "joblib"}


class Scope:
    """Looks up dotted names where `conformal` was called, and remembers what it found.

    `module` is the caller's. `frozen` holds a copy of each value that was used, by dotted name.
    """

    def __init__(
        self,
        variables: Mapping[str, Any] | None = None,
        module: str | None = None,
        frozen: Mapping[str, Any] | None = None,
    ) -> None:
        self._variables = variables or {}
        self._module = module
        self.frozen: dict[str, Any] = dict(frozen or {})
        self._env_names: frozenset[str] = frozenset()

    @classmethod
    def of_caller(cls, env: Any = None) -> "Scope":
        """The scope of whoever called the function that calls this, with `env` ahead of it."""
        if not (env is None or isinstance(env, Mapping)):
            raise ConformalError(
                f"env must map names to values, as in env={{'knot': 3}}, not {shown(env)}."
            )
        frame = sys._getframe(2)
        while frame.f_back and _package(frame) in _GO_BETWEENS:
            frame = frame.f_back
        enclosing = (dict(each.f_locals) for each in _enclosing(frame))
        variables = ChainMap(dict(env or {}), *enclosing, frame.f_globals)
        scope = cls(variables, _module(frame))
        scope._env_names = frozenset(env or ())
        return scope

    def inherit(self, frozen: Mapping[str, Any], env: Any) -> None:
        """Remember an earlier fit's constants, except those that `env` names."""
        self.frozen = dict(frozen)
        self.forget(env or ())

    def forget(self, names: Iterable[str]) -> None:
        """Look these names up afresh, where the caller has them."""
        roots = {name for name in names if name in self._variables}
        self.frozen = {
            dotted: value
            for dotted, value in self.frozen.items()
            if dotted.split(".")[0] not in roots
        }

    def release(self) -> None:
        """Let go of the caller's variables, keeping what was frozen."""
        self._variables = {}

    def value(self, dotted: str) -> Any:
        """What a name such as `settings.knot` held when it was first used, or ABSENT."""
        if dotted not in self.frozen:
            root, *attributes = dotted.split(".")
            found = follow(self._variables.get(root, ABSENT), attributes)
            if found is ABSENT:
                return ABSENT
            self.frozen[dotted] = self.freeze(found)
        return self.frozen[dotted]

    @property
    def made_columns(self) -> dict[str, str]:
        """The column that `backtest` made for each call of last() or lag(), by the call's text."""
        return self.frozen.get(_MADE_COLUMNS, {})

    def name_column(self, call: str, column: str) -> None:
        self.frozen[_MADE_COLUMNS] = self.made_columns | {call: column}

    def peek(self, name: str) -> Any:
        """What a name holds, without remembering it."""
        return self.frozen[name] if name in self.frozen else self._variables.get(name, ABSENT)

    def defines(self, name: str) -> bool:
        """Whether the caller wrote this function or passed it in env=. An import is neither."""
        if name in self._env_names:
            return callable(self.peek(name))
        return callable(self.frozen.get(name)) or self._is_own(self._variables.get(name))

    def _is_own(self, value: Any) -> bool:
        return isinstance(value, FunctionType) and value.__module__ in (self._module, "__main__")

    def freeze(self, value: Any) -> Any:
        """A copy that later assignments in the caller's scope cannot reach."""
        return Freezer(self._module).freeze(value)


def follow(value: Any, attributes: list[str]) -> Any:
    """value.a.b for the attributes a and b, or ABSENT if one of them is lacking."""
    for attribute in attributes:
        if value is not ABSENT:
            value = getattr(value, attribute, ABSENT)
    return value


def _module(frame: FrameType) -> str | None:
    return frame.f_globals.get("__name__")


def _package(frame: FrameType) -> str:
    return str(_module(frame)).partition(".")[0]


def _enclosing(frame: FrameType) -> Iterator[FrameType]:
    """A frame, then those of the functions that it is written in, while they still run.

    Python hands a comprehension or a lambda only the variables that its own code mentions.
    """
    yield frame
    inner = frame.f_code
    outer = frame.f_back
    while outer is not None:
        if outer.f_globals is frame.f_globals and _holds(outer.f_code, inner):
            if outer.f_locals is not outer.f_globals:  # a function, and not the module itself
                yield outer
            inner = outer.f_code
        outer = outer.f_back


def _holds(outer: CodeType, inner: CodeType) -> bool:
    """Whether `inner` is written inside `outer`, at any depth."""
    nested = (constant for constant in outer.co_consts if isinstance(constant, CodeType))
    return any(code is inner or _holds(code, inner) for code in nested)
