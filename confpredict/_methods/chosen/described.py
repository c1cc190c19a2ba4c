"""What every method that has a menu says of itself: it describes the winner on all rows."""

from abc import abstractmethod
from functools import cached_property
from typing import Any

import pandas as pd

from ..._arrays import Floats
from ..._families.names import estimates_dispersion
from ..._scores.fitted import FittedMethod, SummaryTable, TermEffect
from . import description
from .effects import term_effects
from .model import Choice


class DescribedByMenu(FittedMethod):
    """A fit whose `params`, `chosen`, tables and term plots are those of a `Choice`."""

    #: A note on how the intervals relate to the model that is shown.
    about_intervals: str

    @property
    @abstractmethod
    def choice(self) -> Choice:
        """The winner on all training rows, with its contest."""

    @cached_property
    def leverages(self) -> Floats:
        return self.choice.winner.rows.leverages

    def fitted_family(self, family: Any) -> Any:
        return self.choice.family if estimates_dispersion(family) else family

    def params(self) -> pd.Series:
        winner = self.choice.winner
        return pd.Series(winner.coefficients, list(winner.layout.names))

    def facts(self) -> dict[str, str]:
        return description.facts(self.choice)

    def tables(self) -> list[SummaryTable]:
        return description.tables(self.choice)

    def notes(self) -> list[str]:
        remarks = description.notes(self.choice.winner, self.sample.clusters is not None)
        return [self.about_intervals, *remarks, *super().notes()]

    def chosen(self) -> dict[str, Any]:
        return description.chosen(self.choice)

    def term_effects(self) -> list[TermEffect]:
        return term_effects(self.choice.winner)
