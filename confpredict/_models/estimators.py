"""An estimator with fit and predict, copied and fitted to some of the training rows."""

import inspect
import re
import sys
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from .._arrays import Floats, Rows
from .._design.layout import Layout
from .._design.sample import Sample
from .._errors import ConformalError, listing
from . import estimator_traits as traits
from . import features
from .column_names import in_our_spelling, picked_names, works_by_name
from .copies import unfitted_copy
from .features import features_of
from .interface import FittedModel, described, not_converged, not_fitted, typical_size
from .offsets import added_log_offsets, variance_power, with_offset
from .wrappers import is_a, is_frozen, layers, parts, settings

# The words of an error that asks for more than rows and responses, with what it asks for.
_FURTHER_INPUTS = {r"'groups'": "each row's group", r"eval[ _]|validation data": "a validation set"}


class _Trained(NamedTuple):
    """A fitted copy of an estimator, as a pickle stores it. Format 1 has the first two fields."""

    estimator: Any
    converged: bool
    columns: features.Names = None
    log_link: bool = False  # whether exp(offset) multiplies a prediction

    def predict(self, x: Any, offset: Floats) -> Floats:
        predicted = features.one_for_each_row(self.estimator.predict(x), len(offset))
        return with_offset(predicted, offset, self.log_link)

    def probabilities(self, x: Any, offset: Floats) -> Floats:
        found = np.asarray(self.estimator.predict_proba(x), dtype=float)
        return found[:, np.argsort(getattr(self.estimator, "classes_", range(found.shape[1])))]


def fit_estimator(
    model: Any, rows: Rows, y: Floats, sample: Sample, key: str, seed: int, n_labels: int = 0
) -> FittedModel:
    """A copy of the estimator, fitted to `rows`. `key` names it among the stored fits.

    With `n_labels` it is a classifier, and predicts the probability of each.
    """
    name = type(model).__name__
    layout = sample.layout
    stored: Any = sample.remembered(key, lambda: tuple(_train(model, rows, y, layout, seed)))
    trained = _Trained(*stored)

    messages = [] if n_labels else [*traits.regressor_warnings(model, name)]
    if not trained.log_link:
        messages += added_log_offsets(name, sample)
    elif np.ptp(rows.offset) and _weights_argument(model) is None:
        messages.append(
            f"The model {name} is fitted to rates, and cannot be given their exposures as "
            "weights. The guarantee holds, but the intervals may be wider than they need be. Use "
            "an estimator whose fit takes sample_weight, and only such members in a vote or stack."
        )
    if traits.settings_have_learned(model):
        messages.append(
            f"The model {name} was fitted before, and its settings keep some of what it learned, "
            "such as knots. If that was from other data, the intervals can be far too wide. Pass "
            "an unfitted estimator."
        )
    if trained.columns is not None:
        messages += _lost_interactions(name, layout)
    if not trained.converged:
        messages.append(not_converged(name))
    approximations: tuple[str, ...] = ()
    if traits.keeps_earlier_fit(unfitted_copy(model, seed)):
        approximations = (f"the model {name} was fitted before, perhaps to these very rows.",)
        messages.append(
            f"The model {name} keeps what it learned in an earlier fit. If that saw these rows, "
            "there is no guarantee, and the intervals are too narrow. Pass an unfitted estimator, "
            "or use Prefit(model) on rows that it has not seen."
        )

    inputs = partial(features_of, layout=layout, names=trained.columns)
    example = rows.take(np.zeros(1, dtype=int))
    predictor = features.Predictor(name, inputs, trained.predict, example)
    if n_labels:
        predictor = replace(predictor, predict=trained.probabilities, each_shape=(n_labels,))
    return FittedModel(
        predictor,
        typical_size(y),
        warnings=tuple(messages),
        approximations=approximations,
        has_link=trained.log_link,
    )


def _lost_interactions(name: str, layout: Layout) -> list[str]:
    """A warning of the terms that a model does not get when it takes the variables by name."""
    lost = [term for term in layout.terms if not {term, f"{term}[0]"} & set(layout.variables)]
    if not lost:
        return []
    return [
        f"The model {name} works by column names, so it gets the formula's variables and not "
        f"the interaction {listing(lost)}. Write a product as I(a * b), or let the model form it."
    ]


def _columns_to_try(model: Any, rows: Rows, layout: Layout) -> Iterator[features.Names]:
    """The inputs to try, in turn. Only a trial shows whether a user's own code reads names."""
    by_name = rows.frame is not None and works_by_name(model)
    if not by_name:
        yield None
    if rows.frame is None:
        return
    picked = picked_names(model)
    if by_name and is_frozen(model):
        picked = in_our_spelling(picked, features.available(layout))
        features.check_available(type(model).__name__, picked, layout)
        yield tuple(picked)
        return
    available = features.available(layout)
    extra = [name for name in picked if name in available]
    columns = tuple(dict.fromkeys([*layout.variables, *extra]))
    yield columns
    if not set(layout.columns) <= set(columns):
        yield tuple(dict.fromkeys([*columns, *layout.columns]))


def _train(model: Any, rows: Rows, y: Floats, layout: Layout, seed: int) -> _Trained:
    """A copy fitted to the first input with which it can both fit and predict."""
    power = _power_for_offset(model, rows, y, layout, seed)
    target = y - rows.offset
    weights = None
    if power is not None:
        target, weights = _rates(model, rows, y, power)
    failures = []
    for columns in _columns_to_try(model, rows, layout):
        fresh = unfitted_copy(model, seed)
        fitted = False
        try:
            _fit(fresh, features_of(rows, layout, columns), target.copy(), weights)
            fitted = True
            trained = _Trained(fresh, traits.converged(fresh), columns, power is not None)
            trained.predict(features_of(rows.take(slice(1)), layout, columns), rows.offset[:1])
            return trained
        except Warning:  # the user's filters made it an error
            raise
        except Exception as error:
            failures.append((error, fitted))
    first, fitted = failures[0]
    if fitted:
        raise features.not_predicted(type(model).__name__, first) from first
    raise _not_trained(model, rows, layout, first, failures[-1][0]) from first


def _power_for_offset(model: Any, rows: Rows, y: Floats, layout: Layout, seed: int) -> float | None:
    """The `variance_power` of a model that has an offset to apply; otherwise None."""
    if not rows.offset.any():
        return None
    template = unfitted_copy(model, seed)
    power = variance_power(template)
    if power is None and any(is_a(layer.estimator, "BaseSearchCV") for layer in layers(template)):
        # Its grid may set the link, so only a fit can tell.
        without = replace(rows, offset=np.zeros(len(y)))
        return variance_power(_train(model, without, y, layout, seed).estimator)
    return power


def _fit(model: Any, x: Any, y: Floats, weights: Floats | None) -> None:
    """Fit a model, with the weights if it takes any."""
    argument = None if weights is None else _weights_argument(model)
    if argument is None:
        model.fit(x, y)
        return
    sklearn = sys.modules.get("sklearn")
    try:
        model.fit(x, y, **{argument: weights})
    except (TypeError, ValueError):
        if sklearn is None or not sklearn.get_config().get("enable_metadata_routing"):
            raise
        # Routing wants each step to have asked for weights that the user knows nothing of.
        with sklearn.config_context(enable_metadata_routing=False):
            model.fit(x, y, **{argument: weights})


def _weights_argument(model: Any) -> str | None:
    """The argument of `fit` that reaches the outermost estimator which takes weights.

    A vote or a stack hands on what all of its members take, though its signature may not say so.
    """
    for layer in layers(model, fitted=False):
        parameters = inspect.signature(layer.estimator.fit).parameters
        for name in ("sample_weight", "weights"):
            if name in parameters:
                return layer.argument_prefix + name
        own = settings(layer.estimator)
        members = parts([own.get("estimators"), own.get("final_estimator")], deep=False)
        if set(map(_weights_argument, members)) == {"sample_weight"}:
            return layer.argument_prefix + "sample_weight"
    return None


def _not_trained(
    model: Any, rows: Rows, layout: Layout, first: Exception, last: Exception
) -> ConformalError:
    """The error for an estimator that no input suits, from its first and its last failure."""
    name = type(model).__name__
    available = features.available(layout)
    asked = picked_names(model)
    if isinstance(last, KeyError):
        asked += last.args[:1]
    absent = [column for column in asked if isinstance(column, str) and column not in available]
    if absent:
        cure = f"If {listing(absent)} is in the data, add it to the right side of the formula"
        return not_fitted(name, last, cure)
    for words, wanted in _FURTHER_INPUTS.items():
        if re.search(words, described(first)):
            cure = (
                f"It asks for {wanted}, and is given only predictors and responses. Turn off the "
                "setting that needs that, or fit it to other rows yourself and use Prefit(model)"
            )
            return not_fitted(name, first, cure)
    if np.isnan(rows.x).any():
        gaps = [column for column in layout.variables if rows.frame[column].hasnans]
        cure = f"It is given the missing values of {listing(gaps)}: impute them, or drop those rows"
        return not_fitted(name, first, cure)
    cure = "Check its settings, and that the response is in its range, or use more rows"
    if "convert string" in str(first):
        cure = "It works by column names, so it gets labels as they are: have it encode them"
    elif type(last) is not type(first):
        cure = f"With named columns it failed too ({described(last)}). {cure}"
    return not_fitted(name, first, cure)


def _rates(model: Any, rows: Rows, y: Floats, power: float) -> tuple[Floats, Floats]:
    """The target and the weights that stand in for an offset log(t).

    A Tweedie deviance obeys d(y, t mu) = t^(2 - power) d(y / t, mu). So the target is y / t, with
    the weights t^(2 - power).
    """
    with np.errstate(all="ignore"):
        rates = y / np.exp(rows.offset)
        weights = np.exp((2 - power) * rows.offset)
    if not np.isfinite([rates, weights]).all():
        raise ConformalError(
            f"The model {type(model).__name__} has a log link, and the offset reaches "
            f"{np.abs(rows.offset).max():g}. Write an exposure t as offset(log(t))."
        )
    return rates, weights
