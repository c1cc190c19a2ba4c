"""Choosing inside the guarantee, run literally: each row is removed, and every candidate refitted.

It shares no code with the package. The splines are scipy's, the covariance V is a dense matrix, and
each bag of rows gets its own generalised least squares.
"""

from dataclasses import dataclass
from itertools import product

import numpy as np
from scipy.interpolate import BSpline

BOX_COX = (1, 0.75, 0.5, 0.25, 0)
PENALTIES = [np.inf] + [10 ** (k / 2) for k in range(10, -5, -1)]
GROWTHS = [0.5, -0.5, 1, -1, 1.5, -1.5, 2, -2, 3, -3]
TIE = 1e-9


@dataclass
class Model:
    """A formula: its plain columns, the arguments of its smooths, and its left side."""

    plain: list
    smooths: tuple = ()
    powers: tuple = (1,)
    shift: float = 0.0
    transformed: bool = False
    offset: object = 0.0  # on the scale of y ** power / power


@dataclass
class Candidate:
    formula: int
    power: float
    free: str
    penalty: float
    spread: object
    a: float


def positions(x):
    """u, and whether the span's ends are swapped. With an empty span, u is None."""
    x = np.asarray(x, dtype=float)
    low, high = np.sort(x)[[1, -2]]
    if low >= high:
        return None, False
    t = (x - low) / (high - low)
    swapped = np.clip(t, 0, 1).mean().round(12) > 0.6
    t = 1 - t if swapped else t
    for kappa in (0, 4, 16, 64, 256, 1024, 4096):
        u = t
        if kappa:
            u = np.where(t < 0, kappa * t, np.log(1 + kappa * np.abs(t))) / np.log(1 + kappa)
        if np.clip(u, 0, 1).mean().round(12) >= 0.4:
            break
    return np.clip(u, -0.25, 1.25), swapped


def smooth(x, free):
    """The free column of s(x), and Z Z'."""
    u, _ = positions(x)
    if u is None:
        return x, 0.0
    splines = BSpline.design_matrix(np.clip(u, 0, 1), np.arange(-3, 16) / 12, 3).toarray()
    z = splines @ np.linalg.pinv(np.diff(np.eye(15), n=2, axis=0))
    return (u if free == "u" else x), z @ z.T


def variances(spread, n_rows):
    yield None, 0, np.ones(n_rows)
    for (name, x), a in product(spread.items(), GROWTHS):
        u, _ = positions(x)
        yield name, a, np.ones(n_rows) if u is None else np.exp(2 * a * np.clip(u, 0, 1))


def transform(z, power):
    return z**power / power if power else np.log(z)


def rank_of(x):
    return np.count_nonzero(np.linalg.svd(x, compute_uv=False) > 1e-9) if x.size else 0


def log_determinants(x, v):
    """log|V| + log|X' V^-1 X|, for a stack of V."""
    return np.linalg.slogdet(v)[1] + np.linalg.slogdet(x.T @ np.linalg.inv(v) @ x)[1]


def refit(x, v, v0, bag, row):
    """Generalised least squares on a bag, for a stack of V, as maps from the bag's responses.

    Returns the rank, L, the matrix of Q, the weights of the row's prediction and its variance; or
    None if these columns are passed over.
    """
    p = rank_of(x[bag])
    if len(bag) - p < 2 or (row is not None and rank_of(x[[*bag, row]]) > p):
        return None
    _, sizes, turn = np.linalg.svd(x[bag], full_matrices=False)
    x = x @ turn[:p].T / sizes[:p]
    own = v[:, bag][:, :, bag]
    roughness = log_determinants(x[bag], own) - log_determinants(x[bag], np.diag(v0[bag]))
    inverse = np.linalg.inv(own)
    to_beta = np.linalg.solve(x[bag].T @ inverse @ x[bag], x[bag].T @ inverse)
    to_q = inverse - inverse @ x[bag] @ to_beta
    if row is None:
        return p, roughness, to_q, np.zeros((len(v), len(bag))), np.ones(len(v))
    k = v[:, row, bag]
    weights = x[row] @ to_beta + (k[:, None] @ to_q)[:, 0]
    variance = v[:, row, row] - 2 * (weights * k).sum(axis=1)
    variance += (weights[:, None] @ own @ weights[:, :, None]).ravel()
    return p, roughness, to_q, weights, variance


def menu(models, spread, weights):
    """Each formula's free columns and variance, with X, V for each penalty, and V0."""
    n_rows = len(weights)
    unit = 10.0 ** np.floor(np.log10(np.median(weights)) + 0.5)
    for position, model in enumerate(models):
        penalties = np.array(PENALTIES if model.smooths else [np.inf])
        plain_scale = model.smooths and 1 in model.powers and not model.transformed
        for free in "ux" if plain_scale else "u":
            parts = [smooth(column, free) for column in model.smooths]
            x = np.column_stack([*model.plain, *(part[0] for part in parts)]).astype(float)
            x /= np.maximum(np.linalg.norm(x, axis=0), 1e-300)
            kernel = sum((part[1] for part in parts), np.zeros((n_rows, n_rows)))
            for order, (name, a, v) in enumerate(variances(spread, n_rows)):
                covariances = np.diag(v / weights) + kernel / (unit * penalties[:, None, None])
                yield position, free, (order, name, a, v), x, covariances, v / weights


def choose(models, entries, responses, bag, row):
    """For each column of `responses`: the bag's winner, and the row's signed score and fit."""
    n = len(bag)
    found = {}
    for position, free, (order, name, a, v), x, covariances, v0 in entries:
        model = models[position]
        fitted = refit(x, covariances, v0, bag, row)
        if fitted is None:
            continue
        p, roughness, to_q, weights, variance = fitted
        z = responses + model.shift
        for power in model.powers if free == "u" else [1]:
            offset = np.broadcast_to(np.reshape(model.offset, (-1, 1)), z.shape)
            target = transform(z, power) - offset
            # Q ignores what X can fit, and a far response would otherwise cancel its digits.
            rest = target[bag] - x[bag] @ np.linalg.lstsq(x[bag], target[bag], 1e-9)[0]
            q = np.maximum(((to_q @ rest) * rest).sum(axis=1), 1e-300)
            criterion = n * np.log(q) + roughness[:, None] * n / (n - p) + np.log(v[bag]).sum()
            criterion += 2 * p * n / (n - p - 1) + 4 * (a != 0) + 2 * (len(model.powers) > 1)
            if power != 1:
                criterion += 2 * (1 - power) * np.log(z[bag]).sum(axis=0)
            prediction = weights @ target[bag]
            score = (target[row or 0] - prediction) / np.sqrt(variance[:, None] * q / (n - p))
            t = prediction + offset[row or 0]
            fit = (
                (np.maximum(power * t, 0) ** (1 / power) if power else np.exp(t))
                if power < 1
                else t
            )
            for k in range(len(q)):
                name_of = Candidate(position, power, free, PENALTIES[k], name, a)
                place = (position, -power, free, k, order)
                found[place] = name_of, criterion[k], score[k], fit[k] - model.shift
    trials = np.arange(responses.shape[1])
    if not found:
        return [None] * len(trials), *np.full((2, len(trials)), np.nan)
    names, criteria, scores, fits = zip(*(found[place] for place in sorted(found)), strict=True)
    first = np.argmax(np.array(criteria) <= np.min(criteria, axis=0) + TIE * n, axis=0)
    return [names[j] for j in first], np.array(scores)[first, trials], np.array(fits)[first, trials]


def contest(models, responses, spread=None, weights=None):
    """Every row's signed score, NaN if it has none, for each column; and the last row's fit."""
    n_rows = len(responses)
    entries = list(menu(models, spread or {}, np.ones(n_rows) if weights is None else weights))
    with np.errstate(over="ignore"):
        found = [
            choose(models, entries, responses, np.delete(np.arange(n_rows), row), row)
            for row in range(n_rows)
        ]
    return np.array([scores for _, scores, _ in found]), found[-1][2][0]


def winner(models, y, spread=None):
    """The candidate that these rows choose by themselves, and the trace of its hat matrix."""
    entries = list(menu(models, spread or {}, np.ones(len(y))))
    everyone = np.arange(len(y))
    [best], _, _ = choose(models, entries, y[:, None], everyone, None)
    for position, free, (_, name, a, _), x, covariances, v0 in entries:
        if (position, free, name, a) == (best.formula, best.free, best.spread, best.a):
            to_q = refit(x, covariances, v0, everyone, None)[2][PENALTIES.index(best.penalty)]
            return best, len(y) - np.diag(to_q) @ v0


def plausibility(scores, shape, members=None, masses=None):
    """The share of the mass with a score at least the last row's, for each column of `scores`."""
    if shape == "equal-tailed":
        sides = [plausibility(scores, side, members, masses) for side in ("lower", "upper")]
        return np.minimum(1, 2 * np.minimum(*sides))
    sided = {"upper": scores, "lower": -scores, "two-sided": np.abs(scores)}[shape]
    sided = np.where(np.isnan(sided), -np.inf, sided)
    masses = np.ones(len(scores)) if masses is None else masses
    masses = masses if members is None else masses * members
    return masses @ (sided >= sided[-1] - TIE * np.maximum(1, np.abs(sided[-1]))) / masses.sum()
