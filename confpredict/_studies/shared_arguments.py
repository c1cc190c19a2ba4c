"""Read the arguments that `simulate` and `compare` share: the methods, and their one formula."""

from collections.abc import Mapping, Sequence
from typing import Any

from .._design.specification import Specification
from .._errors import ConformalError
from .._families.laws import is_for_logs
from .._families.names import family_named, is_binomial, label_family, link_name
from .._fit.defaults import default_for
from .._fit.request import Request
from .._formula.scope import Scope
from .._frames.table import Table
from .._methods import BY_NAME, name_of, resolve
from .._methods.base import Method


def study_methods(
    methods: Any, usual: Sequence[str], spec: Specification, family: Any, n_clusters: int = 0
) -> dict[str, Method | None]:
    """The methods by label: those asked for, or else the `usual` that suit the other arguments.

    None stands for the method that `conformal` would use.
    """
    family = family_named(family)
    row = default_for(spec, family, n_clusters)
    default = row.name
    if methods is not None:
        return _by_label(methods, default)

    if default == "ls" and spec.choices:
        usual = []
    elif default == "cv+" or spec.surv is not None:
        usual = ["cv+", "split"]  # the default comes first, and is what baselines use
    elif family is not None or spec.choices or spec.reml:
        usual = ["split", "cv+"]
    needed = {role for role, _ in spec.roles.items()} - {"spread", "trials"}
    suitable: list[str | None] = [name for name in usual if needed <= BY_NAME[name]._allows]
    default_method = row.method(spec, family)
    # When no method suits, the default's refusal says why.
    if not suitable or (default not in suitable and needed <= default_method._allows):
        suitable.insert(0, None)
    return _by_label(suitable, default)


def shared_specification(
    formula: Any, methods: Any, family: Any, table: Table, scope: Scope, **roles: Any
) -> Specification:
    """The formula and the roles, without any term that one method adds."""
    given = _by_label(methods, "").values()
    families = [method._family for method in given if method is not None]
    binomial = any(map(is_binomial, [family_named(family), *families]))
    surfaces = any(method is None or method._can_choose for method in given)
    positive = is_for_logs(family)
    return Specification.read(
        formula,
        table,
        scope,
        binomial=binomial,
        labels=label_family(family),
        positive=positive,
        surfaces=surfaces,
        **roles,
    )


def model_facts(spec: Specification, request: Request) -> dict[str, str]:
    """The lines of a summary that describe the model, by label."""
    facts = {"Formula": spec.text}
    family = family_named(request.family)
    if family is not None:
        facts["Family"] = f"{type(family).__name__}, {link_name(family)} link"
    if (spec.surv or spec.labels) and isinstance(request.family, str):
        facts["Family"] = request.family
    if request.censoring is not None:
        facts["Censoring"] = "taken as independent"
    if spec.roles.spread:
        facts["Spread"] = ", ".join(variable.name for variable in spec.roles.spread)
    if spec.reml and spec.choices:
        facts["Tuning"] = "REML"
    return facts


def _by_label(methods: Any, default: str) -> dict[str, Method | None]:
    """One method, a list or a dict of them, as a dict by label. `default` labels None."""
    if not isinstance(methods, Mapping | list | tuple):
        methods = [methods]
    if not methods:
        raise ConformalError("methods is empty. Name at least one, as in methods=['ls', 'split'].")
    if isinstance(methods, Mapping):
        return {str(label): _resolved(method) for label, method in methods.items()}
    labelled: dict[str, Method | None] = {}
    for method in map(_resolved, methods):
        name = default if method is None else _name(method)
        label = name
        copies = 1
        while label in labelled:
            copies += 1
            label = f"{name} ({copies})"
        labelled[label] = method
    return labelled


def _resolved(method: Any) -> Method | None:
    return None if method is None else resolve(method)


def _name(method: Method) -> str:
    """A method's short name if it has that name's settings, or else its title."""
    name = name_of(method)
    return name if BY_NAME.get(name) == method else method._title
