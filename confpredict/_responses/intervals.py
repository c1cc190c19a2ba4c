"""Intervals: the regions of a response that is a number."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cache
from typing import Any

import numpy as np
import pandas as pd

from .._arrays import Floats, Mask, Selector, Shape
from .._formula.inverse import Inverse
from .._scores.scores import Pieces
from .interface import Regions, Verdicts

MIRROR: dict[Shape, Shape] = {"upper": "lower", "lower": "upper"}


def on_other_scale(shape: Shape, inverse: Inverse) -> Shape:
    """A shape on the other side of `inverse`: an upper bound of y is a lower one of 1 / y."""
    return MIRROR.get(shape, shape) if inverse.decreasing else shape


@dataclass
class Intervals(Regions):
    """The outer ends of each row's region. Each array is (n,), and an empty region has NaN ends."""

    centres: Floats
    lower: Floats
    upper: Floats
    shape: Shape
    #: The separate intervals of the rows that were searched for gaps.
    searched: list[Pieces] = field(default_factory=list)

    @property
    def arrays(self) -> tuple[Floats, Floats, Floats]:
        return self.centres, self.lower, self.upper

    def covers(self, y: Floats) -> Verdicts:
        return Verdicts((self.lower <= y) & (y <= self.upper), np.isnan(y))

    def sizes(self) -> Floats:
        """The width, or the bound of a one-sided region."""
        if self.shape == "upper":
            return self.upper
        if self.shape == "lower":
            return self.lower
        return self.upper - self.lower

    def misses(self, y: Floats) -> dict[str, int]:
        return {"below": int((y < self.lower).sum()), "above": int((y > self.upper).sum())}

    def losses(self, y: Floats, alpha: float) -> Floats:
        """Gneiting and Raftery's score; for one side, the quantile loss on the same scale."""
        missed = np.maximum(0, np.maximum(self.lower - y, y - self.upper))
        if self.shape in MIRROR:
            margin = self.upper - y if self.shape == "upper" else y - self.lower
            return margin + missed / alpha
        return self.upper - self.lower + 2 * missed / alpha

    def frame(self, index: Any) -> pd.DataFrame:
        return pd.DataFrame(np.column_stack(self.arrays), index.copy(), _labels().copy(deep=True))

    @property
    def empty(self) -> Mask:
        return np.isnan(self.lower)

    @property
    def unbounded(self) -> Mask:
        no_lower = np.isinf(self.lower) & (self.shape != "upper")
        no_upper = np.isinf(self.upper) & (self.shape != "lower")
        return no_lower | no_upper

    def fill(self, members: Selector, part: "Intervals") -> None:
        for whole, values in zip(self.arrays, part.arrays, strict=True):
            whole[members] = values
        for pieces in part.searched:
            positions = np.arange(len(self.lower))[members]
            self.searched.append(pieces._replace(row=positions[pieces.row]))

    def mapped(self, function: Callable[..., Any], *more: "Intervals") -> "Intervals":
        centres, lower, upper = map(function, self.arrays, *(each.arrays for each in more))
        return Intervals(centres, lower, upper, self.shape)

    def undone(self, inverse: Inverse) -> "Intervals":
        if not inverse.steps:
            return self
        lower, upper = inverse.ends(self.lower, self.upper)
        shape = on_other_scale(self.shape, inverse)
        return Intervals(inverse.point(self.centres), lower, upper, shape)

    def pieces(self) -> Pieces:
        """Every separate interval, in order of row. An unsearched region is a single one."""
        is_single = ~self.empty
        for pieces in self.searched:
            is_single[pieces.row] = False
        singles = Pieces(np.flatnonzero(is_single), self.lower[is_single], self.upper[is_single])
        row, lower, upper = map(np.concatenate, zip(singles, *self.searched, strict=True))
        order = np.argsort(row, kind="stable")
        return Pieces(row[order], lower[order], upper[order])


@cache
def _labels() -> pd.Index:
    """The table's column labels, made once since pandas is slow to make an index of text."""
    return pd.Index(["fit", "lower", "upper"])
