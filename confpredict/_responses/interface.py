"""What every kind of response, and every kind of region, can do."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any, NamedTuple, TypeVar

import numpy as np
import pandas as pd

from .._arrays import Bounds, Floats, Mask, Rows, Selector, Shape
from .._design.design import Design
from .._design.new_rows import NewRows
from .._errors import ConformalError
from .._formula.inverse import Inverse
from .._frames.columns import Column
from .._frames.table import Table
from .._scores.scores import Scores

SomeRegions = TypeVar("SomeRegions", bound="Regions")


class Verdicts(NamedTuple):
    """Whether each region holds its response: yes, no, or unknown. Each is (n,)."""

    covered: Mask  # False where it is unknown
    unknown: Mask

    def column(self) -> Any:
        """The verdicts as a table has them: plain booleans, unless some are unknown."""
        if not self.unknown.any():
            return self.covered
        return pd.arrays.BooleanArray(self.covered, self.unknown)


class Regions(ABC):
    """A prediction region for each of n rows."""

    #: The point predictions, (n,).
    centres: Floats
    shape: Shape

    @abstractmethod
    def covers(self, y: Floats) -> Verdicts:
        """Whether each holds its row's response, as `Response.read` gives it."""

    @abstractmethod
    def sizes(self) -> Floats:
        """What efficiency averages. It is NaN for an empty region, and infinite for an open one."""

    @abstractmethod
    def misses(self, y: Floats) -> dict[str, int]:
        """How many responses lie outside in each way, by the name of a column for that count."""

    @abstractmethod
    def losses(self, y: Floats, alpha: float) -> Floats:
        """A proper score, which charges for size and for missing."""

    @abstractmethod
    def frame(self, index: Any) -> pd.DataFrame:
        """The table that the user gets."""

    def beside_rows(self, index: Any) -> pd.DataFrame:
        """The columns that `augment` adds."""
        return self.frame(index)

    @property
    @abstractmethod
    def empty(self) -> Mask:
        """Which hold no response."""

    @property
    @abstractmethod
    def unbounded(self) -> Mask:
        """Which lack a bound that their shape asks for."""

    @abstractmethod
    def fill(self: SomeRegions, members: Selector, part: SomeRegions) -> None:
        """Put the regions of some of the rows in their places."""

    @abstractmethod
    def mapped(self: SomeRegions, function: Callable[..., Any], *more: SomeRegions) -> SomeRegions:
        """The regions with a function applied to each array, and to that of `more` beside it."""

    @abstractmethod
    def undone(self: SomeRegions, inverse: Inverse) -> SomeRegions:
        """The regions carried from the scale of the left side to that of `inverse.column`."""


def joined(parts: Sequence[SomeRegions]) -> SomeRegions:
    """The regions of several sets of rows, one after the other."""
    return parts[0].mapped(lambda *arrays: np.concatenate(arrays), *parts[1:])


class Response(ABC):
    """What is predicted: how it is read, the scale that it is reported on, and its kind of region.

    The methods always score the left side as it was fitted. `inverse_at` leads from there to the
    scale of `read` and `name`.
    """

    #: Whether its values, and so the ends of its regions, are whole numbers.
    is_whole = False

    def __init__(self, design: Design) -> None:
        self.design = design

    @property
    def name(self) -> str:
        return self.design.spec.response.name

    @cached_property
    def extent(self) -> tuple[float, float]:
        """The least and the greatest training response, on its scale."""
        design = self.design
        y = design.y if self is self.as_fitted else design.column(self.name).values
        return float(y.min()), float(y.max())

    @property
    def least(self) -> float:
        """The response at or below which a root or a logarithm of the left side has no value."""
        lefts = (formula.left for formula in self.design.spec.formulas)
        return next((0.0 - left.shift for left in lefts if min(left.powers) < 1), -np.inf)

    # How it is read.

    @abstractmethod
    def read(self, new: NewRows) -> Floats:
        """The responses that new rows come with, complete or not; NaN where there is none."""

    def bounds(self, new: NewRows) -> Bounds | None:
        """Where those responses lie, if they can be censored."""
        return None

    @abstractmethod
    def possible(self, rows: Rows, y: Floats) -> Mask:
        """Which of these responses can occur."""

    def check_takes_trials(self) -> None:
        """Refuse the argument trials=, unless it is for this kind of response."""
        raise ConformalError(
            "trials= is for a response written cbind(successes, failures), and this one is "
            f"{self.design.spec.response.name}. Leave it out."
        )

    # Its kind of region.

    @abstractmethod
    def everything(self, rows: Rows, shape: Shape, unanswerable: Mask) -> Regions:
        """The regions that rule nothing out. The method can say nothing of the `unanswerable`."""

    @abstractmethod
    def regions(
        self, sides: list[Scores], rows: Rows, needed: Floats, shape: Shape, with_gaps: bool
    ) -> Regions:
        """The responses whose mass is at least `needed` on every side, and their point prediction.

        Without `with_gaps` it is enough to find each side's outer ends.
        """

    # Its labels.

    @property
    def classes(self) -> tuple[Any, ...]:
        """The labels that its values 0, 1, ... stand for, if it can take no other value."""
        return ()

    def named(self, positions: Floats) -> Any:
        """Its values as the user's tables have them."""
        return positions

    # Its own scale.

    @property
    def as_fitted(self) -> "Response":
        """The response on the scale of the formula's left side."""
        return self

    def on_its_own_scale(self) -> "Response":
        """The response as back_transform=True reports it."""
        return self

    def inverse_at(self, rows: Table) -> Inverse:
        """The map from the left side to this response's scale, at some rows."""
        return Inverse(self.name, ())

    # How summaries and figures show it.

    def drawn(self, values: Floats, new: NewRows) -> Floats:
        """Values on its scale, one for each row, as heights in a figure."""
        return values

    @property
    def axis_name(self) -> str:
        """What those heights measure."""
        return self.name

    @property
    def labels(self) -> tuple[object, ...]:
        """What 0, 1, ... stand for, if it was given as labels."""
        return self.design.encoder.variables.outcomes

    @property
    def other_columns(self) -> list[str]:
        """The columns that a made-up row needs for `inverse_at`."""
        return []

    def typical_inputs(self, within: Selector) -> dict[str, Column]:
        """The inputs that it sets in a row that is typical of some training rows."""
        return {}

    def shown_inputs(self, held: dict[str, Column], new: NewRows) -> dict[str, Column]:
        """The inputs that some rows share, as a caption names them."""
        return held
