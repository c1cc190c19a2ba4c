"""What the design hands to a method, and how such arrays are cut up."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, fields, replace
from typing import Any, Literal, TypeAlias, TypeVar

import numpy as np
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[Any]
Ints: TypeAlias = NDArray[Any]
Mask: TypeAlias = NDArray[Any]
Selector: TypeAlias = NDArray[Any] | slice

Shape = Literal["upper", "lower", "two-sided", "equal-tailed"]
Side = Literal["upper", "lower", "two-sided"]
SHAPES: tuple[Shape, ...] = ("upper", "lower", "two-sided", "equal-tailed")

EPS = float(np.finfo(float).eps)
#: The relative error that a short chain of sums and products can have; ends move outward by it.
ROUNDING = 32 * EPS
ALL = slice(None)
_GOLDEN_RATIO = (1 + 5**0.5) / 2

T = TypeVar("T", bound="ArrayTable")


@dataclass(frozen=True)
class Rows:
    """The predictors of n rows. The design lacks no value, unless the method accepts that.

    Under missing="keep", `column` and `spread` give NaN for a missing number and -1 for a missing
    code. An array is (n,) unless its shape is given.
    """

    x: Floats  # the design matrix, (n, n_columns); an intercept is column 0
    intercept: bool
    offset: Floats
    weights: Floats | None = None  # precisions, or a GLM's prior weights
    user_term: Floats | None = None  # the values of a method's own expression of the predictors
    trials: Floats | None = None  # of a binomial response; None means one each
    spread: Floats | None = None  # (n, n_spread): the columns of spread=; a factor has its codes
    #: (n, n_inputs): what terms read beside the design, such as the codes of a random term's groups
    term_inputs: Floats | None = None
    frame: Any = None  # a DataFrame, for a model that works by names; see `Inputs`
    other_formulas: tuple["Rows", ...] = ()  # the same rows under the later formulas of a list
    resolution: Floats | None = None  # (n_columns,): relative rounding, if stored coarsely
    groups: Ints | None = None  # the codes of by=, negative for a group with no training rows
    bounds: "Bounds | None" = None  # of a censored response, in training rows alone
    #: For a design column whose missing values are held as 0, the column that marks them.
    indicators: Mapping[int, int] | None = None

    def __len__(self) -> int:
        return len(self.x)

    @property
    def predictors(self) -> Floats:
        """The design columns, intercept aside."""
        return self.x[:, int(self.intercept) :]

    @property
    def columns(self) -> list[Floats]:
        """Every array that a fit can read, each (n,) or (n, some). Rows alike in all are equal."""
        formulas = (self, *self.other_formulas)
        parts = [part for each in formulas for part in (each.x, each.offset, each.term_inputs)]
        return [
            _comparable(part) for part in (*parts, self.weights, self.spread) if part is not None
        ]

    def column(self, position: int) -> Floats:
        """A design column. Those of `term_inputs` are numbered after the design's."""
        width = self.x.shape[1]
        if position >= width:
            assert self.term_inputs is not None
            return self.term_inputs[:, position - width]
        if self.indicators and position in self.indicators:
            is_missing = self.x[:, self.indicators[position]] == 1
            if is_missing.any():
                return np.where(is_missing, np.nan, self.x[:, position])
        return self.x[:, position]

    def of_formula(self, position: int) -> "Rows":
        """These rows as one formula of a list sees them, with the weights that they have now."""
        if not position:
            return self
        return replace(self.other_formulas[position - 1], weights=self.weights)

    def reweighted(self, unit: float) -> "Rows":
        """These rows with any weights in another unit."""
        return self if self.weights is None else replace(self, weights=self.weights / unit)

    def take(self, which: Selector) -> "Rows":
        def part(values: Floats | None) -> Floats | None:
            return None if values is None else values[which]

        return Rows(
            x=self.x[which],
            intercept=self.intercept,
            offset=self.offset[which],
            weights=part(self.weights),
            user_term=part(self.user_term),
            trials=part(self.trials),
            spread=part(self.spread),
            term_inputs=part(self.term_inputs),
            frame=None if self.frame is None else self.frame.iloc[which],
            other_formulas=tuple(other.take(which) for other in self.other_formulas),
            resolution=self.resolution,
            groups=part(self.groups),
            bounds=None if self.bounds is None else self.bounds.take(which),
            indicators=self.indicators,
        )


def _comparable(values: Floats) -> Floats:
    """The values, with a number that no data has in place of NaN, which does not equal itself."""
    is_missing = np.isnan(values)
    return np.where(is_missing, -1e151, values) if is_missing.any() else values


class ArrayTable:
    """A dataclass whose fields are arrays with the same first axis, like a table's columns."""

    def _arrays(self: Any) -> list[Floats]:
        return [getattr(self, field.name) for field in fields(self)]

    def __len__(self) -> int:
        return len(getattr(self, fields(self)[0].name))  # type: ignore[arg-type]

    def take(self: T, which: Selector) -> T:
        return type(self)(*(values[which] for values in self._arrays()))

    @classmethod
    def joined(cls: type[T], parts: list[T]) -> T:
        by_field = zip(*(part._arrays() for part in parts), strict=True)
        return cls(*map(np.concatenate, by_field))


@dataclass(frozen=True)
class Bounds(ArrayTable):
    """Where each of n censored responses lies: from `lo` to `hi`, which are equal for an event."""

    lo: Floats
    hi: Floats
    #: Censored on the left. `lo` is then the least possible response, which is 0 or -inf.
    is_below: Mask

    @property
    def is_above(self) -> Mask:
        """Censored on the right."""
        return self.hi == np.inf

    @property
    def is_exact(self) -> Mask:
        return self.lo == self.hi

    @property
    def is_within(self) -> Mask:
        """Censored on both sides."""
        return ~(self.is_exact | self.is_above | self.is_below)

    @property
    def recorded(self) -> Floats:
        """One value for each row: the event, the limit, or the middle of the interval."""
        with np.errstate(invalid="ignore"):
            middles = self.lo / 2 + self.hi / 2
        return np.select([self.is_above, self.is_below], [self.lo, self.hi], middles)

    def mirrored(self) -> "Bounds":
        """The bounds of -y."""
        return Bounds(-self.hi, np.where(self.is_below, np.inf, -self.lo), self.is_above)


def blocks(length: int, width: int, cells: int = 1 << 16) -> Iterator[slice]:
    """Slices over `length` rows, each small enough that its `width` columns stay in cache."""
    step = max(1, cells // max(1, width))
    return (slice(start, min(start + step, length)) for start in range(0, length, step))


def selector(mask: Mask) -> Selector:
    """Select by `mask`, without a copy when it keeps every row."""
    return ALL if mask.all() else np.flatnonzero(mask)


def as_slice(positions: Ints) -> Selector:
    """Select these positions, without a copy when they are consecutive."""
    is_run = len(positions) > 0 and bool((np.diff(positions) == 1).all())
    return slice(int(positions[0]), int(positions[-1]) + 1) if is_run else positions


def positions_by_code(codes: Ints) -> dict[int, Ints]:
    """The positions that hold each distinct code, in order."""
    if not len(codes):
        return {}
    # numpy sorts 16-bit integers by radix, in linear time.
    small = codes.astype(np.int16) if np.abs(codes).max() < 2**15 else codes
    order = np.argsort(small, kind="stable")
    starts = np.flatnonzero(np.diff(small[order])) + 1
    return {int(codes[part[0]]): part for part in np.split(order, starts)}


def consecutive(starts: Ints, counts: Ints) -> Ints:
    """The positions start, start + 1, ..., so many for each start, end to end."""
    before = np.cumsum(counts) - counts
    return np.arange(counts.sum()) + np.repeat(starts - before, counts)


def spread_out(columns: list[Floats], most: int) -> Ints:
    """The positions of up to so many distinct rows, picked by their values and not their order."""
    values = _comparable(np.column_stack(columns))
    distinct = np.unique(values, axis=0, return_index=True)[1]  # sorted by value
    # Even steps through them could keep meeting the same values of a grid. These cannot.
    order = np.argsort(np.arange(len(distinct)) * _GOLDEN_RATIO % 1)
    return distinct[order[:most]]


def any_of(masks: Iterable[Mask], length: int) -> Mask:
    """The union of some masks, (length,). There may be none."""
    return np.logical_or.reduce([np.zeros(length, dtype=bool), *masks])
