"""Whether a made-up row lies outside the data, though each of its values occurs there.

With correlated predictors, a high x beside a middling z can be far from every row. The measure is
the Mahalanobis distance of the numeric predictors, about their means given the factors:

    d^2 = r' S^-1 r - t^2,

where r is a row's residual from those means, S the residuals' covariance, and t the standard score
of the column that runs through its range. Taking off t^2 keeps that column's own tail inside.
"""

import numpy as np

from .._arrays import Floats, Mask
from .._design.design import Design
from .._design.specification import columns_of
from .._frames.table import Table

# A row is outside when it is further out than this share of the training rows, and than 3 standard
# deviations. It is not the furthest row, as one outlier would then excuse everything.
_SHARE_INSIDE = 0.99
_LEAST_SQUARED_DISTANCE = 9.0
_SAMPLE_SIZE = 5_000
_MOST_LEVELS = 50  # of a factor; the rarer ones share a mean
_LEAST_VARIANCE = 1e-10  # in any direction, of columns whose own variance is 1


def outside_data(design: Design, table: Table, running: str | None) -> Mask:
    """Mark the rows of `table` that lie outside the training rows. It has their columns' types."""
    names = design.spec.predictor_columns
    # A random term's groups are shrunk together, so any group can have any values.
    random = columns_of(variable for variable in design.spec.random_predictors if variable.groups)
    numeric = [name for name in names if not design.is_factor(name)]
    factors = [name for name in names if name not in numeric and name not in random]
    if not numeric:
        return np.zeros(len(table), dtype=bool)

    stride = (len(design.y) // _SAMPLE_SIZE) | 1  # odd, against a periodic row order
    n_known = len(design.y[::stride])

    def values(name: str) -> Floats:
        """A column in the training rows, and then in the made-up ones."""
        return np.concatenate([design.column(name).values[::stride], table[name].values])

    scores = np.column_stack([_standard_scores(values(name), n_known) for name in numeric])
    indicators = [_indicators(values(name), n_known) for name in factors]
    groups = np.column_stack([np.ones(len(scores)), *indicators])
    means = np.linalg.lstsq(groups[:n_known], scores[:n_known], rcond=None)[0]
    residuals = scores - groups @ means
    known = residuals[:n_known]
    variances, directions = np.linalg.eigh(known.T @ known / n_known)
    distances = (residuals @ directions) ** 2 @ (1 / np.maximum(variances, _LEAST_VARIANCE))
    if running in numeric:
        distances -= scores[:, numeric.index(running)] ** 2
    limit = max(_LEAST_SQUARED_DISTANCE, np.quantile(distances[:n_known], _SHARE_INSIDE))
    return distances[n_known:] > limit


def _standard_scores(values: Floats, n_known: int) -> Floats:
    """Values in standard deviations from the mean of the first `n_known`. Missing is 0."""
    known = values[:n_known][np.isfinite(values[:n_known])]
    if not len(known) or np.ptp(known) == 0:
        return np.zeros(len(values))
    return np.where(np.isfinite(values), (values - known.mean()) / known.std(), 0.0)


def _indicators(values: Floats, n_known: int) -> Floats:
    """A column for each of the commonest levels among the first `n_known` values."""
    levels, counts = np.unique(values[:n_known], return_counts=True)
    commonest = levels[np.argsort(-counts, kind="stable")[:_MOST_LEVELS]]
    return (values[:, None] == commonest).astype(float)
