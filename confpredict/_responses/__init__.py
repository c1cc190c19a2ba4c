"""The kinds of response, and the kinds of region that they get.

interface   `Response` and `Regions`: all that the calibration and the judging of rows know
intervals   the regions of a number
numbers     a number, successes in trials, and a transformed left side on its column's scale
censored    a number that some rows have only within bounds

A new kind of response gets a file here, and a line in `response_of`.
"""

from typing import Any

from .._design.design import Design
from .._families.support import Support
from .censored import CensoredNumber
from .interface import Response
from .numbers import Number, Successes


def response_of(design: Design, family: Any = None, model_family: Any = None) -> Response:
    """The response of a design. `family` is that of family=, and `model_family` the model's."""
    if design.spec.surv is not None:
        return CensoredNumber(design)
    kind = Number if design.spec.roles.trials is None else Successes
    return kind(design, Support.of(family), model_family)
