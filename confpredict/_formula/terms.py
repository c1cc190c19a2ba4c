"""The parts of a formula's right side: variables, terms, surfaces and random terms."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

from .._errors import ConformalError
from .binding import Binder
from .syntax import Node
from .tokens import Source

_RELABELLERS = ("C", "factor", "as.factor", "ordered", "as.ordered", "relevel", "interaction", ":")


class Basis(NamedTuple):
    """What a call of s() says beside its column. Only REML has such smooths."""

    argument: str  # the column, as it was typed
    k: int | None = None
    period: float | None = None  # of a cyclic smooth
    by: "Variable | None" = None  # the number that the smooth is multiplied by


@dataclass(frozen=True, eq=False)
class Variable:
    """An expression that gives a value for each row, with the name that the user gave it."""

    name: str
    node: Node
    source: Source
    smooth: bool = False  # whether this is s(node)
    groups: bool = False  # whether this stands after the bar of a random term
    doubt: str = ""  # a warning, if an argument was read in one of two ways
    basis: Basis | None = None

    @property
    def relabels(self) -> bool:
        """Whether this takes its columns' values as labels, as factor(x) does."""
        return self.groups or self.node.calls(*_RELABELLERS)

    @property
    def argument(self) -> str:
        """The name, without the s() of a smooth."""
        if self.basis is not None:
            return self.basis.argument
        return self.name[self.name.index("(") + 1 : -1].strip() if self.smooth else self.name

    @property
    def holds_line(self) -> bool:
        """Whether this is a smooth that takes in the term x. A cyclic one or z f(x) does not."""
        return self.smooth and self.key[2:] == (None, None)

    @property
    def key(self) -> tuple[Any, ...]:
        """A key that is equal for two spellings of one main effect, whatever their k=."""
        _, _, period, by = self.basis or Basis("")
        return identity(self.node), self.smooth, period, by and identity(by.node)

    @property
    def k(self) -> int | None:
        return None if self.basis is None else self.basis.k

    def smoothed(self) -> "Variable":
        """The variable inside s()."""
        return self if self.smooth else replace(self, name=f"s({self.name})", smooth=True)

    def error(self, message: str) -> ConformalError:
        return self.source.error(message, self.node.start, self.node.end)


@dataclass(frozen=True)
class SurfaceTerm:
    """A surface, such as te(x, g). Each variable is also a main effect: a smooth, or a factor."""

    name: str
    variables: tuple[Variable, ...]

    @property
    def curve(self) -> Variable | None:
        """The smooth, if this is a curve for each level of one factor."""
        smooths = [variable for variable in self.variables if variable.smooth]
        return smooths[0] if len(smooths) == 1 and len(self.variables) == 2 else None


@dataclass(frozen=True)
class RandomTerm:
    """The random effects of one grouping, such as (1 + x | a:b)."""

    group: tuple[Variable, ...]
    intercept: bool
    slopes: tuple[Variable, ...]
    correlated: bool  # False for two bars

    @property
    def group_name(self) -> str:
        return ":".join(variable.name for variable in self.group)

    @property
    def group_key(self) -> Any:
        """A key that is equal for two spellings of one grouping, such as a:b and b:a."""
        return frozenset(identity(variable.node) for variable in self.group)

    @property
    def blocks(self) -> list["Terms"]:
        """Its sets of correlated effects. As in lme4, (x || g) is (1 | g) + (0 + x | g)."""
        slopes = tuple((slope,) for slope in self.slopes)
        if self.correlated:
            return [Terms(self.intercept, slopes, (), ())]
        alone = [Terms(False, (slope,), (), ()) for slope in slopes]
        return [Terms(self.intercept, (), (), ()), *alone]

    def is_inside(self, cluster: Variable | None) -> bool:
        """Whether its groups are formed from all the labels of a cluster, and so never span two."""
        if cluster is None:
            return False
        labels = {label for variable in self.group for label in _labels_in(variable.node)}
        return _labels_in(cluster.node) <= labels


@dataclass(frozen=True)
class Terms:
    """The right side of a formula. A term is a tuple of variables, multiplied."""

    intercept: bool
    terms: tuple[tuple[Variable, ...], ...]
    offsets: tuple[Variable, ...]
    warnings: tuple[str, ...]  # what was read as R reads it, but was probably not meant
    surfaces: tuple[SurfaceTerm, ...] = ()
    random: tuple[RandomTerm, ...] = ()

    @property
    def variables(self) -> list[Variable]:
        """Those that have design columns."""
        return list(dict.fromkeys(variable for term in self.terms for variable in term))

    @property
    def random_variables(self) -> list[Variable]:
        """The slopes and the groups of the random terms."""
        return list(dict.fromkeys(v for term in self.random for v in (*term.slopes, *term.group)))


def _labels_in(node: Node) -> set[Any]:
    """Keys for what an expression groups by: a and b in interaction(a, factor(b))."""
    node = node.bare()
    if not node.calls(*_RELABELLERS):
        return {identity(node)}
    return {label for part in node.parts[1:] if part.columns() for label in _labels_in(part)}


def variable_at(source: Source, node: Node, binder: Binder) -> Variable:
    """An expression as a variable, with its names bound. It must depend on the data."""
    variable = Variable(typed_text(source, node), binder.bind(node), source)
    if not variable.node.columns():
        if node.kind == "name" and "." not in node.value:
            # A plain name was meant as a column. In backticks, it raises the error for that.
            binder.bind(replace(node, kind="quoted"))
        raise variable.error(
            f"{variable.name} uses no column of data, so it cannot be worked out for new rows. "
            "Put the values in a column, and write the column's name alone."
        )
    return variable


def typed_text(source: Source, node: Node) -> str:
    """A node as the user typed it, on one line."""
    return " ".join(line.strip() for line in source.text[node.start : node.end].splitlines())


def identity(node: Node) -> Any:
    """A key that is equal for two spellings of one variable, such as x, `x` and Q("x")."""
    node = node.ungrouped()
    value = node.value
    if node.kind == "constant" and not isinstance(value, str | int | float):
        value = id(value)
    return node.kind, value, tuple(map(identity, node.parts))
