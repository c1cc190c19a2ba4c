"""What a response of labels, and a guarantee for each class, can be combined with."""

from .._arrays import Shape
from .._design.specification import Specification
from .._errors import ConformalError
from .._methods import name_of
from .._methods.base import Method
from .._methods.labels import Labelled
from .._models.classifiers import check_classifier


def labelled_method(spec: Specification, method: Method) -> Labelled:
    """The method for a response of labels, unless the call has something that it cannot take."""
    assert spec.labels is not None
    refused = _refused_in_formula(spec) or _refused_method(spec, method)
    if refused is not None:
        raise ConformalError(f"family={spec.labels!r} cannot be used with {refused}.")
    if method._model is not None:
        check_classifier(method._model, method._prefitted)
    return method if isinstance(method, Labelled) else Labelled(spec.labels, method)


def _refused_in_formula(spec: Specification) -> str | None:
    """What in the formula or the roles a response of labels cannot take, with the cure."""
    for formula in spec.formulas:
        left = formula.left
        if left.surv is not None or left.powers != (1.0,) or left.shift:
            return f"{left.whole.name}. Put the column of labels alone on the left"
        if not formula.terms.intercept and (spec.labels == "ordinal" or spec.choices):
            return "a formula that has no intercept, as its model needs one. Take out the 0 or -1"
    if spec.offsets:
        return f"{spec.offsets[0].name}. Make it an ordinary term"
    if spec.roles.spread:
        return "spread=, as labels have no variance. For a guarantee in each group use by="
    if spec.roles.weights is not None:
        return (
            "weights=, as labels have no precision. If they are counts, repeat each row, with "
            "data.loc[data.index.repeat(counts)]. For survey weights use sampling_weights="
        )
    if spec.choices and not spec.reml:
        return f"tuning='grid', as REML tunes {spec.choices[0]} here. Leave tuning out"
    return None


def _refused_method(spec: Specification, method: Method) -> str | None:
    if not (isinstance(method, Labelled) or method._refits or method._prefitted):
        return (
            f"method={name_of(method)!r}. Leave method out, or use 'split', 'cv+', 'jackknife+' or "
            "Prefit(classifier)"
        )
    if method._score not in (None, "absolute"):
        return f"score={method._score!r}, as the probabilities set the score. Leave score out"
    if spec.choices and method._model is not None:
        return f"both {spec.choices[0]} and a model of your own. Leave one of them out"
    return None


def check_shape_by_class(spec: Specification, shape: Shape) -> None:
    """Refuse a side, where each class is ranked on its own."""
    if spec.by_class is not None and shape != "two-sided":
        raise ConformalError(
            f"shape={shape!r} cannot be used with by={spec.by_class.name!r}, which is the "
            "response. Each class has its own guarantee already, so leave shape out."
        )
