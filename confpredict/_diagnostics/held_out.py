"""Coverage and efficiency on rows that the fit has not seen."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from .. import _answers
from .._arrays import Floats, Mask, Shape, positions_by_code
from .._calibrated import Calibrated
from .._errors import ConformalError, counted
from .._formula.columns import numbers
from .._formula.design import Batch
from .._formula.formula import group_columns
from .._formula.table import Table
from . import cells
from .cells import Cells

COLUMNS = [
    *("rows", "coverage", "coverage_low", "coverage_high", "below", "above"),
    *("efficiency", "interval_score", "infinite", "empty"),
]


@dataclass(frozen=True)
class Outcomes:
    """Responses beside their regions. An empty region has NaN ends."""

    y: Floats
    lower: Floats
    upper: Floats
    shape: Shape
    alpha: float

    @property
    def covered(self) -> Mask:
        return (self.lower <= self.y) & (self.y <= self.upper)

    @property
    def sizes(self) -> Floats:
        """The width, or the bound of a one-sided region."""
        return {"upper": self.upper, "lower": self.lower}.get(self.shape, self.upper - self.lower)

    @property
    def efficiency(self) -> float:
        return _finite_mean(self.sizes)

    @property
    def interval_scores(self) -> Floats:
        """Gneiting and Raftery's score; for one side, the quantile loss on the same scale."""
        missed = np.maximum(0, np.maximum(self.lower - self.y, self.y - self.upper))
        if self.shape in ("upper", "lower"):
            margin = self.upper - self.y if self.shape == "upper" else self.y - self.lower
            return margin + missed / self.alpha
        return self.upper - self.lower + 2 * missed / self.alpha

    def take(self, which: Any) -> "Outcomes":
        parts = (self.y[which], self.lower[which], self.upper[which])
        return Outcomes(*parts, self.shape, self.alpha)

    def record(self) -> dict[str, Any]:
        rows, covered = len(self.y), int(self.covered.sum())
        values = [
            *(rows, covered / rows, *clopper_pearson(covered, rows)),
            *(int((self.y < self.lower).sum()), int((self.y > self.upper).sum())),
            *(self.efficiency, _finite_mean(self.interval_scores)),
            *(int(np.isinf(self.sizes).sum()), int(np.isnan(self.sizes).sum())),
        ]
        return dict(zip(COLUMNS, values, strict=True))

    def by(self, cut: Cells) -> pd.DataFrame:
        members = positions_by_code(cut.codes)
        index = pd.Index([cut.labels[c] if c >= 0 else "missing" for c in members], name=cut.name)
        return pd.DataFrame([self.take(rows).record() for rows in members.values()], index, COLUMNS)


def _finite_mean(values: Floats) -> float:
    """Over the finite values; infinite when none is finite, and NaN when all are."""
    finite = np.isfinite(values)
    chosen = values[finite if finite.any() else ~np.isnan(values)]
    return float(chosen.mean()) if len(chosen) else np.nan


def clopper_pearson(hits: int, trials: int) -> tuple[float, float]:
    """The exact 95% interval for a proportion."""
    from scipy.special import betaincinv

    low = betaincinv(hits, trials - hits + 1, 0.025) if hits else 0.0
    high = betaincinv(hits + 1, trials - hits, 0.975) if hits < trials else 1.0
    return float(low), float(high)


class HeldOut:
    """The test rows that have their predictors and response, with their regions."""

    def __init__(self, model: Calibrated, test: Any) -> None:
        self.model, self.table = model, Table(test, "test")
        self.batch: Batch = model.design.batch(self.table)
        y = model.design.response(self.table)[self.batch.complete]
        self.answered = ~np.isnan(y)
        self.y = y[self.answered]
        if not len(self.y):
            raise ConformalError(
                f"test has {counted(len(self.table), 'row')}, and none with both the response "
                "and the predictors. Pass complete rows that the fit has not seen."
            )
        self.positions = np.arange(len(self.table))[self.batch.complete][self.answered]
        ends = model.ends(self.batch)
        self.messages = _answers.explanations(model, self.batch, ends, model.shape, model.level)
        self.fit = ends.fit[self.answered]
        self.outcomes = Outcomes(
            y, ends.lower, ends.upper, model.shape, float(model.level.alpha)
        ).take(self.answered)

    def groups(self, by: Any) -> Cells | None:
        names = group_columns(by, self.table) or self.model.formula.by
        columns = {name: self.table[name].take(self.positions) for name in names}
        return cells.levels(columns) if names else None

    def fit_bins(self) -> Cells:
        return cells.bins("fitted value", numbers(self.fit), cells.bin_count(len(self.y)))

    def predictor(self, name: str) -> Cells:
        design = self.model.design
        column = self.table.like(name, design.table[name]).take(self.positions)
        if design.is_factor(name):
            return cells.levels({name: column})
        return cells.bins(name, column, cells.bin_count(len(self.y)))

    def predictors(self) -> Iterator[Cells]:
        return map(self.predictor, self.model.formula.predictor_columns)

    def repeats_training(self) -> bool:
        """Whether the test rows are, by label and response, mostly the training rows again."""
        design, index = self.model.design, self.table.index[self.positions]
        if not design.index.is_unique or len(np.unique(self.y[:1000])) < 5:
            return False
        place = design.index.get_indexer(index) if index.nlevels == design.index.nlevels else None
        return place is not None and np.mean((place >= 0) & (design.y[place] == self.y)) > 0.9
