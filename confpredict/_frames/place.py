"""Where a column is in the user's own code, so that advice can be written as code."""

from dataclasses import dataclass
from typing import Any

from .columns import Column


@dataclass(frozen=True)
class Place:
    """A column's name, and the argument and the sort of container that it came in."""

    name: Any
    argument: str = "data"
    container: str = "pandas"  # or "columns" for a dict or polars, or "rows" for a list of dicts
    arrow: bool = False  # in an Arrow dtype, isna() misses the NaN that pd.to_numeric gives

    @property
    def code(self) -> str:
        """An expression that gives the column as a pandas Series."""
        if self.container == "rows":
            return f"pd.DataFrame({self.argument})[{self.name!r}]"
        column = f"{self.argument}[{self.name!r}]"
        return column if self.container == "pandas" else f"pd.Series({column})"

    def code_for(self, column: Column) -> str:
        """An expression that gives the column in a dtype whose values can be replaced freely."""
        if column.kind == "text" and self.container == "pandas" and not self.arrow:
            return self.code
        return f"{self.code}.astype(object)"


def place_of(column: Column) -> Place:
    """The column's place. One that a formula computed has none, and is called data['x']."""
    return column.place or Place("x")
