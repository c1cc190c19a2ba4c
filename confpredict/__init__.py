"""Prediction intervals from R-style formulas, valid in finite samples. Start at `conformal`."""

from . import _old_paths  # noqa: F401 (for stored pickles)
from ._calibration.future import Future
from ._calibration.levels import required_sample_size
from ._conformal import conformal
from ._datasets import describe_dataset, list_datasets, load_dataset
from ._diagnostics.results import Diagnostics
from ._errors import ConformalError, ConformalWarning
from ._methods import CQR, Custom, CVPlus, LeastSquares, Polynomial, Prefit, Split, Transformation
from ._methods.base import Method
from ._methods.normal import Normal
from ._report.render import Summary
from ._results.results import ConformalResults
from ._studies.backtest import backtest
from ._studies.backtest_results import Backtest
from ._studies.comparison import compare
from ._studies.simulation import simulate
from ._studies.tables import Comparison, Simulation

__version__ = "0.1.0"

__all__ = [
    "CQR",
    "Backtest",
    "CVPlus",
    "Comparison",
    "ConformalError",
    "ConformalResults",
    "ConformalWarning",
    "Custom",
    "Diagnostics",
    "Future",
    "LeastSquares",
    "Method",
    "Normal",
    "Polynomial",
    "Prefit",
    "Simulation",
    "Split",
    "Summary",
    "Transformation",
    "backtest",
    "compare",
    "conformal",
    "describe_dataset",
    "list_datasets",
    "load_dataset",
    "required_sample_size",
    "simulate",
]
