"""What the readers of numbers and dates in text have in common."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

# Whether text is mostly of one sort is judged from this many of its distinct values.
_SAMPLED = 1000


@dataclass(frozen=True)
class Reading:
    code: str  # a pandas expression that converts the whole column
    value: str | None  # what it makes of the example, unless that is a number already


@dataclass(frozen=True)
class Written:
    """The readings that fit every value but the strays. If there is none, `obstacle` says why."""

    example: Any
    strays: list[Any]
    readings: list[Reading]
    obstacle: str = ""


def mostly(pattern: re.Pattern[str], levels: Sequence[Any]) -> bool:
    """Whether at least half of the levels are written in this pattern."""
    sample = levels[:: max(1, len(levels) // _SAMPLED)]
    alike = sum(pattern.fullmatch(str(level)) is not None for level in sample)
    return alike > 0 and 2 * alike >= len(sample)


def coercing(strays: Sequence[Any]) -> str:
    """Values are blanked only when the advice names them."""
    return ", errors='coerce'" if strays else ""
