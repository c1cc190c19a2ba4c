"""statsmodels' normal-theory prediction interval, on our design."""

import numpy as np

from .._arrays import Floats, Shape
from .._design.design import Design
from .._design.new_rows import NewRows
from .._numerics.linear import LinearFit
from .._scores.scores import open_ends


def normal_theory(
    design: Design, new: NewRows, shape: Shape, alpha: float
) -> tuple[Floats, Floats]:
    """The lower and upper ends for the complete new rows, each `(n_new,)`.

    A row gets the whole line where least squares has no answer.
    """
    from statsmodels.regression.linear_model import WLS

    training = design.rows
    linear = LinearFit(training, design.y)
    lower = np.full(len(new.rows), -np.inf)
    upper = np.full(len(new.rows), np.inf)
    estimable = ~(new.has_new_level | linear.outside(new.rows))
    rank = len(linear.kept)
    if not (estimable.any() and 0 < rank < len(training)):
        return lower, upper
    rows = new.rows.take(estimable)

    # Orthonormal columns spare statsmodels aliasing and bad scaling.
    to_orthonormal = np.apply_along_axis(linear.uncentred, 0, linear.whitening)
    weights = 1.0 if training.weights is None else training.weights
    new_weights = 1.0 if rows.weights is None else rows.weights
    model = WLS(design.y - training.offset, training.x @ to_orthonormal, weights).fit()
    prediction = model.get_prediction(rows.x @ to_orthonormal, weights=new_weights)
    one_sided = shape in ("upper", "lower")
    ends = prediction.conf_int(obs=True, alpha=2 * alpha if one_sided else alpha)
    lower[estimable], upper[estimable] = ends.T + rows.offset
    return open_ends(shape, lower, upper) if one_sided else (lower, upper)  # type: ignore[arg-type]
