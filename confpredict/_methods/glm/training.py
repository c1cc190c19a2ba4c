"""The training fit of a GLM, and the outlier rule that keeps the search for a region finite."""

from collections.abc import Callable
from dataclasses import replace
from functools import wraps
from typing import ParamSpec, TypeVar

import numpy as np

from ..._arrays import Floats, Rows
from ..._families.losses import Loss
from .cases import Cases
from .path import Path, Training

P = ParamSpec("P")
T = TypeVar("T")


def quietly(function: Callable[P, T]) -> Callable[P, T]:
    """Far from a fit the bounds overflow. That reads as "unknown", and is no cause for alarm."""

    @wraps(function)
    def wrapper(*args: P.args, **kwargs: P.kwargs) -> T:
        with np.errstate(all="ignore"):
            return function(*args, **kwargs)

    return wrapper


class Model:
    """Equal rows are merged, and continuous responses are divided by `unit`."""

    @quietly
    def __init__(self, loss: Loss, rows: Rows, y: Floats) -> None:
        self.loss = loss
        positive = y[y > 0]
        typical = 1.0 if loss.support.whole or not len(positive) else float(np.median(positive))
        self.unit = float(2.0 ** np.round(np.log2(typical)))  # a power of 2 divides exactly
        first, self.sets = Cases.of(rows).distinct(y)
        self.copies = np.bincount(self.sets).astype(float)
        distinct = self.rescaled(rows if len(first) == len(y) else rows.take(first))
        training = Training(loss, distinct, y[first] / self.unit, self.copies)
        #: The fit to all training rows, and the fit without the largest response if it is needed.
        self.plain = Path(training)
        self.trimmed: Path | None = None
        #: A new response below the first leaves the largest out. One above the second is left out.
        self.trimmed_below, self.outlier_above = 0.0, np.inf
        if loss.support.bounded:
            return
        top, margin = int(np.argmax(training.y)), loss.outlier_margin
        largest = float(training.y[top])
        self.outlier_above = 2 * largest + margin
        second = np.delete(training.y, top).max(initial=0.0)
        if self.copies[top] == 1 and largest > 2 * second + margin:
            self.trimmed, self.trimmed_below = Path(training, top), (largest - margin) / 2

    def rescaled(self, rows: Rows) -> Rows:
        """Under a log link, a change of units is an offset. It scales all scores alike."""
        return replace(rows, offset=rows.offset - np.log(self.unit))

    @quietly
    def predict(self, rows: Rows) -> Floats:
        new = self.plain.placed(rows)
        return self.loss.mean(new.x @ self.plain.beta + new.offset, new.trials)
