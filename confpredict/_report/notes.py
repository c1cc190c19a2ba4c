"""Plain words on whatever weakens or wastes the guarantee of a fit."""

from collections.abc import Iterator
from dataclasses import replace

from .._calibration.levels import percent
from .._errors import ConformalError, counted, listing
from .._fit.cautions import cautions
from .._fit.fit import Fit
from .._formula.values import Learning
from .._methods import resolve
from .fixed_measures import fixed_measure_notes


def notes(fit: Fit) -> list[str]:
    found = [*cautions(fit), *_weakened(fit), *_about_rows(fit), *fit.fitted.notes()]
    found += [*_wasted(fit), *fixed_measure_notes(fit)]
    average = "new rows" if fit.level.confidence else "training sets and new rows"
    return [
        *found,
        *filter(None, [fit.method._assumption]),
        f"The guarantee assumes that {fit.guarantee.assumption}. It is an average over "
        f"{average}{' of a group' * bool(fit.spec.by)}, not a promise at each value of the "
        "predictors: see diagnostics().",
    ]


def _can_take(fit: Fit, method: str) -> bool:
    """Whether the fit's other arguments allow a method, so that it can be offered as a cure."""
    try:
        request = replace(fit.request, method=resolve(method))
        request.check_guarantee()
        request.method_for(fit.spec)
    except ConformalError:
        return False
    return True


def _weakened(fit: Fit) -> Iterator[str]:
    spec = fit.spec
    for variable in fit.asymmetric:
        cure = "Give fixed numbers in place of the learned ones"
        if variable.node.calls("bs", "ns"):
            cure = "Give knots and Boundary.knots that were fixed in advance"
        elif variable.node.calls("poly"):
            cure = "Add raw=TRUE"
        elif fit.encoder.variables.learning(variable) <= Learning.BASIS:
            cure = "Centre and scale with numbers that were fixed in advance"
        split = variable in (spec.response, *spec.predictors) and _can_take(fit, "split")
        yield (
            f"Not exact: {variable.name} learns from the training rows but not from the new row, "
            f"so the proof does not quite apply. The effect is usually small. {cure}"
            + ", or use method='split'" * split
            + "."
        )
    yield from (f"Not exact: {reason}" for reason in fit.fitted.approximations)
    if fit.fitted.folds is not None:
        yield (
            f"Coverage is usually near {percent(1 - fit.level.alpha)}, but this method's proof "
            "allows for about twice the miss rate. Halve alpha, or use "
            f"method={'ls' if _can_take(fit, 'ls') else 'split'!r}."
        )


def _about_rows(fit: Fit) -> Iterator[str]:
    design, fitted = fit.design, fit.fitted
    if design.dropped:
        gaps = list(design.missing_counts.items())
        named = ", ".join(f"{name} in {count:,}" for name, count in gaps[:8])
        yield (
            f"{counted(design.dropped, 'row')} dropped for missing values "
            f"({named}{', and more' * (len(gaps) > 8)}). The guarantee is for complete rows."
        )
    roles = fit.spec.roles
    if roles.weights is not None and roles.sampling_weights is None:
        yield (
            f"weights={roles.weights.name!r} are precisions: a row with twice the weight has half "
            "the variance. If they are survey weights, the guarantee for the population needs "
            "sampling_weights= instead."
        )
    params = fitted.params()
    aliased = list(params.index[params.isna()])
    if aliased:
        yield (
            f"Aliased, so shown as NaN: {listing(aliased, 10)}. Each is a combination of "
            "earlier columns, and adds nothing to the fit."
        )


def _wasted(fit: Fit) -> Iterator[str]:
    level = fit.level
    missed = 1 - fit.guarantee.value
    if level.confidence is None and 0 < missed < level.alpha * 3 / 4:
        yield (
            f"With so few scores coverage moves in coarse steps, and {percent(1 - level.alpha)} "
            f"is rounded up to {float(fit.guarantee.value):.1%}. More rows would narrow the "
            "intervals."
        )
    if fit.design.fitting is not None and len(fit.design.y) < 100:
        if _can_take(fit, "ls"):
            yield "Splitting so few rows costs width. method='ls' uses every row for both jobs."
        elif fit.level.confidence is None:
            yield "Splitting so few rows costs width. The default method uses every row."
    if fit.built_as != fit.shape:
        yield f"This method's {fit.shape} interval is the {fit.built_as} one."
