"""A chosen model in a split or in folds, run literally, with none of the package's code.

`rows` are the training rows above the new ones. A fit sees the responses of its `bag` alone, and
gives every row a centre and a scale, on the scale of a power of y + shift.
"""

from dataclasses import replace
from fractions import Fraction
from typing import NamedTuple

import chosen_referee as dense
import numpy as np
import pandas as pd
from scipy import optimize


class Fitted(NamedTuple):
    centre: np.ndarray
    scale: np.ndarray
    power: float = 1
    shift: float = 0.0
    least: float = -np.inf

    def scores(self, y, rows):
        t = dense.transform(y[rows] + self.shift, self.power)
        return (t - self.centre[rows]) / self.scale[rows]

    def response(self, row, score):
        t = self.centre[row] + score * self.scale[row]
        if self.power != 1:
            t = np.maximum(self.power * t, 0) ** (1 / self.power) if self.power else np.exp(t)
        return np.maximum(t - self.shift, self.least)


def best_of(models, y, bag, spread, weights, anchors=None, least_variance=0.0):
    """The bag's winner, with its X, V and V0 on all rows."""
    entries = list(dense.menu(models, spread, weights, anchors or dense.Anchors(bag)))
    [best], _, _ = dense.choose(models, entries, y[:, None], bag, None, least_variance)
    name = replace(best, power=1)
    [(names, x, covariances, v0, _)] = [entry for entry in entries if name in entry[0]]
    return best, x, covariances[names.index(name)], v0


def kriged(x, v, target, bag, across=None):
    """Generalised least squares: each row's prediction, its error's variance, and Q."""
    inverse = np.linalg.inv(v[np.ix_(bag, bag)])
    of_beta = np.linalg.pinv(x[bag].T @ inverse @ x[bag])
    beta = of_beta @ x[bag].T @ inverse @ target[bag]
    rest = target[bag] - x[bag] @ beta
    gain = (v if across is None else across)[:, bag] @ inverse
    apart = x - gain @ x[bag]
    variance = np.diag(v) - (gain * v[:, bag]).sum(axis=1) + (apart @ of_beta * apart).sum(axis=1)
    return x @ beta + gain @ rest, np.abs(variance), rest @ inverse @ rest


def least_squares(models, y, bag, spread=None, anchors=None):
    best, x, v, _ = best_of(models, y, bag, spread or {}, np.ones(len(y)), anchors)
    model = models[best.formula]
    target = dense.transform(y + model.shift, best.power) - model.offset
    centre, variance, q = kriged(x, v, target, bag)
    scale = np.sqrt(variance * q / (len(bag) - dense.rank_of(x[bag])))
    least = -max((each.shift for each in models if each.powers != (1,)), default=np.inf)
    return Fitted(centre + model.offset, scale, best.power, model.shift, least)


def penalized_likelihood(family, x, kernel, y, trials, offset, bag):
    """Every row's linear predictor at the least penalized deviance, by a general optimiser."""
    sizes, turn = np.linalg.eigh(kernel)
    used = sizes > 1e-11 * sizes.max(initial=0)
    design = np.column_stack([x, turn[:, used] * np.sqrt(sizes[used])])
    ridge = np.arange(design.shape[1]) >= x.shape[1]

    def objective(beta):
        eta = (design @ beta + offset)[bag]
        mu = family.link.inverse(eta)
        slopes = trials[bag] * (mu - y[bag]) / family.variance(mu) * family.link.inverse_deriv(eta)
        deviance = family.deviance(y[bag], mu, var_weights=trials[bag])
        return (deviance + beta @ (ridge * beta)) / 2, design[bag].T @ slopes + ridge * beta

    level = family.link(y[bag].mean()) - offset[bag].mean()
    start = np.r_[np.linalg.lstsq(x, np.full(len(x), level), None)[0], np.zeros(used.sum())]
    with np.errstate(all="ignore"):
        near = optimize.minimize(objective, start, jac=True, method="BFGS").x
        beta = optimize.root(lambda beta: objective(beta)[1], near, tol=1e-12).x
    return design @ beta + offset


def glm(family, model, y, bag, trials=None, offset=None, anchors=None):
    """Five rounds of performance iteration choose, and that choice's likelihood is maximised."""
    trials = np.ones(len(y)) if trials is None else trials
    offset = np.zeros(len(y)) if offset is None else offset
    y = y / trials
    model = replace(model, offset=offset, transformed=True)
    least_variance = 0.0 if type(family).__name__ == "Gamma" else 1.0
    starts = {"Gamma": y, "Binomial": (trials * y + 0.5) / (trials + 1)}  # as in R
    eta = family.link(starts.get(type(family).__name__, y + 0.1))
    for _ in range(5):
        mu = family.link.inverse(eta)
        z = eta + (y - mu) * family.link.deriv(mu)
        weights = trials / (family.variance(mu) * family.link.deriv(mu) ** 2)
        _, x, v, v0 = best_of([model], z, bag, {}, weights, anchors, least_variance)
        kernel = v - np.diag(v0)
        # Without a row's own noise, its prediction is its fitted mean.
        eta = kriged(x, v, z - offset, bag, kernel)[0] + offset
    mu = family.link.inverse(penalized_likelihood(family, x, kernel, y, trials, offset, bag))
    return Fitted(trials * mu, np.sqrt(trials * family.variance(mu)))


def spread_out(column, bag, count):
    """The bag, with knots that step by the golden ratio through its rows in order of a column."""
    ordered = bag[np.argsort(np.asarray(column)[bag])]
    picked = np.argsort(np.arange(len(bag)) * (1 + 5**0.5) / 2 % 1)[:count]
    return dense.Anchors(bag, True, ordered[picked])


def kth(values, masses, alpha):
    """The greatest value at which the mass from the top, with the new row's, passes alpha."""
    mass = 1
    total = sum(masses) + 1
    for place in np.argsort(-values):
        mass += masses[place]
        if mass > alpha * total:
            return values[place]


def ends(fits, y, masses, shape, alpha):
    """Each new row's ends. `fits` pairs each fit with the training rows that it scores."""
    alpha = alpha / 2 if shape == "equal-tailed" else alpha
    held = [(fit, out, fit.scores(y, out)) for fit, out in fits]
    n = len(masses)
    masses = np.concatenate([masses[out] for _, out, _ in held])
    found = []
    for row in range(n, len(y)):
        lower = [f.response(row, -abs(t) if shape == "two-sided" else t) for f, _, t in held]
        upper = [f.response(row, abs(t) if shape == "two-sided" else t) for f, _, t in held]
        low = fits[0][0].least if shape == "upper" else -kth(-np.concatenate(lower), masses, alpha)
        high = np.inf if shape == "lower" else kth(np.concatenate(upper), masses, alpha)
        found.append((low, high))
    return np.array(found)


def held_out(method, training, cluster, calibration_index):
    """The positions of each set of rows that a fit leaves out, and every row's mass."""
    units = pd.factorize(training[cluster])[0] if cluster else np.arange(len(training))
    masses = np.array([Fraction(1, int(size)) for size in np.bincount(units)[units]])
    if method == "split":
        return [training.index.get_indexer(calibration_index)], masses
    n_units = units.max() + 1
    folds = np.random.default_rng(0).permutation(n_units) % (method.folds or n_units)
    return [np.flatnonzero(folds[units] == fold) for fold in np.unique(folds)], masses
