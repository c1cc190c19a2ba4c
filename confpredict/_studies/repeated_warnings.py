"""Say once what many fits each warned of."""

import re
from collections.abc import Collection, Hashable

_QUOTED = re.compile(r"""'[^']*'|"[^"]*\"""")
_WORD = re.compile(r"\b[^\W\d]\w*")
_LIST_WORDS = {"and", "more"}  # of "1, 2, 3, 4, 5 and 6 more"


class RepeatedWarnings:
    """A count of warnings by kind. Those of one kind differ only in numbers, labels and levels."""

    def __init__(self, columns: Collection[str]) -> None:
        self._quoted_columns = {repr(name) for name in columns}
        self._kinds: dict[Hashable, tuple[str, int, int]] = {}

    def add(self, messages: list[str], step: int) -> None:
        """Count the warnings of one step's fit, each kind once."""
        first_of_kind = {self._kind(message): message for message in reversed(messages)}
        for kind, message in first_of_kind.items():
            example, first_step, n_fits = self._kinds.get(kind, (message, step, 0))
            self._kinds[kind] = (example, first_step, n_fits + 1)

    def merged(self) -> list[tuple[str, int, int]]:
        """The first message of each kind, its step, and the number of fits that gave one."""
        return list(self._kinds.values())

    def _kind(self, message: str) -> Hashable:
        """The columns that a message quotes, and its unquoted words in the singular."""
        columns = self._quoted_columns.intersection(_QUOTED.findall(message))
        words = {word.removesuffix("s") for word in _WORD.findall(_QUOTED.sub("", message))}
        return frozenset(columns | (words - _LIST_WORDS))
