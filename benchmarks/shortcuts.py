"""Each shortcut of the searches, on work that it suits: the time with it and without it."""

from unittest import mock

import numpy as np
import pandas as pd

from confpredict import conformal
from confpredict._methods.chosen import fits, narrowing, path, scores, screening, search
from confpredict._methods.cv_plus import nested
from confpredict._methods.cv_plus.scores import PlusScores
from confpredict._methods.glm.search import RegionSearch
from confpredict._methods.labels import full
from confpredict._models import censored_likelihood
from confpredict._numerics import pruning, shifted

from .censored import FORMULA, survival_times
from .chosen import curved
from .common import duration, formula_for, frame, header, medians, ours, row
from .interactions import grouped, interacting
from .labels import graded, our_sets

NEVER = 1 << 62
Screening = screening._Screening


def slopes(rows, groups, seed):
    data = grouped(rows, groups, seed)
    own = np.random.default_rng(5).normal(0, 0.5, groups)
    return data.assign(y=data["y"] + data["x"] * own[data["g"]])


def tied(rows, seed):
    rng = np.random.default_rng(seed)
    x = rng.integers(8, size=rows)
    return pd.DataFrame({"x": x, "y": 1 + rng.poisson(1 + x)})


def amounts(rows, seed):
    """Exponential responses whose means differ a thousandfold."""
    data = frame(rows, 3, seed)
    mean = np.exp(1 + 0.8 * data.drop(columns="y").sum(axis=1))
    return data.assign(y=np.random.default_rng(seed + 5).gamma(1, mean))


def cases():
    """Each piece of work in words and as a job, with the shortcuts to turn off and how."""
    work = ours("boxcox(y) ~ s(.)", curved(10**5, 0), curved(10**4, 1))
    off = {"dropping candidates": (Screening, "survivors", lambda self, windows, left: left)}
    yield "`boxcox(y) ~ s(.)`, 10⁵ rows, 10⁴ new", work, off

    work = ours("boxcox(y) ~ s(x0) + s(x1)", curved(50, 0), curved(2000, 1))
    off = {
        "screening few rows by ρ itself": (screening, "_has_few_rows", lambda fits: False),
        "bisecting batches together": (search, "_PAIRS_AT_ONCE", 1),
    }
    yield "`boxcox(y) ~ s(x) + s(z)`, 50 rows, 2,000 new", work, off

    work = ours("boxcox(y) ~ te(.)", interacting(10**4, 0), interacting(1000, 1))
    off = {
        "screening by sums of ρ²": (Screening, "by_sums", lambda self, *unchanged: unchanged),
        "keeping the training rows' coordinates": (fits.Fits, "keep", lambda *_: None),
    }
    yield "`boxcox(y) ~ te(.)`, 10⁴ rows, 1,000 new", work, off

    work = ours("boxcox(y) ~ te(.)", interacting(1000, 0), interacting(1000, 1))
    off = {"keeping the new rows' coordinates": (path, "_KEPT_NEW_NUMBERS", 0)}
    yield "`boxcox(y) ~ te(.)`, 1,000 rows, 1,000 new", work, off

    work = ours("boxcox(y) ~ s(x) + (1 | g)", slopes(5000, 1000, 0), slopes(200, 1000, 1))
    off = {"narrowing by ρ itself": (narrowing, "_FEW_PAIRS", NEVER)}
    yield r"`boxcox(y) ~ s(x) + (1 \| g)`, 5,000 rows in 1,000 groups, 200 new", work, off

    work = ours("y ~ x + (x || g)", slopes(2400, 300, 0), slopes(30, 300, 1))
    off = {"screening crowded windows by ρ itself": (Screening, "needs_rho", lambda *_: np.False_)}
    yield r"`y ~ x + (x \|\| g)`, 2,400 rows in 300 groups, 30 new", work, off

    work = ours("boxcox(y) ~ s(x)", tied(10**6, 0), tied(1000, 1))
    every_row = property(lambda self: (self._members, self._masses))
    off = {"merging equal rows": (scores.ChosenScores, "_distinct", every_row)}
    yield "`boxcox(y) ~ s(x)`, 10⁶ tied counts, 1,000 new", work, off

    work = ours("y ~ .", amounts(2000, 0), amounts(1000, 1), family="gamma")
    off = {"the deviance bound": (RegionSearch, "_by_deviance", lambda self, stretches: stretches)}
    yield '`family="gamma"`, 2,000 rows, 1,000 new', work, off

    work = ours(FORMULA, survival_times(10**5, 0), survival_times(10**4, 1))
    off = {
        "starting from a few rows": (censored_likelihood, "_ROWS_TO_START", NEVER),
        "sizing blocks by their window": (nested, "_FINER", NEVER),
    }
    yield "`Surv(time, status) ~ .`, 10⁵ rows, 10⁴ new", work, off

    work = our_sets(graded(5000, 0), graded(1000, 1), "multinomial")
    off = {"bounds on a refit": (full.FullLabels, "_steepness", np.inf)}
    yield '`family="multinomial"`, 5,000 rows, 1,000 new', work, off

    data, new = frame(10**6, 10, 0), frame(10**5, 10, 1)
    formula = formula_for(data)
    off = {
        "searching sorted folds": (PlusScores, "_sorted_folds", lambda *_: None),
        "aiming that search by a table": (shifted, "_ROUGH_PROBES", 0),
    }
    yield '`method="cv+"`, 10⁶ rows, 10⁵ new', ours(formula, data, new, method="cv+"), off

    off = {"one pass over the training rows": (pruning, "_FEWEST_TO_SWEEP", NEVER)}
    yield (
        "`plausibility`, 10⁶ rows, 10⁵ new",
        lambda: conformal(formula, data).plausibility(new),
        off,
    )

    rng = np.random.default_rng(2)
    weighted = (rows.assign(s=rng.lognormal(size=len(rows))) for rows in (data, new))
    work = ours(formula, *weighted, sampling_weights="s")
    off = {
        "guessing the window from a sample": (
            pruning.Points,
            "_roughly_narrowed",
            lambda self, *_: self,
        ),
        "pruning again for rows of like weight": (pruning, "_RUN_CELLS", NEVER),
    }
    yield "`sampling_weights=`, 10⁶ rows, 10⁵ new", work, off


def savings():
    header("shortcut", "work", "with", "without", "ratio")
    for words, work, switches in cases():
        [usual] = medians([work], 1)
        for shortcut, switch in switches.items():
            with mock.patch.object(*switch):
                [without] = medians([work], 1)
            row(shortcut, words, duration(usual), duration(without), f"{without / usual:.1f}×")
