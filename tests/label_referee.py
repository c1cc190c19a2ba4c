"""Algorithm 1 for a response of labels, run literally. It shares no code with the package.

The models are written in the design's own columns, and fitted by scipy with derivatives that it
takes by complex steps.
"""

import numpy as np
import pandas as pd
from scipy import optimize

PENALTY = 0.05
TIE = 1e-9


def _multinomial(theta, x, n_labels):
    eta = x @ theta.reshape(x.shape[1], n_labels)
    odds = np.exp(eta - eta.real.max(axis=1, keepdims=True))
    return odds / odds.sum(axis=1, keepdims=True), eta


def _ordinal(theta, x, n_labels):
    """x has its intercept first. The cuts are the first one, and the logarithms of the steps."""
    cuts = np.cumsum(np.concatenate([theta[:1], np.exp(theta[1 : n_labels - 1])]))
    eta = x[:, 1:] @ theta[n_labels - 1 :]
    below = 1 / (1 + np.exp(eta[:, None] - cuts))
    return np.diff(below, prepend=0, append=1, axis=1), eta - eta.mean()


def fitted(family, x, y):
    """The function from rows to the chance of each label that y has, and those labels."""
    labels, codes = np.unique(y, return_inverse=True)
    k = len(labels)
    model = _ordinal if family == "ordinal" and k > 1 else _multinomial
    start = np.zeros(k + x.shape[1] - 2 if model is _ordinal else k * x.shape[1])

    def loss(theta):
        chances, eta = model(theta, x, k)
        return -np.log(chances[np.arange(len(y)), codes]).sum() + PENALTY * (eta**2).sum() / len(y)

    def gradient(theta):
        return np.array([loss(theta + 1e-20j * unit).imag for unit in np.eye(len(theta))]) / 1e-20

    with np.errstate(all="ignore"):
        rough = optimize.minimize(loss, start, jac=gradient, method="BFGS").x
        theta = optimize.root(gradient, rough, tol=1e-13).x
    assert np.abs(gradient(theta)).max() < 1e-8
    return lambda rows: model(theta, rows, k)[0], labels


def chances_of(family, x, y, rows, wanted):
    """The fit's chance of each `wanted` label at some rows; 0 for a label that y lacks."""
    predict, labels = fitted(family, x, y)
    return pd.DataFrame(predict(rows), columns=labels).reindex(columns=wanted, fill_value=0.0)


def augmented_scores(family, x, y, row, label):
    """The n + 1 scores, with the new row's last."""
    x = np.vstack([x, row])
    y = np.append(y, label)
    predict, labels = fitted(family, x, y)
    scores = 1 - predict(x)[np.arange(len(y)), np.searchsorted(labels, y)]
    return np.where((y == y[:, None]).sum(axis=1) == 1, np.inf, scores)


def plausibility(scores, masses=None):
    """The share of the n + 1 masses on scores that are at least the last. A mass may be 0."""
    masses = np.ones(len(scores)) if masses is None else masses
    return masses[scores >= scores[-1] - TIE].sum() / masses.sum()


def labelled_rows(seed, n, n_labels=3, strength=1.0):
    """Simulated rows with two numbers, a factor, a weight, and a label from 0 up."""
    rng = np.random.default_rng(seed)
    frame = pd.DataFrame({"a": rng.normal(size=n), "b": rng.exponential(size=n)})
    frame["g"] = rng.permutation(np.resize(["u", "v"], n))
    frame["w"] = rng.uniform(0.5, 2, n)
    latent = strength * (1.5 * frame.a - frame.b + (frame.g == "v")) + rng.logistic(size=n)
    cuts = np.quantile(latent, np.linspace(0, 1, n_labels + 1)[1:-1] ** 0.8)
    return frame.assign(y=np.searchsorted(cuts, latent))


def matrix(frame):
    """The design of y ~ a + b + g."""
    return np.column_stack([np.ones(len(frame)), frame.a, frame.b, frame.g == "v"])
