"""The other questions: time beside `intervals`, and simulated rates of outliers and totals."""

from functools import partial

import numpy as np
import pandas as pd

from confpredict import Future, conformal

from .common import duration, header, medians, row

RUNS = 1000


def skewed(rows, rng, sigma=0.5):
    """A curve, with log-normal errors that grow along it. No formula below is the true model."""
    x = rng.uniform(0, 3, rows)
    exposure = rng.uniform(0.5, 2, rows)
    y = (1 + x**2) * rng.lognormal(0, sigma, rows)
    return pd.DataFrame(
        {
            "y": y,
            "count": rng.poisson(y * exposure),
            "x": x,
            "z": rng.normal(size=rows),
            "exposure": exposure,
            "died": rng.random(rows) < 0.7,
        }
    )


def against_intervals():
    calls = {
        "least squares": ("y ~ x + z", {}),
        "split": ("y ~ x + z", {"method": "split"}),
        "CV+": ("y ~ x + z", {"method": "cv+"}),
        "`s(x)`, grid": ("y ~ s(x) + z", {"tuning": "grid"}),
        "`s(x)`, REML": ("y ~ s(x) + z", {"tuning": "reml"}),
        "Poisson": ("count ~ x + z", {"family": "poisson"}),
        "`Surv()`": ("Surv(y, died) ~ x + z", {}),
    }
    header(
        "fit",
        "rows",
        "`intervals`",
        "`future=`",
        "`missing=`",
        "`probability`",
        "`outliers`",
        "`total`",
    )
    rng = np.random.default_rng(0)
    for n in (1000, 20_000):
        data, new = skewed(n, rng), skewed(n, rng)
        gappy, gappy_new = (
            rows.assign(z=rows["z"].mask(rows.index % 5 == 0)) for rows in (data, new)
        )
        for name, (formula, options) in calls.items():
            fit = conformal(formula, data, **options)
            works = [
                partial(fit.intervals, new),
                partial(fit.update(future=Future(3, at_least=2)).intervals, new),
                partial(fit.update(data=gappy, missing="keep").intervals, gappy_new),
                partial(fit.probability, new, above=4),
                None if name in ("CV+", "`Surv()`") else partial(fit.outliers, new),
                None if name == "`Surv()`" else partial(fit.total, new),
            ]
            first, *times = medians([work for work in works if work], 7)
            ratios = iter(f"{seconds / first:.1f}×" for seconds in times)
            cells = (next(ratios) if work else "refused" for work in works[1:])
            row(name, f"{n:,}", duration(first), *cells)
    print()
    header('`method="normal"`', "rows", "over least squares")
    for n in (1000, 20_000):
        data, new = skewed(n, rng), skewed(n, rng)
        fit = conformal("y ~ x + z", data)
        fits = [fit, fit.update(method="normal"), fit.update(method="normal", confidence=0.95)]
        first, *times = medians([partial(each.intervals, new) for each in fits], 7)
        for name, seconds in zip(("prediction", "tolerance"), times, strict=True):
            row(name, f"{n:,}", f"{seconds / first:.1f}×")


def false_discoveries():
    header("method", "outliers in 50", "false discovery rate", "found")
    rng = np.random.default_rng(0)
    for method in ("split", "ls"):
        for n_outliers in (0, 5, 15):
            shares, found = [], []
            for _ in range(10 * RUNS):
                new = skewed(50, rng)
                new.loc[new.index < n_outliers, "y"] += 25
                fit = conformal("y ~ x", skewed(1000, rng), method=method)
                flags = fit.outliers(new, fdr=0.1)["outlier"].to_numpy()
                shares.append(flags[n_outliers:].sum() / max(flags.sum(), 1))
                found.append(flags[:n_outliers].sum() / max(n_outliers, 1))
            row(
                method,
                n_outliers,
                f"{np.mean(shares):.3f}",
                f"{np.mean(found):.2f}" if n_outliers else "",
            )


def totals():
    calls = [
        ("y ~ x", {}),
        ("log(y) ~ x", {}),
        ("y ~ x", {"method": "cqr"}),
        ("count ~ x + offset(log(exposure))", {"family": "poisson"}),
    ]
    sizes = [(100, 5), (100, 100), (1000, 1000)]
    header("call", "σ of the log", *(f"{n:,} rows, {m:,} new" for n, m in sizes))
    rng = np.random.default_rng(0)
    for formula, options in calls:
        for sigma in (0.5, 1.0):
            cells = []
            for n, m in sizes:
                covered = 0
                for _ in range(RUNS):
                    new = skewed(m, rng, sigma)
                    fit = conformal(formula, skewed(n, rng, sigma), **options)
                    _, lower, upper = fit.total(new, back_transform=True).iloc[0]
                    covered += lower <= new["count" if "family" in options else "y"].sum() <= upper
                cells.append(f"{covered / RUNS:.3f}")
            row(", ".join([f"`{formula}`", *options.values()]), sigma, *cells)
