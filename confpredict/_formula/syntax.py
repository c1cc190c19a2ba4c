"""Parse tokens into a tree, with R's precedence and Python's calls, lists and subscripts."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

from .._errors import ConformalError
from .tokens import Source, Token, tokenize

MAX_DEPTH = 60

COMPARISONS = ("==", "!=", "<", "<=", ">", ">=")
# Levels of precedence, from the loosest to the tightest.
_OR, _AND, _NOT, _COMPARE, _SUM, _PRODUCT, _SPECIAL, _COLON, _SIGN, _POWER = range(1, 11)
_PRECEDENCE = {
    "|": _OR,
    "&": _AND,
    **dict.fromkeys(COMPARISONS, _COMPARE),
    **dict.fromkeys(("+", "-"), _SUM),
    **dict.fromkeys(("*", "/", "//", "%", "@"), _PRODUCT),
    **dict.fromkeys(("%%", "%/%", "%in%", "%*%"), _SPECIAL),
    ":": _COLON,
    "^": _POWER,
}
_SYNONYMS = {"**": "^", "&&": "&", "||": "|"}
# These may stand before ::, as in splines::ns(x), and are then ignored.
_R_PACKAGES = (
    *("base", "stats", "splines", "dplyr", "data.table", "lubridate", "zoo", "mgcv", "survival"),
)


@dataclass(frozen=True, eq=False)
class Node:
    """A piece of a formula, which was typed as text[start:end].

    | kind                     | value                     | parts                      |
    |--------------------------|---------------------------|----------------------------|
    | constant                 | the value                 |                            |
    | name, quoted             | the name, before binding  |                            |
    | column, builtin          | the name, after binding   |                            |
    | unary                    | the operator              | the operand                |
    | chain                    | the operators, in turn    | the operands               |
    | call                     | a keyword or None each    | the callee, its arguments  |
    | attribute                | the name                  | the object                 |
    | index                    |                           | the object, the key        |
    | frame                    | a function of the frame   | the columns that it needs  |
    | group                    |                           | what stands in brackets    |
    | list, tuple, slice, dict |                           | the contents               |

    Operators of equal precedence, as in a + b - c, make one flat chain, so that 1,000 terms need
    no recursion.
    """

    kind: str
    start: int
    end: int
    value: Any = None
    parts: tuple["Node", ...] = ()

    def walk(self) -> Iterator["Node"]:
        """This node, then every node below it."""
        yield self
        for part in self.parts:
            yield from part.walk()

    def columns(self) -> list[str]:
        """The names of the columns that this reads, each once, in the order typed."""
        return list(dict.fromkeys(node.value for node in self.walk() if node.kind == "column"))

    @property
    def is_dot(self) -> bool:
        """Whether this is the dot that stands for the other columns."""
        return self.kind == "name" and self.value == "."

    def calls(self, *builtins: str) -> bool:
        """Whether this is a call of one of the named built-in functions."""
        if self.kind != "call":
            return False
        callee = self.parts[0]
        return callee.kind == "builtin" and callee.value in builtins

    def ungrouped(self) -> "Node":
        """This node without the brackets around it."""
        return self.parts[0].ungrouped() if self.kind == "group" else self

    def bare(self) -> "Node":
        """This node without the brackets and the I() around it."""
        node = self.ungrouped()
        return node.parts[1].bare() if node.calls("I") and len(node.parts) == 2 else node


def parse_formula(source: Source) -> tuple[Node, Node]:
    """The two sides of `response ~ terms`."""
    parser = _Parser(source)
    if parser.at("~") or not any(token.is_operator("~") for token in parser.tokens):
        raise source.error(
            "A formula needs a response, a ~ and the predictors, as in 'y ~ x1 + x2'. "
            "With no predictors write 'y ~ 1'.",
            0,
            len(source.text),
        )
    left = parser.expression()
    parser.expect("~")
    return left, parser.rest()


def parse_expression(source: Source) -> Node:
    return _Parser(source).rest()


class _Parser:
    """A precedence-climbing parser. A method named after a piece of syntax takes its tokens.

    `with_colon` is False in a slice or a dict's key, where a colon is no operator.
    """

    def __init__(self, source: Source) -> None:
        self.source = source
        self.tokens = tokenize(source)
        self.position = 0
        self.depth = 0

    @property
    def next(self) -> Token:
        return self.tokens[self.position]

    @property
    def last_end(self) -> int:
        return self.tokens[self.position - 1].end

    def operator(self) -> str:
        """The next token in its usual spelling if it is an operator, or else an empty string."""
        token = self.next
        return _SYNONYMS.get(token.value, token.value) if token.kind == "operator" else ""

    def at(self, *operators: str) -> bool:
        return self.operator() in operators

    def take(self) -> Token:
        self.position += 1
        return self.tokens[self.position - 1]

    def error(self, message: str) -> ConformalError:
        return self.source.error(message, self.next.start, self.next.end)

    def expect(self, operator: str) -> None:
        if not self.at(operator):
            raise self.unexpected(f"A {operator!r} is missing here.")
        self.take()

    def unexpected(self, otherwise: str) -> ConformalError:
        """The error for the next token: advice for a common slip, or else `otherwise`."""
        if self.at("$"):
            return self.error("Write the column's name alone, without a frame and $ before it.")
        if self.at("="):
            return self.error("'=' only names a function's argument. To compare, write '=='.")
        if self.next.kind in ("name", "quoted", "constant"):
            return self.error(
                "An operator or a comma is missing before this. Put a name with spaces in "
                "backticks, `my name`; move Python's lambda, if and for into a function."
            )
        return self.error(otherwise)

    def descend(self) -> None:
        self.depth += 1
        if self.depth > MAX_DEPTH:
            raise self.error(f"This is nested more than {MAX_DEPTH} deep. Make it a column.")

    def rest(self) -> Node:
        """All the remaining tokens, as one expression."""
        node = self.expression()
        if self.next.kind != "end":
            raise self.unexpected(f"This {self.next.value!r} is out of place.")
        return node

    def expression(self, lowest: int = _OR, with_colon: bool = True) -> Node:
        """An expression whose operators have at least the precedence `lowest`."""
        outer_depth = self.depth
        self.descend()
        node = self.operand(with_colon)
        while self.precedence(with_colon) >= lowest:
            node = self.chain(node, with_colon)
            self.descend()
        self.depth = outer_depth
        return node

    def precedence(self, with_colon: bool) -> int:
        """The precedence of the next token, which is 0 unless it joins two operands."""
        if self.at(":") and not with_colon:
            return 0
        return _PRECEDENCE.get(self.operator(), 0)

    def chain(self, first: Node, with_colon: bool) -> Node:
        """`first` and the operands that follow it, while their operators have one precedence."""
        precedence = self.precedence(with_colon)
        operators: list[str] = []
        operands = [first]
        while self.precedence(with_colon) == precedence:
            if precedence == _COMPARE and operators:
                raise self.error("Comparisons cannot be chained. Join them with &.")
            operators.append(self.operator())
            self.take()
            # Powers group to the right, all else to the left.
            operands.append(self.expression(min(precedence + 1, _POWER), with_colon))
        return Node("chain", first.start, self.last_end, tuple(operators), tuple(operands))

    def operand(self, with_colon: bool) -> Node:
        """A unary operation, or an atom with the calls, subscripts and attributes after it."""
        if self.at("+", "-", "~", "!"):
            token = self.take()
            inner = self.expression(_NOT if token.value == "!" else _SIGN, with_colon)
            return Node("unary", token.start, inner.end, token.value, (inner,))
        node = self.atom()
        while True:
            if self.at("("):
                node = self.call(node)
            elif self.at("["):
                node = self.index(node)
            elif self.next.kind == "name" and self.next.value[0] == "." and self.next.value != ".":
                token = self.take()
                node = Node("attribute", node.start, token.end, token.value[1:], (node,))
            else:
                return node
            self.descend()

    def atom(self) -> Node:
        """A constant, a name, or anything in brackets."""
        token = self.next
        if token.kind in ("constant", "name", "quoted"):
            self.take()
            if token.kind == "name" and token.value in _R_PACKAGES and self.at("::"):
                self.take()
                self.descend()
                return self.atom()
            return Node(token.kind, token.start, token.end, token.value)
        if not self.at("(", "[", "{"):
            raise self.error("A name or a number is missing here.")
        self.take()
        if token.value == "{":
            kind = "dict"
            parts = self.items("}", self.dict_entry)
        elif token.value == "[":
            kind = "list"
            parts = self.items("]", self.expression)
        else:
            parts = self.items(")", self.expression)
            trailing_comma = self.tokens[self.position - 2].is_operator(",")
            kind = "group" if len(parts) == 1 and not trailing_comma else "tuple"
        return Node(kind, token.start, self.last_end, None, parts)

    def items(self, closing: str, parse_item: Callable[[], Any]) -> tuple[Any, ...]:
        """The items between commas, up to and with the `closing` bracket."""
        items = []
        while not self.at(closing):
            items.append(parse_item())
            if not self.at(","):
                break
            self.take()
        self.expect(closing)
        return tuple(items)

    def call(self, callee: Node) -> Node:
        self.take()
        arguments = self.items(")", self.argument)
        keywords = tuple(keyword for keyword, _ in arguments)
        parts = (callee, *(value for _, value in arguments))
        named = [keyword for keyword in keywords if keyword]
        if len(set(named)) < len(named):
            raise self.source.error("An argument is given twice.", callee.start, self.last_end)
        return Node("call", callee.start, self.last_end, keywords, parts)

    def argument(self) -> tuple[str | None, Node]:
        """An argument's keyword, if it has one, and its value."""
        keyword = None
        if self.next.kind == "name" and self.tokens[self.position + 1].is_operator("="):
            keyword = self.take().value.replace(".", "_")  # R's Boundary.knots
            self.take()
        return keyword, self.expression()

    def dict_entry(self) -> Node:
        key = self.expression(with_colon=False)
        self.expect(":")
        return Node("tuple", key.start, key.end, None, (key, self.expression()))

    def index(self, owner: Node) -> Node:
        self.take()
        keys = self.items("]", self.subscript)
        key = keys[0] if len(keys) == 1 else Node("tuple", owner.end, owner.end, None, keys)
        return Node("index", owner.start, self.last_end, None, (owner, key))

    def subscript(self) -> Node:
        """One key in square brackets: an expression, or a slice such as 1:3 or :2."""
        start = self.next.start
        limits: list[Node] = []
        while True:
            if self.at(":") or (limits and self.at("]", ",")):
                limits.append(Node("constant", start, start, None))  # this limit is left out
            else:
                limits.append(self.expression(with_colon=False))
            if not self.at(":"):
                break
            self.take()
        if len(limits) == 1:
            return limits[0]
        return Node("slice", start, self.last_end, None, tuple(limits))
