"""Plain words on whatever weakens or wastes the guarantee of a fit."""

from collections.abc import Iterator
from dataclasses import replace

from .._calibration.levels import percent
from .._errors import ConformalError, counted, listing
from .._families.support import Support
from .._fit.cautions import cautions
from .._fit.fit import Fit
from .._fit.plan import Plan
from .._fit.update import with_pearson_score
from .._formula.values import Learning
from .._methods import resolve
from .censoring import censoring_notes
from .fixed_measures import fixed_measure_notes

_MOST_NAMED = 8  # columns with missing values


def notes(fit: Fit) -> list[str]:
    """The notes at the foot of a summary, in the order in which they are printed."""
    if not fit.method._has_proof:
        remarks = [*fit.fitted.description().notes(), *fit.fitted.notes()]
        return [*cautions(fit), *fit.approximations, *_about_data(fit), *remarks]
    found = [
        *cautions(fit),
        *_weaker_guarantee(fit),
        *_about_plan(fit),
        *censoring_notes(fit),
        *_about_data(fit),
        *fit.fitted.description().notes(),
        *fit.fitted.notes(),
        *_wasted_width(fit),
        *fixed_measure_notes(fit),
        *_about_classes(fit),
        *_assumptions(fit),
    ]
    averaged_over = "new rows" if fit.level.confidence else "training sets and new rows"
    if fit.spec.by:
        averaged_over += " of a group"
    found.append(
        f"The guarantee assumes that {fit.guarantee.assumption}. It is an average over "
        f"{averaged_over}, not a promise at each value of the predictors: see diagnostics()."
    )
    return found


def _plan_with(fit: Fit, method: str) -> Plan | None:
    """The fit's call with another method, or None if its other arguments refuse that."""
    try:
        return Plan.of(replace(fit.request, method=resolve(method)), fit.spec)
    except ConformalError:
        return None


def _can_take(fit: Fit, method: str) -> bool:
    """Whether a method can be offered as a cure."""
    return _plan_with(fit, method) is not None


def _weaker_guarantee(fit: Fit) -> Iterator[str]:
    """Notes on why the proof does not apply in full, or proves less than the nominal level."""
    spec = fit.spec
    for variable in fit.asymmetric:
        if variable.node.calls("bs", "ns"):
            cure = "Give knots and Boundary.knots that were fixed in advance"
        elif variable.node.calls("poly"):
            cure = "Add raw=TRUE"
        elif fit.encoder.variables.learning(variable) <= Learning.BASIS:
            cure = "Centre and scale with numbers that were fixed in advance"
        else:
            cure = "Give fixed numbers in place of the learned ones"
        if variable in (spec.response, *spec.predictors) and _can_take(fit, "split"):
            cure += ", or use method='split'"
        yield (
            f"Not exact: {variable.name} learns from the training rows but not from the new row, "
            f"so the proof does not quite apply. The effect is usually small. {cure}."
        )
    for reason in fit.approximations:
        yield f"Not exact: {reason}"
    if fit.has_slack and fit.request.censoring is None:
        yield _about_slack(fit)


def _about_slack(fit: Fit) -> str:
    """The note on why folds prove less than they usually cover, and what proves more."""
    alpha = fit.level.row_alpha
    method = "ls" if _can_take(fit, "ls") else "split"
    cure = f"method={method!r} proves {percent(1 - alpha)}"
    if fit.guarantee.value < 1 - 2 * alpha:
        cure += f", and method='jackknife+' {percent(1 - 2 * alpha)}"
    return (
        f"Coverage is usually near {percent(1 - alpha)}. This method's proof gives less, as it "
        f"allows for the worst case, in which the fits without each fold disagree. {cure}."
    )


def _about_plan(fit: Fit) -> Iterator[str]:
    """The note on how a plan for several rows is met, when that is not by its exact chance."""
    level = fit.level
    if level.future is None or level.by_ranks:
        return
    words = (
        f"The plan is met by giving each row a miss rate of {float(level.row_alpha):.3g}, which "
        "allows for the worst case."
    )
    split = _plan_with(fit, "split")
    if split is not None and split.has_fixed_scores:
        words += " method='split' uses the exact chance, which helps most with at_least."
    yield words


def _about_classes(fit: Fit) -> Iterator[str]:
    """The note on how the guarantee is shared among the labels of a response."""
    if fit.spec.by_class is not None:
        yield (
            "Each label is ranked among the rows that have it, so each class has the guarantee. "
            "The likeliest label is always kept too, so a common class may be covered far more."
        )
    elif fit.response.classes:
        cure = (
            "" if fit.spec.roles.cluster else f", and by={fit.response.name!r} gives each its own"
        )
        yield (
            "The guarantee is an average over the classes, and a rare one can be covered far less. "
            f"diagnostics() compares them{cure}."
        )


def _assumptions(fit: Fit) -> Iterator[str]:
    """Notes on what the guarantee needs of a new row and of the model, beyond exchangeability."""
    limits = [formula.left.limit for formula in fit.spec.formulas]
    if fit.support is not None:
        limits = [f"{fit.support.in_words(fit.design.rows)}, as its family needs"]
    limit = next(filter(None, limits), None)
    if limit is not None:
        yield (
            f"The guarantee assumes that every new response is {limit}. Any other is always "
            "missed, or has no answer."
        )
    if fit.subset is not None:
        yield "The guarantee is for a new row that subset= would keep too."
    if fit.method._prefitted:
        unseen = "these rows: none was used"
        if fit.spec.roles.cluster is not None:
            unseen = "these clusters: no row of any of them was used"
        yield (
            f"The guarantee assumes that the model has not seen {unseen} to fit, tune or choose it."
        )


def _with_counts(counts: dict[str, int]) -> str:
    """Words such as 'x in 3, z in 12'."""
    each = [f"{name} in {count:,}" for name, count in counts.items()]
    return ", ".join(each if len(each) <= _MOST_NAMED else [*each[:_MOST_NAMED], "and more"])


def _about_data(fit: Fit) -> Iterator[str]:
    """Notes on dropped rows, the meaning of weights, and aliased columns."""
    design = fit.design
    if design.n_dropped:
        missing = _with_counts(design.missing_counts)
        words = f"{counted(design.n_dropped, 'row')} dropped for missing values ({missing})."
        if fit.method._has_proof:
            kind = "rows that have those" if fit.request.missing == "keep" else "complete rows"
            words += f" The guarantee is for {kind}."
        predictors = {each.name for each in fit.spec.fillable}
        if predictors & design.missing_counts.keys() and fit.request.missing != "keep":
            words += " missing='keep' uses the rows that lack only predictors."
        yield words
    if design.kept_gaps:
        counts = {each.argument: rows.sum() for each, rows in design.kept_gaps.items()}
        yield (
            f"Missing predictors are kept ({_with_counts(counts)}). There a term "
            "is 0 and its is.na() is 1, so the coefficients serve prediction, and can be biased as "
            "effects. Coverage is an average over complete and incomplete rows: see diagnostics()."
        )
    roles = fit.spec.roles
    if roles.weights is not None and roles.sampling_weights is None:
        yield (
            f"weights={roles.weights.name!r} are precisions: a row with twice the weight has half "
            "the variance. If they are survey weights, coverage of the population needs "
            "sampling_weights= instead."
        )
    params = fit.fitted.description().params()
    aliased = list(params.index[params.isna()])
    if aliased:
        yield (
            f"Aliased, so shown as NaN: {listing(aliased, 10)}. Each is a combination of "
            "earlier columns, and adds nothing to the fit."
        )


def _wasted_width(fit: Fit) -> Iterator[str]:
    """Notes on why the intervals are wider than the level needs, or of another shape."""
    level = fit.level
    miss_rate = 1 - fit.guarantee.value
    is_plain = level.confidence is None and level.future is None
    if is_plain and 0 < miss_rate < level.alpha * 3 / 4:
        yield (
            f"With so few scores coverage moves in coarse steps, and {percent(1 - level.alpha)} "
            f"is rounded up to {float(fit.guarantee.value):.1%}. More rows would narrow the "
            "intervals."
        )
    by_reml = fit.spec.reml and fit.spec.choices
    if fit.design.fitting is not None and len(fit.design.y) < 100 and not by_reml:
        if _can_take(fit, "ls") and level.future is None:
            yield "Splitting so few rows costs width. method='ls' uses every row for both jobs."
        elif is_plain and fit.request.method is not None:
            yield "Splitting so few rows costs width. The default method uses every row."
    if fit.method._has_tuning_rows and len(fit.design.y) < 100 and _can_take(fit, "cv+"):
        yield "Setting tuning rows aside from so few costs width. method='cv+' sets none aside."
    if fit.request.tuning is not None and not fit.spec.choices:
        yield f"tuning={fit.request.tuning!r} has no effect, as the call asks for no choice."
    yield from _better_score(fit)
    if fit.built_as != fit.shape:
        yield f"This method's {fit.shape} interval is the {fit.built_as} one."


def _better_score(fit: Fit) -> Iterator[str]:
    """A note if a family's variance follows its mean, and the score takes no notice."""
    method = fit.method
    support = Support.of(method._family)
    if support is None or method._score != "absolute" or support.is_binary(fit.design.rows):
        return
    yield (
        "The score is the absolute residual, so the intervals are about as wide at a small mean "
        "as at a large one. For widths that follow the mean, use Pearson's: "
        f"fit.update(method={with_pearson_score(fit)[0]})."
    )
