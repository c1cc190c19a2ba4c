"""Name the methods of a study."""

from collections.abc import Mapping
from typing import Any

from .._errors import ConformalError
from .._methods import BY_NAME, name_of, resolve
from .._methods.base import Method


def labelled(methods: Any) -> dict[str, Method]:
    """From one method, a list of them, or a dict of them by label."""
    if isinstance(methods, Mapping):
        found = {str(name): resolve(method) for name, method in methods.items()}
    else:
        found = {}
        for method in map(resolve, methods if isinstance(methods, list | tuple) else [methods]):
            plain = BY_NAME.get(name_of(method)) == method
            name = first = name_of(method) if plain else method._title
            copies = 1
            while name in found:
                copies += 1
                name = f"{first} ({copies})"
            found[name] = method
    if not found:
        raise ConformalError("methods is empty. Name at least one, as in methods=['ls', 'split'].")
    return found
