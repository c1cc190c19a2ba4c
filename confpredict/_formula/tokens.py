"""Split a formula into tokens, and point back into it when something is wrong."""

import ast
import re
from dataclasses import dataclass
from typing import Any, NamedTuple

from .._errors import ConformalError

_TOKEN = re.compile(
    r"""(?P<space>\s+|\\\n)
      | (?P<number>(?:[0-9][0-9_]*\.?[0-9]*|\.[0-9]+)(?:[eE][+-]?[0-9]+)?L?)
      | (?P<string>r?(?:"(?:[^"\\]|\\.)*"|'(?:[^'\\]|\\.)*'))
      | (?P<quoted>`[^`]*`)
      | (?P<operator>%(?:in|/|\*)?%|\*\*|//|[<>=!]=|&&|\|\||::|[-+*/^:~%@<>=!&|,$()\[\]{}])
    """,
    re.VERBOSE,
)
# A backslash and what follows it. The group matches only the escapes that Python knows.
_ESCAPE = re.compile(r"""\\(?:([\n\\'"abfnrtvxNuU]|[0-3][0-7]{0,2}|[4-7][0-7]?(?![0-7]))|.)""")
_WORD_OPERATORS = {"and": "&", "or": "|"}


@dataclass(frozen=True)
class Source:
    """A formula or expression as the user typed it."""

    text: str

    def error(self, message: str, start: int, end: int) -> ConformalError:
        """An error that shows the text with carets under text[start:end]."""
        line = "".join(" " if letter.isspace() else letter for letter in self.text)
        first = max(0, start - 40)
        last = min(len(line), first + 100)
        lead = "..." if first else ""
        tail = "..." if last < len(line) else ""
        indent = " " * (len(lead) + start - first)
        carets = "^" * max(1, min(end, last) - start)
        return ConformalError(
            f"{message}\n    {lead}{line[first:last]}{tail}\n    {indent}{carets}"
        )


class Token(NamedTuple):
    """A word or sign of a formula, which was typed as text[start:end]."""

    kind: str  # constant, name, quoted, operator or end
    value: Any
    start: int
    end: int

    def is_operator(self, symbol: str) -> bool:
        return self.kind == "operator" and self.value == symbol


def tokenize(source: Source) -> list[Token]:
    """The tokens of a text, without its spaces, and then one of the kind "end"."""
    text = source.text
    tokens: list[Token] = []
    start = 0
    while start < len(text):
        match = _TOKEN.match(text, start)
        end = match.end() if match else _name_end(text, start)
        if end == start:
            raise source.error(_stray_message(text[start]), start, start + 1)
        kind = match.lastgroup if match else "name"
        word = text[start:end]
        if kind in ("number", "string"):
            tokens.append(Token("constant", _literal(source, kind, start, end), start, end))
        elif kind == "quoted":
            tokens.append(Token(kind, word[1:-1], start, end))
        elif kind == "name" and word in _WORD_OPERATORS and _ends_in_operand(tokens):
            tokens.append(Token("operator", _WORD_OPERATORS[word], start, end))
        elif kind in ("name", "operator"):
            tokens.append(Token(kind, word, start, end))
        start = end
    return [*tokens, Token("end", None, len(text), len(text) + 1)]


def as_written(name: str) -> str:
    """A column's name as a formula needs it: in backticks, unless it is a plain name."""
    plain = name.strip(".") and not _TOKEN.match(name) and _name_end(name, 0) == len(name)
    return name if plain else f"`{name}`"


def _name_end(text: str, position: int) -> int:
    """Where the name that starts at `position` ends.

    Names are Python's, plus R's dots: Sepal.Length and np.log are one token each.
    """
    while position < len(text) and (text[position] == "." or f"_{text[position]}".isidentifier()):
        position += 1
    return position


def _ends_in_operand(tokens: list[Token]) -> bool:
    return bool(tokens) and (tokens[-1].kind != "operator" or tokens[-1].value in (")", "]"))


def _literal(source: Source, kind: str, start: int, end: int) -> Any:
    """The value of the number or string at text[start:end]."""
    word = source.text[start:end]
    try:
        if kind == "string":
            is_raw = word[0] == "r"
            return ast.literal_eval(word if is_raw else _ESCAPE.sub(_valid_escape, word))
        digits = word.rstrip("L").replace("_", "")
        fits_int64 = digits.isdigit() and len(digits) < 19
        return int(digits) if fits_int64 else float(digits)
    except (SyntaxError, ValueError):
        raise source.error(f"This {kind} cannot be read.", start, end) from None


def _valid_escape(escape: re.Match[str]) -> str:
    r"""The escape, with a second backslash if it is one that Python warns of, such as "\d"."""
    return escape[0] if escape[1] else "\\" + escape[0]


def _stray_message(letter: str) -> str:
    if letter in "\"'`":
        return f"This {letter} is never closed."
    return (
        f"The character {letter!r} has no meaning in a formula. If it is part of a column's "
        "name, put the name in backticks: `my name`."
    )
