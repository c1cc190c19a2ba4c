"""The kinds of response, and the kinds of region that they get.

interface   `Response` and `Regions`: all that the calibration and the judging of rows know
intervals   the regions of a number
numbers     a number, successes in trials, and a transformed left side on its column's scale
censored    a number that some rows have only within bounds
labels      one of several labels, and sets of them
two_labels  a binomial response of one trial, which is a number and a label at once

A new kind of response gets a file here, and a line in `response_of`.
"""

from typing import Any

import numpy as np

from .._design.design import Design
from .._families.support import Support
from .censored import CensoredNumber
from .interface import Response
from .labels import Category
from .numbers import Number, Successes
from .two_labels import TwoLabels


def response_of(design: Design, family: Any = None, model_family: Any = None) -> Response:
    """The response of a design. `family` is that of family=, and `model_family` the model's."""
    if design.spec.surv is not None:
        return CensoredNumber(design)
    if design.spec.labels:
        return Category(design)
    kind = Number if design.spec.roles.trials is None else Successes
    if kind is Number and design.spec.binomial and np.isin(design.y, (0, 1)).all():
        kind = TwoLabels
    return kind(design, Support.of(family), model_family)
