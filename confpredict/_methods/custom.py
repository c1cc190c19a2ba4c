"""The full conformal algorithm, run literally, for a measure of the user's own."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import lru_cache
from numbers import Integral
from typing import Any

import numpy as np

from .._arrays import EPS, Floats, Ints, Rows, Selector, Side
from .._design.sample import Sample
from .._errors import ConformalError, check_whole, counted, shown, warn
from .._numerics.masses import mass_of
from .._scores.fitted import FittedMethod
from .._scores.scores import Pieces, Scores, open_ends
from .base import Method

_GRID_POINTS = 201
_RESPONSES_TRIED = 50
_BISECTIONS = 48
# Totals over a bag differ in their last digits with the order of its rows.
_TIE = 32 * EPS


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
    estimated = False
    has_gaps = True
    grid: Floats
    approximations = (
        "regions are searched for on a grid, which can miss a narrow piece. plausibility() needs "
        "no grid.",
    )
    unbounded_reason = None
    empty_reason = "no response is plausible at such predictors. Use a finer or wider grid"

    def __init__(self, sample: Sample, method: Custom) -> None:
        super().__init__(sample)
        self._measure = method.measure
        self.points = np.column_stack([sample.rows.predictors, sample.y - sample.rows.offset])
        if isinstance(method.grid, tuple):
            self.grid = self.regular = np.array(method.grid)
        else:
            least, most = sample.y.min(), sample.y.max()
            margin = (most - least) or abs(most) or 1.0
            count: Any = method.grid or _GRID_POINTS
            self.regular = np.linspace(least - margin, most + margin, count)
            # One outlier can stretch the steps until they skip all the other responses.
            shares = np.linspace(0, 1, _RESPONSES_TRIED)
            self.grid = np.union1d(self.regular, np.quantile(sample.y, shares, method="lower"))
        self._check_symmetric()

    def measured(self, points: Floats, which: Sequence[int] | Ints) -> Floats:
        """The scores of some points, each against the bag of all the others."""
        scores = np.empty(len(which))
        for place, i in enumerate(which):
            bag, point = np.concatenate([points[:i], points[i + 1 :]]), points[i].copy()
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
        if len(self.points) < 3:
            return
        forward = self.measured(self.points, [0])
        backward = self.measured(np.concatenate([self.points[:1], self.points[:0:-1]]), [0])
        if not np.allclose(forward, backward, rtol=1e-6, atol=1e-9 * np.abs(self.points).max()):
            self.warnings = (
                f"measure gives {forward[0]:g}, but {backward[0]:g} with its bag reversed. The "
                "guarantee needs a measure that is not random and ignores the order of the bag.",
            )

    def scores(self, side: Side, members: Selector, masses: Floats | None, paired: bool) -> Scores:
        return _SearchedScores(self, side, self.scored[members], masses)

    def residuals(self) -> Floats:
        return self.measured(self.points, self.scored)


class _SearchedScores(Scores):
    def __init__(
        self, fitted: _FittedCustom, side: Side, members: Ints, masses: Floats | None
    ) -> None:
        self._fitted, self._side, self._masses = fitted, side, masses
        self._scored = np.append(members, len(fitted.points))
        self._on_grid = lru_cache(maxsize=1024)(self._mass_on_grid)

    def _mass_at(self, row: tuple[float, ...], y: float) -> float:
        """`row` is the design columns and then the offset."""
        points = np.vstack([self._fitted.points, [*row[:-1], y - row[-1]]])
        scores = self._fitted.measured(points, self._scored)
        own = scores[-1]
        size = max(abs(own), np.sort(np.abs(scores))[len(scores) // 2])
        least = own - _TIE * size if np.isfinite(size) else own
        return float(mass_of(scores[:-1] >= least, self._masses))

    def _mass_on_grid(self, row: tuple[float, ...]) -> Floats:
        return np.array([self._mass_at(row, y) for y in self._fitted.grid])

    @staticmethod
    def _keys(rows: Rows) -> list[tuple[float, ...]]:
        return list(map(tuple, np.column_stack([rows.predictors, rows.offset]).tolist()))

    def mass(self, rows: Rows, y: Floats) -> Floats:
        return np.array(list(map(self._mass_at, self._keys(rows), y)))

    def own(self) -> Floats:
        return self._fitted.measured(self._fitted.points, self._scored[:-1])

    def centre(self, rows: Rows) -> Floats:
        """The most plausible grid point; for a one-sided shape, where plausibility is a half."""
        total = len(self._scored) - 1 if self._masses is None else self._masses.sum()
        target = total if self._side == "two-sided" else total / 2
        grid, centres = self._fitted.grid, []
        regular = np.isin(grid, self._fitted.regular)
        for row in self._keys(rows):
            distances = np.abs(self._on_grid(row) - target)
            if distances[regular].min() <= distances.min() + target / 2:  # the steps are not blind
                distances[~regular] = np.inf
            centres.append(np.median(grid[distances == distances.min()]))
        return np.array(centres)

    def _boundary(self, row: tuple[float, ...], inside: int, outside: int, needed: float) -> float:
        """The region's end between two neighbouring grid points; infinite off the grid."""
        grid = self._fitted.grid
        if not 0 <= outside < len(grid):
            return np.inf if outside > inside else -np.inf
        near, far = grid[inside], grid[outside]
        for _ in range(_BISECTIONS):
            middle = (near + far) / 2
            near, far = (middle, far) if self._mass_at(row, middle) >= needed else (near, middle)
        return float(near)

    def pieces(self, rows: Rows, needed: Floats) -> Pieces:
        regions = self._regions(rows, needed)
        lower, upper = np.reshape([piece for region in regions for piece in region], (-1, 2)).T
        return Pieces(np.repeat(np.arange(len(rows)), list(map(len, regions))), lower, upper)

    def _regions(self, rows: Rows, needed: Floats) -> list[list[tuple[float, float]]]:
        regions = []
        for row, r in zip(self._keys(rows), needed, strict=True):
            steps = np.diff(np.concatenate([[0], self._on_grid(row) >= r, [0]]))
            runs = np.flatnonzero(steps).reshape(-1, 2).tolist()
            regions.append(
                [
                    (self._boundary(row, a, a - 1, r), self._boundary(row, b - 1, b, r))
                    for a, b in runs
                ]
            )
        closed = {"upper": [np.inf], "lower": [-np.inf], "two-sided": [-np.inf, np.inf]}[self._side]
        touching = sum(
            any(end in closed for piece in region for end in piece) for region in regions
        )
        if touching:
            grid = self._fitted.grid
            warn(
                f"For {counted(touching, 'row')} the region touches the edge of the grid, "
                f"{grid[0]:g} to {grid[-1]:g}, so that end is given as infinite. Pass a wider "
                "grid, or a one-sided shape if the measure is one-sided."
            )
        return regions

    def ends(self, rows: Rows, needed: Floats) -> tuple[Floats, Floats]:
        regions = self._regions(rows, needed)
        hulls = np.array([(p[0][0], p[-1][1]) if p else (np.nan, np.nan) for p in regions])
        lower, upper = open_ends(self._side, hulls[:, 0], hulls[:, 1])
        hull_of = zip(regions, lower, upper, strict=True)
        padded = sum(bool(region) and region != [(low, high)] for region, low, high in hull_of)
        if padded:
            warn(
                f"For {counted(padded, 'row')} the region is a union of intervals, or not of the "
                f"shape {self._side!r}. The smallest interval of that shape around it is given; "
                "pieces() gives the region itself."
            )
        return lower, upper
