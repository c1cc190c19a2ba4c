"""What competes: each formula's powers, tails, penalties and variances, in the order of ties."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..._arrays import Floats, Ints, Rows, positions_by_code
from ..._design.layout import Layout
from ..._design.sample import Sample
from ..._errors import ConformalError
from ..._terms.splines import PENALIZED, Extremes, Span
from .scales import Scales

PENALTIES = (np.inf, *(10 ** (k / 2) for k in range(10, -5, -1)))
GROWTHS = tuple(sign * a for a in (0.5, 1.0, 1.5, 2.0, 3.0) for sign in (1, -1))
#: How far beyond its span a smooth goes on straight, in span widths. Under a transform an endless
#: straight tail would grow like a power, or exponentially.
LEVEL, STRAIGHT, STRAIGHT_IF_TRANSFORMED = 0.0, np.inf, 0.25

# One fit of a menu may take this many operations (some minutes), and keep this many numbers.
_MOST_OPERATIONS, _MOST_NUMBERS = 1e13, 5e8


class Variance(NamedTuple):
    """v = exp(2 a u), where u is a row's position in the span of one column of `spread`."""

    column: int = 0
    a: float = 0.0

    def logarithm(self, rows: Rows, spans: tuple[Span, ...]) -> Floats:
        if not self.a or rows.spread is None:
            return np.zeros(len(rows))
        return 2 * self.a * spans[self.column].position(rows.spread[:, self.column])


class Setting(NamedTuple):
    """All that the fits to the training rows need to know about a new row."""

    smooths: tuple[tuple[Span, ...], ...]  # for each formula
    spread: tuple[Span, ...]
    penalty_unit: float


class Entry:
    """One formula's part of the menu."""

    def __init__(self, position: int, layout: Layout, variances: int, first: int) -> None:
        self.position, self.layout = position, layout
        self.penalties = np.array(PENALTIES if layout.smooths else PENALTIES[:1])
        shape = (len(layout.powers), 2 if layout.smooths else 1, len(self.penalties), variances)
        numbers = first + np.arange(np.prod(shape)).reshape(shape)
        self.size = numbers.size
        #: For each tail, its powers and their candidates' numbers, by penalty and variance.
        self.tails: dict[float, dict[float, Ints]] = {}
        for power, own in zip(layout.powers, numbers, strict=True):
            straight = (
                STRAIGHT if power == 1 and not layout.transformed else STRAIGHT_IF_TRANSFORMED
            )
            for tail, candidates in zip((LEVEL, straight), own, strict=False):
                self.tails.setdefault(tail, {})[power] = candidates

    def rows(self, rows: Rows) -> Rows:
        """The rows as this formula sees them."""
        own = rows.of_formula(self.position)
        return Rows(
            own.x,
            own.intercept,
            own.offset,
            rows.weights,
            spread=rows.spread,
            resolution=own.resolution,
        )


class Menu:
    def __init__(self, sample: Sample) -> None:
        self.sample, self.n = sample, len(sample.y)
        columns = range(len(sample.spread_names))
        self.variances = [Variance(), *(Variance(j, a) for j in columns for a in GROWTHS)]
        self.entries: list[Entry] = []
        self.size = 0
        for position, layout in enumerate(sample.layouts):
            self.entries.append(Entry(position, layout, len(self.variances), self.size))
            self.size += self.entries[-1].size
        #: About how many numbers the fits for one setting keep.
        self.numbers = self._checked_size()

        powers = sorted({power for layout in sample.layouts for power in layout.powers})
        # A plain y has no shift, and all other left sides share one.
        shift = max((layout.shift for layout in sample.layouts), key=abs)
        self.scales = Scales(powers, shift, sample.y)
        z = sample.y + self.scales.shift
        self.median = float(np.median(z))
        self.sum_of_logs = float(np.log(z).sum()) if self.scales.positive else 0.0
        self._extremes = [Extremes(column) for column in self._spanned(sample.rows)]
        weights = sample.rows.weights
        self._sorted_weights = None if weights is None else np.sort(weights)
        unit = 1.0 if weights is None else _nearest_power_of_ten(np.median(weights))
        self._usual = np.array([*(end for each in self._extremes for end in each.span), unit])
        #: The setting of the training rows alone, and of nearly every new row.
        self.usual = self._setting(self._usual)

    def _checked_size(self) -> float:
        operations = numbers = 0.0
        for entry in self.entries:
            penalized = PENALIZED * len(entry.layout.smooths)
            width = penalized + len(entry.layout.names)
            designs = len(entry.tails) * len(self.variances)
            # A cross-product for each variance, and an eigendecomposition for each design.
            operations += len(self.variances) * self.n * width**2 + designs * 20 * width**3
            numbers += designs * 2 * width**2 + entry.size * penalized
        if operations > _MOST_OPERATIONS or numbers > _MOST_NUMBERS:
            smooths = max(len(entry.layout.smooths) for entry in self.entries)
            raise ConformalError(
                f"The menu is too large: {self.size:,} candidates, from {len(self.entries)} "
                f"formula(s), up to {smooths} smooth(s) and {len(self.sample.spread_names)} "
                f"column(s) in spread=. On {self.n:,} rows one fit of them needs about "
                f"{operations:.0e} operations and {8 * numbers / 1e9:.1f} GB, and the limits are "
                f"{_MOST_OPERATIONS:.0e} and {8 * _MOST_NUMBERS / 1e9:.0f} GB. Name fewer columns "
                "in spread=, put s() around fewer terms, or list fewer formulas."
            )
        return numbers

    def _spanned(self, rows: Rows) -> list[Floats]:
        """The columns that have spans: each formula's smooths, then those of `spread`."""
        smooths = [
            rows.of_formula(entry.position).x[:, column]
            for entry in self.entries
            for column in entry.layout.smooths
        ]
        return smooths + ([] if rows.spread is None else list(rows.spread.T))

    def _setting(self, key: Floats) -> Setting:
        spans = (Span(*ends) for ends in key[:-1].reshape(-1, 2).tolist())
        smooths = tuple(tuple(next(spans) for _ in entry.layout.smooths) for entry in self.entries)
        return Setting(smooths, tuple(spans), float(key[-1]))

    def _penalty_units(self, rows: Rows) -> Floats:
        """From the median weight of the training rows and each new row."""
        ordered = self._sorted_weights
        if ordered is None or not any(entry.layout.smooths for entry in self.entries):
            return np.full(len(rows), self._usual[-1])
        new = np.ones(len(rows)) if rows.weights is None else rows.weights
        middle = [
            np.clip(new, ordered[j - 1] if j else 0.0, ordered[j] if j < self.n else np.inf)
            for j in (self.n // 2, (self.n + 1) // 2)
        ]
        return _nearest_power_of_ten((middle[0] + middle[1]) / 2)

    def settings(self, rows: Rows) -> Iterator[tuple[Setting, Ints]]:
        """Each setting that some of the new rows imply, with their positions."""
        columns = zip(self._extremes, self._spanned(rows), strict=True)
        ends = [end for extremes, x in columns for end in extremes.spans_with(x)]
        keys = np.column_stack([*ends, self._penalty_units(rows)])
        usual = (keys == self._usual).all(axis=1)
        if usual.any():
            yield self.usual, np.flatnonzero(usual)
        others = np.flatnonzero(~usual)
        if len(others):
            distinct, codes = np.unique(keys[others], axis=0, return_inverse=True)
            del ends, keys
            for code, members in positions_by_code(codes.ravel()).items():
                yield self._setting(distinct[code]), others[members]


def _nearest_power_of_ten(x: Floats) -> Floats:
    return 10.0 ** np.floor(np.log10(x) + 0.5)
