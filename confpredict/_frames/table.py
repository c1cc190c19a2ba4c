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
    """Named columns with a row index. A column is normalised when it is first asked for.

    `argument` is what messages call the table, such as "data" or "newdata".
    """

    def __init__(self, data: Any, argument: str) -> None:
        self.argument = argument
        self._frame = as_frame(data, argument)
        self._container = container_of(data)
        self.index = self._frame.index
        self._frame_names = self._frame.columns.tolist()  # not always strings, nor distinct
        self._positions: dict[str, list[int]] = {}
        for position, name in enumerate(self._frame_names):
            self._positions.setdefault(str(name), []).append(position)
        self._columns: dict[str, Column] = {}
        self._source: tuple[Table, Selector] | None = None  # when these are another table's rows

    @classmethod
    def of(cls, columns: Mapping[str, Column], index: Any, argument: str = "data") -> "Table":
        """A table of columns that are normalised already."""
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
        """The table's spelling of `name`, or None. Look-alikes, such as the two mu signs, match."""
        if name in self._positions:
            return name
        if name.isascii():
            return None
        plain = unicodedata.normalize("NFKC", name)
        alike = [
            known for known in self._positions if unicodedata.normalize("NFKC", known) == plain
        ]
        return alike[0] if len(alike) == 1 else None

    def no_column_message(self, name: str, taken: Iterable[str] = (), otherwise: str = "") -> str:
        """The message for a column that is not here.

        `taken` columns have other uses, and are not suggested. `otherwise` ends a message that
        has nothing to suggest.
        """
        listed = f" Its columns are {listing(self.names, 10)}." if self.names else " It is empty."
        hint = self._hint(name, taken) or listed + otherwise
        return f"{self.argument} has no column {name!r}.{hint}"

    def _hint(self, name: str, taken: Iterable[str]) -> str:
        """A sentence on where the column `name` may be, or nothing."""
        if name in self.index.names:
            return f" {name!r} is in the index: use {self.argument}.reset_index()."
        excluded = set(taken)
        free = [known for known in self.names if known not in excluded]
        alike = [known for known in free if _letters(known) == _letters(name)]
        if not alike:
            return suggestion(name, free)
        if alike[0].strip() == name and self._container == "pandas":
            return (
                f" Did you mean {alike[0]!r}, with its space? Remove that with "
                f"{self.argument}.rename(columns={{{alike[0]!r}: {name!r}}})."
            )
        return f" Did you mean {alike[0]!r}?"

    def __getitem__(self, name: str) -> Column:
        if name not in self._columns:
            self._columns[name] = self._read(name)
        return self._columns[name]

    def _read(self, name: str) -> Column:
        found = self.find(name)
        if found is None:
            raise ConformalError(self.no_column_message(name))
        if found != name:
            return self[found]
        if self._source is not None:
            whole, which = self._source
            return whole[name].take(which)
        return self._read_from_frame(name)

    def _read_from_frame(self, name: str) -> Column:
        positions = self._positions[name]
        if len(positions) > 1:
            raise ConformalError(
                f"{self.argument} has {len(positions)} columns named {name!r}. Rename or drop "
                "all but one."
            )
        label = self._frame_names[positions[0]]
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
        label = self._frame_names[positions[0]] if positions else name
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
        """A table with these columns in place of its own of the same names."""
        table = copy.copy(self)
        table._columns = {**self._columns, **columns}
        return table

    def joined(self, columns: Mapping[str, Column]) -> "Table":
        """A table with these further columns."""
        table = self.replaced(columns)
        table._positions = self._positions | {name: [] for name in columns}
        return table

    def require(self, names: Iterable[str], taken: Iterable[str] = ()) -> None:
        """Refuse a table that lacks any of these columns."""
        if not len(self) and not self.names:  # an empty list of rows cannot name its columns
            return
        names = list(names)
        absent = [name for name in names if self.find(name) is None]
        if not absent:
            return
        taken = [*names, *taken]
        if len(absent) == 1:
            raise ConformalError(self.no_column_message(absent[0], taken))
        hints = "".join(self._hint(name, taken) for name in absent[:5])
        raise ConformalError(
            f"{self.argument} has no column {absent[0]!r}, nor {listing(absent[1:], 30)}."
            + (hints or f" Its columns are {listing(self.names, 10) or 'none'}.")
        )

    def to_frame(self) -> pd.DataFrame:
        """A new DataFrame of every column, in the user's own dtypes while they are at hand."""
        if self._source is not None:
            whole, which = self._source
            return whole.to_frame().iloc[which].copy()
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
        table.index = self.index[which]
        table._columns = {}
        table._source = (self, which)
        return table


def _letters(name: str) -> str:
    """A name's letters and digits in lower case, or the name itself if it has none."""
    return "".join(filter(str.isalnum, plain_form(name))) or name
