"""A fitted model in words and tables, as the summary and the plot of terms show it."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._arrays import Floats, Ints
from .._design.sample import Sample


class SummaryTable(NamedTuple):
    """A table for the summary. Its index names the rows, and `index.name` heads that column."""

    title: str
    frame: pd.DataFrame
    caption: str = ""


class EffectAxis(NamedTuple):
    """A predictor along which an effect is drawn."""

    name: str
    values: Floats  # (n,): in the training rows; for a factor, positions in `levels`
    levels: tuple[Any, ...]  # empty for a number


class TermEffect(NamedTuple):
    """One panel of `plot(kind="terms")`."""

    title: str
    scale: str  # of the effect, such as log(y)
    axes: tuple[EffectAxis, ...]  # one or two; a factor comes last
    effect: Callable[..., Floats]  # given an array for each axis; up to a constant
    residuals: Callable[[Ints], Floats]  # of the training rows at some positions, on that scale


class Description:
    """What a model says of itself: by default, its coefficients. Each part is made when asked for.

    `coefficients` has named vectors, with an entry for each design column. The first is `params`.
    """

    def __init__(self, sample: Sample, coefficients: dict[str, Floats] | None = None) -> None:
        self.sample = sample
        self.coefficients = coefficients or {}

    def params(self) -> pd.Series:
        """What `ConformalResults.params` gives."""
        first = next(iter(self.coefficients.values()), None)
        if first is None:
            return pd.Series(np.empty(0))
        return pd.Series(first, list(self.sample.layout.names), copy=True)

    def facts(self) -> dict[str, str]:
        """Lines for the head of the summary."""
        return {}

    def tables(self) -> list[SummaryTable]:
        """Tables for the summary; by default the coefficients."""
        if not (self.coefficients and self.sample.layout.names):
            return []
        frame = pd.DataFrame(self.coefficients, pd.Index(self.sample.layout.names, name="term"))
        if self.sample.fitting is None:
            return [SummaryTable("Coefficients", frame)]
        return [SummaryTable("Coefficients, from the fitting rows", frame)]

    def notes(self) -> list[str]:
        """Remarks on the model, for the summary."""
        return []

    def chosen(self) -> dict[str, Any]:
        """What wins on the training rows: formula, power, edf and spread."""
        return {}

    def term_effects(self) -> list[TermEffect]:
        """The curves and surfaces of the model that gives the point predictions."""
        return []

    def why_wide(self, cure: str) -> str | None:
        """Why least squares might do far better, from a method that fits nothing."""
        return None
