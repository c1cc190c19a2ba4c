"""A model's prediction for the latest rows: one call asks several times, and models are slow."""

from collections.abc import Callable
from typing import Generic, TypeVar

from .._arrays import Rows

_Found = TypeVar("_Found")


class Latest(Generic[_Found]):
    """What one model predicted for the rows that it was last asked about."""

    def __init__(self) -> None:
        self._kept: tuple[Rows, _Found] | None = None

    def of(self, predict: Callable[[Rows], _Found], rows: Rows) -> _Found:
        """`predict(rows)`, which is called only if these are other rows."""
        kept = self._kept
        if kept is None or not _same_memory(kept[0], rows):
            self._kept = kept = (rows, predict(rows))
        return kept[1]


def _same_memory(first: Rows, second: Rows) -> bool:
    """Whether both are views of the same rows of one array, which nothing writes to."""
    pairs = ((first.x, second.x), (first.offset, second.offset))
    return all(a.__array_interface__ == b.__array_interface__ for a, b in pairs)
