"""Algorithm 1 for a fit by REML, at its tuned parameters, with a dense covariance matrix.

Only the parameters, the tuning rows, the positions and the knots are taken from the product. The
covariance is written out from its definition, and every trial response is refitted.
"""

import numpy as np
import pandas as pd
from scipy.interpolate import BSpline


def problem(n, seed):
    """Rows on which every kind of term has something to find."""
    rng = np.random.default_rng(seed)
    data = pd.DataFrame({"x": rng.uniform(0, 3, n), "z": rng.normal(size=n)})
    data["t"] = rng.lognormal(size=n)
    data["month"] = rng.integers(1, 13, n)
    data["f"] = rng.permutation(np.arange(n) % 3).astype(str).astype(object) + "f"
    data["g"] = rng.integers(14, size=n)
    data["h"] = rng.integers(4, size=n)
    data["w"] = rng.uniform(0.5, 3, n)
    effects = np.random.default_rng(0).normal(size=(2, 14))
    mean = np.sin(2 * data["x"]) * (1 + (data["f"] == "1f")) + np.sin(data["month"] / 2)
    mean += effects[0, data["g"]] + effects[1, data["g"]] * data["z"] / 2 + data["h"] / 2
    mean += np.log(data["t"]) * data["z"] / 2
    noise = (0.3 + data["x"] / 4) * rng.standard_t(5, n)
    return data.assign(y=np.exp(2 + (mean + noise) / 5))


def spline_covariance(u, segments, log_variances):
    """Of a P-spline at the places u, whose second differences have these log variances."""
    knots = np.arange(-3, segments + 4) / segments
    b = BSpline(knots, np.eye(segments + 3), 3)(u)
    z = b @ np.linalg.pinv(np.diff(np.eye(segments + 3), 2, axis=0)) * (12 / segments) ** 1.5
    return z * np.exp(log_variances) @ z.T


def cyclic_covariance(u, segments, log_variance):
    knots = np.arange(-3, segments + 4) / segments
    b = BSpline(knots, np.eye(segments + 3), 3)(u)
    b[:, :3] += b[:, segments:]
    differences = sum(c * np.roll(np.eye(segments), k, 0) for k, c in ((-1, 1), (0, -2), (1, 1)))
    z = b[:, :segments] @ np.linalg.pinv(differences, 1e-10) * (12 / segments) ** 1.5
    return np.exp(log_variance) * z @ z.T


def of_spline(spline, rows, theta):
    smooth = spline.smooth
    x = rows.column(smooth.argument.column)
    if smooth.period:
        return cyclic_covariance(x / smooth.period % 1, spline._segments, theta[0])
    places = np.linspace(0, 1, spline._segments + 1)
    drifts = sum(each * np.cos(k * np.pi * places) / k for k, each in enumerate(theta[1:], 1))
    least, most = spline._range
    u = ((spline.positions.of(x) - least) / (most - least)).clip(0, 1)
    found = spline_covariance(u, spline._segments, theta[0] + drifts)
    if smooth.by is None:
        return found
    z = rows.column(smooth.by.column) / spline._by_size
    return found * np.outer(z, z)


def of_kernel(term, rows, theta):
    """The projection on the knots, with each row's own variance made whole."""

    def kernel(a, b):
        squares = (a[:, None] - b) ** 2 * np.exp(theta[1] + theta[2:])[term._owners]
        r = np.sqrt(3 * squares.sum(axis=2))
        return (1 + r) * np.exp(-r)

    points, knots = term._coordinates(rows), term._knots
    among_knots = kernel(knots, knots) + 1e-8 * np.eye(len(knots))
    found = kernel(points, knots) @ np.linalg.solve(among_knots, kernel(knots, points))
    return np.exp(theta[0]) * found, np.exp(theta[0]) * (1 - found.diagonal())


def covariance(model, rows):
    """V, as the part that rows share and the variance of each row's own noise."""
    shared = np.zeros((len(rows), len(rows)))
    noise = np.exp(model.log_variances(rows))
    if rows.weights is not None:
        noise = noise * model.unit / rows.weights
    for term, theta in zip(model.columns.terms, model.thetas.of_terms, strict=True):
        same = term.codes(rows)[:, None] == term.codes(rows)
        kind = type(term).__name__
        if kind == "Curve":
            shared += of_spline(term.spline, rows, theta)
        elif kind == "Departures":
            spline = term._spline
            line = spline.positions.of(rows.column(spline.smooth.argument.column)) - 0.5
            slopes = 0 if spline.smooth.period else np.exp(theta[0]) * np.outer(line, line)
            shared += same * (slopes + of_spline(spline, rows, theta[1:]))
        elif kind == "Kernel":
            projected, rest = of_kernel(term, rows, theta)
            shared += projected
            noise = noise + rest
        else:
            names, root = term.in_units(theta)
            columns = {e.name: e.column for block in term.grouping.blocks for e in block}
            f = [rows.column(columns[n]) if columns[n] else np.ones(len(rows)) for n in names]
            shared += same * (np.transpose(f) @ root @ root.T @ f)
    return shared, noise


def projection(model, rows):
    """P = V^-1 - V^-1 X (X'V^-1 X)^-1 X'V^-1, and log|V| + log|X'V^-1 X| up to a constant."""
    shared, noise = covariance(model, rows)
    x = model.columns.free(rows).x
    left, sizes, _ = np.linalg.svd(x / np.maximum(np.linalg.norm(x, axis=0), 1e-300))
    contrasts = left[:, np.count_nonzero(sizes > 1e-9) :]
    of_contrasts = contrasts.T @ (shared + np.diag(noise)) @ contrasts
    return contrasts @ np.linalg.solve(of_contrasts, contrasts.T), np.linalg.slogdet(of_contrasts)[
        1
    ]


def counter(fit, data, new_row, side):
    """A function from a trial response to the mass of the scores that are at least its own."""
    inner = fit._fit
    model = inner.fitted.fit
    both = pd.concat([data, new_row], ignore_index=True)
    rows = inner.encoder.encode(type(inner.data)(both, "both")).rows.of_formula(model.formula)
    p, _ = projection(model, rows)
    scored = inner.fitted.scored
    if inner.design.groups is not None:
        by = inner.spec.by[0]
        scored = scored[data[by].to_numpy()[scored] == new_row[by].iloc[0]]
    power, shift, _, top = model.transform

    def count(y):
        z = np.append(inner.design.y, y) + shift
        t = np.log(z) if power == 0 else z**power / power
        if power < 0:
            t = np.where(z > top, top**power * (2 - (z / top) ** -power) / power, t)
        errors = p @ (t - rows.offset / (power or 1)) / np.sqrt(p.diagonal())
        scores = {"upper": errors, "lower": -errors, "two-sided": abs(errors)}[side]
        return np.count_nonzero(scores[scored] >= scores[-1])

    return count, len(scored)
