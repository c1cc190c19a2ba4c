"""The term s(x): a P-spline (Eilers and Marx 1996) in x's position u, written as a plain ridge.

With B the cubic B-splines on equal segments of [0, 1], and Delta the second differences of their
coefficients, the penalized columns are Z = B Delta^+. What the penalty leaves alone is a straight
line, which is the free column. Rows that lack x all have one position, so their free indicator
takes up the curve's value there, and the fit is as if their columns were 0.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from .._arrays import Floats, Rows
from .term import Argument, ColumnPositions, Options

_SEGMENTS = 12
_SPLINES = _SEGMENTS + 3
_DELTA_INVERSE = np.linalg.pinv(np.diff(np.eye(_SPLINES), 2, axis=0))
#: The name of the choice between "u" and "x".
FREE_COLUMN = "free column"


@dataclass(frozen=True)
class Smooth:
    """The `ColumnTerm` s(x), whose design column holds x. With an empty span it is the term x.

    Only REML reads the fields that have defaults.
    """

    label: str
    argument: Argument
    k: int | None = None  # the number of basis functions
    period: float | None = None  # of a cyclic smooth
    by: Argument | None = None  # the number that it is multiplied by
    n_penalized = _SPLINES - 2

    @property
    def arguments(self) -> tuple[Argument, ...]:
        return (self.argument,)

    @property
    def columns(self) -> tuple[int, ...]:
        return (self.argument.column,)

    def choices(self, transformed: bool) -> Sequence[Options]:
        # Under a transform, a line in x that never levels off would grow like a power or faster.
        return [{FREE_COLUMN: free} for free in (["u"] if transformed else ["u", "x"])]

    def free(self, rows: Rows, positions: ColumnPositions, options: Options) -> Floats:
        own = positions[self.argument.column]
        x = rows.column(self.argument.column)
        if own.empty or options[FREE_COLUMN] == "x":
            return rows.x[None, :, self.argument.column]
        return own.of(x)[None]

    def penalized(self, rows: Rows, positions: ColumnPositions, options: Options) -> Floats:
        own = positions[self.argument.column]
        if own.empty:
            return np.empty((0, len(rows)))
        u = own.within_span(rows.column(self.argument.column))
        return _DELTA_INVERSE.T @ b_splines(u, _SEGMENTS)

    def beyond_span(self, options: Options) -> str:
        if options[FREE_COLUMN] == "u":
            return "goes on a little way, then levels off"
        return "goes on straight"


def b_splines(u: Floats, segments: int) -> Floats:
    """B transposed, (segments + 3, n). scipy's `BSpline` gives the same, several times slower."""
    n = len(u)
    place = segments * u
    segment = np.minimum(np.floor(place), segments - 1)
    along = place - segment
    splines = np.zeros((segments + 3) * n)
    first = segment.astype(np.intp) * n + np.arange(n)  # of each row's four splines
    # At a share t of the way along, the spline that starts there is t**3 / 6, and the one that
    # peaks there is 2/3 - t**2 + t**3 / 2. The other two mirror these.
    for t, starting, peaking in ((along, 3, 1), (1 - along, 0, 2)):
        square = t * t
        cube = square * t
        splines[starting * n :][first] = cube / 6
        splines[peaking * n :][first] = 2 / 3 - square + cube / 2
    return splines.reshape(segments + 3, n)
