"""The response's transforms: T(z) = z**power / power, or log z for power 0, where z = y + shift.

A negative power has a ceiling, which an end could pass. So beyond some `top` it goes on as its
own mirror image, which rises as z**-power: like log z at a power near 0, and like z at -1.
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
            ratio = np.maximum(z, 0.0) / self.top
            mirrored = np.maximum(ratio, 1 / ratio) ** -self.power - 1
            return (1 - np.sign(ratio - 1) * mirrored) * self.top**self.power / self.power

    def back(self, t: Floats) -> Floats:
        """The response at each value of T, or the `least`."""
        if self.power >= 0:
            z = untransformed(t, self.power)
        else:
            past_top = 1 - t * self.power / self.top**self.power
            with np.errstate(over="ignore"):
                z = self.top * (1 + np.abs(past_top)) ** (np.sign(past_top) / -self.power)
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
