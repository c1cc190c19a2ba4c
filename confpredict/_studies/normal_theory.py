"""statsmodels' normal-theory prediction interval, on our design."""

import numpy as np

from .._arrays import Floats, Shape
from .._design.design import Design
from .._design.new_rows import NewRows
from .._numerics.linear import LinearFit
from .._scores.scores import open_ends


def normal_theory(
    design: Design, batch: NewRows, shape: Shape, alpha: float
) -> tuple[Floats, Floats]:
    """The whole line where least squares has no answer."""
    from statsmodels.regression.linear_model import WLS

    rows, new = design.rows, batch.rows
    linear = LinearFit(rows, design.y)
    lower, upper = np.tile([[-np.inf], [np.inf]], len(new))
    known = ~(batch.has_new_level | linear.outside(new))
    if not (known.any() and 0 < len(linear.kept) < len(rows)):
        return lower, upper
    new = new.take(known)

    def columns(x: Floats) -> Floats:
        # Orthonormal columns spare statsmodels aliasing and bad scaling.
        return x @ np.apply_along_axis(linear.uncentred, 0, linear.whitening)

    weights = (1.0 if part.weights is None else part.weights for part in (rows, new))
    centre = WLS(design.y - rows.offset, columns(rows.x), next(weights)).fit()
    prediction = centre.get_prediction(columns(new.x), weights=next(weights))
    one_sided = shape in ("upper", "lower")
    ends = prediction.conf_int(obs=True, alpha=2 * alpha if one_sided else alpha)
    lower[known], upper[known] = ends.T + new.offset
    return open_ends(shape, lower, upper) if one_sided else (lower, upper)  # type: ignore[arg-type]
