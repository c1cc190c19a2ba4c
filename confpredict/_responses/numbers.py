"""Responses that are one number: as fitted, out of some trials, or transformed back."""

from functools import cached_property, reduce
from typing import Any, cast

import numpy as np

from .._arrays import Floats, Mask, Rows, Selector, Shape, consecutive
from .._design.design import Design
from .._design.new_rows import NewRows
from .._families.dispersion import zero_is_likeliest
from .._families.support import Support
from .._formula.inverse import Inverse, inverse_of
from .._formula.new_columns import read_like
from .._formula.terms import Variable
from .._frames.columns import Column, numbers, quantile_position
from .._frames.table import Table
from .._scores.scores import NumberScores, Pieces, Scores
from .interface import Response
from .intervals import Intervals


class Number(Response):
    """A fully observed number, whose regions are intervals.

    They are clipped to `support`, that of family=. Split(family) has only a `model_family`.
    """

    def __init__(self, design: Design, support: Support | None, model_family: Any) -> None:
        super().__init__(design)
        self._support = support
        self._model_family = model_family
        self._model_support = Support.of(model_family)
        self.is_whole = support is not None and support.whole

    def read(self, new: NewRows) -> Floats:
        y = self.design.encoder.response(new.table)
        if self._support is not None:
            index = new.index[new.complete]
            self._support.check(self.name, new.rows, y[new.complete], index, new.table.argument)
        return y

    def possible(self, rows: Rows, y: Floats) -> Mask:
        return ~np.isnan(y) if self._support is None else self._support.holds(rows, y)

    def everything(self, rows: Rows, shape: Shape, unanswerable: Mask) -> Intervals:
        centres, lower, upper = np.repeat([[np.nan], [-np.inf], [np.inf]], len(rows), axis=1)
        if self._support is not None:
            lower, upper = self._support.clipped(lower, upper, self._support.most(rows))
        elif self._model_support is not None and unanswerable.any():
            # Split(family) clips no interval, but all that its family allows is still a range.
            lower[unanswerable] = 0.0
            upper[unanswerable] = self._model_support.most(rows.take(unanswerable))
        return Intervals(centres, lower, upper, shape)

    def regions(
        self, sides: list[Scores], rows: Rows, needed: Floats, shape: Shape, with_gaps: bool
    ) -> Intervals:
        with_ends = cast(list[NumberScores], sides)
        centres = sides[-1].centre(rows)
        searched = [self._pieces(with_ends, rows, needed)] if with_gaps else []
        if searched:
            lower, upper = searched[0].hull(len(rows))
        else:
            of_sides = [scores.ends(rows, needed) for scores in with_ends]
            lower = of_sides[0][0]
            upper = of_sides[-1][1]
        if shape == "two-sided" and self._model_support is not None:
            # With a long tail, 0 scores almost alike at every mean, and can just miss the cutoff.
            at_zero = zero_is_likeliest(self._model_family, centres, self.design.y)
            if searched:  # the pieces stay exact, so with none there is nothing to extend
                at_zero &= lower <= upper
            lower = np.where(at_zero, np.fmin(lower, 0.0), lower)
            upper = np.where(at_zero, np.fmax(upper, 0.0), upper)
        if self._support is not None:
            lower, upper = self._support.clipped(lower, upper, self._support.most(rows))
        holds_some = (lower <= upper) & (lower < np.inf) & (upper > -np.inf)
        lower, upper = np.where(holds_some, [lower, upper], np.nan)
        return Intervals(centres, lower, upper, shape, searched)

    def _pieces(self, sides: list[NumberScores], rows: Rows, needed: Floats) -> Pieces:
        """The intervals that the sides' regions and the support have in common."""
        pieces = reduce(_intersection, [scores.pieces(rows, needed) for scores in sides])
        if self._support is None:
            return pieces
        most = np.broadcast_to(self._support.most(rows), len(rows))[pieces.row]
        lower, upper = self._support.clipped(pieces.lower, pieces.upper, most)
        return Pieces.not_empty(pieces.row, lower, upper)

    def on_its_own_scale(self) -> Response:
        is_column = self.design.spec.response.node.bare().kind == "column"
        return self if is_column else TransformedBack(self)


class Successes(Number):
    """cbind(successes, failures): a count out of trials that every new row must give."""

    @property
    def _trials(self) -> Variable:
        assert self.design.spec.roles.trials is not None
        return self.design.spec.roles.trials

    def check_takes_trials(self) -> None:
        return None

    def drawn(self, values: Floats, new: NewRows) -> Floats:
        """Proportions, which can be compared."""
        return values / new.placed(_trials_of(new.rows))

    @property
    def axis_name(self) -> str:
        trials = self._trials
        divisor = trials.name if trials.node.kind == "column" else f"({trials.name})"
        return f"{self.name} / {divisor}"

    def typical_inputs(self, within: Selector) -> dict[str, Column]:
        """The counts of one row. Their medians need not add up to a usual number of trials."""
        position = quantile_position(numbers(_trials_of(self.design.rows)[within]), 0.5)
        names = self._trials.node.columns()
        return {
            name: self.design.column(name).take(within).take(np.array([position])) for name in names
        }

    def shown_inputs(self, held: dict[str, Column], new: NewRows) -> dict[str, Column]:
        """The two counts are shown as one number of trials."""
        counts = set(self._trials.node.columns()) - set(self.design.spec.predictor_columns)
        shown = {name: column for name, column in held.items() if name not in counts}
        trials = _trials_of(new.rows)
        if np.ptp(trials) == 0:
            shown[self._trials.name] = numbers(trials[:1])
        return shown


class TransformedBack(Number):
    """A transformed left side, such as log(y), reported on the scale of its column."""

    def __init__(self, fitted: Number) -> None:
        super().__init__(fitted.design, None, None)
        self._fitted = fitted

    @cached_property
    def name(self) -> str:
        return self.inverse_at(self._training.take(slice(1))).column

    @cached_property
    def _training(self) -> Table:
        return self.design.table.take(self.design.kept)

    def read(self, new: NewRows) -> Floats:
        return read_like(new.table, self.name, self.design.table[self.name]).values

    @property
    def as_fitted(self) -> Response:
        return self._fitted

    def on_its_own_scale(self) -> Response:
        return self

    def inverse_at(self, rows: Table) -> Inverse:
        design = self.design
        evaluator = design.encoder.variables.evaluators[design.spec.response]
        return inverse_of(evaluator, self._training, rows)

    @property
    def other_columns(self) -> list[str]:
        return self.design.spec.response.node.columns()[1:]  # t in log(y / t)


def _trials_of(rows: Rows) -> Floats:
    assert rows.trials is not None
    return rows.trials


def _intersection(first: Pieces, second: Pieces) -> Pieces:
    """What two sets of regions share: each piece of one, cut by each of the other's in its row."""
    starts = np.searchsorted(second.row, first.row, "left")
    counts = np.searchsorted(second.row, first.row, "right") - starts
    i = np.repeat(np.arange(len(counts)), counts)
    j = consecutive(starts, counts)
    lower = np.maximum(first.lower[i], second.lower[j])
    upper = np.minimum(first.upper[i], second.upper[j])
    return Pieces.not_empty(first.row[i], lower, upper)
