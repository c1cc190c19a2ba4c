"""Several methods side by side on the user's own data."""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any, Literal, NoReturn

import numpy as np

from .._advice.arguments import refuse_arguments
from .._arrays import Shape
from .._calibration.levels import Level, percent
from .._design.design import Design
from .._design.roles import Roles
from .._design.specification import Specification
from .._design.subset import Subset
from .._diagnostics.outcomes import Outcomes
from .._diagnostics.report import ABOUT_UNKNOWN_ROWS, efficiency_name
from .._errors import ConformalError, check_flag, check_whole, counted, warn, warns_once
from .._families.names import family_named
from .._fit.cautions import cautions
from .._fit.fit import Fit
from .._fit.plan import Plan
from .._fit.request import Request
from .._formula.scope import Scope
from .._frames.table import Table
from .._methods.base import Method
from .._methods.normal import Normal
from .._progress import Progress
from .._responses.interface import Regions
from .comparison_folds import ComparisonFold, comparison_folds, pooled
from .shared_arguments import model_facts, shared_specification, study_methods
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
    censoring: Literal["any", "independent"] = "any",
    spread: str | Sequence[str] | None = None,
    tuning: Literal["grid", "reml"] | None = None,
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
    shape, alpha, level, family, censoring, spread, tuning, weights, by, env
        As for `conformal`. Normal theory is left out with ``family``, with ``Surv()``, or with any
        choice but ``spread``. For a choice, name ``"normal"`` among the methods.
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
    scope = Scope.of_caller(env)
    nominal = Level.checked(alpha, None, level)
    check_whole("folds", folds, 2)
    check_whole("seed", seed, 0)
    check_flag("back_transform", back_transform)

    table = Table(data, "data")
    roles = {
        "weights": weights,
        "by": by,
        "sampling_weights": sampling_weights,
        "cluster": cluster,
        "spread": spread,
        "tuning": tuning,
    }
    shared = shared_specification(formula, methods, family, table, scope, **roles)
    kept = None if subset is None else Subset.of(subset, table, scope)
    in_subset = table if kept is None else kept.rows_of(table)
    warn(*(kept.doubts if kept else ()))
    design = Design(shared, in_subset)
    n_clusters = len(design.sampling.cluster_labels)
    labelled = study_methods(methods, _DEFAULT_METHODS, shared, family, n_clusters)
    options = {"family": family, "censoring": censoring, **roles}
    requests = {
        name: Request.checked(formula, shape, nominal, method, scope, **options)
        for name, method in labelled.items()
    }
    first_name, first_request = next(iter(requests.items()))
    if methods is None:
        requests |= _baselines(first_name, first_request, shared)
    plans = {name: Plan.read(request, table, scope) for name, request in requests.items()}
    linear = family_named(family) is None and not (
        shared.roles.trials or shared.surv or shared.labels
    )
    with_normal = linear and set(shared.choices) <= {"spread="}
    if with_normal and _NORMAL in requests:
        raise ConformalError(
            f"methods has the label {_NORMAL!r}, which names the table's own last row. Give that "
            "method another label."
        )

    n_folds = folds if test is None else 1
    every_fold = comparison_folds(design, test, n_folds, seed, back_transform)
    normal = _normal_plan(first_request, shared) if with_normal else None
    result, n_held_out = _comparison_table(plans, every_fold, n_folds, normal)

    facts = model_facts(shared, first_request)
    if back_transform:
        facts["Scale"] = "the response's own, back-transformed"
    facts["Shape"] = "a set of labels" if shared.labels else shape
    facts["Nominal coverage"] = percent(1 - nominal.alpha)
    facts["Rows"] = f"{len(design.y):,} used, {design.n_dropped:,} dropped"
    if subset is not None:
        facts["Rows"] += f", {len(table) - len(in_subset):,} outside the subset"
    facts |= _sampling_facts(design)
    if test is None:
        facts["Held out"] = f"{folds} folds in turn, seed {seed}"
    else:
        facts["Held out"] = counted(n_held_out, "complete test row")
    if kept is not None and kept.learns:
        result._inexact = list(requests)
    result._efficiency = efficiency_name(shape, shared.labels)
    result._facts = facts
    result._remarks = _remarks(shared, requests, with_normal, cross_validated=test is None)
    return result


@warns_once
def _comparison_table(
    plans: dict[str, Plan],
    folds: Iterable[ComparisonFold],
    n_folds: int,
    normal: Plan | None,
) -> tuple[Comparison, int]:
    """The table of how every method fares in the folds, and the last fold's number of rows."""
    outcomes: dict[str, list[Outcomes[Regions]]] = defaultdict(list)
    guarantees = dict.fromkeys(plans, 1.0)
    inexact = set()
    masses = []
    clusters = []
    warned: dict[str, list[str]] = defaultdict(list)  # the methods that gave each message
    with Progress(len(plans) * n_folds, "compare", "fit") as bar:
        for number, fold in enumerate(folds):
            for name, plan in plans.items():
                fit = Fit.of_plan(plan, fold.training)
                outcomes[name].append(fold.method_outcomes(fit))
                guarantees[name] = np.minimum(guarantees[name], fit.proven)
                if fit.method._has_proof and not fit.exact:
                    inexact.add(name)
                # Warnings about the data would recur in every fold, with other numbers.
                if number == 0 or fit.fitted.caveats.warnings:
                    # What a measure that estimates nothing loses is the table's to show.
                    for message in cautions(fit, may_misfit=not fit.method._estimates):
                        warned[message].append(name)
                bar.advance()
            if normal is not None:
                outcomes[_NORMAL].append(fold.method_outcomes(Fit.of_plan(normal, fold.training)))
            masses.append(fold.masses)
            clusters.append(fold.clusters)
    for message, names in warned.items():
        warn(f"{', '.join(dict.fromkeys(names))}: {message}")
    warn(*fold.known_cluster_warnings())

    records = []
    for name, of_folds in outcomes.items():
        record = pooled(of_folds, masses, clusters).record()
        records.append({"method": name, "guarantee": guarantees.get(name, np.nan), **record})
    table = Comparison(records)
    table._inexact = sorted(inexact)
    return table, len(fold.rows)


def _normal_plan(request: Request, spec: Specification) -> Plan:
    """The plan of the table's last row, which of all the roles knows only the weights."""
    plain = Request(
        request.formula, request.shape, request.level, Normal(), weights=request.weights
    )
    return Plan.of(plain, replace(spec, roles=Roles(weights=spec.roles.weights)))


def _baselines(name: str, request: Request, spec: Specification) -> dict[str, Request]:
    """The simpler requests that a choice among fits is judged against, by label."""
    baselines = {}
    if spec.roles.spread:
        baselines[f"{name}, constant spread"] = replace(request, spread=None)
    if len(spec.formulas) > 1:
        for formula in spec.formulas:
            # As a list of one, each answers on the scale of the column.
            baselines[formula.text] = replace(request, formula=(formula.text,))
    return baselines


def _sampling_facts(design: Design) -> dict[str, str]:
    """The line of the summary that says how held-out rows are weighted, if they are."""
    roles = design.spec.roles
    if roles.cluster is not None:
        count = len(design.sampling.cluster_labels)
        return {"Clusters": f"{count:,} of {roles.cluster.name}, kept whole and counting alike"}
    if roles.sampling_weights is not None:
        name = roles.sampling_weights.name
        return {"Sampling weights": f"{name}; they weight the coverage and the means"}
    return {}


def _remarks(
    spec: Specification, requests: dict[str, Request], with_normal: bool, cross_validated: bool
) -> list[str]:
    """The summary's notes on what normal theory ignores, and on models fitted in advance."""
    remarks = [] if spec.surv is None else [ABOUT_UNKNOWN_ROWS]
    if with_normal:
        ignored = {
            "the clusters": spec.roles.cluster,
            "the sampling weights": spec.roles.sampling_weights,
            "spread=": spec.roles.spread,
        }
        remarks += [f"Normal theory ignores {what}." for what, role in ignored.items() if role]
    frames = "data" if cross_validated else "data or test"
    remarks += [
        f"{name}: the model is never refitted, so it must not have seen the rows of {frames}."
        for name, request in requests.items()
        if request.method is not None and request.method._prefitted
    ]
    return remarks
