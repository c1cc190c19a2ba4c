"""Notice when a stored result, once rebuilt, no longer gives the answers that it gave."""

import sys
from collections.abc import Mapping
from typing import Any

import numpy as np

from .._arrays import Floats
from .._errors import collected_warnings, listing, warn
from .._fit.fit import Fit
from .._fit.label_answers import probabilities

_ROWS = 5
# As a share of the answers' range. Another machine's rounding stays far below it.
_TOLERANCE = 1e-6
# As a share of their size, for answers that lie close together, far from zero.
_ROUNDING = 1e-11
_LIBRARIES = ("confpredict", "numpy", "scipy", "pandas", "patsy", "statsmodels", "sklearn")


def record(fit: Fit) -> dict[str, Any]:
    """A few answers and the libraries' versions, to be stored with the fit."""
    return {"answers": _answers(fit).tolist(), "versions": _versions()}


def compare(
    stored: dict[str, Any], fit: Fit, held: list[Mapping[str, Any]], is_older: bool
) -> None:
    """Warn, with the likely cause, if the fit's answers are not those of a stored `record`.

    `held` are the method's options and the caller's constants, by name. `is_older` says that an
    earlier release stored it.
    """
    before = np.array(stored["answers"])
    now = _answers(fit)
    finite = before[np.isfinite(before)]
    slack = _TOLERANCE * np.ptp(finite) if len(finite) else 0.0
    if before.shape == now.shape and np.allclose(now, before, _ROUNDING, slack, equal_nan=True):
        return
    versions = _versions()
    causes = [
        f"{name} was {version} and is now {versions[name]}"
        for name, version in stored["versions"].items()
        if versions.get(name, version) != version
    ]
    code = [name for names in held for name, value in names.items() if _is_code(value)]
    if code:
        causes.insert(0, f"the code of {listing(code)}, or of what that uses, has changed")
    if is_older and fit.method._prefitted:
        causes.insert(0, "this release has corrected how the model's columns or offset are read")
    cause = ", or ".join(causes) or (
        "this release has corrected them, or this machine computes a nearly singular fit "
        "differently"
    )
    warn(
        f"This stored result, {fit.spec.text!r}, no longer gives the answers that it gave "
        f"when it was stored. The likely cause: {cause}. Restore that, or fit it again and "
        "check the intervals."
    )


def _is_code(value: Any) -> bool:
    return callable(value) or hasattr(value, "predict")


def _versions() -> dict[str, str]:
    return {name: sys.modules[name].__version__ for name in _LIBRARIES if name in sys.modules}


def _answers(fit: Fit) -> Floats:
    """The regions of a few training rows; on a grid, where those are slow, their plausibilities."""
    design = fit.design
    positions = np.unique((2 * np.arange(_ROWS) + 1) * len(design.y) // (2 * _ROWS))
    new = design.as_new_rows().take(positions)
    with collected_warnings():
        if fit.spec.labels:
            own = fit.calibration.plausibility(new, fit.shape, design.y[positions])
            return np.column_stack([probabilities(fit, new), own])
        if fit.fitted.grid is not None:
            return fit.calibration.plausibility(new, fit.shape, design.y[positions])
        intervals = fit.intervals(new)
    return np.column_stack([*intervals.arrays, design.y[positions]])
