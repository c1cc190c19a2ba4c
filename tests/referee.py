"""The full conformal algorithm, run literally. It shares no code with the package."""

from fractions import Fraction

import numpy as np

TIE = 1e-9


def rank(n, alpha):
    return (n + 1) * Fraction(alpha) // 1


def polynomial_count(x, y, x_new, y_new, constants):
    """How many training points are at least as strange as the new one, in exact arithmetic."""
    beta2, beta1, gamma, delta, eta = map(Fraction, constants)
    rows = zip([*x, x_new], [*y, y_new], strict=True)
    points = [(sum(map(Fraction, row)), Fraction(response)) for row, response in rows]

    def measure(bag, point):
        total = sum(eta * response - delta * s for s, response in bag)
        return beta2 * point[1] ** 2 + beta1 * point[1] + gamma * point[0] + total

    scores = [measure(points[:i] + points[i + 1 :], point) for i, point in enumerate(points)]
    return sum(score >= scores[-1] for score in scores[:-1])


def studentized_scores(x, y, weights, ridge):
    """Each point's standardised error under a refit to the others; NaN if it has no prediction."""
    x, y = x * np.sqrt(weights)[:, None], y * np.sqrt(weights)
    penalty = np.sqrt(ridge) * np.eye(x.shape[1])[1:]
    scores = np.full(len(y), np.nan)
    for i in range(len(y)):
        bag = np.vstack([np.delete(x, i, axis=0), penalty])
        inverse = np.linalg.pinv(bag, rcond=1e-11)
        mixture = x[i] @ inverse
        if np.allclose(mixture @ bag, x[i], atol=1e-8):
            prediction = mixture[: len(y) - 1] @ np.delete(y, i)
            scores[i] = (y[i] - prediction) / np.sqrt(1 + mixture @ mixture)
    return scores


def least_squares_count(x, y, x_new, y_new, side, weights=None, ridge=0.0, members=None):
    """`weights` has the new row's last. `members` marks the training rows that are counted."""
    weights = np.ones(len(y) + 1) if weights is None else weights
    signed = studentized_scores(np.vstack([x, x_new]), np.append(y, y_new), weights, ridge)
    scores = {"upper": signed, "lower": -signed, "two-sided": np.abs(signed)}[side]
    scores = np.where(np.isnan(scores), -np.inf, scores)
    others = scores[:-1] if members is None else scores[:-1][members]
    return int(np.sum(others >= scores[-1] - TIE))


def verdict(count, n, alpha, shape):
    """Membership and plausibility, from a function that counts for one side."""
    if shape != "equal-tailed":
        found = count(shape)
        return found >= rank(n, alpha), (found + 1) / (n + 1)
    found = min(count("lower"), count("upper"))
    return found >= rank(n, Fraction(alpha) / 2), min(1, 2 * (found + 1) / (n + 1))


def crossings(x, y, new, ridge=0.0):
    """Every training row's two crossing points, for every new row."""
    inverse = np.linalg.inv(x.T @ x + ridge * np.diag(np.arange(x.shape[1]) > 0))
    beta = inverse @ x.T @ y
    e, h = y - x @ beta, np.einsum("ij,jk,ik->i", x, inverse, x)
    w = np.sqrt(1 + np.einsum("ij,jk,ik->i", new, inverse, new))[:, None]
    d = new @ inverse @ x.T / w
    s, fit = np.sqrt(1 - h + d**2), (new @ beta)[:, None]
    return fit + w * e / (s + d), fit - w * e / (s - d)
