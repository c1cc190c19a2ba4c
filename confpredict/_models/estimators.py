"""An estimator with fit and predict, copied and fitted to some of the training rows."""

import copy
import inspect
from collections.abc import Iterator
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from .._arrays import Floats, Rows
from .._design.layout import Layout
from .._design.sample import Sample
from .._doubts.logarithms import may_be_logged, names_a_logarithm
from .._errors import ConformalError, listing
from . import estimator_traits as traits
from . import features
from .features import features_of
from .interface import FittedModel, described, not_converged, not_fitted, typical_size


class _Trained(NamedTuple):
    """Format 1 stored the first two."""

    estimator: Any
    converged: bool
    columns: features.Names = None
    log_link: bool = False  # whether exp(offset) multiplies a prediction

    def predict(self, x: Any, offset: Floats) -> Floats:
        predicted = features.one_for_each_row(self.estimator.predict(x), len(offset))
        return with_offset(predicted, offset, self.log_link)


def fit_estimator(
    model: Any, rows: Rows, y: Floats, sample: Sample, key: str, seed: int
) -> FittedModel:
    name, layout = type(model).__name__, sample.layout
    stored: Any = sample.remembered(key, lambda: tuple(_train(model, rows, y, layout, seed)))
    trained = _Trained(*stored)
    messages = [*traits.regressor_warnings(model, name)]
    if not trained.log_link:
        messages += added_log_offsets(name, sample)
    if trained.columns is not None:
        messages += _lost_interactions(name, layout)
    if not trained.converged:
        messages.append(not_converged(name))
    approximations: tuple[str, ...] = ()
    if traits.keeps_earlier_fit(_fresh(model, seed)):
        approximations = (f"the model {name} was fitted before, perhaps to these very rows.",)
        messages.append(
            f"The model {name} keeps what it learned in an earlier fit. If that saw these rows, "
            "there is no guarantee, and the intervals are too narrow. Pass an unfitted estimator, "
            "or use Prefit(model) on rows that it has not seen."
        )
    inputs = partial(features_of, layout=layout, names=trained.columns)
    predict = features.Predictor(name, inputs, trained.predict, rows.take(np.zeros(1, dtype=int)))
    return FittedModel(
        predict, typical_size(y), None, tuple(messages), approximations, trained.log_link
    )


def with_offset(predicted: Floats, offset: Floats, log_link: bool) -> Floats:
    with np.errstate(all="ignore"):
        return predicted * np.exp(offset) if log_link else predicted + offset


def added_log_offsets(name: str, sample: Sample) -> list[str]:
    """For a model without a link, to whose predictions an offset is added."""
    layout = sample.layout
    if may_be_logged(layout, sample.y):
        return []
    return [
        f"{offset} is added to the predictions of {name}, and does not multiply them. For an "
        "exposure use a model with a log link, such as PoissonRegressor(), or "
        "HistGradientBoostingRegressor(loss='poisson')."
        for offset in layout.offsets
        if names_a_logarithm(offset)
    ]


def _lost_interactions(name: str, layout: Layout) -> list[str]:
    lost = [term for term in layout.terms if not {term, f"{term}[0]"} & set(layout.variables)]
    message = (
        f"The model {name} works by column names, so it gets the formula's variables and not "
        f"the interaction {listing(lost)}. Write a product as I(a * b), or let the model form it."
    )
    return [message] if lost else []


def _offers(model: Any, rows: Rows, layout: Layout) -> Iterator[features.Names]:
    """The inputs to try, in turn. Only a trial shows whether a user's own code reads names."""
    named = rows.frame is not None and traits.works_by_name(model)
    if not named:
        yield None
    if rows.frame is None:
        return
    served, picked = features.available(layout), traits.picked_names(model)
    if named and traits.is_frozen(model):
        if absent := [name for name in picked if name not in served]:
            raise features.lacking_columns(type(model).__name__, absent, layout)
        yield tuple(picked)
        return
    extra = [name for name in picked if name in served]
    yield (columns := tuple(dict.fromkeys([*layout.variables, *extra])))
    if not set(layout.columns) <= set(columns):
        yield tuple(dict.fromkeys([*columns, *layout.columns]))


def _train(model: Any, rows: Rows, y: Floats, layout: Layout, seed: int) -> _Trained:
    power = traits.variance_power(model) if rows.offset.any() else None
    target, options = (y - rows.offset, {}) if power is None else _rates(model, rows, y, power)
    errors = []
    for columns in _offers(model, rows, layout):
        fresh, fitted = _fresh(model, seed), False
        try:
            fresh.fit(features_of(rows, layout, columns), target.copy(), **options)
            fitted = True
            trained = _Trained(fresh, traits.converged(fresh), columns, power is not None)
            trained.predict(features_of(rows.take(slice(1)), layout, columns), rows.offset[:1])
            return trained
        except Warning:  # the user's filters made it an error
            raise
        except Exception as error:
            errors.append((error, fitted))
    raise _explained(model, rows, layout, errors) from errors[0][0]


def _explained(
    model: Any, rows: Rows, layout: Layout, errors: list[tuple[Exception, bool]]
) -> ConformalError:
    """`errors` come with whether the fit itself went through."""
    name, (error, fitted), served = type(model).__name__, errors[0], features.available(layout)
    if fitted:
        return features.not_predicted(name, error)
    last = errors[-1][0]
    asked = [*traits.picked_names(model), *(last.args[:1] if isinstance(last, KeyError) else ())]
    if absent := [column for column in asked if isinstance(column, str) and column not in served]:
        cure = f"If {listing(absent)} is in the data, add it to the right side of the formula"
        return not_fitted(name, last, cure)
    if np.isnan(rows.x).any():
        gaps = [column for column in layout.variables if rows.frame[column].hasnans]
        cure = f"It is given the missing values of {listing(gaps)}: impute them, or drop those rows"
        return not_fitted(name, error, cure)
    cure = "Check that the response is in its range, or use more rows or fewer terms"
    if "convert string" in str(error):
        cure = "It works by column names, so it gets labels as they are: have it encode them"
    elif type(last) is not type(error):
        cure = f"With named columns it failed too ({described(last)}). {cure}"
    return not_fitted(name, error, cure)


def _rates(model: Any, rows: Rows, y: Floats, power: float) -> tuple[Floats, dict[str, Floats]]:
    """Fitting y / t with weights t^(2 - power) is fitting y with the offset log(t).

    That is so because a Tweedie deviance obeys d(y, t mu) = t^(2 - power) d(y / t, mu).
    """
    with np.errstate(all="ignore"):
        rates, weights = y / np.exp(rows.offset), np.exp((2 - power) * rows.offset)
    if not np.isfinite([rates, weights]).all():
        raise ConformalError(
            f"The model {type(model).__name__} has a log link, and the offset reaches "
            f"{np.abs(rows.offset).max():g}. Write an exposure t as offset(log(t))."
        )
    final, _, prefix = traits.final_step(model)
    takes_weights = "sample_weight" in inspect.signature(final.fit).parameters
    return rates, {prefix + "sample_weight": weights} if takes_weights else {}


def _fresh(model: Any, seed: int) -> Any:
    """An unfitted copy, seeded wherever the user left that open."""
    try:
        from sklearn.base import clone

        fresh = clone(model)
    except (ImportError, TypeError, RuntimeError):  # no scikit-learn, or not one of its estimators
        fresh = copy.deepcopy(model)
    for part in traits.parts(fresh):
        settings = part.get_params(deep=False) if hasattr(part, "set_params") else None
        if settings is None and getattr(part, "random_state", 0) is None:
            part.random_state = seed % 2**32
        unseeded = [
            k for k, v in (settings or {}).items() if k.endswith("random_state") and v is None
        ]
        if unseeded:
            part.set_params(**dict.fromkeys(unseeded, seed % 2**32))
    return fresh


def at_quantile(model: Any, level: float, seed: int) -> Any:
    """An unfitted copy of a quantile estimator, set to one level."""
    fresh = _fresh(model, seed)
    fresh.set_params(**{str(traits.quantile_setting(model)): level})
    return fresh
