"""Centring, scaling, polynomials and splines, with the columns that R gives."""

from dataclasses import dataclass
from itertools import product
from typing import Any

import numpy as np

from .._arrays import Floats
from .._errors import listing
from .._frames.columns import Column, numbers
from .values import Learned, Learning, check_design_size, finite, numeric, vector, whole_number

_MAX_DEGREE = 50


@dataclass(frozen=True)
class Affine:
    """The map (x - shift) / divisor, which center(), scale() and standardize() learn."""

    shift: Any
    divisor: Any

    def __call__(self, x: Any, *_: Any, **__: Any) -> Column:
        return numbers((numeric(x) - self.shift) / self.divisor)


def _affine(shift: Any, divisor: Any, learning: Learning) -> Learned:
    if not np.all(np.abs(divisor) > 0):
        raise ValueError("A column that does not vary cannot be scaled. Drop the term.")
    return Learned(Affine(shift, divisor), learning)


def _by_column(statistic: Any, values: Floats) -> Floats:
    """A statistic of the finite values in each column."""
    return np.apply_along_axis(lambda column: statistic(finite(column)), 0, values)


def deviation(values: Floats, ddof: int) -> Any:
    """The standard deviation; undefined, without numpy's warning, for too few values."""
    return np.std(values, ddof=ddof) if len(values) > ddof else np.nan


def center(x: Column) -> Learned:
    """patsy's center(), which subtracts the training mean."""
    return _affine(_by_column(np.mean, numeric(x)), 1.0, Learning.SHIFT)


def scale(x: Column, center: Any = True, scale: Any = True, **patsy: Any) -> Learned:
    """R's scale(), which divides by n - 1. patsy's `rescale` and `ddof` work too."""
    scale = patsy.pop("rescale", scale)
    ddof = patsy.pop("ddof", 1)
    if patsy:
        raise ValueError(f"scale() has no argument {listing(list(patsy))}.")
    values = numeric(x)
    shift = _by_column(np.mean, values) if center is True else numeric(center)
    if scale is not True:
        divisor = 1.0 if scale is False else numeric(scale)
        return _affine(shift, divisor, Learning.SHIFT if center is True else Learning.NOTHING)
    divisor = _by_column(lambda v: np.sqrt(np.sum(v**2) / (len(v) - ddof)), values - shift)
    return _affine(shift, divisor, Learning.BASIS)


def standardize(x: Column, center: bool = True, rescale: bool = True, ddof: int = 0) -> Learned:
    """patsy's standardize(), which divides by n."""
    values = numeric(x)
    shift = _by_column(np.mean, values) if center else 0.0
    divisor = _by_column(lambda v: deviation(v, ddof), values) if rescale else 1.0
    return _affine(shift, divisor, Learning.BASIS if rescale else Learning.SHIFT)


def poly(x: Any, *more: Any, degree: Any = 1, raw: bool = False) -> Any:
    """R's poly(): orthogonal polynomials of one or several columns."""
    others = list(more)
    if len(others) == 1 and not isinstance(others[0], Column):  # as in poly(x, 2)
        degree = others.pop()
    inputs = [vector(column) for column in (x, *others)]
    degree = whole_number("degree", degree, 1, _MAX_DEGREE)
    check_design_size(len(inputs[0]), (degree + 1) ** len(inputs) - 1)
    # A term has one exponent for each input. Reversed, the first varies fastest, as in R.
    grid = product(range(degree + 1), repeat=len(inputs))
    terms = [exponents[::-1] for exponents in grid if 0 < sum(exponents) <= degree]
    bases = [_raw_powers(degree) if raw else _orthogonal_powers(finite(v), degree) for v in inputs]

    def apply(*arguments: Any, **named: Any) -> Column:
        columns = [value for value in (*arguments, *named.values()) if isinstance(value, Column)]
        tables = [basis(vector(column)) for basis, column in zip(bases, columns, strict=True)]
        products = []
        for exponents in terms:
            powers = [table[:, k] for table, k in zip(tables, exponents, strict=True)]
            products.append(np.prod(powers, axis=0))
        return numbers(np.column_stack(products))

    return Learned(apply, Learning.NOTHING if raw else Learning.BASIS)


def _raw_powers(degree: int) -> Any:
    return lambda values: values[:, None] ** np.arange(degree + 1)


def _orthogonal_powers(training: Floats, degree: int) -> Any:
    """A function that gives the polynomials of degrees 0 to `degree`, (n_rows, degree + 1).

    They follow the three-term recurrence that R's poly() uses for new rows. From p[0] = 1,

        p[k + 1] = ((x - mean - shift[k]) p[k] - size[k - 1] p[k - 1]) / size[k].

    On the training values, shift[k] makes p[k + 1] orthogonal to p[k], and size[k] gives it a
    mean square of 1. As in R, all but p[0] are then scaled to a sum of squares of 1.
    """
    n_training = len(training)
    n_distinct = len(np.unique(training))
    if degree >= n_distinct:
        raise ValueError(f"degree={degree} needs more than the {n_distinct} distinct values here.")
    mean = training.mean()
    centred = training - mean
    recurrence: list[tuple[float, float, float]] = []
    previous = np.zeros_like(training)
    current = np.ones_like(training)
    previous_size = 0.0
    for _ in range(degree):
        shift = np.sum(centred * current**2) / n_training
        following = (centred - shift) * current - previous_size * previous
        size = np.sqrt(np.mean(following**2))
        recurrence.append((shift, previous_size, size))
        previous = current
        current = following / size
        previous_size = size

    def basis(values: Floats) -> Floats:
        p = [np.zeros_like(values), np.ones_like(values)]  # from degree -1
        for shift, previous_size, size in recurrence:
            p.append(((values - mean - shift) * p[-1] - previous_size * p[-2]) / size)
        return np.column_stack([p[1], *(column / np.sqrt(n_training) for column in p[2:])])

    return basis


def bs(
    x: Any,
    df: Any = None,
    knots: Any = None,
    degree: Any = 3,
    intercept: bool = False,
    Boundary_knots: Any = None,
    include_intercept: bool = False,
    lower_bound: Any = None,
    upper_bound: Any = None,
) -> Learned:
    """B-splines, continued as polynomials beyond the boundary knots."""
    degree = whole_number("degree", degree, 0, _MAX_DEGREE)
    n_dropped = 0 if intercept or include_intercept else 1
    ends = [lower_bound, upper_bound] if Boundary_knots is None else Boundary_knots
    inner, boundary = _knots(vector(x), df, knots, ends, least_df=degree + 1 - n_dropped)
    splines = _b_splines(inner, boundary, degree)
    if knots is None and len(inner):
        learning = Learning.SHAPE
    elif any(end is None for end in ends):
        learning = Learning.BASIS
    else:
        learning = Learning.NOTHING
    return Learned(lambda x, *_, **__: numbers(splines(vector(x))[:, n_dropped:]), learning)


def ns(
    x: Any, df: Any = None, knots: Any = None, intercept: bool = False, Boundary_knots: Any = None
) -> Learned:
    """Natural cubic splines, continued as straight lines beyond the boundary knots."""
    n_dropped = 0 if intercept else 1
    ends = [None, None] if Boundary_knots is None else Boundary_knots
    inner, boundary = _knots(vector(x), df, knots, ends, least_df=2 - n_dropped)
    splines = _b_splines(inner, boundary, 3)
    # The natural splines are the null space of the second derivatives at the boundary knots.
    curvature = splines(boundary, nu=2)[:, n_dropped:]
    natural = np.linalg.qr(curvature.T, mode="complete")[0][:, 2:]

    def apply(x: Any, *_: Any, **__: Any) -> Column:
        values = vector(x)
        within = np.clip(values, *boundary)
        basis = splines(within) + (values - within)[:, None] * splines(within, nu=1)
        return numbers(basis[:, n_dropped:] @ natural)

    fixed = Boundary_knots is not None and (knots is not None or not len(inner))
    return Learned(apply, Learning.NOTHING if fixed else Learning.SHAPE)


def _knots(values: Floats, df: Any, knots: Any, ends: Any, least_df: int) -> tuple[Floats, Floats]:
    """The inner knots, and the two boundary knots.

    An end that is None is taken from the values. `least_df` is the df with no inner knot.
    """
    training = finite(values)
    if np.size(ends) != 2:
        raise ValueError("Boundary.knots must be two numbers, as in c(0, 10).")
    limits = zip(ends, (training.min(), training.max()), strict=True)
    boundary = np.sort([seen if end is None else float(numeric(end)) for end, seen in limits])
    if not boundary[0] < boundary[1]:
        raise ValueError(f"A spline needs a range of values, and all here are {boundary[0]:g}.")
    if knots is not None:
        inner = np.sort(np.ravel(numeric(knots)))
    else:
        n_inner = 0 if df is None else whole_number("df", df, least_df) - least_df
        inside = training[(training >= boundary[0]) & (training <= boundary[1])]
        inner = np.quantile(finite(inside), np.linspace(0, 1, n_inner + 2)[1:-1])
    check_design_size(len(values), len(inner) + least_df)
    if not np.all((inner >= boundary[0]) & (inner <= boundary[1])):
        raise ValueError(
            f"The knots {listing(inner)} must lie within the boundary knots, {listing(boundary)}. "
            "Move them, or give Boundary.knots."
        )
    return inner, boundary


def _b_splines(inner: Floats, boundary: Floats, degree: int) -> Any:
    """A function that gives the B-splines at some values, (n_rows, n_inner + degree + 1)."""
    from scipy.interpolate import BSpline

    # On tied data a knot can land on the boundary. Its spline is zero throughout, and
    # must stay out of the knot vector for the end pieces to extrapolate.
    n_at_lower = np.sum(inner == boundary[0])
    n_at_upper = np.sum(inner == boundary[1])
    proper = inner[n_at_lower : len(inner) - n_at_upper]
    knots = np.concatenate([[boundary[0]] * (degree + 1), proper, [boundary[1]] * (degree + 1)])
    coefficients = np.pad(np.eye(len(proper) + degree + 1), ((0, 0), (n_at_lower, n_at_upper)))
    return BSpline(knots, coefficients, degree, extrapolate=True)
