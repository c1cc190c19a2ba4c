"""The rows that stand in for all, when a surface has many training rows.

A kernel costs n**3 for each `Setting`. So past some size, rows at seeded positions are anchors.
They are fitted but not scored, and all positions come from them alone, so one fit serves every new
row. Given the anchors, the other rows and the new one are exchangeable.

The model of a split or a fold scores none of its own rows, and so needs only knots for its kernel.
"""

import numpy as np

from ..._arrays import ALL, Ints, Selector, spread_out
from ..._design.partition import unscored_rows
from ..._design.sample import Sample

#: A surface on more rows than this has anchors.
MOST_WITHOUT_ANCHORS = 400
#: Past this many rows, the kernel is replaced by its projection on the anchors'.
MOST_FOR_WHOLE_KERNEL = 2000
MOST_ANCHORS = 1000
#: A GLM is fitted many times over, so its kernel has at most this many knots.
MOST_KNOTS_OF_GLM = 400


def anchors_of(n: int) -> Ints:
    """The anchors' positions among n training rows, in order. There may be none."""
    if n <= MOST_WITHOUT_ANCHORS:
        return np.arange(0)
    return unscored_rows(n, MOST_ANCHORS)


def has_whole_kernel(n: int) -> bool:
    return n <= MOST_FOR_WHOLE_KERNEL


def knots_of(part: Sample, is_glm: bool) -> Selector:
    """The knots of a model that scores none of its rows: all rows, or some that are spread out.

    They do not depend on the order of the rows, as the proof of CV+ requires.
    """
    n = len(part.y)
    whole = n <= MOST_KNOTS_OF_GLM if is_glm else has_whole_kernel(n)
    columns = [
        part.rows.of_formula(formula).column(argument.column)
        for formula, layout in enumerate(part.layouts)
        for term in layout.kernels
        for argument in term.arguments
    ]
    if whole or not columns:
        return ALL
    return spread_out(columns, MOST_KNOTS_OF_GLM if is_glm else MOST_ANCHORS)
