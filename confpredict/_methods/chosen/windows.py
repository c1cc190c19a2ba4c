"""Windows, which are the intervals of responses that the search has yet to decide.

A response is measured by the new row's own score tau, which rises outward. A training row reaches
it when its score is at least tau. The response is in the region when such rows have enough mass.
"""

from dataclasses import dataclass, replace

import numpy as np

from ..._arrays import ArrayTable, Floats, Ints, Mask
from .scales import Scales
from .selection import standardized

#: A window is closed once it is this narrow in tau, beyond rounding.
RESOLUTION = 1e-10
# Near z = 0 tau stands still while Jacobians move, so there it must also be this share of z.
_SHARE_OF_Z = 1e-8
# The mass that a closed window is given, so that no later round takes it out of the region.
_ENOUGH = 1e300


@dataclass(frozen=True)
class Windows(ArrayTable):
    """Intervals of z, from `near` outward to `far`. Those from `origin` to `near` are in."""

    row: Ints  # the new row
    origin: Floats
    near: Floats
    far: Floats
    needed: Floats  # inf once the window is known to be out
    counted: Floats  # the mass of the rows that are known to reach all of the window
    # tau is (T(z) - centre) / unit, less its rounding error, with T as `scale` says.
    scale: Ints
    centre: Floats
    unit: Floats
    resolution: Floats  # in tau

    def scores(self, scales: Scales) -> tuple[Floats, Floats]:
        """tau at the near ends and at the far ends."""
        slope = 1 / self.unit
        near = standardized(scales.forward(self.near, self.scale), self.centre, slope)
        return near, standardized(scales.forward(self.far, self.scale), self.centre, slope)

    def tolerance(self, scales: Scales) -> Floats:
        """The resolution in z, at the near ends."""
        z = self.near
        step = self.resolution * np.abs(self.unit)
        if scales.positive:
            step = np.minimum(step * z ** (1 - scales.powers[self.scale]), _SHARE_OF_Z * z)
        return step + scales.rounding(z)

    def narrowed(self, scales: Scales, inside: Floats, outside: Floats) -> "Windows":
        """What is left, if tau is in the region up to `inside` and out of it beyond `outside`."""
        at_near, at_far = self.scores(scales)

        def response(tau: Floats) -> Floats:
            z = scales.back(self.centre + self.unit * np.clip(tau, at_near, at_far), self.scale)
            z = np.clip(z, np.minimum(self.near, self.far), np.maximum(self.near, self.far))
            return np.where(tau >= at_far, self.far, np.where(tau <= at_near, self.near, z))

        needed = np.where(outside < at_near, np.inf, self.needed)
        left = replace(self, near=response(inside), far=response(outside), needed=needed)
        # A sliver that a wide window's loose brackets leave may well be out, and is tried again.
        in_doubt = (inside < at_near) & (outside >= at_near)
        width = np.abs(np.where(in_doubt, self.far - self.near, left.far - left.near))
        closed = width <= left.tolerance(scales)
        return replace(left, counted=np.where(closed, _ENOUGH, self.counted))

    @property
    def closed(self) -> Mask:
        """Which need no more work. Unless it is known to be out, such a window counts as in."""
        return self.counted >= _ENOUGH


@dataclass(frozen=True)
class Pairs(ArrayTable):
    """A training row and a candidate that may score it, in a window.

    They are in order of window, then row, then candidate. The symbols are those of `selection`.
    """

    window: Ints
    row: Ints
    mass: Floats
    scale: Ints
    centre: Floats
    slope: Floats
    t: Floats
    cos: Floats
    sin: Floats
    error: Floats  # of t
    root_dof: Floats  # sqrt(n - p), negated where tau is the negated score
    part: Floats  # of D_i, whatever the response
    crossing: Floats  # the greatest tau that the row reaches; NaN but under the new row's winner
