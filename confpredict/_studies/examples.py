"""The three models that Hong and Raydan Nasreddine simulate.

Each function draws n rows. The order of its draws fixes what a seed gives.
"""

from collections.abc import Callable

import numpy as np

from .._arrays import Floats

Columns = dict[str, Floats]


def example_a(n: int, rng: np.random.Generator) -> Columns:
    """A linear model with normal errors."""
    x1 = rng.normal(0, np.sqrt(2), n)
    x2 = rng.normal(0, 1, n)
    error = rng.normal(0, np.sqrt(0.4), n)
    return {"y": x1 + x2 + error, "x1": x1, "x2": x2}


def example_b(n: int, rng: np.random.Generator) -> Columns:
    """A polynomial model with Pareto errors."""
    x1 = rng.normal(0, 2, n)
    x2 = rng.gamma(2, 1, n)
    x3 = rng.binomial(2, 0.4, n)
    # Shape 7 and scale 2 reproduce the paper's Table 2; its text has the two swapped.
    error = 2 * rng.pareto(7, n)
    return {"y": x1**2 - x2**3 + x3 + error, "x1": x1, "x2": x2, "x3": x3}


def example_c(n: int, rng: np.random.Generator) -> Columns:
    """A model with an exponential term, a heavy-tailed predictor and binomial errors."""
    x1 = 2 * rng.pareto(3, n)
    x2 = rng.normal(0, 1, n)
    x3 = rng.gamma(2, 1 / 2, n)
    error = rng.binomial(10, 0.4, n)
    return {"y": x1 - x2 + np.exp(x3) - error, "x1": x1, "x2": x2, "x3": x3}


EXAMPLES: dict[str, Callable[[int, np.random.Generator], Columns]] = {
    "A": example_a,
    "B": example_b,
    "C": example_c,
}
