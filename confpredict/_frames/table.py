"""Take in a frame in whatever form it is held, and serve its columns normalised."""

import copy
import unicodedata
from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

import pandas as pd

from .._arrays import Selector
from .._errors import ConformalError, listing, shown, suggestion
from .columns import Column, normalise
from .containers import as_frame, container_of
from .labels import plain_form
from .place import Place


class Table:
    """Named columns with a row index. A column is normalised when it is first asked for."""

    def __init__(self, data: Any, argument: str) -> None:
        self.argument = argument
        self._frame = as_frame(data, argument)
        self._container = container_of(data)
        self.index = self._frame.index
        self._positions: dict[str, list[int]] = {}
        self._labels = self._frame.columns.tolist()
        for position, name in enumerate(self._labels):
            self._positions.setdefault(str(name), []).append(position)
        self._columns: dict[str, Column] = {}
        self._source: tuple[Table, Selector] | None = None  # when these are another table's rows

    @classmethod
    def of(cls, columns: Mapping[str, Column], index: Any, argument: str = "data") -> "Table":
        table = cls(pd.DataFrame(index=index), argument)
        table._columns = dict(columns)
        table._positions = {name: [] for name in columns}
        return table

    def __len__(self) -> int:
        return len(self.index)

    @property
    def names(self) -> list[str]:
        return list(self._positions)

    def find(self, name: str) -> str | None:
        """The column called `name`; look-alike spellings, such as the two mu signs, match."""
        if name in self._positions:
            return name
        if name.isascii():
            return None
        plain = unicodedata.normalize("NFKC", name)
        alike = [
            known for known in self._positions if unicodedata.normalize("NFKC", known) == plain
        ]
        return alike[0] if len(alike) == 1 else None

    def lacks(self, name: str, taken: Iterable[str] = (), otherwise: str = "") -> str:
        """The message for a column that is not here. `taken` columns are known to be others."""
        listed = f" Its columns are {listing(self.names, 10)}." if self.names else " It is empty."
        hint = self._hint(name, taken) or listed + otherwise
        return f"{self.argument} has no column {name!r}.{hint}"

    def _hint(self, name: str, taken: Iterable[str]) -> str:
        if name in self.index.names:
            return f" {name!r} is in the index: use {self.argument}.reset_index()."
        excluded = set(taken)
        free = [known for known in self.names if known not in excluded]
        alike = [known for known in free if _letters(known) == _letters(name)]
        if alike and alike[0].strip() == name and self._container == "pandas":
            return (
                f" Did you mean {alike[0]!r}, with its space? Remove that with "
                f"{self.argument}.rename(columns={{{alike[0]!r}: {name!r}}})."
            )
        return f" Did you mean {alike[0]!r}?" if alike else suggestion(name, free)

    def __getitem__(self, name: str) -> Column:
        if name not in self._columns:
            self._columns[name] = self._read(name)
        return self._columns[name]

    def _read(self, name: str) -> Column:
        found = self.find(name)
        if found is None:
            raise ConformalError(self.lacks(name))
        if found != name:
            return self[found]
        if self._source is not None:
            return self._source[0][name].take(self._source[1])
        positions = self._positions[name]
        if len(positions) > 1:
            raise ConformalError(
                f"{self.argument} has {len(positions)} columns named {name!r}. Rename or drop "
                "all but one."
            )
        label = self._labels[positions[0]]
        # By name is the quicker, where it is unambiguous.
        series = self._frame[label] if isinstance(label, str) else self._frame.iloc[:, positions[0]]
        try:
            column = normalise(series)
        except (TypeError, ValueError, OverflowError, NotImplementedError) as error:
            raise ConformalError(
                f"Column {name!r} of {self.argument}, with values such as {shown(series.iloc[0])}, "
                f"cannot be read ({error}). Convert it to numbers, text or dates."
            ) from None
        if not column.coded:
            return column
        return replace(column, place=self.place_of(name, isinstance(series.dtype, pd.ArrowDtype)))

    def place_of(self, name: str, arrow: bool = False) -> Place:
        """Where a column is in the user's own code."""
        positions = self._positions.get(name)
        label = self._labels[positions[0]] if positions else name
        return Place(label, self.argument, self._container, arrow)

    def detached(self, used: Mapping[str, Column]) -> "Table":
        """A table with copies of the used columns, which edits to the user's frame cannot reach.

        The other columns stay within reach of diagnostics(by=...).
        """
        table = self.replaced(used)
        if self._source is None:
            table._frame = self._frame.copy(deep=False)
            table.index = table._frame.index
        return table

    def replaced(self, columns: Mapping[str, Column]) -> "Table":
        table = copy.copy(self)
        table._columns = {**self._columns, **columns}
        return table

    def require(self, names: Iterable[str], taken: Iterable[str] = ()) -> None:
        """Refuse a table that lacks any of these columns. [] has no rows, and so lacks none."""
        names = list(names)
        absent = [name for name in names if self.find(name) is None]
        if not absent or not (len(self) or self.names):
            return
        taken = [*names, *taken]
        if len(absent) == 1:
            raise ConformalError(self.lacks(absent[0], taken))
        hints = "".join(self._hint(name, taken) for name in absent[:5])
        raise ConformalError(
            f"{self.argument} has no column {absent[0]!r}, nor {listing(absent[1:], 30)}."
            + (hints or f" Its columns are {listing(self.names, 10) or 'none'}.")
        )

    def to_frame(self) -> pd.DataFrame:
        """A new DataFrame of every column, in the user's own dtypes while they are at hand."""
        if self._source is not None:
            return self._source[0].to_frame().iloc[self._source[1]].copy()
        if len(self._frame.columns):
            return self._frame.copy()
        columns = {name: self[name].as_stored() for name in self.names}
        return pd.DataFrame(columns, pd.RangeIndex(len(self))).set_axis(self.index.copy())

    def readable(self) -> dict[str, Column]:
        """Every column that can be normalised."""
        columns = {}
        for name in self._positions:
            try:
                columns[name] = self[name]
            except ConformalError:
                continue  # no formula can have used it
        return columns

    def take(self, which: Selector) -> "Table":
        """Some of the rows. A column is cut when it is first asked for."""
        table = copy.copy(self)
        table.index, table._columns, table._source = self.index[which], {}, (self, which)
        return table


def _letters(name: str) -> str:
    return "".join(filter(str.isalnum, plain_form(name))) or name
