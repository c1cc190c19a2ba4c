"""Numbers stored in float32 or float16, which are only near the decimals that were typed."""

from typing import Any

import numpy as np

from .._arrays import Floats, blocks

#: For each dtype, the decimal digits that always survive it, and those that tell its values apart.
_DIGITS = {"float32": (6, 9), "float16": (3, 5)}
LOW_PRECISION = frozenset(_DIGITS)
# Powers of ten up to 1e22 are exact in float64, so scaling by them rounds only once.
_POWERS = np.array([float(10**k) for k in range(23)])
# A look at this many rows settles most questions without a pass over all of them.
FIRST_ROWS = 1024


def as_printed(values: Any, storage: str = "float32") -> Floats:
    """Each value that `storage` holds exactly, as the shortest decimal that it stands for.

    0.10000000149 becomes 0.1. Other values stay, so a second pass changes nothing.
    """
    result = np.array(values, dtype=float, order="C")
    flat = result.reshape(-1)
    with np.errstate(all="ignore"):
        for block in blocks(len(flat), 1, 1 << 14):
            _shorten(flat[block], storage)
    return result


def _shorten(values: Floats, storage: str) -> None:
    """`as_printed` in place: round to ever more digits, until `storage` reads the value back."""
    fewest_digits, most_digits = _DIGITS[storage]
    fits_storage = values.astype(storage) == values
    pending = np.flatnonzero(fits_storage & np.isfinite(values) & (values != 0))
    stored = values[pending]
    places = fewest_digits - 1 - np.floor(np.log10(np.abs(stored))).astype(int)
    for digits in range(fewest_digits, most_digits + 1):
        if not len(pending):
            break
        # 10**places is up / down, and clipping makes one of the two 1.
        up = _POWERS.take(places, mode="clip")
        down = _POWERS.take(-places, mode="clip")
        decimal = np.rint(stored * up / down) / up * down
        extreme = np.flatnonzero(np.abs(places) >= len(_POWERS))
        decimal[extreme] = [float(f"{value:.{digits}g}") for value in stored[extreme]]
        found = decimal.astype(storage) == stored
        values[pending] = np.where(found, decimal, stored)
        rest = np.flatnonzero(~found & (stored != np.rint(stored)))  # a long whole number is exact
        pending = pending[rest]
        stored = stored[rest]
        places = places[rest] + 1


def resolution_of(values: Floats, storage: str | None) -> float:
    """The relative rounding of stored values: 0 for float64, and for counts, which are exact."""
    if storage not in LOW_PRECISION:
        return 0.0
    eps = float(np.finfo(storage).eps)
    for part in (values[:FIRST_ROWS], values):
        # Whole numbers are exact up to 2 / eps.
        if np.any((np.floor(part) < part) | (np.abs(part) > 2 / eps)):
            return eps
    return 0.0


def were_widened(values: Floats) -> bool:
    """Whether float64 values are copies of float32 or float16 ones, as 0.10000000149 is."""
    sample = values[:: max(1, len(values) // FIRST_ROWS)]
    sample = sample[np.abs(sample) < np.finfo(np.float32).max]
    if not (sample.astype(np.float32) == sample).all() or (sample == np.rint(sample)).all():
        return False
    return any((as_printed(sample, storage) != sample).any() for storage in LOW_PRECISION)
