"""What a method is told about the columns of a design, and what it may ask for."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

from .._terms.random_effects import RandomEffects
from .._terms.splines import Smooth
from .._terms.surfaces import Surface
from .._terms.term import CurveTerm

#: The powers that boxcox() chooses among, in order. 0 stands for the logarithm.
BOX_COX_POWERS = (1.0, 0.75, 0.5, 0.25, 0.0)


@dataclass(frozen=True)
class Layout:
    """One formula's design columns."""

    formula: str
    response: str  # the left side, as typed
    names: tuple[str, ...]
    terms: Mapping[str, slice]  # each term's columns, by its name
    offsets: tuple[str, ...] = ()
    #: The terms that add to the covariance, in each of its three forms. The design columns of the
    #: first kind hold their arguments as they are.
    penalized: tuple[Smooth, ...] = ()
    kernels: tuple[Surface, ...] = ()
    grouped: tuple[RandomEffects, ...] = ()
    #: The method is to fit (y + shift) ** power for one of these powers. It is (1,) unless the
    #: left side is boxcox(), or sqrt() or log() in a list. Otherwise y is the left side itself.
    powers: tuple[float, ...] = (1.0,)
    shift: float = 0.0
    transformed: bool = False  # whether the left side is not linear in y, as log(y) is not
    variables: tuple[str, ...] = ()  # the names of the terms' variables, such as log(x)
    columns: tuple[str, ...] = ()  # the columns of the data that the right side uses

    @property
    def curves(self) -> tuple[CurveTerm, ...]:
        """The surfaces, and then the smooths."""
        return (*self.kernels, *self.penalized)


class Inputs(NamedTuple):
    """What a model needs beyond the design matrix."""

    #: `Rows.frame` is to hold `Layout.columns`, and the `Layout.variables` that are not among
    #: them. A variable of several columns is there under its design names, such as ns(x, 2)[0].
    frame: bool = False
    #: Rows with missing predictors are to be kept, with NaN in the design and the frame.
    missing: bool = False
    #: A level that the training rows lack is the model's affair, and gives no whole line.
    any_level: bool = False
    #: A new group of a random term is an everyday question, and gives no warning.
    any_group: bool = False
