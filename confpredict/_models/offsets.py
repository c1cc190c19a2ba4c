"""How an offset enters the predictions of a model that knows nothing of offsets."""

import re
from itertools import chain
from typing import Any

import numpy as np

from .._arrays import Floats
from .._design.sample import Sample
from .._doubts.logarithms import may_be_logged, names_a_logarithm
from .wrappers import is_a, layers, parts, settings

# The settings and attributes in which libraries name a loss or a distribution.
_LOSS_SETTINGS = (
    *("loss", "loss_function", "criterion", "objective", "objective_", "family", "distribution"),
)
# The distributions whose usual link is the log, with the power of the mean that their variance has.
_POWERS = {"poisson": 1.0, "negative.?binomial": 1.0, "gamma": 2.0, "inv(erse)?.?gauss": 3.0}
_USUAL_TWEEDIE_POWER = 1.5


def variance_power(model: Any) -> float | None:
    """The Tweedie power of a model with a log link, or None if it has another.

    The outermost of its `layers` that names such a distribution or link decides, or else the
    first member of a vote or a stack that does.
    """
    if any(is_a(part, "TransformedTargetRegressor") for part in parts(model)):
        return None
    path = [layer.estimator for layer in layers(model)]
    members = parts(settings(path[-1]).get("estimators"))
    powers = chain(map(_own_power, path), map(variance_power, members))
    return next((power for power in powers if power is not None), None)


def _own_power(model: Any) -> float | None:
    """The same, from one estimator's class and settings."""
    stated = getattr(model, "params", None)  # a booster has its settings here
    own = (
        getattr(model, "__dict__", {}) | settings(model) | (stated if type(stated) is dict else {})
    )
    losses = [own[name] for name in _LOSS_SETTINGS if own.get(name) is not None]
    classes = [kind.__name__ for kind in type(model).__mro__]
    words = " ".join([*map(_as_word, losses), *classes]).lower()
    power = next((power for name, power in _POWERS.items() if re.search(name, words)), None)
    if power is None and "tweedie" in words:
        power = _tweedie_power(own, losses)
    link = _as_word(own.get("link") or "auto").lower()
    if link == "auto":
        return power if power and power > 0 else None
    return (power or 0.0) if link in ("log", "loglink") else None


def _as_word(setting: Any) -> str:
    return setting if isinstance(setting, str) else type(setting).__name__


def _tweedie_power(own: dict[str, Any], losses: list[Any]) -> float:
    """The power, which is a setting, an attribute of the loss, or the number in the loss's name."""
    found = [own.get("power"), own.get("tweedie_variance_power")]
    for loss in losses:
        found += [getattr(loss, "power", None), *re.findall(r"\d+\.?\d*", _as_word(loss))]
    return next((float(power) for power in found if power is not None), _USUAL_TWEEDIE_POWER)


def with_offset(predicted: Floats, offset: Floats, log_link: bool) -> Floats:
    """The predictions times exp(offset) under a log link, and otherwise plus the offset."""
    with np.errstate(all="ignore"):
        return predicted * np.exp(offset) if log_link else predicted + offset


def added_log_offsets(name: str, sample: Sample) -> list[str]:
    """Warnings of log offsets that are added to the predictions of a model without a link."""
    layout = sample.layout
    if may_be_logged(layout, sample.y):
        return []
    return [
        f"{offset} is added to the predictions of {name}, and does not multiply them. For an "
        "exposure use a model with a log link, such as PoissonRegressor(), or "
        "HistGradientBoostingRegressor(loss='poisson'), or give Prefit a function that applies it."
        for offset in layout.offsets
        if names_a_logarithm(offset)
    ]
