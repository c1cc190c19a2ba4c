"""Walk the two tables of docs/methods.md: each pair works throughout, or is refused by name."""

import pickle
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from problems import covers, line

import confpredict as cp

PAGE = (Path(__file__).parents[2] / "docs" / "methods.md").read_text(encoding="utf-8")
DATA, NEW = (
    rows.assign(y=rows["y"].round(), k=np.arange(len(rows)) // 2 + start, w=1 + rows["x"] % 1)
    for rows, start in ((line(120), 0), (line(3, seed=1), 999))
)
DATA, NEW = (rows.assign(arm=rows["k"] % 2) for rows in (DATA, NEW))
OPTIONS = {
    "by": [{"by": "arm"}],
    "weights": [{"weights": "w"}],
    "confidence": [{"confidence": 0.8}],
    "future": [{"future": cp.Future(3, at_least=2)}],
    "sampling_weights": [{"sampling_weights": "w"}],
    "cluster": [{"cluster": "k"}],
    "family": [{"family": "poisson"}],
    "a choice": [
        {"formula": "y ~ s(x)"},
        {"formula": "boxcox(y) ~ x"},
        {"formula": ["y ~ x", "y ~ z"]},
        {"formula": "y ~ s(x, z)"},
        {"formula": "y ~ x + (1 | arm)"},
        {"spread": "s(x)"},
    ],
    "tuning": [
        {"formula": "y ~ s(x, by=z) + (1 | arm)", "tuning": "reml"},
        {"formula": "boxcox(y) ~ s(x, k=5)", "spread": "factor(arm)"},
    ],
}
METHODS = {
    "the default": None,
    "Prefit": cp.Prefit(smf.ols("y ~ x", line(50, seed=2)).fit()),
    "Custom": cp.Custom(lambda bag, point: abs(point[-1] - 2 * point[0] - 9), 12),
}


def cells(corner):
    """Each cell that says yes or no, with the names of its row and column."""
    table = re.search(rf"^\| {corner} \| `.*?\n\n", PAGE, re.MULTILINE | re.DOTALL)[0]
    rows = [[cell.strip(' `"') for cell in row.split("|")[1:-1]] for row in table.splitlines()]
    return [
        (row[0], column, cell)
        for row in rows[2:-1]
        for column, cell in zip(rows[0], row, strict=True)
        if cell in ("yes", "no")
    ]


ALLOWED = {(method, option): cell == "yes" for method, option, cell in cells("method")}


def fitted(method, options):
    options = {"formula": "y ~ x", "method": METHODS.get(method, method), **options}
    if method == "normal" and "cluster" in options:
        options["formula"] = options["formula"] + " + (1 | k)"
    refits_each_unit = method == "jackknife+" or (method == "the default" and "cluster" in options)
    return cp.conformal(data=DATA[:24] if refits_each_unit else DATA, alpha=0.2, **options)


def works(fit):
    table = fit.intervals(NEW)
    assert np.isfinite(table).all(axis=None) and (table["lower"] < table["upper"]).all()
    pd.testing.assert_frame_equal(pickle.loads(pickle.dumps(fit.trimmed())).intervals(NEW), table)
    assert max(map(len, str(fit.summary()).splitlines())) <= 80
    roles = fit._fit.request
    counts = NEW["w"] if roles.sampling_weights else np.ones(len(NEW))
    if roles.cluster:  # each cluster counts once
        counts = 1 / NEW.groupby("k")["k"].transform("size")
    expected = np.average(covers(table, NEW["y"]), weights=counts)
    assert fit.diagnostics(NEW).coverage == pytest.approx(expected)


def named(option):
    choices = r"s\(\)|boxcox|list of formulas|a surface|a random term|spread="
    return choices if option in ("a choice", "tuning") else f"{option}="


def test_the_tables_are_whole():
    assert len(ALLOWED) == 11 * len(OPTIONS) and len(cells("with")) == 36


@pytest.mark.parametrize(("method", "option"), ALLOWED)
def test_each_method_with_each_option(method, option):
    for options in OPTIONS[option]:
        if ALLOWED[method, option]:
            works(fitted(method, options))
        else:
            with pytest.raises(cp.ConformalError, match=named(option)):
                fitted(method, options)


@pytest.mark.parametrize(("first", "second", "cell"), cells("with"))
def test_each_pair_of_options(first, second, cell):
    worked = 0
    for method in ("the default", "split", "cv+", "polynomial", "normal"):
        for options in (OPTIONS[first][0] | each for each in OPTIONS[second]):
            by_cluster = {first, second} == {"by", "cluster"} and method == "the default"
            both = ALLOWED[method, first] and ALLOWED[method, second] and not by_cluster
            if first == "family" and (
                "spread" in options or "boxcox" in options.get("formula", "")
            ):
                both = False
            if {first, second} == {"weights", "confidence"} and method != "normal":
                both = False
            if (
                method == "normal"
                and "cluster" in options
                and isinstance(options.get("formula"), list)
            ):
                continue
            if cell == "yes" and both:
                works(fitted(method, options))
                worked += 1
            else:
                with pytest.raises(cp.ConformalError, match=f"{named(first)}|{named(second)}"):
                    fitted(method, options)
    assert bool(worked) == (cell == "yes")
