"""A menu's fits to the training rows in each `Setting`, kept for later calls."""

from collections.abc import Iterator
from functools import lru_cache, partial

import numpy as np

from ..._arrays import Ints, Rows
from .fits import Fits
from .menu import Menu
from .selection import Selection
from .winner import Winner

# The fits of unusual settings are kept: this many, in at most so many numbers.
_KEPT_SETTINGS = 256
_KEPT_NUMBERS = 2e7


class FitCache:
    """A menu's fits. `usual` is the selection on the training rows, and `winner` its winner."""

    def __init__(self, menu: Menu) -> None:
        self.menu = menu
        self.usual = Selection.of_training_rows(Fits(menu, menu.usual))
        self.winner = Winner.of(self.usual, self.usual.winner)
        kept = int(np.clip(_KEPT_NUMBERS / (menu.numbers + 1), 1, _KEPT_SETTINGS))
        self._unusual = lru_cache(kept)(partial(Fits, menu))
        #: `Fits.extremes`. These are as long as the data, so only the latest are kept.
        self.extremes = lru_cache(1)(Fits.extremes)

    def selections(self, rows: Rows) -> Iterator[tuple[Selection, Ints]]:
        """Each selection that some of the new rows imply, with their positions."""
        for setting, positions in self.menu.settings(rows):
            fits = self.usual.fits if setting == self.menu.usual else self._unusual(setting)
            for outside, lone, members in fits.row_spaces(rows.take(positions)):
                yield Selection(fits, outside, lone), positions[members]
            if fits is not self.usual.fits or not self.menu.keeps_rows:
                fits.forget()
