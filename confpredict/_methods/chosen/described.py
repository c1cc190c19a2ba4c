"""What every method that has a menu says of itself: it describes the winner on all rows."""

from collections.abc import Callable
from typing import Any

import pandas as pd

from ..._design.sample import Sample
from ..._models.description import Description, SummaryTable, TermEffect
from . import description
from .effects import term_effects
from .model import Choice


class MenuDescription(Description):
    """The description of a `choice`, which may be made only when it is first asked for.

    `remark` says how the intervals relate to that model, and `power` is the one that they take.
    """

    def __init__(
        self, sample: Sample, choice: Callable[[], Choice], remark: str, power: float
    ) -> None:
        super().__init__(sample)
        self._choice = choice
        self._remark = remark
        self._power = power

    def params(self) -> pd.Series:
        winner = self._choice().winner
        return pd.Series(winner.coefficients, list(winner.layout.names))

    def facts(self) -> dict[str, str]:
        found = description.facts(self._choice())
        if "Best power" in found and self._power != self._choice().winner.power:
            found["Best power"] += f"; the fitting rows, and so the intervals, take {self._power:g}"
        return found

    def tables(self) -> list[SummaryTable]:
        return description.tables(self._choice())

    def notes(self) -> list[str]:
        remarks = description.notes(self._choice().winner, self.sample.clusters is not None)
        return [self._remark, *remarks]

    def chosen(self) -> dict[str, Any]:
        return description.chosen(self._choice())

    def term_effects(self) -> list[TermEffect]:
        return term_effects(self._choice().winner)
