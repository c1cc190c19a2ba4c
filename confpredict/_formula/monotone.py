"""The monotone steps that a left side can be made of, each with its inverse."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._arrays import Floats


class NotMonotone(ValueError):
    """A step that cannot be undone. The message says why."""


@dataclass(frozen=True)
class Step:
    """A monotone function v = f(u), with values from `least` to `most`. `undo` gives u from v."""

    undo: Callable[[Floats], Floats]
    least: float = -np.inf
    most: float = np.inf
    decreasing: bool = False


def _special(name: str) -> Callable[[Floats], Floats]:
    """A function of scipy.special, which is imported only at the first call."""

    def apply(values: Floats) -> Floats:
        from scipy import special

        return getattr(special, name)(values)

    return apply


def _tan(v: Floats) -> Floats:
    """The tangent, infinite at the ends of atan's values, where np.tan is only large."""
    return np.where(np.abs(v) >= np.pi / 2, v * np.inf, np.tan(v))


NEGATION = Step(np.negative, decreasing=True)
#: The step that each function makes, by R's name.
FUNCTIONS = {
    "log": Step(np.exp),
    "log2": Step(lambda v: np.power(2.0, v)),
    "log10": Step(lambda v: np.power(10.0, v)),
    "log1p": Step(np.expm1),
    "sqrt": Step(np.square, 0.0),
    "cbrt": Step(lambda v: v**3),
    "exp": Step(np.log, 0.0),
    "exp2": Step(np.log2, 0.0),
    "expm1": Step(np.log1p, -1.0),
    "sinh": Step(np.arcsinh),
    "tanh": Step(np.arctanh, -1.0, 1.0),
    "asinh": Step(np.sinh),
    "acosh": Step(np.cosh, 0.0),
    "atanh": Step(np.tanh),
    "asin": Step(np.sin, -np.pi / 2, np.pi / 2),
    "acos": Step(np.cos, 0.0, np.pi, decreasing=True),
    "atan": Step(_tan, -np.pi / 2, np.pi / 2),
    "qlogis": Step(_special("expit")),
    "plogis": Step(_special("logit"), 0.0, 1.0),
    "qnorm": Step(_special("ndtr")),
    "pnorm": Step(_special("ndtri"), 0.0, 1.0),
    "negative": NEGATION,
}
#: numpy's and scipy's names for the same.
SYNONYMS = {"logit": "qlogis", "expit": "plogis", "ndtri": "qnorm", "ndtr": "pnorm"}
SYNONYMS |= {f"arc{name[1:]}": name for name in FUNCTIONS if name.startswith("a")}


@dataclass(frozen=True)
class Operand:
    """The other argument of a step, such as the n in y / n.

    Its values are one number, or one for each row.
    """

    name: str
    new: Any  # at the rows that are to be answered
    training: Any

    @classmethod
    def constant(cls, name: str, value: Any) -> "Operand":
        return cls(name, value, value)

    def map(self, function: Callable[[Any], Any]) -> "Operand":
        return Operand(self.name, function(self.new), function(self.training))

    def plus_multiple(self, factor: float, other: "Operand") -> "Operand":
        """self + factor * other."""
        new = self.new + factor * other.new
        training = self.training + factor * other.training
        return Operand(self.name, new, training)

    def is_negative(self) -> bool:
        """Whether all values are negative. Raises NotMonotone unless they share one sign."""
        values = np.append(self.new, self.training)
        values = values[~np.isnan(values)]
        if not (np.all(values > 0) or np.all(values < 0)):
            raise NotMonotone(f"{self.name} is 0 in some row, or takes both signs")
        return bool(np.any(values < 0))


def plus(c: Operand) -> Step:
    return Step(lambda v: v - c.new)


def times(c: Operand) -> Step:
    return Step(lambda v: v / c.new, decreasing=c.is_negative())


def divided_by(c: Operand) -> Step:
    return Step(lambda v: v * c.new, decreasing=c.is_negative())


def exponent_of(base: Operand) -> Step:
    """The step v = base ^ u."""
    logs = base.map(np.log)
    if base.is_negative():
        raise NotMonotone(f"the base {base.name} is negative")
    return Step(lambda v: np.log(v) / logs.new, 0.0, decreasing=logs.is_negative())


def logarithm(base: Operand) -> Step:
    return Step(lambda v: np.power(base.new, v), decreasing=base.map(np.log).is_negative())


def power(k: Operand, name: str, u: Floats) -> Step:
    """The step v = u ^ k, where `name` is u as it was typed and `u` has its training values.

    Unless k is odd and positive, the step holds only on the side of 0 where those lie.
    """
    odd_in_row = np.append(k.new, k.training) % 2 == 1
    odd = bool(odd_in_row.all())

    def root(v: Floats) -> Floats:
        return np.abs(v) ** (1 / k.new)

    if odd and not k.is_negative():
        return Step(lambda v: np.sign(v) * root(v))
    if np.any(u < 0) and np.any(u > 0):
        what = "reciprocal" if np.all(k.training == -1) else "power"
        raise NotMonotone(f"{name} takes both signs, so its {what} is not monotone")
    if not np.any(u < 0):
        return Step(root, 0.0, decreasing=k.is_negative())
    if odd:
        return Step(lambda v: -root(v), most=0.0, decreasing=True)
    if odd_in_row.any():
        raise NotMonotone(f"{name} is negative, and its powers are odd in some rows only")
    return Step(lambda v: -root(v), 0.0, decreasing=not k.is_negative())
