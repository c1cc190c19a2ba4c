"""Rows that the fit has not seen, with their regions and the cells that they fall in."""

from dataclasses import replace
from typing import Any

import numpy as np

from .._arrays import Ints
from .._calibration.levels import Level
from .._design.new_rows import NewRows
from .._errors import ConformalError, counted
from .._fit.fit import Fit
from .._formula.evaluate import Evaluator
from .._formula.new_columns import read_like
from .._frames.columns import Column
from .._frames.table import Table
from . import cells
from .cells import Cells
from .outcomes import judge
from .proportions import cluster_masses

# Test rows are the training rows when this share of them match by label and response. A response
# with fewer values than this would match by chance, so labels must match in their predictors too.
_MATCHING = 0.9
_FEWEST_VALUES = 5


class HeldOut:
    """The test rows that have their predictors and response, with their regions.

    `has_response` marks, among the complete rows of `new`, those that have a response, and
    `positions` are their places in `table`. `y` and `outcomes` have an entry for each. `y` is on
    the scale of the left side, and `outcomes` on that of `fit.response`.
    """

    def __init__(self, fit: Fit, test: Any, level: Level | None = None) -> None:
        self.fit = fit
        self.table = Table(test, "test")
        self.new: NewRows = fit.encoder.encode(self.table)
        y = fit.response.as_fitted.read(self.new)[self.new.complete]
        self.has_response = ~np.isnan(y)
        self.y = y[self.has_response]
        if not len(self.y):
            raise ConformalError(
                f"test has {counted(len(self.table), 'row')}, and none with both the response "
                "and the predictors. Pass complete rows that the fit has not seen."
            )
        self.positions = np.arange(len(self.table))[self.new.complete][self.has_response]
        outcomes, self.messages = judge(fit, self.new, fit.shape, level or fit.level)
        clusters = self._clusters()
        masses = None
        if clusters is not None:
            masses = cluster_masses(clusters)
        elif self.new.sampling_weights is not None:
            masses = self.new.sampling_weights[self.has_response]
        self.outcomes = replace(outcomes.take(self.positions), masses=masses, clusters=clusters)

    def _clusters(self) -> Ints | None:
        """Each row's cluster. If the test rows lack the column, this adds to `messages`."""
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

    def repeats_training(self) -> bool:
        """Whether the test rows are, by label and response, mostly the training rows again."""
        design = self.fit.design
        index = self.table.index[self.positions]
        is_few = len(np.unique(self.y[:1000])) < _FEWEST_VALUES
        if not design.index.is_unique or (is_few and not design.spec.labels):
            return False
        if index.nlevels != design.index.nlevels:
            return False
        places = design.index.get_indexer(index)
        matches = (places >= 0) & (design.y[places] == self.y)
        if design.spec.labels:
            matches &= np.isclose(design.rows.x[places], self.new.rows.x[self.has_response]).all(1)
        return bool(np.mean(matches) > _MATCHING)
