"""Scores of a transformed response, as regions and masses of the response itself."""

import numpy as np

from .._arrays import EPS, Floats, Rows, blocks
from .._numerics.powers import Transform
from .scores import NumberScores

# Stands in for the transform of the least response, which can be -inf.
_LOWEST = -1e150


class TransformedScores(NumberScores):
    """The `scores` of T(y), which are asked about so many new rows `at_once`, to save memory."""

    def __init__(self, scores: NumberScores, transform: Transform, at_once: int) -> None:
        self._scores = scores
        self._transform = transform
        self._at_once = at_once

    def centre(self, rows: Rows) -> Floats:
        return self._transform.back(self._scores.centre(rows))

    def own(self) -> Floats:
        return self._scores.own()

    def ends(self, rows: Rows, needed: Floats) -> tuple[Floats, Floats]:
        ends = np.empty((2, len(rows)))
        for block in blocks(len(rows), 1, self._at_once):
            ends[:, block] = self._scores.ends(rows.take(block), needed[block])
        lower = self._transform.end(ends[0], -1)
        upper = self._transform.end(ends[1], 1)
        return lower, np.where(ends[0] <= ends[1], upper, -np.inf)

    def mass(self, rows: Rows, y: Floats) -> Floats:
        transform = self._transform
        found = np.zeros(len(rows))
        # Taking a shift off rounds an end, so a response counts as either of its neighbours.
        for nudge in {-EPS * abs(transform.shift), EPS * abs(transform.shift)}:
            t = np.nan_to_num(transform.of(y + nudge), neginf=_LOWEST)
            for block in blocks(len(rows), 1, self._at_once):
                found[block] = np.maximum(
                    found[block], self._scores.mass(rows.take(block), t[block])
                )
        return np.where(y < transform.least, 0.0, found)
