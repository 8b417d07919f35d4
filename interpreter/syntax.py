"""The tree of a parsed script."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

from ..protocol.errors import Place
from ..protocol.literals import Literal
from .errors import ScriptError

MAX_NESTING = 200
TOO_DEEP = f"this is nested over {MAX_NESTING} deep. Split it up, with variables for its parts."


@dataclass(eq=False)
class Node:
    """An expression. Its depth is bounded, so that recursion over a tree is safe."""

    place: Place
    depth: int = field(init=False)

    def __post_init__(self) -> None:
        self.depth = 1 + max((child.depth for child in self.children()), default=0)
        if self.depth > MAX_NESTING:
            raise ScriptError(TOO_DEEP, self.place)

    def children(self) -> list["Node"]:
        """Return the expressions directly inside this one."""
        return []

    def walk(self) -> Iterator["Node"]:
        """Yield this expression and all those inside it."""
        pending: list[Node] = [self]
        while pending:
            yield (node := pending.pop())
            pending.extend(reversed(node.children()))


@dataclass(eq=False)
class Constant(Node):
    """A number, a string, a truth value, Null, or a list of such."""

    value: Literal


@dataclass(eq=False)
class Variable(Node):
    """A variable's value."""

    name: str


class Link(NamedTuple):
    """An operator, with the operand to its right."""

    operator: str
    operand: Node
    place: Place


@dataclass(eq=False)
class _Linked(Node):
    first: Node
    links: list[Link]

    def children(self) -> list[Node]:
        return [self.first, *(link.operand for link in self.links)]


class Arithmetic(_Linked):
    """Operations done from left to right."""


class Comparison(_Linked):
    """A chain such as a < b <= c."""


@dataclass(eq=False)
class _Sequence(Node):
    items: list[Node]

    def children(self) -> list[Node]:
        return self.items


class Block(_Sequence):
    """Expressions separated by semicolons. Its value is the last one's."""


class List(_Sequence):
    """A list with an element that is not constant."""


@dataclass(eq=False)
class Call(_Sequence):
    """A built-in function, such as If or Sqrt, and its arguments."""

    name: str


@dataclass(eq=False)
class Part(Node):
    """An element of a list, or of the lists inside it."""

    whole: Node
    indices: list[Node]

    def children(self) -> list[Node]:
        return [self.whole, *self.indices]


@dataclass(eq=False)
class Assign(Node):
    """A change to a variable, or to the element of it at `indices`."""

    name: str
    indices: list[Node]
    operator: str
    """What combines the old value with `value`, or nothing to replace it."""
    value: Node
    gives_old: bool = False

    def children(self) -> list[Node]:
        return [*self.indices, self.value]
