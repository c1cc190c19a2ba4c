"""A linear quantile regression, fitted by statsmodels to some of the training rows."""

import numpy as np

from .._arrays import Floats, Rows
from .._design.sample import Sample
from .interface import FittedModel, not_converged, not_fitted, typical_size
from .linear_models import Whitened, linear_predictor

# The iteration stops when no whitened coefficient moves by this share of the response's scale,
# which is far below its sampling error.
_STEP_TOLERANCE = 1e-5
_MOST_ITERATIONS = 5000  # statsmodels' 1,000 are too few for a far tail


def fit_quantile(
    whitened: Whitened, rows: Rows, y: Floats, level: float, sample: Sample, key: str
) -> FittedModel:
    """The regression of one quantile of y on `rows`. `key` names it among the stored fits."""
    name = f"QuantReg(q={level:g})"
    y = y - rows.offset

    def solve() -> tuple[Floats, bool]:
        from statsmodels.regression.quantile_regression import QuantReg

        # statsmodels' tolerances are absolute, so the response goes in on a unit scale.
        shift = float(np.median(y)) if rows.intercept else 0.0
        scale = typical_size(y - shift) or 1.0
        try:
            with np.errstate(all="ignore"):
                problem = QuantReg((y - shift) / scale, whitened(rows))
                result = problem.fit(level, max_iter=_MOST_ITERATIONS, p_tol=_STEP_TOLERANCE)
        except (ValueError, ArithmeticError) as error:
            raise not_fitted(name, error, "Use more rows or fewer terms") from error
        coefficients = whitened.coefficients(result.params * scale)
        coefficients[0] += shift
        last_step = np.diff(result.history["params"][-2:], axis=0)
        return coefficients, bool(np.all(np.abs(last_step) <= _STEP_TOLERANCE))

    coefficients, converged = sample.remembered(key, solve)
    messages = () if converged else (not_converged(name),)
    return FittedModel(linear_predictor(coefficients), typical_size(y), coefficients, messages)
