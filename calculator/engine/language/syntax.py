"""From the text of an expression or a flow to its tree. Faults are raised as `ValueError`."""

import math
import re
from collections.abc import Iterator
from functools import cache, reduce
from pathlib import Path
from typing import Any, NamedTuple

from lark import Lark, Token, Transformer, UnexpectedInput, v_args

from ....protocol.errors import quote, suggest

MAX_LENGTH = 10_000
MAX_DEPTH = 100
MAX_NODES = 5_000
MAX_COUNT = 1_000_000

FUNCTIONS = {
    **dict.fromkeys(("exp", "log", "sqrt", "abs", "floor", "sin", "cos", "tanh", "sum"), 1),
    **dict.fromkeys(("min", "max", "mod"), 2),
    "if": 3,
}
"""How many arguments each takes. `min` and `max` also take more."""
COMPARISONS = ("<", "<=", ">", ">=", "==", "!=")
WORDS = ("t", "pi", "and", "or", "not", *FUNCTIONS)
"""The names that the language keeps for itself."""

_SPELLINGS = {"**": "^", "\u2212": "-", "\u2192": "->", "\u00d7": "*", "\u00b7": "*"}
_SPELLINGS |= {"\u2013": "-", "\u2264": "<=", "\u2265": ">="}
_OTHER_NAMES = {"ln": "log", "ifelse": "if", "where": "if", "pow": "^", "ceil": "-floor(-x)"}
_REMEDIES = {
    "=": "Compare with ==.",
    "&": "Write and.",
    "|": "Write or.",
    "!": "Write not.",
    "%": "Write mod(a, b), or a share as 0.05.",
    ",": "Write numbers with a decimal point and no thousands marks.",
    "[": "Brackets name a group, as I[child]. Put a list under [parameters].",
    ")": "Check the brackets.",
}
_FLOW_FORM = 'Write a flow as "S -> I : rate".'


class Node(NamedTuple):
    """An operator or a function with its arguments; or a "number", a "name" or a "list".

    "index" picks the group `value` of its argument, and "neg" is the unary minus.
    """

    op: str
    args: tuple["Node", ...] = ()
    value: Any = None
    depth: int = 1
    size: int = 1

    def walk(self) -> Iterator["Node"]:
        """Yield this and all that is under it."""
        waiting = [self]
        while waiting:
            yield (node := waiting.pop())
            waiting += reversed(node.args)

    def names(self) -> list[str]:
        """Return the names that it reads, each once."""
        return list(dict.fromkeys(node.value for node in self.walk() if node.op == "name"))


class Term(NamedTuple):
    """So many of a state, in one group or else in each."""

    people: int
    state: str
    group: str | None


def join(op: str, *args: Node, value: Any = None) -> Node:
    """Make a node, within the limits."""
    depth, size = 1 + max(arg.depth for arg in args), 1 + sum(arg.size for arg in args)
    if depth > MAX_DEPTH or size > MAX_NODES:
        raise ValueError(
            f"this is past the limits of {MAX_DEPTH} operations, one inside another, and "
            f"{MAX_NODES:,} in all. Give its parts names under [values]."
        )
    return Node(op, args, value, depth, size)


def parse_expression(text: str) -> Node:
    """Read an expression."""
    tree: Node = _parse(text, "expression")
    return tree


def parse_flow(text: str) -> tuple[tuple[Term, ...], tuple[Term, ...], Node]:
    """Return what a flow takes, what it gives, and its rate."""
    takes, gives, rate = _parse(text, "flow")
    return takes, gives, rate


def _parse(text: str, start: str) -> Any:
    if len(text) > MAX_LENGTH:
        raise ValueError(f"this has over {MAX_LENGTH:,} letters. Name its parts under [values].")
    for other, ours in _SPELLINGS.items():
        text = text.replace(other, ours)
    try:
        return _parser().parse(text, start)
    except UnexpectedInput as error:
        ended = getattr(getattr(error, "token", None), "type", "") == "$END"
        at = len(text) if ended else error.pos_in_stream or 0
    raise ValueError(_explain(text[:at], text[at:], start == "flow"))


def _explain(before: str, rest: str, flow: bool) -> str:
    if not rest:
        opened = before.count("(") > before.count(")")
        fault, remedy = f"{quote(before)} ends too soon.", "Complete it."
        remedy = "Close the bracket." if opened else remedy
    else:
        fault = f"{quote(rest)} cannot follow {quote(before[-30:].strip())}."
        fault = fault if before.strip() else f"it cannot start with {quote(rest)}."
        product = re.match(r"[\w(]", rest) and re.search(r"[\w)\]]\s*$", before)
        remedy = "Write * to multiply." if product else _REMEDIES.get(rest[0], "Correct it.")
        if re.search(r"\bif\s*$", before):
            remedy = "Write if(condition, a, b)."
    return f"{fault} {_FLOW_FORM if flow and ':' not in before else remedy}"


def _group(token: Token) -> str:
    return " ".join(token[1:-1].strip().strip("\"'").split())


@v_args(inline=True)
class _Builder(Transformer[Token, Any]):
    def number(self, token: Token) -> Node:
        if not math.isfinite(value := float(token)):
            raise ValueError(f"{quote(token)} is too large. Write a number below 1e308.")
        return Node("number", value=value)

    def name(self, token: Token) -> Node:
        return Node("name", value=str(token))

    def binary(self, left: Node, op: Token, right: Node) -> Node:
        return join(str(op), left, right)

    def negate(self, operand: Node) -> Node:
        return join("neg", operand)

    def deny(self, operand: Node) -> Node:
        return join("not", operand)

    def index(self, operand: Node, group: Token) -> Node:
        return join("index", operand, value=_group(group))

    def comparison(self, *parts: Any) -> Node:
        pairs = (self.binary(*parts[at : at + 3]) for at in range(0, len(parts) - 1, 2))
        return reduce(lambda left, right: join("and", left, right), pairs)

    def call(self, token: Token, *args: Node) -> Node:
        if (name := str(token)) not in FUNCTIONS:
            hint = f" Use {_OTHER_NAMES[name]}." if name in _OTHER_NAMES else ""
            known = f" They are: {', '.join(FUNCTIONS)}. Write * to multiply."
            hint = hint or (suggest(name, FUNCTIONS) if name.lower() in FUNCTIONS else known)
            raise ValueError(f"{quote(name)} is not a function.{hint}")
        if name in ("min", "max") and len(args) > 2:
            return reduce(lambda left, right: join(name, left, right), args)
        if len(args) != (wanted := FUNCTIONS[name]):
            form = {1: "x", 2: "a, b", 3: "condition, a, b"}[wanted]
            raise ValueError(f"{name} takes {wanted}, not {len(args)}. Write {name}({form}).")
        return join(name, *args)

    def term(self, count: Token | None, state: Token, group: Token | None) -> Term:
        if count and not (count.isdigit() and 1 <= float(count) <= MAX_COUNT):
            raise ValueError(
                f"{quote(count)} is not a count from 1 to {MAX_COUNT:,}. Put a share in the rate."
            )
        return Term(int(float(count or 1)), str(state), _group(group) if group else None)

    def side(self, *terms: Term) -> tuple[Term, ...]:
        return terms

    def flow(self, *parts: Any) -> tuple[Any, ...]:
        return parts


@cache
def _parser() -> Lark:
    grammar = Path(__file__).with_name("grammar.lark").read_text(encoding="utf-8")
    starts = ["expression", "flow"]
    return Lark(grammar, parser="lalr", lexer="basic", start=starts, transformer=_Builder())
