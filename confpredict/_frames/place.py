"""Where a column is in the user's own code, so that advice can be written as code."""

from dataclasses import dataclass
from typing import Any

from .columns import Column


@dataclass(frozen=True)
class Place:
    """Where a column is, in the user's own code."""

    name: Any
    argument: str = "data"
    container: str = "pandas"  # or "columns" for a dict or polars, or "rows" for a list of dicts
    arrow: bool = False  # where what pd.to_numeric blanks is a NaN that isna() does not see

    @property
    def code(self) -> str:
        """An expression that gives the column as a pandas Series."""
        if self.container == "rows":
            return f"pd.DataFrame({self.argument})[{self.name!r}]"
        column = f"{self.argument}[{self.name!r}]"
        return column if self.container == "pandas" else f"pd.Series({column})"

    def code_for(self, column: Column) -> str:
        """The same, in a dtype whose values can be replaced freely."""
        plain = column.kind == "text" and self.container == "pandas" and not self.arrow
        return self.code if plain else f"{self.code}.astype(object)"


def place_of(column: Column) -> Place:
    return column.place or Place("x")
