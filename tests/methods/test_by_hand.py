"""The numbers that vignettes/09-by-hand.md works on paper."""

import numpy as np
import pytest

from confpredict import conformal

DATA = {"x": [1, 2, 3, 4, 5, 6, 7, 8, 9], "y": [4, 7, 5, 12, 9, 13, 8, 17, 15]}


@pytest.mark.parametrize(
    ("shape", "ends"), [("upper", [-np.inf, 15]), ("lower", [5, np.inf]), ("equal-tailed", [4, 17])]
)
def test_no_predictor(shape, ends):
    fit = conformal("y ~ 1", DATA, shape, alpha=0.2, method="polynomial")
    assert fit.intervals().to_numpy().tolist() == [[9, *ends]] and fit.guarantee == 0.8


def test_one_predictor():
    fit = conformal("y ~ x", DATA, "upper", alpha=0.2, method="polynomial")
    assert fit.intervals({"x": 6})["upper"].item() == pytest.approx(14, abs=1e-11)
    assert fit.plausibility({"x": 6}, [11, 14, 14.5, 16]).tolist() == [0.6, 0.3, 0.2, 0.1]
