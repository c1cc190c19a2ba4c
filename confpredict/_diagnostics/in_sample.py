"""What the training scores alone can show: structure that coverage on average would hide."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from .._arrays import Floats, Ints, positions_by_code, selector
from .._calibrated import Calibrated
from .._formula.columns import Column, numbers
from .._formula.formula import group_columns
from .._methods.least_squares import FittedLeastSquares
from .._numerics.linear import LinearFit
from . import cells
from .cells import Cells
from .structure import Evidence, Structure

FITTED, ORDER = "the fitted value", "row order"
FEWEST_ROWS = 12
_SMALLEST_CELL = 3
_MOST_CELLS = 50
_RANK_BINS = 32
_LISTED = 5


@dataclass(frozen=True)
class Check:
    """`kind` is level, curve, spread, trend or serial; `cell` is set for a group's check."""

    kind: str
    against: str
    evidence: Evidence
    cell: str | None = None
    tries: int = 1  # how many cells this was the worst of


class InSample:
    """The training rows that have scores."""

    def __init__(self, model: Calibrated) -> None:
        self.model, self.design = model, model.design
        self.scored = model.fitted.scored
        self.which = selector(np.bincount(self.scored, minlength=len(self.design.y)) > 0)
        self.rows = self.design.rows.take(self.which)
        self.index, self.y = self.design.index[self.which], self.design.y[self.which]
        self.strata = None if self.design.groups is None else self.design.groups[self.which]
        self.scores = model.fitted.residuals()

    @cached_property
    def fit(self) -> Floats:
        if self.model.method._searches:  # a grid for each row would cost n squared
            return LinearFit(self.rows, self.y).predict(self.rows)
        side: Any = "upper" if self.model.built_as == "equal-tailed" else self.model.built_as
        paired = self.model.built_as == "equal-tailed"
        if self.strata is None:
            return self.model.regions.scores(side, 0, paired).centre(self.rows)
        fit = np.empty(len(self.y))
        for group, members in positions_by_code(self.strata).items():
            scores = self.model.regions.scores(side, group, paired)
            fit[members] = scores.centre(self.rows.take(members))
        return fit

    @cached_property
    def plausibility(self) -> Floats:
        return self.model.regions.own_plausibility(self.model.shape)

    @cached_property
    def leverages(self) -> Floats:
        """Of every training row, in the least-squares fit to the design."""
        fitted = self.model.fitted
        if isinstance(fitted, FittedLeastSquares):
            return fitted.leverages
        return LinearFit(self.design.rows, self.design.y).influence[1]

    def column(self, name: str) -> Column:
        return self.design.column(name).take(self.which)

    def groups(self, by: Any) -> Cells | None:
        names = group_columns(by, self.design.table) or self.model.formula.by
        return cells.levels({name: self.column(name) for name in names}) if names else None

    def least_plausible(self) -> pd.DataFrame:
        worst = _smallest(self.plausibility)
        columns = {"response": self.y, "fit": self.fit, "plausibility": self.plausibility}
        return pd.DataFrame({k: values[worst] for k, values in columns.items()}, self.index[worst])

    def high_leverage(self) -> pd.DataFrame:
        """The highest few of the rows above three times the mean, or above a half."""
        leverages, highest = self.leverages, _smallest(-self.leverages)
        high = highest[leverages[highest] > min(3 * leverages.mean(), max(0.5, leverages.mean()))]
        columns = {
            "leverage": leverages[high],
            "times the mean": leverages[high] / (leverages.mean() or 1),
        }
        return pd.DataFrame(columns, self.design.index[high])

    def checks(self, by: Any) -> list[Check]:
        """Empty when there are too few rows, or nothing but rounding error, to check."""
        groups = self.groups(by)
        usable = selector(np.isfinite(self.scores) & np.isfinite(self.fit))
        scores = self.scores[usable]
        rounding = self.model.fitted.rounding
        if len(scores) < FEWEST_ROWS or np.ptp(scores) <= rounding:
            return []
        strata = None if self.strata is None else self.strata[usable]
        error = self.model.fitted.spread_error
        structure = Structure(scores, self._columns(usable), strata, error)
        if structure.freedom < FEWEST_ROWS - 2:
            return []
        return list(self._checks(structure, usable, groups))

    def _columns(self, usable: Any) -> Floats:
        rows = self.rows.take(usable)
        parts = [np.ones(len(rows))]
        if rows.weights is None:
            parts.append(rows.predictors)
        else:
            parts.append(rows.x * np.sqrt(rows.weights)[:, None])
        if not isinstance(self.model.fitted, FittedLeastSquares):
            parts.append(self.fit[usable])
        if self.strata is not None:
            largest = np.argsort(-np.bincount(self.strata), kind="stable")[:_MOST_CELLS]
            parts.append(self.strata[usable][:, None] == largest)
        return np.column_stack(parts)

    def _fit_has_signal(self, usable: Any) -> bool:
        """A fit to pure noise is a function of the scores, and would seem to explain them."""
        fit, width = self.fit[usable], self.rows.x.shape[1]
        clear = len(fit) * fit.var() > (15 + 5 * width) * (self.y[usable] - fit).var()
        return bool(clear) or not self.model.fitted.estimated

    def _checks(self, structure: Structure, usable: Any, groups: Cells | None) -> Iterator[Check]:
        formula, estimated = self.model.formula, self.model.fitted.estimated
        numeric, factors = {}, {}
        for name in formula.predictor_columns:
            column = self.column(name)
            if self.design.is_factor(name):
                factors[name] = cells.levels({name: column})
            else:
                numeric[name] = column
        if groups is not None:
            factors[groups.name] = groups
        candidates = list(numeric.items())
        if len(formula.predictor_columns) > 1 and self._fit_has_signal(usable):
            candidates.insert(0, (FITTED, numbers(self.fit)))
        for name, column in candidates:
            ranks = _ranks(column.take(usable))
            if not estimated:
                yield from _tested("level", name, structure.level(ranks))
            yield from _tested("curve", name, structure.shift(ranks * ranks))
            yield from _tested("spread", name, structure.fan(ranks))
        for cut in factors.values():
            in_model = cut.name in formula.predictor_columns
            shift = structure.level if in_model and not estimated else structure.shift
            for kind, test in (("level", shift), ("spread", structure.fan)):
                yield from _worst_cell(kind, cut, cut.codes[usable], test)
        order = np.linspace(-1, 1, structure.n)
        yield from _tested("trend", ORDER, structure.shift(order))
        yield from _tested("spread", ORDER, structure.fan(order))
        yield from _tested("serial", ORDER, structure.serial())


def _tested(kind: str, against: str, evidence: Evidence | None) -> list[Check]:
    return [] if evidence is None else [Check(kind, against, evidence)]


def _worst_cell(kind: str, cut: Cells, codes: Ints, test: Any) -> Iterator[Check]:
    """Each of the larger cells against all other rows."""
    sizes = np.bincount(codes + 1, minlength=len(cut.labels) + 1)[1:]
    largest = [
        c for c in np.argsort(-sizes, kind="stable")[:_MOST_CELLS] if sizes[c] >= _SMALLEST_CELL
    ]
    if len(cut.labels) == 2:
        largest = largest[1:]  # the second cell's test is the first's
    found = [(test((codes == code).astype(float)), code) for code in largest]
    found = [(evidence, code) for evidence, code in found if evidence is not None]
    if found:
        evidence, code = min(found, key=lambda pair: (pair[0].p_value, -abs(pair[0].effect)))
        yield Check(kind, cut.name, evidence, cut.labels[code], len(found))


def _ranks(column: Column) -> Floats:
    """Coarse mid-ranks between -1 and 1, so that no row has much weight."""
    cut = cells.bins("", column, _RANK_BINS)
    sizes = cut.sizes
    middles = (2 * np.cumsum(sizes) - sizes) / max(1, sizes.sum()) - 1
    return np.append(middles, 0.0)[cut.codes]


def _smallest(values: Floats) -> Ints:
    place = min(_LISTED, len(values)) - 1
    near = np.flatnonzero(values <= np.partition(values, place)[place])
    return near[np.argsort(values[near], kind="stable")[:_LISTED]]
