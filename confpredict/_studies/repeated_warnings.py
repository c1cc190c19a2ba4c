"""Say once what many fits each warned of."""

import re
from collections.abc import Collection, Hashable, Iterable

_QUOTED = re.compile(r"""'[^']*'|"[^"]*\"""")
_WORD = re.compile(r"\b[^\W\d]\w*")
_LIST_WORDS = {"and", "more"}  # of "1, 2, 3, 4, 5 and 6 more"


class Repeats:
    """Messages are of one kind when they differ only in numbers, row labels and levels."""

    def __init__(self, columns: Collection[str]) -> None:
        self._columns = {repr(name) for name in columns}
        self._kinds: dict[Hashable, tuple[str, int, int]] = {}

    def add(self, messages: Iterable[str], occasion: int) -> None:
        for kind, message in {self._kind(m): m for m in reversed(list(messages))}.items():
            example, first, count = self._kinds.get(kind, (message, occasion, 0))
            self._kinds[kind] = (example, first, count + 1)

    def merged(self) -> list[tuple[str, int, int]]:
        """The first message of each kind, its occasion, and the number of occasions."""
        return list(self._kinds.values())

    def _kind(self, message: str) -> Hashable:
        named = self._columns.intersection(_QUOTED.findall(message))
        words = {word.removesuffix("s") for word in _WORD.findall(_QUOTED.sub("", message))}
        return frozenset(named | (words - _LIST_WORDS))
