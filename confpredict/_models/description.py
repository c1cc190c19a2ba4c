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

    def with_errors(self, errors: Floats, caption: str) -> "SummaryTable":
        return SummaryTable(self.title, self.frame.assign(**{"robust se": errors}), caption)


class EffectAxis(NamedTuple):
    """A predictor along which an effect is drawn."""

    name: str
    values: Floats  # (n,): in the training rows; for a factor, positions in `levels`; or NaN
    levels: tuple[Any, ...]  # empty for a number


class TermEffect(NamedTuple):
    """One panel of `plot(kind="terms")`."""

    title: str
    scale: str  # of the effect, such as log(y)
    axes: tuple[EffectAxis, ...]  # one or two; a factor comes last
    effect: Callable[..., Floats]  # given an array for each axis; up to a constant
    residuals: Callable[[Ints], Floats]  # of the training rows at some positions, on that scale
    per: str = ""  # if the effect is a slope in another predictor, that one's name


class Description:
    """What a model says of itself. Each part is made when it is asked for.

    By default that is a table of its `parameters`, whose first column is `params`.
    """

    def __init__(self, parameters: pd.DataFrame | None = None, title: str = "Coefficients") -> None:
        self.parameters = parameters
        self.title = title

    def params(self) -> pd.Series:
        """What `ConformalResults.params` gives."""
        if self.parameters is None:
            return pd.Series(np.empty(0))
        return self.parameters.iloc[:, 0].rename(None).rename_axis(None).copy()

    def facts(self) -> dict[str, str]:
        """Lines for the head of the summary."""
        return {}

    def tables(self) -> list[SummaryTable]:
        """Tables for the summary."""
        if self.parameters is None or self.parameters.empty:
            return []
        return [SummaryTable(self.title, self.parameters)]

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


def by_term(sample: Sample, **columns: Floats) -> pd.DataFrame:
    """A table with a line for each design column."""
    return pd.DataFrame(columns, pd.Index(list(sample.layout.names), name="term"))


def of_coefficients(sample: Sample, **columns: Floats) -> Description:
    """The description of a model that has only these coefficients to show, or none."""
    title = "Coefficients" if sample.fitting is None else "Coefficients, from the fitting rows"
    return Description(by_term(sample, **columns) if columns else None, title)
