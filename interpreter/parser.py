"""From a script's text to its tree."""

import math
import re
from collections.abc import Iterator
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

from lark import Lark, Token, Transformer_NonRecursive, UnexpectedInput, UnexpectedToken

from ..protocol.errors import InputError, Place, quote
from ..protocol.literals import MAX_DIGITS, Literal, blank_comments, read_integer, read_string
from . import syntax
from .errors import ScriptError
from .syntax import Link, Node

_CONSTANTS: dict[str, Literal] = {"True": True, "False": False, "Null": None}
_CLOSERS = {"[": "]", "{": "}", "(": ")"}
_ENDS = {"NUMBER", "STRING", "NAME", "STEP", "_CLOSE", "_END_BRACE", "_END_PAREN"}
_STARTS = {"NUMBER", "STRING", "NAME", "STEP", "BRACE", "_PAREN"}
_C_REAL = re.compile(r"[0-9.][eE][+-]?[0-9]")


class Parsed(NamedTuple):
    """A script's tree, and what its author should be told."""

    tree: Node
    warnings: list[ScriptError]


def parse(source: str, file: str = "", *, legacy_precedence: bool = False) -> Parsed:
    """Parse a script. Raises `ScriptError`."""
    try:
        text = blank_comments(source, file)
    except InputError as error:
        raise ScriptError(error.message, error.place) from None
    builder = _Builder(file, legacy_precedence)
    parser = _grammar().parse_interactive(start="start")
    try:
        for token in _tokens(text, builder):
            parser.feed_token(token)
        tree = parser.feed_token(Token("$END", "", line=text.rstrip().count("\n") + 1, column=1))
    except UnexpectedInput as error:
        raise _explain(error, text, file) from None
    return Parsed(builder.transform(tree), list(builder.warnings.values()))


@cache
def _grammar() -> Lark:
    grammar = Path(__file__).with_name("grammar.lark").read_text(encoding="utf-8")
    return Lark(grammar, parser="lalr", lexer="basic")


def _tokens(text: str, builder: "_Builder") -> Iterator[Token]:
    """Match the brackets, and let a new line outside them end a complete expression."""
    opened: list[Token] = []
    last = Token("_SEMICOLON", ";", end_line=1)
    for token in _grammar().lex(text):
        if not opened and token.line != last.end_line and last.type in _ENDS:
            if token.type in _STARTS:
                yield Token.new_borrow_pos("_SEMICOLON", ";", token)
            elif token.type == "SIGN":
                builder.warn(
                    f"this line goes on from the one above, but Mathematica would read it apart. "
                    f"Move the {token} to the end of that line.",
                    builder.place(token),
                )
        if token in _CLOSERS:
            opened.append(token)
            if len(opened) > syntax.MAX_NESTING:
                raise ScriptError(syntax.TOO_DEEP, builder.place(token))
        elif token in _CLOSERS.values():
            if not opened:
                raise ScriptError(f"this {token} closes nothing. Remove it.", builder.place(token))
            if _CLOSERS[opener := opened.pop()] != token:
                raise ScriptError(
                    f"the {opener} on line {opener.line} is still open here. "
                    f"Close it with {_CLOSERS[opener]}.",
                    builder.place(token),
                )
        yield (last := token)
    if opened:
        raise ScriptError(
            f"this {opened[-1]} is never closed. Close it with {_CLOSERS[opened[-1]]}.",
            builder.place(opened[-1]),
        )


def _explain(error: UnexpectedInput, text: str, file: str) -> ScriptError:
    place, start = Place(file, error.line, error.column), error.pos_in_stream or 0
    if not isinstance(error, UnexpectedToken):
        if text[start] == '"':
            return ScriptError('this string is never closed. End it with ".', place)
        return ScriptError(f"{quote(text[start])} has no meaning in a script. Remove it.", place)
    if error.token.type == "$END":
        return ScriptError("the script ends in the middle of an expression. Complete it.", place)
    if start and _C_REAL.match(text, start - 1):
        remedy = "Write an exponent as in 1.5*^-5."
    elif error.token.type in _STARTS:
        remedy = "Put an operator or a ; before it."
    elif error.token.type == "_COMMA":
        remedy = "Commas separate arguments, and decimals take a point."
    elif error.token.type == "ASSIGN":
        remedy = "Only a variable can be set; to compare, write ==."
    else:
        remedy = "Put a value before it, or remove it."
    return ScriptError(f"{quote(error.token)} cannot stand here. {remedy}", place)


class _Signed(NamedTuple):
    minus: Token | None
    operand: Node


class _Builder(Transformer_NonRecursive[Token, Node]):
    """Has a method for each rule of the grammar."""

    def __init__(self, file: str, legacy_precedence: bool) -> None:
        super().__init__(visit_tokens=False)
        self._file = file
        self._legacy = legacy_precedence
        self.warnings: dict[str, ScriptError] = {}

    def _call_userfunc(self, tree: Any, new_children: Any = None) -> Any:
        # Lark's own would wrap a ScriptError in an error of its own.
        return getattr(self, f"_{tree.data}")(*new_children)

    def place(self, token: Token) -> Place:
        return Place(self._file, token.line or 0, token.column or 0)

    def warn(self, message: str, place: Place) -> None:
        self.warnings.setdefault(message, ScriptError(message, place))

    def _start(self, block: Node | None) -> Node:
        return block or syntax.Constant(Place(self._file, 1, 1), None)

    def _block(self, *items: Node | None) -> Node | None:
        written = [item for item in items if item]
        if len(items) == 1 or not written:
            return items[0]
        ending = [] if items[-1] else [syntax.Constant(written[-1].place, None)]
        return syntax.Block(written[0].place, [*written, *ending])

    def _group(self, block: Node | None) -> Node:
        return self._start(block)

    def _arguments(self, *blocks: Node | None) -> tuple[Node | None, ...]:
        return () if blocks == (None,) else blocks

    def _number(self, token: Token) -> Node:
        place = self.place(token)
        digits, _, exponent = token.partition("*^")
        if len(digits) > MAX_DIGITS or len(exponent) > 6 or int(exponent or 0) > MAX_DIGITS:
            raise ScriptError(f"this number has over {MAX_DIGITS:,} digits. Shorten it.", place)
        if "." not in digits and not exponent.startswith("-"):
            return syntax.Constant(place, read_integer(digits) * 10 ** int(exponent or 0))
        value = float(f"{digits}e{exponent or 0}")
        if math.isinf(value):
            raise ScriptError("this real is too large. Keep it below 1.*^308.", place)
        return syntax.Constant(place, value)

    def _string(self, token: Token) -> Node:
        return syntax.Constant(self.place(token), read_string(token))

    def _name(self, token: Token) -> Node:
        if token in _CONSTANTS:
            return syntax.Constant(self.place(token), _CONSTANTS[token])
        return syntax.Variable(self.place(token), str(token))

    def _list(self, brace: Token, blocks: tuple[Node | None, ...]) -> Node:
        items = self._filled(blocks, brace)
        constants = [item.value for item in items if isinstance(item, syntax.Constant)]
        if len(constants) == len(items):
            return syntax.Constant(self.place(brace), constants)
        return syntax.List(self.place(brace), items)

    def _part(self, whole: Node, bracket: Token, _: Token, blocks: tuple[Node | None, ...]) -> Node:
        return syntax.Part(self.place(bracket), whole, self._filled(blocks or (None,), bracket))

    def _call(self, head: Node, bracket: Token, blocks: tuple[Node | None, ...]) -> Node:
        if not isinstance(head, syntax.Variable):
            raise ScriptError(
                "only a function's name can stand before [. For an element, write [[ ]].",
                self.place(bracket),
            )
        items = [block or syntax.Constant(head.place, None) for block in blocks]
        return syntax.Call(head.place, items, head.name)

    def _filled(self, blocks: tuple[Node | None, ...], bracket: Token) -> list[Node]:
        if None in blocks:
            raise ScriptError(
                "a value is missing in these brackets. Add it, or remove a comma.",
                self.place(bracket),
            )
        return [block for block in blocks if block]

    def _assign(self, target: Node, operator: Token, value: Node) -> Node:
        return syntax.Assign(target.place, *self._target(target), operator[:-1], value)

    def _step_before(self, operator: Token, target: Node, gives_old: bool = False) -> Node:
        one = syntax.Constant(target.place, 1)
        return syntax.Assign(target.place, *self._target(target), operator[0], one, gives_old)

    def _step_after(self, target: Node, operator: Token) -> Node:
        return self._step_before(operator, target, gives_old=True)

    def _target(self, node: Node) -> tuple[str, list[Node]]:
        indices: list[Node] = []
        while isinstance(node, syntax.Part):
            indices = [*node.indices, *indices]
            node = node.whole
        if not isinstance(node, syntax.Variable):
            raise ScriptError("this cannot be changed. Name a variable here.", node.place)
        return node.name, indices

    def _links(self, items: tuple[Any, ...]) -> list[Link]:
        pairs = zip(items[::2], items[1::2], strict=True)
        return [Link(str(token), operand, self.place(token)) for token, operand in pairs]

    def _comparison(self, first: Node, *rest: Any) -> Node:
        return syntax.Comparison(first.place, first, self._links(rest))

    def _sum(self, first: Node, *rest: Any) -> Node:
        return syntax.Arithmetic(first.place, first, self._links(rest))

    def _signed(self, *items: Any) -> _Signed:
        minuses = [sign for sign in items[:-1] if sign == "-"]
        return _Signed(minuses[0] if len(minuses) % 2 else None, items[-1])

    def _negate(self, minus: Token | None, operand: Node) -> Node:
        if minus is None:
            return operand
        place = self.place(minus)
        if isinstance(operand, syntax.Constant):
            number = operand.value
            if isinstance(number, int | float) and not isinstance(number, bool):
                return syntax.Constant(place, -number)
        return syntax.Arithmetic(place, syntax.Constant(place, -1), [Link("*", operand, place)])

    def _product(self, *items: Any) -> Node:
        """Group a run of * / and ^. The original took all three alike, from left to right."""
        factors: list[_Signed] = list(items[::2])
        operators: list[Token] = list(items[1::2])
        links: list[Link] = []
        current = self._negate(*factors.pop())
        while operators:
            operator, (minus, base) = operators.pop(), factors.pop()
            link = Link(str(operator), current, self.place(operator))
            if operator == "^" and not self._legacy:
                if minus or operators:
                    self.warn(
                        "^ is read as Mathematica reads it, so 1+2*2^2 is 9, but the original "
                        "PSODaemon gave 17. Add parentheses, or pass --legacy-precedence.",
                        link.place,
                    )
                base = syntax.Arithmetic(base.place, base, [link])
            else:
                links.append(link)
            current = self._negate(minus, base)
        return syntax.Arithmetic(current.place, current, links[::-1]) if links else current
