"""What a method or a model is given to learn from."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any, TypeVar

from .._arrays import Floats, Ints, Mask, Rows, Selector, Shape, Side
from .._terms.term import SpreadColumn
from .encoder import Encoder
from .layout import Layout

T = TypeVar("T")


@dataclass(frozen=True)
class Sample:
    """The training rows, and what the user first asked for."""

    rows: Rows
    y: Floats  # (n,)
    layouts: tuple[Layout, ...]  # one for each formula
    encoder: Encoder  # to read other rows as these were read
    data_columns: Sequence[str]  # the names of all the data's columns, used or not
    index: Any  # the rows' labels, for messages
    alpha: float
    shape: Shape
    confidence: float | None = None
    fitting: Mask | None = None  # (n,); under a split, the rows to fit on
    clusters: Ints | None = None  # (n,); codes from 0, in order of first appearance
    spread: tuple[SpreadColumn, ...] = ()
    has_choice: bool = False  # whether the call asks for a choice among fits
    reml: bool = False  # whether REML makes it, and not the grid
    stored: dict[str, Any] = field(default_factory=dict)  # what `remembered` has computed

    @property
    def layout(self) -> Layout:
        return self.layouts[0]

    @property
    def shift(self) -> float:
        """What a list of formulas adds to y. A plain y has none, and all other left sides agree."""
        return max((layout.shift for layout in self.layouts), key=abs)

    @property
    def n_units(self) -> int:
        """How many clusters there are, or else how many rows."""
        return len(self.y) if self.clusters is None else int(self.clusters.max()) + 1

    @property
    def labels(self) -> tuple[Any, ...]:
        """Those of a response of labels, whose `y` are positions among them."""
        return self.encoder.variables.outcomes

    @property
    def spread_names(self) -> list[str]:
        return [column.name for column in self.spread]

    @property
    def predictor_names(self) -> Sequence[str]:
        """The names of the design columns but the intercept, which are `rows.predictors`."""
        return self.layout.names[int(self.rows.intercept) :]

    def to_score(self, which: Selector, side: Side) -> Floats:
        """Some responses. A censored one is at whichever end gives it the larger score."""
        bounds = self.rows.bounds
        if bounds is None:
            return self.y[which]
        return {"upper": bounds.hi, "lower": bounds.lo}[side][which]

    def remembered(self, key: str, compute: Callable[[], T]) -> T:
        """The result of `compute`, which is random or costly, and so is run once and then stored.

        It is pickled with the results, so keep it plain data.
        """
        if key not in self.stored:
            self.stored[key] = compute()
        return self.stored[key]
