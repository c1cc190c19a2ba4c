"""What the readers of numbers, dates and durations in text have in common."""

import re
from collections.abc import Sequence
from typing import Any, NamedTuple

# Whether text is mostly of one sort is judged from this many of its distinct values.
_SAMPLED = 1000


class Guess(NamedTuple):
    """Code that might convert a column, and what it makes of each level."""

    code: str  # a pandas expression
    result: Any  # a Series, missing where a level cannot be read
    remark: str = ""  # follows the example's value in the advice


class Written(NamedTuple):
    """What a reader found in a column's levels."""

    strays: list[Any]  # the values that are something else, such as "n/a"
    guesses: list[Guess]
    obstacle: str = ""  # why there is no guess


def mostly(pattern: re.Pattern[str], levels: Sequence[Any]) -> bool:
    """Whether at least half of the levels are written in this pattern."""
    sample = levels[:: max(1, len(levels) // _SAMPLED)]
    alike = sum(pattern.fullmatch(str(level)) is not None for level in sample)
    return alike > 0 and 2 * alike >= len(sample)


def coercing(needed: object) -> str:
    """The code of the argument that makes unreadable values missing, if it is needed."""
    return ", errors='coerce'" if needed else ""
