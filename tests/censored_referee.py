"""Censored responses done literally: scipy's laws, a general optimiser, and loops over rows."""

from fractions import Fraction

import numpy as np
import pandas as pd
from scipy import optimize, stats

LAWS = {
    "weibull": stats.gumbel_l,
    "lognormal": stats.norm,
    "loglogistic": stats.logistic,
    "gaussian": stats.norm,
}
FORMULAS = {
    "right": "Surv(time, status) ~ x",
    "left": "Surv(value, detected, type='left') ~ x",
    "interval": "Surv(lo, hi, type='interval2') ~ x",
}


def rows(n, seed=0):
    """A true response, and three ways to censor it. Rounding makes ties."""
    rng = np.random.default_rng(seed)
    x = rng.uniform(0, 2, n)
    true = np.ceil(10 * np.exp(1 + x + 0.4 * rng.logistic(size=n))) / 10
    leaves = np.ceil(rng.uniform(3, 40, n))
    limit = rng.choice([2.0, 4.0], n)
    visit = 3 * np.ceil(true / 3)
    columns = {
        "x": x,
        "g": rng.choice(["a", "b"], n),
        "true": true,
        "time": np.minimum(true, leaves),
        "status": true <= leaves,
        "value": np.maximum(true, limit),
        "detected": true >= limit,
        "lo": np.where(visit > 3, np.minimum(visit - 3, 24), np.nan),
        "hi": np.where(visit > 24, np.nan, visit),
    }
    return pd.DataFrame(columns)


def ends(data, kind):
    """Where each response is known to lie."""
    if kind == "right":
        return data["time"].to_numpy(), np.where(data["status"], data["time"], np.inf)
    if kind == "left":
        return np.where(data["detected"], data["value"], -np.inf), data["value"].to_numpy()
    return data["lo"].fillna(-np.inf).to_numpy(), data["hi"].fillna(np.inf).to_numpy()


def followed_before(t, lo, hi):
    """The Kaplan-Meier curve of censoring on the right, just before t. Events leave first."""
    is_censored = hi == np.inf
    leaves = np.where(is_censored, lo, hi)
    share = Fraction(1)
    for time in np.unique(leaves[is_censored & (leaves < t)]):
        lost = int((is_censored & (leaves == time)).sum())
        share *= 1 - Fraction(lost, lost + int((leaves > time).sum()))
    return share


def horizon(lo, hi):
    if (hi < np.inf).all():
        return np.inf
    times = np.unique(np.where(hi == np.inf, lo, hi))[::-1]
    return next(t for t in times if followed_before(t, lo, hi) >= Fraction(1, 10))


class Model:
    """The fit of a line in x to some rows, with their floor and horizon."""

    def __init__(self, data, kind, family):
        self.lo, self.hi = ends(data, kind)
        self.is_log = family != "gaussian"
        self.horizon = horizon(self.lo, self.hi)
        self.floor = -horizon(-self.hi, -self.lo)
        law = LAWS[family]
        x = data["x"].to_numpy()
        a, b = self.scaled(self.lo), self.scaled(self.hi)
        exact = a == b

        def loss(theta):
            eta, sigma = theta[0] + theta[1] * x, np.exp(theta[2])
            z_a, z_b = (a - eta) / sigma, (b - eta) / sigma
            density = law.logpdf(z_a[exact]) - theta[2]
            return -density.sum() - np.log(law.sf(z_a[~exact]) - law.sf(z_b[~exact])).sum()

        points = np.where(np.isfinite(b), b, a)
        start = [points.mean(), 0, np.log(2 * points.std())]
        with np.errstate(all="ignore"):
            self.theta = optimize.minimize(loss, start, jac="3-point", tol=1e-7).x

    def scaled(self, y):
        with np.errstate(divide="ignore"):
            return np.log(np.maximum(y, 0)) if self.is_log else y

    def z(self, x, y):
        return (self.scaled(y) - self.theta[0] - self.theta[1] * x) / np.exp(self.theta[2])

    def response_at(self, x, z):
        scaled = self.theta[0] + self.theta[1] * x + np.exp(self.theta[2]) * z
        return np.exp(scaled) if self.is_log else scaled

    def upper_limit(self, x, lo, hi, x_new):
        """The upper end that one scored row would give a new one."""
        score = -np.inf if hi <= self.floor else self.z(x, min(hi, self.horizon))
        end = self.response_at(x_new, score)
        return np.inf if end >= self.horizon else max(end, self.floor)

    def lower_limit(self, x, lo, hi, x_new):
        score = -np.inf if lo >= self.horizon else -self.z(x, max(lo, self.floor))
        end = self.response_at(x_new, -score)
        if end <= self.floor:
            return 0.0 if self.is_log else -np.inf
        return min(end, self.horizon)

    def mass(self, lo, hi):
        if hi == np.inf and lo < self.horizon:
            return 0.0
        return float(1 / followed_before(min(lo, self.horizon), self.lo, self.hi))


def weighted_end(limits, masses, alpha):
    """The largest y whose mass of limits at or above it, with the new row's 1, exceeds alpha."""
    needed = alpha * (len(limits) + 1)
    return max(y for y in limits if masses[limits >= y].sum() + 1 > needed + 1e-9)


def intervals(data, folds, new, kind, family, alpha, is_independent=False):
    """Each side's end at `alpha`. A row of fold -1 is only fitted; the others are scored."""
    models = {fold: Model(data[folds != fold], kind, family) for fold in set(folds) - {-1}}
    lo, hi = ends(data, kind)
    scored = [(models[folds[i]], data["x"].iloc[i], lo[i], hi[i]) for i in np.where(folds >= 0)[0]]
    masses = np.array([model.mass(a, b) if is_independent else 1.0 for model, _, a, b in scored])
    masses *= len(masses) / masses.sum()
    found = []
    for x_new in new["x"]:
        lower = np.array([model.lower_limit(*row, x_new) for model, *row in scored])
        upper = np.array([model.upper_limit(*row, x_new) for model, *row in scored])
        found.append([-weighted_end(-lower, masses, alpha), weighted_end(upper, masses, alpha)])
    return np.array(found)
