"""A new row from a new cluster, when it is the clusters that are exchangeable.

Each cluster has mass 1, shared among its rows, and so has the new row (Lee, Barber and Willett
2023).
"""

import numpy as np

from .._arrays import Ints, Selector
from .._errors import counted
from .rule import CalibrationSet, Rule


class Clusters(Rule):
    unit = "cluster"

    def __init__(self, name: str, clusters: Ints, scored: Ints) -> None:
        self._name, self._sizes = name, np.bincount(clusters)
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
        least, most, count = self._sizes.min(), self._sizes.max(), len(self._sizes)
        sizes = counted(most, "row") if least == most else f"{least:,} to {most:,} rows"
        scored = round(self._masses.sum())
        split = f"; {count - scored:,} for fitting, {scored:,} for calibration" * (scored < count)
        return {"Clusters": f"{count:,} of {self._name}, with {sizes} each{split}"}
