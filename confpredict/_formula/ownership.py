"""Whose code something is, the user's or a library's, and what it reads."""

import functools
import os
import sys
import sysconfig
from collections.abc import Iterator
from types import BuiltinFunctionType, CodeType, FunctionType, ModuleType
from typing import Any

import numpy as np
import pandas as pd

_LIBRARY_FOLDERS = (
    *(sysconfig.get_path(name) + os.sep for name in ("stdlib", "purelib", "platlib")),
    os.path.dirname(os.path.dirname(__file__)) + os.sep,  # confpredict itself
)
DATA_TYPES = (
    *(bool, int, float, complex, str, bytes, type(None)),
    *(np.generic, np.ndarray, pd.DataFrame, pd.Series, pd.Index),
)


def is_users_code(value: Any) -> bool:
    """Whether a value can be called, and is not simply a library's function."""
    if isinstance(value, FunctionType):
        is_local = "<" in value.__qualname__  # <lambda> or <locals>, which can hold the user's
        return is_local or not in_library(value.__globals__)
    if not callable(value) or isinstance(value, np.ufunc | type | BuiltinFunctionType):
        return False
    if isinstance(value, functools.partial | np.vectorize):
        return True
    module = type(value).__module__
    return module in sys.modules and not in_library(vars(sys.modules[module]))


def words_in(value: Any) -> set[str]:
    """A text itself, or the names and texts in a function of the user's."""
    if isinstance(value, str):
        return {value}
    function = value.pyfunc if isinstance(value, np.vectorize) else value
    if not (isinstance(function, FunctionType) and is_users_code(function)):
        return set()
    texts = (text for text in function.__code__.co_consts if isinstance(text, str))
    return {*names_used(function.__code__), *texts}


def in_library(variables: dict[str, Any]) -> bool:
    """Whether the module with these global variables is Python's own or an installed one."""
    path = variables.get("__file__")
    if not isinstance(path, str):
        return variables.get("__spec__") is not None  # a built-in module has one, a notebook none
    return path.startswith(_LIBRARY_FOLDERS) or "-packages" + os.sep in path


def is_data(value: Any) -> bool:
    """Whether a value is a number, text, array or frame, or a container of only those."""
    if isinstance(value, dict):
        value = list(value.values())
    if isinstance(value, list | tuple | set | frozenset):
        return all(isinstance(item, DATA_TYPES) or is_data(item) for item in value)
    return isinstance(value, DATA_TYPES)


def reads_data(function: FunctionType, seen: set[int]) -> bool:
    """Whether an imported function reads module variables, and all are of a kind to copy.

    Any other keeps its name in a pickle, where it suits every version of Python. `seen` holds
    the ids of the functions that were already asked about.
    """
    seen.add(id(function))
    variables = function.__globals__
    values = [variables[name] for name in set(names_used(function.__code__)) & variables.keys()]
    constants = [v for v in values if not (callable(v) or isinstance(v, ModuleType))]
    if constants:
        return all(map(is_data, constants))
    called = [v for v in values if isinstance(v, FunctionType) and not in_library(v.__globals__)]
    return any(id(other) not in seen and reads_data(other, seen) for other in called)


def names_used(code: CodeType) -> Iterator[str]:
    """The globals and attributes that code mentions, also in the functions written inside it."""
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from names_used(constant)
