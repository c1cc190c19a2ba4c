"""Seeded random partitions of the training rows."""

from typing import Any

import numpy as np

from .._arrays import Ints, Mask, positions_by_code
from .._errors import ConformalError, check_number, check_whole, counted


def check_split(fraction: Any, seed: Any) -> None:
    check_number("fraction", fraction, "strictly between 0 and 1", lambda share: 0 < share < 1)
    check_whole("seed", seed, 0)


def fitting_rows(n: int, groups: Ints | None, fraction: float, seed: int) -> Mask:
    """Mark `fraction` of the rows, rounded down; with groups, that share of each."""
    order = np.random.default_rng(seed).permutation(n)
    strata = (
        [order] if groups is None else [order[p] for p in positions_by_code(groups[order]).values()]
    )
    fitting = np.zeros(n, dtype=bool)
    for stratum in strata:
        fitting[stratum[: int(len(stratum) * fraction + 1e-9)]] = True
    if fitting.all() or not fitting.any():
        raise ConformalError(
            f"fraction={fraction:g} of {counted(n, 'row')} leaves none to "
            f"{'calibrate' if fitting.any() else 'fit'} on. Change it, or use method='ls'."
        )
    return fitting


def fold_numbers(n: int, folds: int, seed: int) -> Ints:
    """Each row's fold; sizes differ by at most one."""
    if folds > n:
        raise ConformalError(
            f"folds={folds} is more than the {counted(n, 'usable row')}. Use fewer."
        )
    return np.random.default_rng(seed).permutation(n) % folds
