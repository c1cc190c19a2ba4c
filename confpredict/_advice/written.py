"""What the readers of numbers and dates in text have in common."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

# Whether text is mostly of one sort is judged from this many of its distinct values.
_SAMPLED = 1000


@dataclass(frozen=True)
class Reading:
    """One way to convert a column of text."""

    code: str  # a pandas expression that converts the whole column
    value: str | None  # what it makes of the example, unless that is a number already


@dataclass(frozen=True)
class Written:
    """What a reader found in a column of text: the ways to convert it, or why there is none."""

    example: Any  # the value that the advice quotes
    strays: list[Any]  # the values that are something else, such as "n/a"
    readings: list[Reading]  # each fits every value but the strays
    obstacle: str = ""  # why no reading fits


def mostly(pattern: re.Pattern[str], levels: Sequence[Any]) -> bool:
    """Whether at least half of the levels are written in this pattern."""
    sample = levels[:: max(1, len(levels) // _SAMPLED)]
    alike = sum(pattern.fullmatch(str(level)) is not None for level in sample)
    return alike > 0 and 2 * alike >= len(sample)


def coercing(needed: bool) -> str:
    """The code of the argument that makes unreadable values missing, if it is needed.

    Values are made missing only when the advice names them.
    """
    return ", errors='coerce'" if needed else ""
