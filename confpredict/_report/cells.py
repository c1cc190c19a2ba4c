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
_NUMBER = re.compile(r"-([\d.]+(e[-+]\d+)?|inf)")


def one_line(text: Any) -> str:
    return "".join(letter if letter.isprintable() else " " for letter in str(text))


def for_latex(text: str) -> str:
    if _NUMBER.fullmatch(text):
        return f"$-${text[1:]}"
    return "".join(_LATEX.get(letter, letter) for letter in text).replace("--", "-{}-")


def for_csv(value: Any) -> str:
    """Numbers in full. A spreadsheet would run text that starts like a formula, so mark it."""
    if isinstance(value, Real):
        return str(value)
    text = one_line(value)
    return "'" + text if text.lstrip().startswith(("=", "+", "-", "@")) else text


def decimals_for(size: float, digits: int = 4) -> int:
    """How many decimals show a number of this size to so many digits."""
    return max(0, digits - 1 - math.floor(math.log10(size))) if 0 < size < math.inf else 0


def number(value: float, decimals: int) -> str:
    if not math.isfinite(value):
        return "NaN" if math.isnan(value) else str(value)
    if value and (decimals > 9 or abs(value) >= 1e13):
        return f"{value:.4g}"
    return f"{round(value, decimals) + 0.0:.{min(decimals, 9)}f}"


def formatted(values: list[Any], decimals: int | None = None) -> list[str]:
    """A column's cells, with one number of decimals for all unless a value would vanish."""
    floats = [value for value in values if isinstance(value, float)]
    sizes = [abs(value) for value in floats if math.isfinite(value) and value]
    chosen = decimals
    if chosen is None:
        whole = all(size.is_integer() for size in sizes)
        chosen = 0 if whole else decimals_for(float(np.quantile(sizes, 0.25, method="lower")))

    def cell(value: Any) -> str:
        if isinstance(value, float):
            vanishes = decimals is None and 0 < abs(value) < 10.0 ** (1 - (chosen or 1))
            return f"{value:.3g}" if vanishes else number(value, chosen)
        whole_number = isinstance(value, Integral) and not isinstance(value, bool)
        return str(int(value)) if whole_number else one_line(value)

    return [cell(value) for value in values]


def label(value: Any) -> str:
    """A value of the user's, in a sentence or on an axis."""
    if isinstance(value, tuple):
        return ", ".join(map(label, value))
    if isinstance(value, float):
        return f"{value:.6g}" if abs(value) < 1e6 else number(value, 0)
    return one_line(value).removesuffix(" 00:00:00")
