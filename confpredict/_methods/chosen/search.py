"""The full conformal region of a new row, when the model is chosen from a grid of candidates.

The obvious algorithm, which tests/chosen_referee.py runs, is this:

    for each response y that the new row could have:
        for each of the n + 1 rows:
            fit every candidate to the other n rows
            take the winner, which has the least criterion D
            score the row by its studentized prediction error under that winner
        y is in the region if enough training rows score at least as high as the new row

That is n + 1 fits of every candidate, for each of infinitely many y. These shortcuts give the same
region. docs/internals.md works an example by hand, and says how much time the shortcuts save.

1. Fit once (`decomposition`, `path`, `fits`). One eigendecomposition serves all powers and
   penalties, and the fits serve all new rows that leave the columns as they are (`cache`).
2. Never refit (`selection`). Putting the new row in place of training row i changes a fit by a
   known formula. So row i's criterion D_i and its score are explicit functions of y.
3. Try intervals of y, not values (`windows`). The new row's own winner does not depend on y, so
   its score tau rises as y moves outward. A window is an interval that is still in doubt. Over it
   each row's score has a bracket, and order statistics of the brackets cut off the parts that are
   surely in or surely out (`query`).
4. Screen (`screening`). Bounds that hold for any y give each window a far end, and drop the
   candidates that can win for no row.
5. Narrow (`narrowing`). Bounds for many windows at once settle most training rows. Where the new
   row's winner also scores a training row, their two scores cross at a y with a closed form.
6. Bisect (`bisection`). The rows that are left change their winner inside a window, which is
   halved until the change is found to within rounding.

Rows and candidates are dropped only by bounds, and doubt that is left counts as in. Throughout,
z is y plus the formula's shift, as in boxcox(y + 1), and T(z) is a candidate's transform of it.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ..._arrays import Floats, Ints, Rows, Side, blocks
from ..._progress import Progress
from .bisection import Bisection
from .cache import FitCache
from .coordinates import CachedRows
from .narrowing import Narrowing
from .query import Query
from .screening import screened
from .windows import RESOLUTION, Pairs, Windows

# Windows wait to be bisected together until they have this many pairs.
_PAIRS_AT_ONCE = 1 << 15
# The most windows times candidates that are narrowed together, which bounds the memory.
_MOST_AT_ONCE = 1 << 23
# A window closes at this many times the rounding error of tau, if that exceeds `RESOLUTION`.
_ERRORS = 4
# A given response has this many times the doubt that an end has, so that an end is plausible.
_GENEROUS = 3


def searched(
    cache: FitCache,
    side: Side,
    members: Ints,
    masses: Floats | None,
    rows: Rows,
    needed: Floats,
    z: Floats | None,
) -> Iterator[Windows]:
    """The closed windows of the new rows' regions, or given `z`, a counted window around each.

    `members` are the training rows that they are ranked among. A new row that no candidate can
    score has no window.
    """
    menu = cache.menu

    def narrowed() -> Iterator[tuple[Windows, Pairs | None]]:
        for selection, positions in cache.selections(rows):
            if not selection.has_winner:
                continue
            query = Query(selection, CachedRows(rows.take(positions)), side, masses, z is None)
            windows = _first_windows(query, needed[positions], None if z is None else z[positions])
            extremes = cache.extremes(selection.fits)
            windows, brackets, candidates = screened(query, windows, members, extremes)
            at_once = blocks(len(windows), len(candidates), _MOST_AT_ONCE)
            parts = [(windows.take(block), brackets, candidates) for block in at_once]
            del windows, brackets  # as long as the data, so each part is let go once narrowed
            while parts:
                for some, pairs in Narrowing(query, *parts.pop()).batches():
                    yield replace(some, row=positions[some.row]), pairs

    def bisected(parts: list[tuple[Windows, Pairs]]) -> Windows:
        bisection = Bisection(parts, menu.scales, menu.n, cache.usual.tie, side)
        return bisection.closed() if z is None else bisection.counted()

    waiting: list[tuple[Windows, Pairs]] = []
    n_ends = 2 if z is None and side == "two-sided" else 1
    with Progress(n_ends * len(rows), "searching", "end") as progress:
        for windows, pairs in narrowed():
            if pairs is None:
                yield windows
            else:
                waiting.append((windows, pairs))
            if sum(len(pairs) for _, pairs in waiting) >= _PAIRS_AT_ONCE:
                yield bisected(waiting)
                waiting = []
            progress.advance(len(windows))
    if waiting:
        yield bisected(waiting)


def _first_windows(query: Query, needed: Floats, z: Floats | None) -> Windows:
    """The whole range, split at the centre if it has two sides; or else the doubt about z."""
    scales = query.scales
    selection = query.selection
    n_new = len(query.new)
    centre, error, slope, *_ = query.under_winner
    unit = 1 / (slope * np.sqrt(selection.dof[selection.winner]))
    scale = np.full(n_new, selection.scale)
    row = np.arange(n_new)
    outward = np.full(n_new, -1.0 if query.side == "lower" else 1.0)
    if query.side == "two-sided" and z is None:
        row = np.repeat(row, 2)
        outward = np.tile([-1.0, 1.0], n_new)
    elif query.side == "two-sided" and z is not None:
        outward[scales.forward(z, scale) < centre] = -1.0
    near = np.where(outward > 0, scales.bottom, scales.top)
    if query.side == "two-sided":
        near = scales.back(centre, scale)[row]
    windows = Windows(
        row=row,
        origin=near,
        near=near if z is None else z,
        far=np.where(outward > 0, scales.top, scales.bottom),
        needed=needed[row],
        counted=np.zeros(len(row)),
        scale=scale[row],
        centre=centre[row] + outward * error[row],
        unit=outward * unit[row],
        resolution=(RESOLUTION + _ERRORS * error / unit)[row],
    )
    if z is None:
        return windows
    doubt = _GENEROUS * outward * windows.tolerance(scales)
    return replace(windows, near=scales.clipped(z - doubt), far=scales.clipped(z + doubt))
