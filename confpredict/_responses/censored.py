"""A number that some rows have only within bounds: Surv()."""

import numpy as np

from .._arrays import Bounds, Floats, Mask, Rows, Shape
from .._design.design import Design
from .._design.new_rows import NewRows
from .interface import Response
from .intervals import Intervals
from .numbers import Number


class CensoredNumber(Number):
    """Its regions are intervals for the true response. `read` gives the value that was recorded."""

    def __init__(self, design: Design) -> None:
        super().__init__(design, None, None)
        assert design.spec.surv is not None
        self._surv = design.spec.surv

    @property
    def name(self) -> str:
        return self._surv.name

    @property
    def least(self) -> float:
        return 0.0 if self._surv.positive else -np.inf

    def bounds(self, new: NewRows) -> Bounds:
        return self.design.encoder.bounds(new.table)

    def possible(self, rows: Rows, y: Floats) -> Mask:
        return y >= self.least

    def everything(self, rows: Rows, shape: Shape, unanswerable: Mask) -> Intervals:
        regions = super().everything(rows, shape, unanswerable)
        regions.lower[:] = self.least
        return regions

    def on_its_own_scale(self) -> Response:
        time = self._surv.arguments[0]
        if time.node.bare().kind != "column":
            raise time.error(
                f"back_transform=True cannot undo {time.name} inside Surv(). Put the column there "
                "as it is: every family but 'gaussian' takes the logarithm itself."
            )
        return self
