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
    if groups is None:
        strata = [order]
    else:
        strata = [order[positions] for positions in positions_by_code(groups[order]).values()]
    fitting = np.zeros(n, dtype=bool)
    for stratum in strata:
        n_fitting = int(len(stratum) * fraction + 1e-9)  # 100 * 0.29 falls just short of 29
        fitting[stratum[:n_fitting]] = True
    if fitting.all() or not fitting.any():
        purpose = "calibrate" if fitting.any() else "fit"
        raise ConformalError(
            f"fraction={fraction:g} of {counted(n, 'row')} leaves none to {purpose} on. Change it, "
            "or use method='ls'."
        )
    return fitting


def unscored_rows(n: int, most: int) -> Ints:
    """The positions, in order, of rows that are fitted but not scored: half of n, up to `most`."""
    count = min(max(n // 2, 1), most)
    return np.sort(np.random.default_rng(0).permutation(n)[:count])


def fold_numbers(n: int, folds: int, seed: int) -> Ints:
    """Each row's fold, (n,), numbered from 0. The folds' sizes differ by at most one."""
    if folds > n:
        raise ConformalError(
            f"folds={folds} is more than the {counted(n, 'usable row')}. Use fewer."
        )
    return np.random.default_rng(seed).permutation(n) % folds
