"""The response's transforms: T(z) = z**power / power, or log z for power 0, where z = y + shift.

A negative power has a ceiling, which an end could pass. So beyond some `top` it goes on along its
tangent in log z.
"""

from typing import NamedTuple

import numpy as np

from .._arrays import Floats


def transformed(z: Floats, power: float) -> Floats:
    """T(z)."""
    if power == 1:
        return z
    return z**power / power if power else np.log(z)


def untransformed(t: Floats, power: float) -> Floats:
    """The inverse of `transformed`, and 0 below its range."""
    if power == 1:
        return t
    with np.errstate(over="ignore"):
        return (power * np.maximum(t, 0.0)) ** (1 / power) if power else np.exp(t)


class Transform(NamedTuple):
    """The scale on which one model was fitted. By default it is the response's own."""

    power: float = 1.0
    shift: float = 0.0
    positive: bool = False  # whether z must be above 0, as under boxcox() at any power
    top: float = np.inf  # of z, under a negative power

    @property
    def least(self) -> float:
        """The least response that can occur."""
        return 0.0 - self.shift if self.positive else -np.inf

    def of(self, y: Floats) -> Floats:
        """T(y + shift), where a response below the `least` counts as that."""
        z = y + self.shift if self.shift else y
        if not self.positive:
            return z
        with np.errstate(divide="ignore"):
            if self.power >= 0:
                return transformed(np.maximum(z, 0.0), self.power)
            beyond = self.top**self.power * np.log(np.maximum(z / self.top, 1.0))
            return transformed(np.clip(z, 0.0, self.top), self.power) + beyond

    def back(self, t: Floats) -> Floats:
        """The response at each value of T, or the `least`."""
        if self.power >= 0:
            z = untransformed(t, self.power)
        else:
            past_top = t / self.top**self.power - 1 / self.power  # in log z, along the tangent
            below = (1 + self.power * np.minimum(past_top, 0.0)) ** (1 / self.power)
            z = self.top * below * untransformed(np.maximum(past_top, 0.0), 0)
        return np.maximum(z - self.shift, self.least)

    def end(self, t: Floats, sign: int) -> Floats:
        """`back` for an upper end (sign 1) or a lower one (-1).

        An upper end below the range of T is -inf, so that its region is empty.
        """
        if not (self.positive or self.shift):
            return t
        if sign > 0 and self.positive and self.power > 0:
            return np.where(t <= 0, -np.inf, self.back(t))
        return self.back(t)
