"""Choosing inside the guarantee, run literally: each row is removed, and every candidate refitted.

It shares no code with the package. The splines are scipy's, the covariance V is a dense matrix, and
each bag of rows gets its own generalised least squares.
"""

from dataclasses import dataclass, replace
from itertools import product

import numpy as np
from scipy.interpolate import BSpline

BOX_COX = (1, 0.75, 0.5, 0.25, 0)
PENALTIES = [np.inf] + [10 ** (k / 2) for k in range(10, -5, -1)]
GROWTHS = [0.5, -0.5, 1, -1, 1.5, -1.5, 2, -2, 3, -3]
HUMPS = [0.5, -0.5, 1, -1, 2, -2]
SHAPES = [(0.5, 3), (1, 30), (2, 1000)]
THETAS = [10 ** (k / 2) for k in range(-4, 5)]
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
    surfaces: tuple = ()  # each is its numbers and its factors; their main effects go above
    random: tuple = ()  # from `intercepts` and `slopes`


@dataclass
class Candidate:
    formula: int
    power: float
    free: str
    shape: tuple
    penalty: float
    thetas: tuple
    spread: object
    a: float
    b: float


@dataclass
class Anchors:
    """The rows that give the positions, and whether the kernel is projected on theirs."""

    rows: object
    projected: bool = False
    knots: object = None  # the rows to project on, if they are not those


EVERY_ROW = Anchors(slice(None))


def positions(x, anchors=EVERY_ROW):
    """u, and whether the span's ends are swapped. With an empty span, u is None."""
    x = np.asarray(x, dtype=float)
    low, high = np.sort(x[anchors.rows])[[1, -2]]
    if low >= high:
        return None, False
    t = (x - low) / (high - low)
    swapped = np.clip(t[anchors.rows], 0, 1).mean().round(12) > 0.6
    t = 1 - t if swapped else t
    for kappa in (0, 4, 16, 64, 256, 1024, 4096):
        u = t
        if kappa:
            u = np.where(t < 0, kappa * t, np.log(1 + kappa * np.abs(t))) / np.log(1 + kappa)
        if np.clip(u[anchors.rows], 0, 1).mean().round(12) >= 0.4:
            break
    return np.clip(u, -0.25, 1.25), swapped


def smooth(x, free, anchors):
    """The free column of s(x), and Z Z'."""
    u, _ = positions(x, anchors)
    if u is None:
        return x, 0.0
    splines = BSpline.design_matrix(np.clip(u, 0, 1), np.arange(-3, 16) / 12, 3).toarray()
    z = splines @ np.linalg.pinv(np.diff(np.eye(15), n=2, axis=0))
    return (u if free == "u" else x), z @ z.T


def surfaces(model, length, anchors):
    """K_surfaces."""
    total = 0.0
    for numbers, factors in model.surfaces:
        places = [positions(x, anchors)[0] for x in numbers]
        squares = sum(np.subtract.outer(u, u) ** 2 for u in places if u is not None)
        squares = squares + sum(~same(f) / 4 for f in factors)
        r = np.sqrt(3 * squares) / length
        total = total + (1 + r) * np.exp(-r)
    if not anchors.projected:
        return total
    knots = anchors.rows if anchors.knots is None else anchors.knots
    across = total[:, knots]
    return across @ np.linalg.pinv(across[knots], 1e-13, hermitian=True) @ across.T


def same(labels):
    return np.asarray(labels, dtype=object)[:, None] == np.asarray(labels, dtype=object)


def intercepts(group):
    """A random term: given the anchors, it lists each choice with its theta G."""
    return lambda anchors: [(theta, theta * same(group)) for theta in [0, *THETAS]]


def slopes(x, group, pivots=(0, 0.5, 1)):
    def choices(anchors):
        low, high = np.sort(np.asarray(x)[anchors.rows])[[1, -2]]
        t = (np.asarray(x) - low) / (high - low) if high > low else np.zeros(len(x))
        pairs = [(0, 0), *product(THETAS, pivots)]
        return [((theta, c), theta * same(group) * np.outer(t - c, t - c)) for theta, c in pairs]

    return choices


def variances(spread, n_rows, anchors):
    """Each entry's name, a, b and v. A name such as s(x) has a b."""
    yield None, 0, 0, np.ones(n_rows)
    for name, x in spread.items():
        u, _ = positions(x, anchors)
        u = np.zeros(n_rows) if u is None else np.clip(u, 0, 1)
        for a, b in product([0, *GROWTHS], [0, *HUMPS] if name.startswith("s(") else [0]):
            if a or b:
                yield name, a, b, np.exp(2 * a * u + 8 * b * u * (1 - u))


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


def menu(models, spread, weights, anchors=EVERY_ROW):
    """Stacks of candidates that share X and V0: their names but for the power, X, V, V0 and v."""
    n_rows = len(weights)
    unit = 10.0 ** np.floor(np.log10(np.median(weights[anchors.rows])) + 0.5)
    for position, model in enumerate(models):
        plain_scale = model.smooths and 1 in model.powers and not model.transformed
        variants = [(free, ()) for free in ("ux" if plain_scale else "u")]
        variants += [("u", shape) for shape in SHAPES if model.surfaces]
        random = list(product(*(term(anchors) for term in model.random)))
        for free, shape in variants:
            parts = [smooth(column, free, anchors) for column in model.smooths]
            x = np.column_stack([*model.plain, *(part[0] for part in parts)]).astype(float)
            x /= np.maximum(np.linalg.norm(x, axis=0), 1e-300)
            kernel = sum((part[1] for part in parts), np.zeros((n_rows, n_rows)))
            penalties = PENALTIES if model.smooths else [np.inf]
            if shape:
                kernel = kernel + shape[1] * surfaces(model, shape[0], anchors)
                penalties = PENALTIES[1:]
            pairs = list(product(penalties, random))
            shared = np.array([kernel / k + sum(g for _, g in each) for k, each in pairs]) / unit
            thetas = [(k, tuple(theta for theta, _ in each)) for k, each in pairs]
            for *of_spread, v in variances(spread, n_rows, anchors):
                names = [Candidate(position, 1, free, shape, *each, *of_spread) for each in thetas]
                yield names, x, np.diag(v / weights) + shared, v / weights, v


def choose(models, entries, responses, bag, row, least_variance=0.0):
    """For each column of `responses`: the bag's winner, and the row's signed score and fit."""
    n = len(bag)
    found = []
    for order, (names, x, covariances, v0, v) in enumerate(entries):
        first = names[0]
        model = models[first.formula]
        fitted = refit(x, covariances, v0, bag, row)
        if fitted is None:
            continue
        p, roughness, to_q, weights, variance = fitted
        z = responses + model.shift
        charges = 4 * np.count_nonzero([first.a, first.b, bool(first.shape)])
        charges += 2 * (len(model.powers) > 1)
        for power in model.powers if first.free == "u" else [1]:
            offset = np.broadcast_to(np.reshape(model.offset, (-1, 1)), z.shape)
            target = transform(z, power) - offset
            # Q ignores what X can fit, and a far response would otherwise cancel its digits.
            rest = target[bag] - x[bag] @ np.linalg.lstsq(x[bag], target[bag], 1e-9)[0]
            q = np.maximum(((to_q @ rest) * rest).sum(axis=1), 1e-300)
            sigma2 = np.maximum(q / (n - p), least_variance)
            criterion = n * (np.log(sigma2 * (n - p)) + q / (n - p) / sigma2 - 1)
            criterion += roughness[:, None] * n / (n - p) + np.log(v[bag]).sum()
            criterion += 2 * p * n / (n - p - 1) + charges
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
            ties = (first.formula, -power, first.shape, first.free)
            places = [(*ties, k, order, name) for k, name in enumerate(names)]
            found.append((places, criterion, score, fit - model.shift))
    trials = np.arange(responses.shape[1])
    if not found:
        return [None] * len(trials), *np.full((2, len(trials)), np.nan)
    places = [place for each in found for place in each[0]]
    criteria, scores, fits = (np.vstack([each[j] for each in found]) for j in (1, 2, 3))
    tied = criteria <= criteria.min(axis=0) + TIE * n
    best = [min(np.flatnonzero(each), key=lambda j: places[j][:-1]) for each in tied.T]
    names = [replace(places[j][-1], power=-places[j][1]) for j in best]
    return names, scores[best, trials], fits[best, trials]


def contest(models, responses, spread=None, weights=None, anchors=EVERY_ROW):
    """Every row's signed score, NaN if it has none, for each column; and the last row's fit."""
    n_rows = len(responses)
    weights = np.ones(n_rows) if weights is None else weights
    entries = list(menu(models, spread or {}, weights, anchors))
    everyone = np.arange(n_rows)
    scores = np.full(responses.shape, np.nan)
    with np.errstate(over="ignore"):
        for row in everyone if anchors is EVERY_ROW else np.delete(everyone, anchors.rows):
            bag = np.delete(everyone, row)
            _, scores[row], fits = choose(models, entries, responses, bag, row)
    return scores, fits[0]


def winner(models, y, spread=None):
    """The candidate that these rows choose by themselves; its edf, and its residual variance."""
    entries = list(menu(models, spread or {}, np.ones(len(y))))
    everyone = np.arange(len(y))
    [best], _, _ = choose(models, entries, y[:, None], everyone, None)
    name = replace(best, power=1)
    [(names, x, covariances, v0, _)] = [entry for entry in entries if name in entry[0]]
    p, _, to_q, *_ = refit(x, covariances[[names.index(name)]], v0, everyone, None)
    target = transform(y + models[best.formula].shift, best.power)
    return best, len(y) - np.diag(to_q[0]) @ v0, target @ to_q[0] @ target / (len(y) - p)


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
