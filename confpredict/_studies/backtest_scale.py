"""A backtest's outcomes and regions on the scale that a report asks for."""

from dataclasses import dataclass

from .._diagnostics.outcomes import Outcomes
from .._errors import ConformalError, listing
from .._fit.fit import Fit
from .._formula.inverse import Inverse
from .._responses.interface import Response
from .._responses.intervals import Intervals
from .backtest_record import BacktestRecord


@dataclass(frozen=True)
class OnScale:
    """The n rows that were forecast, on the scale of the left side or of its column."""

    name: str
    #: The "adapted" regions, if there was an adaptation, and then the "plain" ones.
    regions: dict[str, Outcomes[Intervals]]

    @classmethod
    def of(cls, record: BacktestRecord, fit: Fit) -> "OnScale":
        """The record on the scale of `fit.response`."""
        inverse = _inverse(record, fit.response)
        y = inverse.point(record.history.y)
        alpha = float(fit.level.alpha)
        masses = None if fit.spec.roles.sampling_weights is None else record.history.masses
        regions = {}
        for kind in ("adapted", "plain") if record.adapt else ("plain",):
            intervals = record.intervals(fit.built_as, kind == "adapted").undone(inverse)
            regions[kind] = Outcomes(y, intervals, alpha, masses)
        return cls(inverse.column, regions)

    @property
    def final(self) -> Outcomes[Intervals]:
        """The regions that the backtest's table holds."""
        return next(iter(self.regions.values()))


def can_undo(record: BacktestRecord, fit: Fit) -> bool:
    """Whether back_transform=True would work, and change the scale."""
    try:
        return bool(_inverse(record, fit.response.on_its_own_scale()).steps)
    except ConformalError:
        return False


def _inverse(record: BacktestRecord, response: Response) -> Inverse:
    """What carries the rows that were forecast to a response's scale."""
    left_side = response.design.spec.response
    columns = record.history.left_columns
    if response is not response.as_fitted and response.design.encoder.variables.learning(left_side):
        raise ConformalError(
            f"back_transform cannot undo {left_side.name} along a series, as each fit learned its "
            "own. Write the left side with fixed numbers."
        )
    lacking = [name for name in response.other_columns if not columns.find(name)]
    if lacking:
        raise ConformalError(
            f"back_transform needs {listing(lacking)}, which this backtest was stored without. "
            "Run it again."
        )
    return response.inverse_at(columns)
