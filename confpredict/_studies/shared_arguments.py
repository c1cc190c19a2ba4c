"""Choose the methods of a study, and name them and the model that they share."""

from collections.abc import Mapping, Sequence
from typing import Any

from .._design.specification import Specification
from .._errors import ConformalError
from .._families.names import family_named, is_binomial, link_name
from .._fit.request import Request
from .._formula.scope import Scope
from .._frames.table import Table
from .._methods import BY_NAME, name_of, resolve
from .._methods.base import Method
from .._methods.glm import GLM

_FULL_GLM = "full conformal"


def labelled(methods: Any, default: str) -> dict[str, Method | None]:
    """From one method, a list of them, or a dict of them by label. None is the `default`."""
    if isinstance(methods, Mapping):
        found = {str(name): _resolved(method) for name, method in methods.items()}
    else:
        found = {}
        for method in map(_resolved, methods if isinstance(methods, list | tuple) else [methods]):
            name = first = default if method is None else _label(method)
            copies = 1
            while name in found:
                copies += 1
                name = f"{first} ({copies})"
            found[name] = method
    if not found:
        raise ConformalError("methods is empty. Name at least one, as in methods=['ls', 'split'].")
    return found


def methods_of(
    methods: Any, usual: Sequence[str], spec: Specification, family: Any
) -> dict[str, Method | None]:
    """Those that were asked for, or else those of the `usual` that suit the other arguments."""
    family, clustered = family_named(family), spec.roles.cluster is not None
    default = "jackknife+" if clustered else "ls" if family is None else _FULL_GLM
    if methods is not None:
        return labelled(methods, default)
    needed = {role for role, _ in spec.roles.items()} - {"spread", "trials"}
    names = [] if spec.choices else usual if family is None else ["split", "cv+"]
    able: list[str | None] = [name for name in names if needed <= BY_NAME[name]._allows]
    own = GLM(family) if default == _FULL_GLM else BY_NAME[default]
    # When no method suits, the default's refusal says why.
    if not able or (default not in able and needed <= own._allows):
        able.insert(0, None)
    return labelled(able, default)


def shared_formula(
    text: Any, methods: Any, family: Any, table: Table, scope: Scope, **roles: Any
) -> Specification:
    """The formula as no one method reads it."""
    families = [m._family for m in labelled(methods, "").values() if m is not None]
    binomial = any(map(is_binomial, [family_named(family), *families]))
    return Specification.read(text, table, scope, binomial=binomial, **roles)


def model_facts(spec: Specification, request: Request) -> dict[str, str]:
    facts, family = {"Formula": spec.text}, family_named(request.family)
    if family is not None:
        facts["Family"] = f"{type(family).__name__}, {link_name(family)} link"
    if spec.roles.spread:
        facts["Spread"] = ", ".join(variable.name for variable in spec.roles.spread)
    return facts


def _resolved(method: Any) -> Method | None:
    return None if method is None else resolve(method)


def _label(method: Method) -> str:
    return name_of(method) if BY_NAME.get(name_of(method)) == method else method._title
