"""Numbers as text, and text made safe for each output format."""

import math
import re
from numbers import Integral, Real
from typing import Any

import numpy as np

_LATEX = {
    **{letter: "\\" + letter for letter in "#$%&_{}"},
    **{letter: "{" + letter + "}" for letter in "[]*"},  # these would be read as part of \\
    "\\": r"\textbackslash{}",
    "~": r"\ensuremath{\sim}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "`": r"\textasciigrave{}",
    "'": r"\textquotesingle{}",
    '"': r"\texttt{\char34}",
}
_NEGATIVE_NUMBER = re.compile(r"-([\d.]+(e[-+]\d+)?|inf)")


def one_line(text: Any) -> str:
    """The text with a space in place of each line break or other unprintable character."""
    return "".join(letter if letter.isprintable() else " " for letter in str(text))


def for_latex(text: str) -> str:
    if _NEGATIVE_NUMBER.fullmatch(text):
        return f"$-${text[1:]}"
    return "".join(_LATEX.get(letter, letter) for letter in text).replace("--", "-{}-")


def for_csv(value: Any) -> str:
    """A number in full, or text with a quote before it if a spreadsheet would run it."""
    if isinstance(value, Real):
        return str(value)
    text = one_line(value)
    return "'" + text if text.lstrip().startswith(("=", "+", "-", "@")) else text


def decimals_for(size: float, digits: int = 4) -> int:
    """How many decimals show a number of this size to so many digits."""
    return max(0, digits - 1 - math.floor(math.log10(size))) if 0 < size < math.inf else 0


def number(value: float, decimals: int) -> str:
    """The value with so many decimals, or to four digits if that would take too many."""
    if not math.isfinite(value):
        return "NaN" if math.isnan(value) else str(value)
    if value and (decimals > 9 or abs(value) >= 1e13):
        return f"{value:.4g}"
    rounded = round(value, decimals) + 0.0  # adding zero turns -0.0 into 0.0
    return f"{rounded:.{min(decimals, 9)}f}"


def formatted(values: list[Any], decimals: int | None = None) -> list[str]:
    """A column's values as text, with one number of decimals for all.

    If `decimals` is not given, it is chosen, and a value too small for it keeps three digits.
    """
    too_small = 0.0
    if decimals is None:
        decimals = _column_decimals(values)
        too_small = 10.0 ** (1 - max(decimals, 1))

    def cell(value: Any) -> str:
        if isinstance(value, float):
            return f"{value:.3g}" if 0 < abs(value) < too_small else number(value, decimals)
        if isinstance(value, Integral) and not isinstance(value, bool):
            return str(int(value))
        return one_line(value)

    return [cell(value) for value in values]


def _column_decimals(values: list[Any]) -> int:
    """Enough decimals for the lower quartile of the sizes, or none if all are whole."""
    floats = [value for value in values if isinstance(value, float)]
    sizes = [abs(value) for value in floats if math.isfinite(value) and value]
    if all(size.is_integer() for size in sizes):
        return 0
    return decimals_for(float(np.quantile(sizes, 0.25, method="lower")))


def label(value: Any) -> str:
    """A value of the user's as text for a sentence or an axis."""
    if isinstance(value, tuple):
        return ", ".join(map(label, value))
    if isinstance(value, float):
        return f"{value:.6g}" if abs(value) < 1e6 else number(value, 0)
    return one_line(value).removesuffix(" 00:00:00")
