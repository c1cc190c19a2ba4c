"""A response that is a label, and its regions, which are sets."""

import copy
from abc import abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, cast

import numpy as np
import pandas as pd

from .._arrays import Floats, Ints, Mask, Rows, Selector, Shape
from .._design.design import Design
from .._design.labels import UNLISTED
from .._design.new_rows import NewRows
from .._errors import rows_named, warn
from .._formula.inverse import Inverse
from .._frames.columns import Column
from .._scores.labels import LabelScores
from .._scores.scores import Scores
from .interface import Regions, Response, Verdicts


@dataclass
class LabelSets(Regions):
    """Each row's set. `centres` are the positions of the likeliest labels.

    `members`, (n, n_labels + 1), is 1 for a label in the set, and NaN in a row that has no set.
    Its last column is for any label that is not listed.
    """

    centres: Floats
    members: Floats
    response: Response
    shape: Shape = "two-sided"

    @property
    def listed(self) -> Floats:
        return self.members[:, :UNLISTED]

    def covers(self, y: Floats) -> Verdicts:
        held = self.members[np.arange(len(y)), np.nan_to_num(y).astype(int)]
        unknown = np.isnan(y) | np.isnan(held)
        return Verdicts((held == 1) & ~unknown, unknown)

    def sizes(self) -> Floats:
        """The number of labels."""
        return self.listed.sum(axis=1)

    def misses(self, y: Floats) -> dict[str, int]:
        return {"missed": int((~self.covers(y).covered).sum())}

    def losses(self, y: Floats, alpha: float) -> Floats:
        """The size, and 1 / alpha for a miss. The best set has the labels likelier than alpha."""
        return self.sizes() + ~self.covers(y).covered / alpha

    def ends(self) -> tuple[Floats, Floats]:
        """The positions of each set's first and last label; NaN if it has none."""
        places = np.where(self.listed == 1, np.arange(self.listed.shape[1]), np.nan)
        return np.fmin.reduce(places, axis=1), np.fmax.reduce(places, axis=1)

    def frame(self, index: Any) -> pd.DataFrame:
        positions = {"fit": self.centres}
        if self.response.design.spec.labels == "ordinal":
            positions["lower"], positions["upper"] = self.ends()
        columns = {name: self.response.named(values) for name, values in positions.items()}
        return pd.DataFrame(columns, index.copy())

    def each_set(self) -> list[tuple[Any, ...] | None]:
        """Each row's labels, or None if it has no set."""
        classes = self.response.classes
        held = (tuple(classes[j] for j in np.flatnonzero(line == 1)) for line in self.listed)
        return [
            None if np.isnan(size) else own for own, size in zip(held, self.sizes(), strict=True)
        ]

    def beside_rows(self, index: Any) -> pd.DataFrame:
        sets = pd.Series(self.each_set(), dtype=object).array
        sizes = self.sizes()
        counts = pd.array(sizes, "Int64") if np.isnan(sizes).any() else sizes.astype(int)
        return self.frame(index).assign(set=sets, set_size=counts)

    @property
    def empty(self) -> Mask:
        return self.sizes() == 0

    @property
    def unbounded(self) -> Mask:
        return np.zeros(len(self.centres), dtype=bool)

    def fill(self, members: Selector, part: "LabelSets") -> None:
        self.centres[members] = part.centres
        self.members[members] = part.members

    def mapped(self, function: Callable[..., Any], *more: "LabelSets") -> "LabelSets":
        # The fits to other rows, as in a comparison's folds, can list other numbers of labels.
        every = (self, *more)
        width = max(each.members.shape[1] for each in every)
        tables = (each.members for each in every)
        members = [np.insert(each, [-1] * (width - each.shape[1]), 0, axis=1) for each in tables]
        centres = function(*(each.centres for each in every))
        return LabelSets(centres, function(*members), self.response)

    def undone(self, inverse: Inverse) -> "LabelSets":
        return self


class WithClasses(Response):
    """A response that has `classes`, and so sets, probabilities, and a guarantee for each class."""

    @abstractmethod
    def holding(self, held: Mask, centres: Floats) -> Regions:
        """The regions with the likeliest label and those that are `held`, (n, n_labels + 1)."""

    @abstractmethod
    def probabilities(self, scores: Scores, rows: Rows) -> Floats:
        """Each label's fitted chance, (n, n_labels)."""

    @abstractmethod
    def as_sets(self, regions: Regions) -> LabelSets:
        """Its regions as sets of labels."""

    def asking_only(self, label: int) -> Response:
        """The response for regions of which only one label will be read."""
        return self


class Category(WithClasses):
    """One of finitely many labels. `read` gives its position among them."""

    is_whole = True

    def __init__(self, design: Design) -> None:
        super().__init__(design)
        self._asked: Ints = np.arange(len(self.labels) + 1)  # the columns that `regions` decides

    @property
    def classes(self) -> tuple[Any, ...]:
        return self.labels

    def named(self, positions: Floats) -> Any:
        """Numbers for a column of numbers, and otherwise a category, ordered if it is ordinal."""
        spec = self.design.spec
        codes = np.nan_to_num(positions, nan=-1).astype(int)
        labels = Column("factor", codes, self.labels, spec.labels == "ordinal").to_series()
        node = spec.response.node
        if node.kind == "column" and self.design.table[node.value].kind == "number":
            return labels.to_numpy() if (codes >= 0).all() else labels.astype(float).to_numpy()
        return labels.array

    def read(self, new: NewRows) -> Floats:
        y = self.design.encoder.response(new.table)
        if (y == UNLISTED).any():
            warn(
                f"In {rows_named(new.index[y == UNLISTED])} of {new.table.argument}, {self.name} "
                "has a label that no training row has. Check the spelling, or merge rare labels."
            )
        return y

    def possible(self, rows: Rows, y: Floats) -> Mask:
        return ~np.isnan(y)

    def everything(self, rows: Rows, shape: Shape, unanswerable: Mask) -> LabelSets:
        return LabelSets(
            np.full(len(rows), np.nan), np.ones((len(rows), len(self.labels) + 1)), self
        )

    def regions(
        self, sides: list[Scores], rows: Rows, needed: Floats, shape: Shape, with_gaps: bool
    ) -> LabelSets:
        scores = cast(LabelScores, sides[0])
        held = np.zeros((len(rows), len(self.labels) + 1), dtype=bool)
        held[:, self._asked] = scores.kept(rows, self._asked, needed)
        return self.holding(held, scores.centre(rows))

    def asking_only(self, label: int) -> Response:
        response = copy.copy(self)
        response._asked = np.array([label])
        return response

    def holding(self, held: Mask, centres: Floats) -> LabelSets:
        is_likeliest = centres[:, None] == np.arange(held.shape[1])
        return LabelSets(centres, (held | is_likeliest).astype(float), self)

    def probabilities(self, scores: Scores, rows: Rows) -> Floats:
        return cast(LabelScores, scores).probabilities(rows)

    def as_sets(self, regions: Regions) -> LabelSets:
        return cast(LabelSets, regions)
