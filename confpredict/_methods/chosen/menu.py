"""What competes: each formula's powers, its terms' options, penalties and variances.

Candidates are numbered in that order, which is the order of ties.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import product
from typing import NamedTuple

import numpy as np

from ..._arrays import Floats, Ints, Rows, positions_by_code
from ..._design.layout import Layout
from ..._design.sample import Sample
from ..._errors import ConformalError
from ..._terms.positions import PositionFinder, Positions
from ..._terms.term import Options
from .scales import Scales

PENALTIES = (np.inf, *(10 ** (k / 2) for k in range(10, -5, -1)))
GROWTHS = tuple(sign * a for a in (0.5, 1.0, 1.5, 2.0, 3.0) for sign in (1, -1))

# One fit of a menu may take this many operations (some minutes), and keep this many numbers.
_MOST_OPERATIONS = 1e13
_MOST_NUMBERS = 5e8
# In place of a formula's position, for the columns of spread=.
SPREAD = -1


class Setting(NamedTuple):
    """All that the fits to the training rows need to know about a new row."""

    positions: tuple[Positions, ...]
    penalty_unit: float


@dataclass
class Variant:
    """One formula with one option for each choice of its terms, which fixes its columns."""

    formula: int  # its position in the list
    layout: Layout
    options: Options
    penalties: Floats
    powers: list[float] = field(default_factory=list)
    #: For each power, the numbers of its candidates: (n_variances, n_penalties).
    candidates: list[Ints] = field(default_factory=list)

    @property
    def width(self) -> int:
        """The most columns that it can have, free and penalized."""
        return len(self.layout.names) + sum(term.n_penalized for term in self.layout.penalized)


class Menu:
    """The candidates of one call, and the `Setting` that each new row gives them."""

    def __init__(self, sample: Sample) -> None:
        self.sample = sample
        self.n = len(sample.y)
        #: Each variance's a for each column of spread=, in log v = 2 a u: (n_variances, n_spread).
        self.growths = _growths(len(sample.spread_names))
        self.variants: list[Variant] = []
        self.size = 0
        for formula, layout in enumerate(sample.layouts):
            self._add(formula, layout)
        #: About how many numbers the fits for one setting keep.
        self.numbers = self._checked_size()

        powers = sorted({power for layout in sample.layouts for power in layout.powers})
        # A plain y has no shift, and all other left sides share one.
        shift = max((layout.shift for layout in sample.layouts), key=abs)
        self.scales = Scales(powers, shift, sample.y)
        z = sample.y + shift
        self.median = float(np.median(z))
        self.sum_of_logs = float(self.scales.logs(z).sum())
        self.range_of_logs = self.scales.logs(np.array([z.min(), z.max()]))

        self._sources = [
            (formula, column)
            for formula, layout in enumerate(sample.layouts)
            for term in layout.penalized
            for column in term.columns
        ]
        weights = sample.rows.weights if self._sources else None
        self._sorted_weights = None if weights is None else np.sort(weights)
        self._sources += [(SPREAD, column) for column in range(len(sample.spread_names))]
        self._finders = [PositionFinder(x) for x in self._columns(sample.rows)]
        unit = 1.0 if weights is None else float(_nearest_power_of_ten(np.median(weights)))
        #: The setting of the training rows alone, and of nearly every new row.
        self.usual = Setting(tuple(finder.own for finder in self._finders), unit)

    def _add(self, formula: int, layout: Layout) -> None:
        """Number one formula's candidates."""
        penalties = np.array(PENALTIES if layout.penalized else PENALTIES[:1])
        variants: dict[tuple, Variant] = {}
        for power in layout.powers:
            transformed = layout.transformed or power != 1
            choices = {k: v for t in layout.penalized for k, v in t.choices(transformed).items()}
            for taken in product(*choices.values()):
                options = dict(zip(choices, taken, strict=True))
                variant = variants.setdefault(taken, Variant(formula, layout, options, penalties))
                numbers = self.size + np.arange(len(penalties) * len(self.growths))
                variant.powers.append(power)
                variant.candidates.append(numbers.reshape(len(penalties), -1).T)
                self.size += len(numbers)
        self.variants += variants.values()

    def _checked_size(self) -> float:
        operations = numbers = 0.0
        for variant in self.variants:
            width = variant.width
            # Each variance takes a cross-product and an eigendecomposition.
            operations += len(self.growths) * (self.n * width**2 / 2 + 20 * width**3)
            numbers += len(self.growths) * 2 * width**2 + np.size(variant.candidates) * width
        if operations > _MOST_OPERATIONS or numbers > _MOST_NUMBERS:
            layouts = self.sample.layouts
            raise ConformalError(
                f"The menu is too large: {self.size:,} candidates, from {len(layouts)} "
                f"formula(s), up to {max(len(each.penalized) for each in layouts)} smooth(s) and "
                f"{len(self.sample.spread_names)} "
                f"column(s) in spread=. On {self.n:,} rows one fit of them needs about "
                f"{operations:.0e} operations and {8 * numbers / 1e9:.1f} GB, and the limits are "
                f"{_MOST_OPERATIONS:.0e} and {8 * _MOST_NUMBERS / 1e9:.0f} GB. Name fewer columns "
                "in spread=, put s() around fewer terms, or list fewer formulas."
            )
        return numbers

    def _columns(self, rows: Rows) -> Iterator[Floats]:
        """The columns that have positions."""
        for formula, column in self._sources:
            x = rows.spread if formula == SPREAD else rows.of_formula(formula).x
            assert x is not None
            yield x[:, column]

    def positions(self, setting: Setting, formula: int) -> dict[int, Positions]:
        """The positions of one formula's design columns, or of those of `SPREAD`."""
        pairs = zip(self._sources, setting.positions, strict=True)
        return {column: positions for (owner, column), positions in pairs if owner == formula}

    def settings(self, rows: Rows) -> Iterator[tuple[Setting, Ints]]:
        """Each setting that some of the new rows imply, with those rows. The usual one is last."""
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


def _growths(n_spread: int) -> Floats:
    """A row of zeros, then each of `GROWTHS` in each column alone."""
    return np.vstack([np.zeros(n_spread), np.kron(np.eye(n_spread), np.c_[list(GROWTHS)])])


def _nearest_power_of_ten(x: Floats) -> Floats:
    return 10.0 ** np.floor(np.log10(x) + 0.5)
