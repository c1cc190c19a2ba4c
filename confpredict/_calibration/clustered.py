"""A new row from a new cluster, when it is the clusters that are exchangeable.

Each cluster has mass 1, shared among its rows, and so has the new row (Lee, Barber and Willett
2023).
"""

import numpy as np

from .._arrays import Ints, Selector
from .._errors import counted
from .rule import CalibrationSet, Rule


class Clusters(Rule):
    """The rule for cluster=. `clusters` has each training row's code, and `scored` picks rows."""

    unit = "cluster"

    def __init__(self, name: str, clusters: Ints, scored: Ints) -> None:
        self._name = name
        self._sizes = np.bincount(clusters)
        self._masses = 1 / self._sizes[clusters[scored]]

    def calibration_set(self, members: Selector, count: int) -> CalibrationSet:
        masses = self._masses[members]
        size = round(masses.sum())  # members are whole clusters
        return CalibrationSet(members, size, None if size == count else masses)

    def _basis(self, calibration: CalibrationSet) -> str:
        return f"for a row of a new cluster (scores from {counted(calibration.size, 'cluster')})"

    @property
    def assumption(self) -> str:
        return (
            f"the clusters of {self._name} are exchangeable, as are the rows within each, and "
            "that the new row comes from a new cluster, each cluster counting alike whatever "
            "its size"
        )

    def facts(self) -> dict[str, str]:
        count = len(self._sizes)
        least = self._sizes.min()
        most = self._sizes.max()
        sizes = counted(most, "row") if least == most else f"{least:,} to {most:,} rows"
        text = f"{count:,} of {self._name}, with {sizes} each"
        scored = round(self._masses.sum())
        if scored < count:
            text += f"; {count - scored:,} for fitting, {scored:,} for calibration"
        return {"Clusters": text}
