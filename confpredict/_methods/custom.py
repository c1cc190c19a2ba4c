"""The full conformal algorithm, run literally, for a measure of the user's own."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from numbers import Integral
from typing import Any

import numpy as np

from .._arrays import EPS, Floats, Ints, Rows, Selector, Side
from .._design.sample import Sample
from .._errors import ConformalError, check_whole, counted, shown, warn
from .._models.residuals import TrainingResiduals
from .._numerics.masses import mass_of
from .._scores.caveats import Caveats
from .._scores.fitted import FittedMethod
from .._scores.scores import NumberScores, Pieces, Scores, open_ends
from .base import Method

_GRID_POINTS = 201
_RESPONSES_TRIED = 50
_BISECTIONS = 48
# Totals over a bag differ in their last digits with the order of its rows.
_TIE = 32 * EPS

#: A new row as a key of a cache: its design columns, and then its offset.
_Row = tuple[float, ...]


@dataclass(frozen=True)
class Custom(Method):
    """Full conformal prediction with any nonconformity measure.

    `ConformalResults.plausibility` is exact. Regions are searched for on a grid, with each
    end then refined by bisection, so a piece between two grid points can be missed and
    ``exact`` is False. `ConformalResults.intervals` gives the smallest interval of the shape
    asked for that holds the region, and `ConformalResults.pieces` gives the region itself.

    Parameters
    ----------
    measure : callable
        ``measure(bag, point)`` returns a number, large when the point is unlike the bag.
        ``point`` is an array of a row's design columns, intercept aside, followed by its
        response. ``bag`` has such a row for each other point; their order must not matter.
    grid : int or array_like, optional
        The responses to try, or how many. The default is 201 values that run one range of
        the training responses beyond them on each side. With a count, up to 50 of the training
        responses are tried as well.

    References
    ----------
    Vovk, V., Gammerman, A. and Shafer, G. (2005). Algorithmic Learning in a Random World.

    Examples
    --------
    >>> from confpredict import Custom, conformal
    >>> def distance(bag, point):
    ...     return abs(point[-1] - bag[:, -1].mean())
    >>> fit = conformal("y ~ 1", {"y": [3, 1, 4, 1, 5, 9, 2, 6, 5]}, method=Custom(distance))
    >>> fit.intervals()[["lower", "upper"]].round(2)
       lower  upper
    0  -2.25    9.0
    """

    measure: Callable[[Any, Any], float]
    grid: int | Sequence[float] | None = None

    _name = "custom"
    _estimates = False
    _allows = frozenset({"by", "sampling_weights"})
    _shapes = ("upper", "lower", "two-sided")
    _signed = False
    _copied = ("measure",)

    def __post_init__(self) -> None:
        if not callable(self.measure):
            raise ConformalError(
                f"measure must be a function measure(bag, point), not {shown(self.measure)}."
            )
        if isinstance(self.grid, Integral):
            check_whole("grid", self.grid, 2)
        elif self.grid is not None:
            values = np.asarray(self.grid)
            numeric = values.dtype.kind in "iuf" and values.ndim == 1
            if not (numeric and np.isfinite(values).all() and len(np.unique(values)) > 1):
                raise ConformalError(
                    f"grid must be a count, or at least two finite numbers, not {shown(self.grid)}."
                )
            object.__setattr__(self, "grid", tuple(np.unique(values).astype(float).tolist()))

    @property
    def _title(self) -> str:
        name = getattr(self.measure, "__name__", type(self.measure).__name__)
        return f"full conformal on a grid, measure {name}"

    def _calibrate(self, sample: Sample) -> FittedMethod:
        return _FittedCustom(sample, self)


class _FittedCustom(FittedMethod):
    """The training rows as the measure's points, and the grid of responses to try."""

    has_gaps = True
    grid: Floats
    caveats = Caveats(
        approximations=(
            "regions are searched for on a grid, which can miss a narrow piece. plausibility() "
            "needs no grid.",
        ),
        unbounded=None,
        empty="no response is plausible at such predictors. Use a finer or wider grid",
    )

    def __init__(self, sample: Sample, method: Custom) -> None:
        super().__init__(sample)
        self._measure = method.measure
        #: (n, p + 1): the design columns but the intercept, and then the response.
        self.points = np.column_stack([sample.rows.predictors, sample.y - sample.rows.offset])
        if isinstance(method.grid, tuple):
            self.regular = np.array(method.grid)
            self.grid = self.regular
        else:
            count: Any = method.grid or _GRID_POINTS
            margin = np.ptp(sample.y) or abs(sample.y.max()) or 1.0
            self.regular = np.linspace(sample.y.min() - margin, sample.y.max() + margin, count)
            # One outlier can stretch the steps until they skip all the other responses.
            shares = np.linspace(0, 1, _RESPONSES_TRIED)
            self.grid = np.union1d(self.regular, np.quantile(sample.y, shares, method="lower"))
        self._check_symmetric()

    def measured(self, points: Floats, which: Sequence[int] | Ints) -> Floats:
        """The scores of some points, each against the bag of all the others."""
        scores = np.empty(len(which))
        for place, i in enumerate(which):
            bag = np.concatenate([points[:i], points[i + 1 :]])
            point = points[i].copy()
            try:
                scores[place] = float(np.asarray(self._measure(bag, point)).item())
            except Exception as error:
                raise ConformalError(
                    f"measure failed at the point {shown(point)} with {type(error).__name__}: "
                    f"{error}. It gets a 2-D array and a 1-D array, each with the response last, "
                    "and must return one number."
                ) from error
            if np.isnan(scores[place]):
                raise ConformalError(
                    f"measure is NaN at the point {shown(point)}. Define it for every response."
                )
        return scores

    def _check_symmetric(self) -> None:
        """Warn if the measure changes when its bag is reversed."""
        if len(self.points) < 3:
            return
        forward = self.measured(self.points, [0])
        backward = self.measured(np.concatenate([self.points[:1], self.points[:0:-1]]), [0])
        if not np.allclose(forward, backward, rtol=1e-6, atol=1e-9 * np.abs(self.points).max()):
            warning = (
                f"measure gives {forward[0]:g}, but {backward[0]:g} with its bag reversed. The "
                "guarantee needs a measure that is not random and ignores the order of the bag."
            )
            self.caveats = replace(self.caveats, warnings=(warning,))

    def scores(self, side: Side, members: Selector, masses: Floats | None) -> Scores:
        return _SearchedScores(self, side, self.scored[members], masses)

    def residuals(self) -> TrainingResiduals:
        return TrainingResiduals(self.measured(self.points, self.scored))


class _SearchedScores(NumberScores):
    """Scores that are measured afresh for each new row and each response that is tried."""

    def __init__(
        self, fitted: _FittedCustom, side: Side, members: Ints, masses: Floats | None
    ) -> None:
        self._fitted = fitted
        self._side = side
        self._masses = masses
        self._scored = np.append(members, len(fitted.points))  # the new row comes last
        self._on_grid = lru_cache(maxsize=1024)(self._mass_on_grid)

    def _mass_at(self, row: _Row, y: float) -> float:
        """The mass of the training scores that reach the new row's, when its response is y."""
        *predictors, offset = row
        points = np.vstack([self._fitted.points, [*predictors, y - offset]])
        scores = self._fitted.measured(points, self._scored)
        own = scores[-1]
        size = max(abs(own), np.sort(np.abs(scores))[len(scores) // 2])
        least = own - _TIE * size if np.isfinite(size) else own
        return float(mass_of(scores[:-1] >= least, self._masses))

    def _mass_on_grid(self, row: _Row) -> Floats:
        return np.array([self._mass_at(row, y) for y in self._fitted.grid])

    def mass(self, rows: Rows, y: Floats) -> Floats:
        return np.array(list(map(self._mass_at, _as_tuples(rows), y)))

    def own(self) -> Floats:
        return self._fitted.measured(self._fitted.points, self._scored[:-1])

    def centre(self, rows: Rows) -> Floats:
        """The most plausible grid point; for a one-sided shape, where plausibility is a half."""
        total = len(self._scored) - 1 if self._masses is None else self._masses.sum()
        target = total if self._side == "two-sided" else total / 2
        grid = self._fitted.grid
        regular = np.isin(grid, self._fitted.regular)
        centres = []
        for row in _as_tuples(rows):
            distances = np.abs(self._on_grid(row) - target)
            # The regular steps serve, unless they skip the responses that are plausible.
            if distances[regular].min() <= distances.min() + target / 2:
                distances[~regular] = np.inf
            centres.append(np.median(grid[distances == distances.min()]))
        return np.array(centres)

    def ends(self, rows: Rows, needed: Floats) -> tuple[Floats, Floats]:
        pieces = self.pieces(rows, needed)
        lower, upper = open_ends(self._side, *pieces.hull(len(rows)))
        smaller = (pieces.lower != lower[pieces.row]) | (pieces.upper != upper[pieces.row])
        n_padded = len(np.unique(pieces.row[smaller]))
        if n_padded:
            warn(
                f"For {counted(n_padded, 'row')} the region is a union of intervals, or not of the "
                f"shape {self._side!r}. The smallest interval of that shape around it is given; "
                "pieces() gives the region itself."
            )
        return lower, upper

    def pieces(self, rows: Rows, needed: Floats) -> Pieces:
        regions = list(map(self._region, _as_tuples(rows), needed))
        row = np.repeat(np.arange(len(rows)), list(map(len, regions)))
        lower, upper = np.reshape([piece for region in regions for piece in region], (-1, 2)).T
        off_grid = np.zeros(len(row), dtype=bool)
        if self._side != "upper":
            off_grid |= lower == -np.inf
        if self._side != "lower":
            off_grid |= upper == np.inf
        n_touching = len(np.unique(row[off_grid]))
        if n_touching:
            grid = self._fitted.grid
            warn(
                f"For {counted(n_touching, 'row')} the region touches the edge of the grid, "
                f"{grid[0]:g} to {grid[-1]:g}, so that end is given as infinite. Pass a wider "
                "grid, or a one-sided shape if the measure is one-sided."
            )
        return Pieces(row, lower, upper)

    def _region(self, row: _Row, needed: float) -> list[tuple[float, float]]:
        """One new row's intervals: one for each run of grid points that are in its region."""
        inside = np.concatenate([[0], self._on_grid(row) >= needed, [0]])
        intervals = []
        for start, stop in np.flatnonzero(np.diff(inside)).reshape(-1, 2).tolist():
            lower = self._boundary(row, start, start - 1, needed)
            upper = self._boundary(row, stop - 1, stop, needed)
            intervals.append((lower, upper))
        return intervals

    def _boundary(self, row: _Row, inside: int, outside: int, needed: float) -> float:
        """The region's end between two neighbouring grid points; infinite off the grid."""
        grid = self._fitted.grid
        if not 0 <= outside < len(grid):
            return np.inf if outside > inside else -np.inf
        near = grid[inside]
        far = grid[outside]
        for _ in range(_BISECTIONS):
            middle = (near + far) / 2
            if self._mass_at(row, middle) >= needed:
                near = middle
            else:
                far = middle
        return float(near)


def _as_tuples(rows: Rows) -> list[_Row]:
    return list(map(tuple, np.column_stack([rows.predictors, rows.offset]).tolist()))
