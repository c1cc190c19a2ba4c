"""What the user is warned of when a fit is made. The summary repeats it."""

import numpy as np

from .._arrays import Ints, Shape
from .._calibration.levels import Level
from .._design.roles import groups_named
from .._doubts.logarithms import may_be_logged, names_a_logarithm
from .._doubts.row_order import sorted_rows_warning
from .._doubts.variables import doubts
from .._errors import counted, listing, warn
from .._families.support import Support
from .._formula.scope import Scope
from .._frames.columns import Column
from .._frames.table import Table
from .credibility import crowded_miss_warnings, misfit_warnings
from .defaults import default_for
from .fit import Fit
from .request import Request


def fit_with_warnings(request: Request, table: Table, scope: Scope) -> Fit:
    """A new fit for the user, who is warned of its `cautions`."""
    fit = Fit.of_table(request, table, scope)
    scope.release()
    warn(*cautions(fit))
    return fit


def cautions(fit: Fit, is_series: bool = False, may_misfit: bool = False) -> list[str]:
    """Every warning about a fit. The rows of a series must stay in their order."""
    order_matters = fit.fitted.draws_positions and not is_series
    of_model = [*fit.fitted.caveats.warnings, *_misplaced_offsets(fit)]
    if not (may_misfit or _explain_a_misfit(fit, of_model)):
        of_model = [*misfit_warnings(fit), *of_model]  # it names the cause of the others
    return [
        *doubts(fit.design, Support.of(fit.method._family)),
        *(fit.subset.doubts if fit.subset else ()),
        *(sorted_rows_warning(fit.design) if order_matters else ()),
        *_small_groups(fit),
        *_classes_without_rows(fit),
        *of_model,
        *crowded_miss_warnings(fit),
        *_overruled_score(fit),
        *_absent_levels(fit),
        *_cluster_as_number(fit),
    ]


def _explain_a_misfit(fit: Fit, messages: list[str]) -> bool:
    """Whether some warnings already blame an offset, or a model of the user's own."""
    if fit.method._model is not None and fit.method._family is None:
        return bool(messages)
    return any(offset.name in message for offset in fit.spec.offsets for message in messages)


def too_few_message(fit: Fit, sizes: dict[int, int], shape: Shape, level: Level) -> str:
    """Why some groups get the whole line. `sizes` has the number of scores of each."""
    enough = level.smallest_n(fit.method._built_as(shape))
    unit = fit.calibration.rule.unit
    wanted = f"At {level}, shape={shape!r} needs at least {counted(enough, fit.scored_unit)}"
    cure = f"Use more {unit}s or a larger alpha"
    if not fit.spec.by:
        found = f"{wanted}, and has {sizes[0]:,}, so the region is {fit.spec.everything}. {cure}."
        return found + _way_without_proof(fit)
    labels = [fit.encoder.group_labels[group] for group in sizes]
    result = f"the region there is {fit.spec.everything}"
    if fit.spec.by_class is not None:
        result = "such a label is never ruled out"
    return (
        f"{wanted} in each group of by={listing(fit.spec.by)}. With only "
        f"{listing(list(sizes.values()))} in {groups_named(labels)}, {result}. {cure}, or merge "
        f"groups.{_way_without_proof(fit)}"
    )


def _way_without_proof(fit: Fit) -> str:
    """A further sentence that names method='normal', if the response and the rows suit it."""
    spec = fit.spec
    has_other_model = (
        spec.surv or spec.labels or fit.method._family or fit.method._model is not None
    )
    if has_other_model or spec.roles.sampling_weights:
        return ""
    needs = []
    if spec.roles.cluster is not None and not spec.models_clusters:
        needs.append(f"(1 | {spec.roles.cluster.name}) in the formula")
    if spec.by:
        needs.append("no by=")
    if spec.choices and fit.request.tuning == "grid":
        needs.append("no tuning=")
    how = f", with {' and '.join(needs)}," if needs else ""
    return f" method='normal'{how} gives the classical interval, which has no proof."


def _small_groups(fit: Fit) -> list[str]:
    enough = fit.level.smallest_n(fit.built_as)
    rule = fit.calibration.rule
    sizes = {
        group: calibration.size
        for group, calibration in enumerate(fit.calibration.calibration_sets)
        if calibration.size < enough and rule.too_few(calibration, fit.level, fit.built_as)
    }
    return [too_few_message(fit, sizes, fit.shape, fit.level)] if sizes else []


def _classes_without_rows(fit: Fit) -> list[str]:
    """Under by= the response, a warning of the labels that some group of training rows lacks."""
    table = fit.encoder.class_groups
    if table is None:
        return []
    lacked = [label for k, label in enumerate(fit.response.classes) if table[:, k].min() < 0]
    if not lacked:
        return []
    where = " of some group" if fit.spec.known_by else ""
    return [
        f"No training row{where} has {fit.response.name} = {listing(lacked)}. Each class has its "
        "own guarantee, so such a label is never ruled out. Merge it with another, or drop it from "
        "the categories."
    ]


def _overruled_score(fit: Fit) -> list[str]:
    """A warning if the user asked for absolute residuals and got Pearson's."""
    given = fit.request.method
    if given is None or given._stated_score != "absolute" or fit.method._score == "absolute":
        return []
    return [
        "With this family, Split(score='absolute') uses Pearson's score. Leave score out to keep "
        "these intervals, or use method=CVPlus(score='absolute') for absolute residuals."
    ]


def _absent_levels(fit: Fit) -> list[str]:
    """Warnings of levels that a split's model, or a fold's, is fitted without."""
    cure = "Merge rare levels"
    default = default_for(fit.spec, fit.request.any_family)
    if fit.level.confidence is None and default.cause is None:
        cure += ", or use method='ls'" if fit.request.family is None else ", or leave method out"
    messages = [
        f"No fitting row has {variable.name} = {listing(levels)}, so new rows with such a "
        f"level get {fit.spec.everything}. {cure}."
        for variable, levels in fit.encoder.unfitted_levels.items()
    ]
    if fit.fitted.folds is None:
        return messages
    for name, factor in fit.design.factors.items():
        levels = _levels_in_one_fold(factor, fit.fitted.folds)
        if levels:
            messages.append(
                f"All rows with {name} = {listing(levels)} are left out together, so one model "
                "is fitted without that level. The guarantee holds, but intervals for it are "
                f"unreliable. {cure}."
            )
    return messages


def _levels_in_one_fold(factor: Column, folds: Ints) -> list[object]:
    present = ~factor.missing()
    codes = factor.values[present]
    folds = folds[present]
    some_fold = np.empty(len(factor.levels), dtype=int)  # of each level
    some_fold[codes] = folds
    rows_elsewhere = np.bincount(codes, folds != some_fold[codes], len(some_fold))
    return [factor.levels[code] for code in np.flatnonzero(rows_elsewhere == 0)]


def _misplaced_offsets(fit: Fit) -> list[str]:
    """Warnings of a log offset that is added to a plain response, where it should multiply."""
    surv = fit.spec.surv
    if fit.method._family is not None or fit.method._model is not None or (surv and surv.positive):
        return []  # a family has a link, and another library's model gives its own warning
    return [
        f"{offset.name} is added to {layout.response} itself. A log offset belongs with "
        f"a log link, as under family='poisson', or with log({layout.response}) on the left."
        for formula, layout in zip(fit.spec.formulas, fit.encoder.layouts, strict=True)
        for offset in formula.terms.offsets
        if names_a_logarithm(offset.name) and not may_be_logged(layout, fit.design.y)
    ]


def _cluster_as_number(fit: Fit) -> list[str]:
    cluster = fit.spec.roles.cluster
    if cluster is None or not (cluster.node.kind == "column" or cluster.relabels):
        return []
    if not set(cluster.node.columns()) <= set(fit.spec.predictor_columns):
        return []
    return [
        f"The formula uses cluster={cluster.name!r} as a number, so a new cluster's label "
        "moves its interval. Drop the term, unless that column is a measurement."
    ]
