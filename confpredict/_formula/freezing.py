"""Copy the caller's values and code, so that later assignments cannot change a fit.

`copy.deepcopy` shares functions and classes, and through them the variables that they read. So
the caller's own are found first, wherever they sit (in np.vectorize, a partial, a dict, an
instance), and deepcopy is handed a frozen copy of each.
"""

import copy
import functools
import gc
import sys
from abc import ABCMeta
from collections.abc import Callable
from types import CellType, FunctionType, MethodType, ModuleType
from typing import Any

import numpy as np

from .ownership import DATA_TYPES, in_library, is_data, is_users_code, names_used, reads_data

_LRU_CACHE = type(functools.cache(print))
_ABOUT_THE_MODULE = ("__builtins__", "__name__", "__package__")
# Code that calls one of these can read any variable by name.
_READ_BY_NAME = {"globals", "eval", "exec", "query"}
# Classes of statsmodels, patsy and formulaic. A deep copy of one fails, or evaluates the formula
# again without the caller's names.
_HOLD_A_FORMULA = {"ModelData", "DesignInfo", "ModelSpec"}


class Freezer:
    """Makes copies that share what the originals shared. `module` is the caller's."""

    def __init__(self, module: str | None) -> None:
        self._module = module
        self._copies: dict[int, Any] = {}  # deepcopy's memo
        self._seen: dict[int, Any] = {}  # holding the objects keeps their ids in use
        self._code_to_copy: list[Any] = []
        self._copied_by_library: list[Any] = []
        self._namespaces: dict[int, dict[str, Any]] = {}  # by the id of the original globals
        self._module_copies: dict[int, Any] = {}  # by the id of the original module

    def freeze(self, value: Any) -> Any:
        """A deep copy of a value, with frozen copies of the caller's code in it."""
        if isinstance(value, ModuleType):
            return value
        self._find_code(value)
        while self._code_to_copy:  # making one copy can need, and so make, the others
            code = self._code_to_copy.pop()
            if id(code) not in self._copies:
                self._copies[id(code)] = self._copy_code(code)
        if id(value) in self._copies:
            return self._copies[id(value)]
        before = set(self._copies)
        try:
            frozen = copy.deepcopy(value, self._copies)
        except Exception:  # such as an open file or a lock
            # Under the memo's own id, deepcopy keeps the originals alive.
            for half_made in set(self._copies) - before - {id(self._copies)}:
                del self._copies[half_made]
            return self._share_uncopyable(value)
        self._restore_numbers()
        return frozen

    def _restore_numbers(self) -> None:
        """Undo what a model's own __deepcopy__ resets, as LightGBM's does its best_iteration."""
        for model in self._copied_by_library:
            twin = self._copies.get(id(model), model)
            for name, value in getattr(model, "__dict__", {}).items():
                if isinstance(value, int | float) and not name.startswith("_"):
                    vars(twin)[name] = value

    def _share_uncopyable(self, value: Any) -> Any:
        """The value itself, or for a plain container a new one with each item frozen apart."""
        self._copies[id(value)] = value
        if type(value) is dict:
            self._copies[id(value)] = {key: self.freeze(item) for key, item in value.items()}
        elif type(value) in (list, tuple):
            self._copies[id(value)] = type(value)(map(self.freeze, value))
        return self._copies[id(value)]

    def _find_code(self, value: Any) -> None:
        """Add the functions and classes that a value holds, at any depth, to `_code_to_copy`."""
        waiting = [value]
        while waiting:
            item = waiting.pop()
            if isinstance(item, DATA_TYPES) or id(item) in self._seen:
                continue
            self._seen[id(item)] = item
            if isinstance(item, FunctionType | MethodType | _LRU_CACHE | np.ufunc | type):
                self._code_to_copy.append(item)
            elif isinstance(item, ModuleType) or type(item) is object:
                self._copies[id(item)] = item  # a module or a sentinel must stay itself
            elif any(kind.__name__ in _HOLD_A_FORMULA for kind in type(item).__mro__):
                self._copies[id(item)] = _shallow_copy(item)
            elif not hasattr(type(item), "__next__"):  # a generator would lead to whole frames
                waiting += gc.get_referents(item)
                if hasattr(type(item), "__deepcopy__") and hasattr(type(item), "predict"):
                    self._copied_by_library.append(item)
                if isinstance(item, np.vectorize):
                    self._code_to_copy.append(item)

    def _copy_code(self, code: Any) -> Any:
        """A frozen copy of a function, class or wrapper; or itself, if it needs none."""
        if isinstance(code, FunctionType):
            return self._copy_function(code)
        if isinstance(code, MethodType):
            return MethodType(self.freeze(code.__func__), self.freeze(code.__self__))
        if isinstance(code, type):
            return self._copy_class(code)
        if isinstance(code, np.vectorize):
            frozen = copy.copy(code)
            frozen.pyfunc = self.freeze(code.pyfunc)
            # Both of these hold the original function.
            vars(frozen).update(_ufunc=_UnpickledCache(), __wrapped__=frozen.pyfunc)
            return frozen
        if isinstance(code, np.ufunc):
            held = [item for item in gc.get_referents(code) if isinstance(item, FunctionType)]
            return _pickling_ufunc(self.freeze(held[0]), code.nin, code.nout) if held else code
        # What is left is an lru_cache.
        if not self._is_callers(code.__wrapped__):
            return code
        inner: list[Any] = []
        cached = _cached(inner)
        self._copies[id(code)] = cached  # first, as the function may call itself through it
        inner.append(self.freeze(code.__wrapped__))
        return cached

    def _is_callers(self, function: Any) -> bool:
        """Whether a function's module variables are the caller's to change."""
        if not isinstance(function, FunctionType):
            return False
        variables = function.__globals__
        if variables.get("__name__") in (self._module, "__main__", None):
            return True
        return not in_library(variables) and reads_data(function, set())

    def _copy_function(self, function: FunctionType) -> FunctionType:
        """A function with the same code, and its own copies of the variables that it reads.

        Of a library's function only the closure is copied, and only if that can hold something
        of the caller's.
        """
        is_callers = self._is_callers(function)
        is_local = "<" in function.__code__.co_name + function.__qualname__  # <lambda>, <locals>
        wrapped = getattr(function, "__wrapped__", None)
        if not (is_callers or is_local or self._is_callers(wrapped)):
            return function
        variables = function.__globals__
        namespace = self._namespace_for(variables) if is_callers else variables
        cells = tuple(CellType() for _ in function.__closure__ or ())
        frozen = FunctionType(function.__code__, namespace, function.__name__, None, cells)
        self._copies[id(function)] = frozen  # first, as the function may refer to itself
        for name in ("__defaults__", "__kwdefaults__"):
            defaults = getattr(function, name)
            setattr(frozen, name, self.freeze(defaults) if is_callers else defaults)
        frozen.__dict__.update(function.__dict__)
        used = set(names_used(function.__code__))
        if is_callers:
            self._fill_namespace(namespace, variables, used)
        self._fill_closure(cells, function, used, is_callers)
        return frozen

    def _namespace_for(self, variables: dict[str, Any]) -> dict[str, Any]:
        """The globals that the frozen functions of one module share."""
        about = {key: variables[key] for key in _ABOUT_THE_MODULE if key in variables}
        return self._namespaces.setdefault(id(variables), about)

    def _fill_namespace(
        self, namespace: dict[str, Any], variables: dict[str, Any], used: set[str]
    ) -> None:
        if used & _READ_BY_NAME:
            for name, value in variables.items():
                namespace.setdefault(name, value)
        for name in used & variables.keys():
            namespace[name] = self._copy_variable(variables[name], used)

    def _fill_closure(
        self, cells: tuple[CellType, ...], function: FunctionType, used: set[str], is_callers: bool
    ) -> None:
        names = function.__code__.co_freevars
        for cell, name, original in zip(cells, names, function.__closure__ or (), strict=True):
            try:
                held = original.cell_contents
            except ValueError:  # the enclosing function has not assigned it yet
                continue
            # A library's wrapper keeps its own machinery, around a copy of what it wraps.
            if name != "__class__" and (is_callers or is_users_code(held) or is_data(held)):
                held = self._copy_variable(held, used)
            cell.cell_contents = held

    def _copy_variable(self, value: Any, used: set[str]) -> Any:
        """A frozen copy of a value that a function reads. `used` are the names in its code.

        A module of the caller's, read as `settings.knee`, is copied as far as it is used.
        """
        if not isinstance(value, ModuleType) or in_library(vars(value)):
            return self.freeze(value)
        name = f"{value.__name__} at the fit"
        frozen = self._module_copies.setdefault(id(value), ModuleType(name))
        if value.__name__ in sys.modules:
            frozen.__getattr__ = functools.partial(getattr, value)
        for attribute in (used & vars(value).keys()) - vars(frozen).keys():
            setattr(frozen, attribute, None)  # first, as modules may import each other
            setattr(frozen, attribute, self._copy_variable(getattr(value, attribute), used))
        return frozen

    def _copy_class(self, cls: Any) -> Any:
        """A subclass with frozen methods and attributes. An estimator keeps its own class."""
        own = [base for base in cls.__mro__ if base.__module__ in (self._module, "__main__")]
        metaclass: Any = type(cls)
        if cls not in own or metaclass not in (type, ABCMeta) or hasattr(cls, "fit"):
            return cls
        members = {name: value for base in reversed(own) for name, value in vars(base).items()}
        try:
            frozen = metaclass(cls.__name__, (cls,), {"__slots__": (), "__module__": "__main__"})
        except Exception:  # it may forbid subclasses
            return cls
        self._copies[id(cls)] = frozen
        for name, value in members.items():
            if name.startswith("__") and name not in ("__call__", "__getitem__"):
                continue
            if isinstance(value, staticmethod | classmethod):
                setattr(frozen, name, type(value)(self.freeze(value.__func__)))
            elif isinstance(value, property):
                setattr(frozen, name, property(self.freeze(value.fget), value.fset, value.fdel))
            elif isinstance(value, FunctionType) or is_data(value):
                setattr(frozen, name, self.freeze(value))
        return frozen


def _shallow_copy(item: Any) -> Any:
    """A new object with the same attributes, made without asking its class."""
    twin = object.__new__(type(item))
    vars(twin).update(vars(item))
    return twin


class _UnpickledCache(dict[Any, Any]):
    """A dict that pickles empty, for np.vectorize's ufuncs, which cannot be pickled."""

    def __reduce__(self) -> Any:
        return dict, ()


def _cached(inner: list[Any]) -> Callable[..., Any]:
    """The function `inner[0]` with a cache, which pickles by value.

    An lru_cache pickles by name, and so would find the live function.
    """
    results: dict[Any, Any] = {}

    def cached(*arguments: Any, **named: Any) -> Any:
        key = (arguments, tuple(named.items()))
        if key not in results:
            results[key] = inner[0](*arguments, **named)
        return results[key]

    return cached


def _pickling_ufunc(function: Any, inputs: int, outputs: int) -> Callable[..., Any]:
    """A function that acts as the result of np.frompyfunc, which cannot be pickled."""
    return lambda *arguments: np.frompyfunc(function, inputs, outputs)(*arguments)
