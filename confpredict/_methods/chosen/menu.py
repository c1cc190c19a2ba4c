"""The menu: every candidate of a call, by formula, power, terms' options, penalty and variance.

Candidates are numbered in that order, which is the order of ties.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..._arrays import ALL, Floats, Ints, Rows, Selector, positions_by_code
from ..._design.layout import Layout
from ..._design.sample import Sample
from ..._errors import ConformalError, rows_named
from ..._terms.positions import PositionFinder, Positions
from ..._terms.term import Term
from . import anchors, size
from .scales import Scales
from .spreads import Spreads
from .variants import Variant, options_of

# In place of a formula's position, for the columns of spread=.
SPREAD = -1
# In lengths of its span. The fits' rounding grows with the square of this.
_FARTHEST = 1e4


class Setting(NamedTuple):
    """All that the fits to the training rows need to know about a new row."""

    positions: tuple[Positions, ...]
    penalty_unit: float


class Menu:
    """The candidates of one call, and the `Setting` that each new row gives them.

    A menu that will score none of its own rows is given its `knots`, and has no anchors. With
    `least_variance`, the criterion knows that sigma**2 is not below it.
    """

    def __init__(
        self, sample: Sample, knots: Selector | None = None, least_variance: float = 0.0
    ) -> None:
        self.sample = sample
        self.least_variance = least_variance
        self.n = len(sample.y)
        self.spreads = Spreads([column.bends for column in sample.spread])
        #: The positions of the training rows that are fitted but not scored.
        self.anchors = np.arange(0)
        if knots is None:
            if any(layout.kernels for layout in sample.layouts):
                self.anchors = sample.remembered("anchors", lambda: anchors.anchors_of(self.n))
            knots = ALL if anchors.has_whole_kernel(self.n) else self.anchors
        #: The positions of the others.
        self.scored = np.delete(np.arange(self.n), self.anchors)
        self.whole_kernel = knots is ALL
        #: The rows whose kernel functions span a surface's columns.
        self.knots = sample.rows.take(knots)
        self.variants: list[Variant] = []
        self.size = 0
        for formula, layout in enumerate(sample.layouts):
            self._add(formula, layout)
        #: About how many numbers the fits for one setting keep.
        self.numbers = size.checked_numbers(self.variants, self.n, len(sample.spread_names))
        self.spare_numbers = size.spare_numbers(self.numbers)
        self.numbers_for_a_row = sum(v.n_variances * v.numbers_for_a_row for v in self.variants)
        self.keeps_rows = size.keeps_rows(self.n, self.numbers_for_a_row)

        powers = sorted({power for layout in sample.layouts for power in layout.powers})
        self.scales = Scales(powers, sample.shift, sample.y)
        z = sample.y + sample.shift
        self.median = float(np.median(z))
        self.sum_of_logs = float(self.scales.logs(z).sum())
        self.range_of_logs = self.scales.logs(np.array([z.min(), z.max()]))

        self._learn_positions(sample.rows.take(self.anchors if len(self.anchors) else ALL))
        self._check_slopes()

    def dof(self, rank: Floats | int) -> Floats:
        """n - p for fits of some rank, held at the 2 that a candidate needs to score a row."""
        return np.maximum(self.n - rank, 2)

    def forget_rows(self) -> None:
        """Drop all that is as long as the rows. Its fits can then only predict other rows."""
        self.scored = np.arange(0)
        self.knots = self.knots.take(self.scored)
        self.sample = replace(self.sample, rows=self.knots, y=np.empty(0), index=None)
        self._finders: list[PositionFinder] = []
        self._sorted_weights: Floats | None = None

    def _add(self, formula: int, layout: Layout) -> None:
        """Number one formula's candidates."""
        variants: dict[tuple, Variant] = {}
        for power in layout.powers:
            for options in options_of(layout, layout.transformed or power != 1):
                fresh = Variant(formula, layout, options, len(self.spreads), len(self.knots))
                variant = variants.setdefault(tuple(options.items()), fresh)
                variant.powers.append(power)
                variant.firsts.append(self.size)
                self.size += len(variant.penalties) * variant.n_variances
        self.variants += variants.values()

    def _learn_positions(self, rows: Rows) -> None:
        """Set what is needed to find the `Setting` of these rows with any one more."""
        layouts = self.sample.layouts
        terms: list[list[Term]] = [
            [*each.penalized, *each.kernels, *each.grouped] for each in layouts
        ]
        sources = (
            (formula, column)
            for formula, own in enumerate(terms)
            for term in own
            for column in term.columns
        )
        self._sources = list(dict.fromkeys(sources))
        self._sources += [(SPREAD, column) for column in range(len(self.sample.spread_names))]
        self._finders = [PositionFinder(x) for x in self._columns(rows)]
        weights = rows.weights if any(terms) else None
        self._sorted_weights = None if weights is None else np.sort(weights)
        unit = 1.0 if weights is None else float(_nearest_power_of_ten(np.median(weights)))
        #: The setting of these rows alone, and of nearly every new row.
        self.usual = Setting(tuple(finder.own for finder in self._finders), unit)

    def _check_slopes(self) -> None:
        """Refuse a random slope with a value so far out that the fits would lose their digits."""
        for formula, layout in enumerate(self.sample.layouts):
            rows = self.sample.rows.of_formula(formula)
            for term in layout.grouped:
                sizes = np.abs(term.values(rows, self.positions(self.usual, formula)))
                if sizes.max() > _FARTHEST:
                    effect, row = np.unravel_index(sizes.argmax(), sizes.shape)
                    value = rows.column(term.columns[effect - 1])[row]
                    where = rows_named(self.sample.index[[row]])
                    raise ConformalError(
                        f"{term.effects[effect]} is {value:g} in {where} of data, which is "
                        f"{sizes.max():.0e} times as far out as its other values reach. A random "
                        "slope cannot be fitted to that. Correct the value, or take a logarithm."
                    )

    def _columns(self, rows: Rows) -> Iterator[Floats]:
        """The columns that have positions."""
        for formula, column in self._sources:
            if formula == SPREAD:
                assert rows.spread is not None
                yield rows.spread[:, column]
            else:
                yield rows.of_formula(formula).column(column)

    def positions(self, setting: Setting, formula: int) -> dict[int, Positions]:
        """The positions of one formula's design columns, or of those of `SPREAD`."""
        pairs = zip(self._sources, setting.positions, strict=True)
        return {column: positions for (owner, column), positions in pairs if owner == formula}

    def settings(self, rows: Rows) -> Iterator[tuple[Setting, Ints]]:
        """Each setting that some of the new rows imply, with those rows. The usual one is last."""
        if len(self.anchors):
            if len(rows):
                yield self.usual, np.arange(len(rows))
            return
        columns = zip(self._finders, self._columns(rows), strict=True)
        keys = np.column_stack([*(each.with_each(x) for each, x in columns), self._units(rows)])
        usual = (keys == np.append(self.usual.positions, self.usual.penalty_unit)).all(axis=1)
        others = np.flatnonzero(~usual)
        distinct, codes = np.unique(keys[others], axis=0, return_inverse=True)
        del keys
        for code, members in positions_by_code(codes.ravel()).items():
            positions = tuple(map(Positions._make, distinct[code, :-1].reshape(-1, 3).tolist()))
            yield Setting(positions, float(distinct[code, -1])), others[members]
        if usual.any():
            yield self.usual, np.flatnonzero(usual)

    def _units(self, rows: Rows) -> Floats:
        """The penalties' unit, from the median weight of the training rows and each new row."""
        ordered = self._sorted_weights
        if ordered is None:
            return np.ones(len(rows))
        new = np.ones(len(rows)) if rows.weights is None else rows.weights
        middle = [
            np.clip(new, ordered[j - 1] if j else 0.0, ordered[j] if j < self.n else np.inf)
            for j in (self.n // 2, (self.n + 1) // 2)
        ]
        return _nearest_power_of_ten((middle[0] + middle[1]) / 2)


def _nearest_power_of_ten(x: Floats) -> Floats:
    return 10.0 ** np.floor(np.log10(x) + 0.5)
