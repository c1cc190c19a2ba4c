"""Several methods side by side on the user's own data."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, NoReturn

import numpy as np

from .._advice.arguments import refuse_arguments
from .._arrays import Shape
from .._calibration.levels import Level, percent
from .._design.design import Design
from .._design.roles import subset_mask
from .._design.specification import Specification
from .._diagnostics.report import efficiency_name
from .._errors import check_flag, check_whole, counted, warn
from .._families.names import family_named
from .._fit.cautions import cautions
from .._fit.fit import Fit
from .._fit.request import Request
from .._formula.scope import Scope
from .._frames.table import Table
from .._methods.base import Method
from .._progress import Progress
from .comparison_folds import Answers, Fold, partitions, pooled
from .shared_arguments import methods_of, model_facts, shared_formula
from .tables import Comparison

_DEFAULT_METHODS = ("ls", "polynomial", "split", "cqr", "cv+")
_NORMAL = "normal theory"


def compare(
    formula: str | Sequence[str],
    data: Any,
    methods: Sequence[str | Method | None] | Mapping[str, str | Method | None] | None = None,
    test: Any = None,
    *,
    shape: Shape = "two-sided",
    alpha: float | None = None,
    level: float | None = None,
    family: Any = None,
    spread: str | Sequence[str] | None = None,
    weights: str | None = None,
    by: str | Sequence[str] | None = None,
    sampling_weights: str | None = None,
    cluster: str | None = None,
    subset: Any = None,
    env: Mapping[str, Any] | None = None,
    back_transform: bool = False,
    folds: int = 10,
    seed: int = 0,
    **unknown: NoReturn,
) -> Comparison:
    """Held-out coverage and efficiency of several methods, and of the normal-theory interval.

    Choosing a method on the same data is not covered by the guarantee.

    Parameters
    ----------
    formula, data
        As for `conformal`. Rows with missing values are dropped, and the summary counts them.
    methods : list, or dict by label, optional
        Names or method objects; None among them is what `conformal` would use. The default is
        that one, with ``"polynomial"``, ``"split"``, ``"cqr"`` and ``"cv+"``, less any that
        cannot take the other arguments. A list of formulas is by default set beside each formula
        alone, and ``spread`` beside a constant spread.
    test : DataFrame, dict or list of dicts, optional
        Rows to predict. Without it, ``data`` is cross-validated.
    shape, alpha, level, family, spread, weights, by, env
        As for `conformal`. Normal theory is left out with ``family``, ``boxcox()``, ``s()`` or a
        list of formulas, where it has no such model.
    sampling_weights : str, optional
        As for `conformal`. They also weight the coverage, efficiency and score.
    cluster : str, optional
        As for `conformal`. Folds keep clusters whole, and held-out clusters count alike.
    subset : str or array_like of bool, optional
        The rows of ``data`` to use. It does not apply to ``test``.
    back_transform : bool, default False
        Judge on the response's original scale, so that the scores of ``y`` and of ``log(y)`` can
        be compared.
    folds : int, default 10
    seed : int, default 0
        Seeds the folds.

    Returns
    -------
    Comparison
        A DataFrame with a row for each ``method``: its ``guarantee``, and the columns of
        `Diagnostics.overall`. Cross-validated rows share training rows, so there the interval
        for coverage is only a guide.

    Examples
    --------
    >>> from confpredict import compare, load_dataset
    >>> table = compare("foodexp ~ income", load_dataset("engel"), ["ls", "polynomial"])
    >>> table[["method", "coverage", "efficiency"]].round(2)
              method  coverage  efficiency
    0             ls      0.91      307.90
    1     polynomial      0.91     1907.35
    2  normal theory      0.94      377.04
    """
    refuse_arguments("compare", unknown, compare)
    scope, wanted = Scope.of_caller(env), Level.checked(alpha, None, level)
    check_whole("folds", folds, 2)
    check_whole("seed", seed, 0)
    check_flag("back_transform", back_transform)
    table = Table(data, "data")
    roles = {"weights": weights, "by": by, "sampling_weights": sampling_weights, "cluster": cluster}
    roles["spread"] = spread
    shared = shared_formula(formula, methods, family, table, scope, **roles)
    requests = {
        name: Request.checked(formula, shape, wanted, method, scope, family=family, **roles)
        for name, method in methods_of(methods, _DEFAULT_METHODS, shared, family).items()
    }
    first = next(iter(requests.values()))
    if methods is None:
        requests |= _simpler(first, shared)
    formulas = {name: request.read(table, scope) for name, request in requests.items()}
    chosen = table if subset is None else table.take(subset_mask(subset, table, scope)[0])
    design = Design(shared, chosen)
    linear = family_named(family) is None and shared.roles.trials is None
    normal = linear and set(shared.choices) <= {"spread="}

    found: dict[str, list[Answers]] = {name: [] for name in [*requests, *[_NORMAL] * normal]}
    guarantees = dict.fromkeys(requests, 1.0)
    units: list[tuple[Any, Any]] = []
    warned: dict[str, dict[str, None]] = {}
    with Progress(len(requests) * (folds if test is None else 1), "compare", "fit") as bar:
        for training, held_out in partitions(design, test, folds, seed):
            fold = Fold(Design(shared, training), held_out, back_transform)
            for name, request in requests.items():
                fit = Fit.of_specification(request, formulas[name], training)
                found[name].append(fold.of_method(fit))
                guarantees[name] = min(guarantees[name], float(fit.guarantee.value))
                for message in cautions(fit) if not units or fit.fitted.warnings else ():
                    warned.setdefault(message, {})[name] = None
                bar.advance()
            if normal:
                found[_NORMAL].append(fold.of_normal_theory(shape, float(wanted.alpha)))
            units.append((fold.masses, fold.clusters))
    for message, names in warned.items():
        warn(f"{', '.join(names)}: {message}")
    for message in fold.design.encoder.known_cluster_warnings(fold.rows):
        warn(message)

    result = Comparison(
        {"method": name, "guarantee": guarantees.get(name, np.nan)}
        | pooled(parts, units, shape, float(wanted.alpha)).record()
        for name, parts in found.items()
    )
    outside = f", {len(table) - len(chosen):,} outside the subset" * (subset is not None)
    tested = counted(len(fold.rows), "complete test row")
    result._efficiency = efficiency_name(shape)
    result._facts = {
        **model_facts(shared, first),
        **({"Scale": "the response's own, back-transformed"} if back_transform else {}),
        "Shape": shape,
        "Nominal coverage": percent(1 - wanted.alpha),
        "Rows": f"{len(design.y):,} used, {design.dropped:,} dropped{outside}",
        **_sampling_facts(design),
        "Held out": f"{folds} folds in turn, seed {seed}" if test is None else tested,
    }
    result._remarks = _remarks(shared, requests, normal, test is None)
    return result


def _simpler(request: Request, spec: Specification) -> dict[str, Request]:
    """What a choice among fits is to be judged against."""
    found = {}
    if spec.roles.spread:
        found["ls, constant spread"] = replace(request, spread=None)
    if len(spec.formulas) > 1:  # as a list of one, each answers on the scale of the column
        found |= {
            formula.text: replace(request, formula=(formula.text,)) for formula in spec.formulas
        }
    return found


def _sampling_facts(design: Design) -> dict[str, str]:
    roles = design.spec.roles
    if roles.cluster is not None:
        count = len(design.sampling.cluster_labels)
        return {"Clusters": f"{count:,} of {roles.cluster.name}, kept whole and counting alike"}
    if roles.sampling_weights is not None:
        name = roles.sampling_weights.name
        return {"Sampling weights": f"{name}; they weight the coverage and the means"}
    return {}


def _remarks(
    spec: Specification, requests: dict[str, Request], normal: bool, cross_validated: bool
) -> list[str]:
    roles = spec.roles
    ignored = {
        "the clusters": roles.cluster,
        "the sampling weights": roles.sampling_weights,
        "spread=": roles.spread,
    }
    unseen = "data" if cross_validated else "data or test"
    return [
        *(f"Normal theory ignores {what}." for what, role in ignored.items() if role and normal),
        *(
            f"{name}: the model is never refitted, so it must not have seen the rows of {unseen}."
            for name, request in requests.items()
            if request.resolved._prefitted
        ),
    ]
