"""The minima of many convex functions at once, by BFGS (Nocedal and Wright 2006, section 6.1).

scipy's optimisers take one function at a time, and each of these is too small to fill a call.
"""

from collections.abc import Callable

import numpy as np

from .._arrays import Floats, Ints, Mask

_SHORTER = 0.25  # a step that loses is tried again at this share
_VALUE_ROUNDING = 1e-9

#: From some points, (n, d), and their functions' numbers, to the values and the gradients.
Objectives = Callable[[Floats, Ints], tuple[Floats, Floats]]


def minima(
    objectives: Objectives, n_functions: int, start: Floats, root: Floats, flat: float, n_steps: int
) -> tuple[Floats, Mask]:
    """Where each search ends, (n_functions, d), and whether it has converged.

    All begin at `start`, and move along the rows of `root`. It is best if root' root is near every
    inverse Hessian. A search has converged when its slope along each row is below `flat`.
    """
    points = np.tile(start, (n_functions, 1))
    inverses = np.tile(np.eye(len(root)), (n_functions, 1, 1))
    shares = np.ones((n_functions, 1))
    values, gradients = objectives(points, np.arange(n_functions))
    slopes = gradients @ root.T
    for _ in range(n_steps):
        going = np.flatnonzero(np.abs(slopes).max(axis=1) > flat)
        if not len(going):
            break
        steps = -shares[going] * np.einsum("bij,bj->bi", inverses[going], slopes[going])
        trials = points[going] + steps @ root
        found, gradients = objectives(trials, going)
        gains = found <= values[going] + _VALUE_ROUNDING * (1 + np.abs(values[going]))
        moved = going[gains]
        new_slopes = gradients[gains] @ root.T
        inverses[moved] += _corrections(inverses[moved], steps[gains], new_slopes - slopes[moved])
        points[moved] = trials[gains]
        values[moved] = found[gains]
        slopes[moved] = new_slopes
        shares[going] *= _SHORTER
        shares[moved] = 1.0
    return points, np.abs(slopes).max(axis=1) <= flat


def _corrections(inverses: Floats, s: Floats, y: Floats) -> Floats:
    """What each inverse Hessian M gains from a step s that changed its gradient by y.

    With r = 1 / s'y, that is s w' + w s', where w = r (1 + r y'My) s / 2 - r My.
    """
    bends = (s * y).sum(axis=1, keepdims=True)
    r = 1 / np.where(bends > 0, bends, np.inf)  # only rounding can make a bend negative
    my = np.einsum("bij,bj->bi", inverses, y)
    w = r * (1 + r * (y * my).sum(axis=1, keepdims=True)) * s / 2 - r * my
    return np.stack([s, w], axis=2) @ np.stack([w, s], axis=1)
