"""How an offset enters the predictions of a model that knows nothing of offsets."""

import numpy as np

from .._arrays import Floats
from .._design.sample import Sample
from .._doubts.logarithms import may_be_logged, names_a_logarithm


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
        "HistGradientBoostingRegressor(loss='poisson')."
        for offset in layout.offsets
        if names_a_logarithm(offset)
    ]
