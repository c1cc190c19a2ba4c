"""Order statistics of scores that carry masses. `masses=None` means one each, so plain ranks."""

from functools import cached_property

import numpy as np

from .._arrays import Floats, Mask


def mass_of(chosen: Mask, masses: Floats | None) -> Floats:
    """The mass of the chosen scores, along the last axis."""
    if masses is not None:
        return chosen @ masses
    # Without an axis the count is many times quicker.
    return np.asarray(np.count_nonzero(chosen, axis=-1 if chosen.ndim > 1 else None))


def largest(values: Floats, masses: Floats | None, needed: Floats | float) -> Floats:
    """For each row of `values`, the greatest t with mass{values >= t} >= needed.

    `values` is (n_new, n), and may be overwritten. With no masses t is the needed-th largest.
    """
    needed = np.asarray(needed)
    each = np.arange(len(values))
    n = values.shape[1]
    if masses is None:
        places = n - needed.astype(np.intp)
        if places.size == 1 or (places.size and places.min() == places.max()):
            values.partition(places.flat[0], axis=1)
        else:
            values.sort(axis=1)
        return values[each, places]
    order = np.argsort(-values, axis=1)
    places = np.count_nonzero(np.cumsum(masses[order], axis=1) < needed[..., None], axis=1)
    return values[each, order[each, np.minimum(places, n - 1)]]


class SortedScores:
    """Scores that are the same for every new row, from the largest down."""

    def __init__(self, scores: Floats, masses: Floats | None) -> None:
        self.scores = scores
        self.masses = masses
        self._selected: dict[int, float] = {}

    @cached_property
    def _sorted(self) -> tuple[Floats, Floats]:
        if self.masses is None:
            return np.sort(self.scores)[::-1], np.arange(len(self.scores) + 1.0)
        order = np.argsort(-self.scores)
        return self.scores[order], np.append(0.0, np.cumsum(self.masses[order]))

    @property
    def descending(self) -> Floats:
        """The n scores, from the largest down."""
        return self._sorted[0]

    @property
    def cumulative(self) -> Floats:
        """The mass of the first 0, 1, ..., n of `descending`."""
        return self._sorted[1]

    def threshold(self, needed: Floats) -> Floats:
        """The greatest t with mass{scores >= t} >= needed, for each entry."""
        if self.masses is None and len(needed) and 1 <= needed.min() == needed.max():
            r = int(needed[0])
            if r not in self._selected:  # one selection is far cheaper than a sort
                self._selected[r] = float(largest(self.scores[None].copy(), None, r)[0])
            return np.full(len(needed), self._selected[r])
        places = np.searchsorted(self.cumulative[1:], needed)
        return self.descending[np.minimum(places, len(self.scores) - 1)]

    def own_masses(self) -> Floats:
        """For each score, the mass of those that are at least it."""
        _, place = np.unique(self.scores, return_inverse=True)
        return np.cumsum(np.bincount(place, self.masses)[::-1])[::-1][place]

    def mass_at_least(self, values: Floats) -> Floats:
        """For each value, the mass of the scores that are at least it."""
        return self.cumulative[np.searchsorted(-self.descending, -values, side="right")]
