"""The rows that stand in for all, when a surface has many training rows.

A kernel costs n**3 for each `Setting`. So past some size, rows at seeded positions are anchors.
They are fitted but not scored, and all positions come from them alone, so one fit serves every new
row. Given the anchors, the other rows and the new one are exchangeable.
"""

import numpy as np

from ..._arrays import Ints

#: A surface on more rows than this has anchors.
MOST_WITHOUT_ANCHORS = 400
#: Past this many rows, the kernel is replaced by its projection on the anchors'.
MOST_FOR_WHOLE_KERNEL = 2000
MOST_ANCHORS = 1000
_SEED = 0


def anchors_of(n: int) -> Ints:
    """The anchors' positions among n training rows, in order. There may be none."""
    if n <= MOST_WITHOUT_ANCHORS:
        return np.arange(0)
    return np.sort(np.random.default_rng(_SEED).permutation(n)[: min(n // 2, MOST_ANCHORS)])


def has_whole_kernel(n: int) -> bool:
    return n <= MOST_FOR_WHOLE_KERNEL
