"""A backtest's outcomes and regions on the scale that a report asks for."""

from dataclasses import dataclass

import numpy as np

from .._arrays import Floats
from .._diagnostics.outcomes import Outcomes
from .._errors import ConformalError, check_flag, listing
from .._fit import answers
from .._fit.fit import Fit
from .._formula.inverse import Inverse
from .backtest_record import BacktestRecord


@dataclass(frozen=True)
class OnScale:
    """The n rows that were forecast, on the scale of the left side or of its column."""

    name: str
    centres: Floats  # (n,)
    #: The "adapted" regions, if there was an adaptation, and then the "plain" ones.
    regions: dict[str, Outcomes]

    @classmethod
    def of(cls, record: BacktestRecord, fit: Fit, back_transform: bool) -> "OnScale":
        history = record.history
        inverse = _inverse(record, fit, back_transform)
        name = fit.spec.response.name
        centres = history.plain.fit
        y = history.y
        shape = answers.on_other_scale(fit.built_as, inverse)
        ends = {"adapted": record.ends.T} if record.adapt else {}
        ends["plain"] = history.plain.ends.T
        if inverse is not None:
            name = inverse.column
            centres = inverse.point(centres)
            y = inverse.point(y)
            ends = {kind: np.array(inverse.ends(*each)) for kind, each in ends.items()}
        alpha = float(fit.level.alpha)
        masses = None if fit.spec.roles.sampling_weights is None else history.masses
        regions = {
            kind: Outcomes(y, lower, upper, shape, alpha, masses)
            for kind, (lower, upper) in ends.items()
        }
        return cls(name, centres, regions)

    @property
    def final(self) -> Outcomes:
        """The regions that the backtest's table holds."""
        return next(iter(self.regions.values()))


def can_undo(record: BacktestRecord, fit: Fit) -> bool:
    """Whether back_transform=True would work, and change the scale."""
    try:
        inverse = _inverse(record, fit, True)
    except ConformalError:
        return False
    return inverse is not None and bool(inverse.steps)


def _inverse(record: BacktestRecord, fit: Fit, back_transform: bool) -> Inverse | None:
    """What undoes the left side at the rows that were forecast, if that is asked for."""
    check_flag("back_transform", back_transform)
    response = fit.spec.response
    columns = record.history.left_columns
    if back_transform and fit.encoder.variables.learning(response):
        raise ConformalError(
            f"back_transform cannot undo {response.name} along a series, as each fit learned its "
            "own. Write the left side with fixed numbers."
        )
    lacking = [name for name in response.node.columns()[1:] if not columns.find(name)]
    if back_transform and lacking:
        raise ConformalError(
            f"back_transform needs {listing(lacking)}, which this backtest was stored without. "
            "Run it again."
        )
    return answers.inverse_for(fit.design, back_transform, columns)
