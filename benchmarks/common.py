"""Simulated frames, timing and table rows."""

import gc
import time

import numpy as np
import pandas as pd

from confpredict import conformal


def frame(rows, predictors, seed, heavy=False, factor=False):
    rng = np.random.default_rng(seed)
    x = rng.standard_t(2, (predictors, rows)) if heavy else rng.normal(size=(predictors, rows))
    data = pd.DataFrame({f"x{j}": column for j, column in enumerate(x)})
    data["y"] = x.sum(axis=0) + rng.normal(size=rows)
    if factor:
        data["g"] = np.array(["north", "south", "east", "west", "centre"])[
            rng.integers(5, size=rows)
        ]
    return data


def formula_for(data):
    return "y ~ " + " + ".join(data.columns.drop("y"))


def ours(formula, data, new, **options):
    return lambda: conformal(formula, data, **options).intervals(new)


def seconds(work):
    gc.collect()
    start = time.perf_counter()
    work()
    return time.perf_counter() - start


def medians(works, repeats):
    """Each job's median time. Jobs take turns, so that a noisy machine slows them alike."""
    for work in works if repeats > 3 else works[:1]:
        work()  # imports and caches
    return np.median([[seconds(work) for work in works] for _ in range(repeats)], axis=0)


def judged(y, lower, upper):
    """The coverage and the mean interval score of 90% intervals, over the rows."""
    miss = np.maximum(0, np.maximum(lower - y, y - upper))
    return (miss == 0).mean(axis=0), (upper - lower + 20 * miss).mean(axis=0)


def duration(value):
    return f"{value:.2f} s" if value >= 1 else f"{1000 * value:.3g} ms"


def row(*cells):
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)


def header(*names):
    row(*names)
    print("|" + "---|" * len(names))


def report(work, peer, times):
    """A row of our time, the peer's and their ratio. A formula's bar must not end its cell."""
    work = work.replace("|", r"\|")
    row(work, peer, *map(duration, times), f"{times[0] / times[1]:.2f}×")
