"""A script, parsed and compiled once and then run any number of times."""

import logging
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import NamedTuple

from ..protocol.console import say
from ..protocol.errors import Place
from ..protocol.text import MAX_TEXT_BYTES, read_text
from . import syntax
from .compiler import compile_node
from .errors import ScriptError
from .machine import Machine, Returned
from .parser import parse
from .values import Value, from_python

_log = logging.getLogger(__name__)


class Outcome(NamedTuple):
    """How a run ended."""

    value: Value
    returned_at: Place | None
    """The place of the Return that gave the value, if one did."""
    variables: dict[str, Value]


class Script:
    """A compiled script. It keeps nothing between runs, so threads may share it."""

    def __init__(self, source: str, file: str = "", *, legacy_precedence: bool = False) -> None:
        if len(source) > MAX_TEXT_BYTES:
            raise ScriptError(
                f"the script is over the limit of {MAX_TEXT_BYTES // 2**20} MB. Shorten it.",
                Place(file, 1, 1),
            )
        self.source = source
        self.end = Place(file, source.rstrip().count("\n") + 1)
        self.tree, warnings = parse(source, file, legacy_precedence=legacy_precedence)
        self._code = compile_node(self.tree)
        nodes = list(self.tree.walk())
        self.sets = {node.name for node in nodes if isinstance(node, syntax.Assign)}
        self.names = self.sets | {node.name for node in nodes if isinstance(node, syntax.Variable)}
        self.calls = {node.name for node in nodes if isinstance(node, syntax.Call)}
        for warning in warnings:
            _log.warning("%s", warning)

    @classmethod
    def load(cls, path: Path, *, legacy_precedence: bool = False) -> "Script":
        """Read and compile a script file."""
        return cls(read_text(path), str(path), legacy_precedence=legacy_precedence)

    def run(self, variables: Mapping[str, Value], output: Callable[[str], None] = say) -> Outcome:
        """Run with `variables` set, which are left unchanged. Print's lines go to `output`."""
        machine = Machine(variables, output)
        try:
            return Outcome(self._code(machine), None, machine.variables)
        except Returned as returned:
            value, place = returned.args
            return Outcome(value, place, machine.variables)


def evaluate(source: str, /, **variables: object) -> Value:
    """Run a script with some variables set, and return its value.

    The value is that of Return, or else of the last expression, which is None after a semicolon.
    Variables may be numbers, strings, and lists or numpy arrays of them.
    Raises `ScriptError`, which has the `line` and `column` of the fault.
    """
    given = {name: from_python(value) for name, value in variables.items()}
    return Script(source.removeprefix("\ufeff")).run(given).value
