"""Rows that the fit has not seen, with their regions and the cells that they fall in."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from .._arrays import Ints
from .._calibration.levels import Level
from .._design.new_rows import NewRows
from .._errors import ConformalError, counted
from .._fit import answers
from .._fit.fit import Fit
from .._formula.evaluate import Evaluator
from .._formula.new_columns import read_like
from .._frames.columns import Column
from .._frames.table import Table
from . import cells
from .cells import Cells
from .outcomes import Outcomes
from .proportions import cluster_masses

# Test rows are the training rows when this share of them match by label and response. A response
# with fewer values than this would match by chance.
_MATCHING, _FEWEST_VALUES = 0.9, 5


class HeldOut:
    """The test rows that have their predictors and response, with their regions."""

    def __init__(
        self, fit: Fit, test: Any, back_transform: bool = False, level: Level | None = None
    ) -> None:
        self.fit, self.table = fit, Table(test, "test")
        self.batch: NewRows = fit.encoder.encode(self.table)
        y = answers.observed(fit, self.table, self.batch)[self.batch.complete]
        self.answered = ~np.isnan(y)
        self.y = y[self.answered]
        if not len(self.y):
            raise ConformalError(
                f"test has {counted(len(self.table), 'row')}, and none with both the response "
                "and the predictors. Pass complete rows that the fit has not seen."
            )
        self.positions = np.arange(len(self.table))[self.batch.complete][self.answered]
        level = level or fit.level
        inverse = answers.inverse_for(fit, back_transform, self.batch.answered)
        table, self.messages = answers.intervals(fit, self.batch, fit.shape, level, inverse)
        self.centres, lower, upper = table.to_numpy()[self.positions].T
        #: What the outcomes measure: the left side of the formula, or its column.
        self.scale = fit.spec.response.name if inverse is None else inverse.column
        y = self.y if inverse is None else self.column(inverse.column).values
        shape = fit.shape
        if inverse is not None and inverse.decreasing and shape in answers._MIRROR:
            shape = shape if answers._can_mirror(fit, shape) else answers._MIRROR[shape]
        clusters, masses = self._clusters(), self.batch.sampling_weights
        if clusters is not None:
            masses = cluster_masses(clusters)
        elif masses is not None:
            masses = masses[self.answered]
        self.outcomes = Outcomes(y, lower, upper, shape, float(level.alpha), masses, clusters)

    def _clusters(self) -> Ints | None:
        variable = self.fit.spec.roles.cluster
        if variable is None:
            return None
        if not all(map(self.table.find, variable.node.columns())):
            self.messages.append(
                f"test lacks cluster={variable.name!r}, so each row counts as its own cluster. "
                "If rows share a cluster, the coverage is less certain than shown: add the column."
            )
            return None
        column = Evaluator(variable)(self.table).take(self.positions)
        return cells.levels({variable.name: column}).as_clusters()

    def column(self, name: str) -> Column:
        return read_like(self.table, name, self.fit.design.table[name]).take(self.positions)

    def groups(self, by: Any) -> Cells | None:
        return cells.of_groups(self.fit, by, self.table, self.positions)

    def predictor(self, name: str) -> Cells:
        return cells.of_predictor(self.fit.design, name, self.column(name))

    def predictors(self) -> Iterator[Cells]:
        return map(self.predictor, self.fit.spec.predictor_columns)

    def repeats_training(self) -> bool:
        """Whether the test rows are, by label and response, mostly the training rows again."""
        design, index = self.fit.design, self.table.index[self.positions]
        if not design.index.is_unique or len(np.unique(self.y[:1000])) < _FEWEST_VALUES:
            return False
        place = design.index.get_indexer(index) if index.nlevels == design.index.nlevels else None
        if place is None:
            return False
        return bool(np.mean((place >= 0) & (design.y[place] == self.y)) > _MATCHING)
