"""The state of one run of a script, and the limits on its work."""

import math
import time
from collections.abc import Callable, Mapping

from ..protocol.errors import Place
from ..protocol.literals import write_literal
from .errors import RunawayError
from .values import Value

MAX_TURNS = 5_000_000
MAX_SECONDS = 20
MAX_PRINTED = 5_000_000
PRESET: dict[str, Value] = {"Infinity": math.inf}


class Returned(Exception):
    """Carries the value of Return out of the script."""


class Machine:
    """One run's variables, and the work that it has done."""

    __slots__ = ("_deadline", "_output", "_printed", "owned", "turns", "variables")

    def __init__(self, variables: Mapping[str, Value], output: Callable[[str], None]) -> None:
        self.variables = {**PRESET, **variables}
        self.owned: set[str] = set()
        """The variables whose list nothing else shares, so that it can be changed in place."""
        self.turns = 0
        self._output = output
        self._printed = 0
        self._deadline = time.thread_time() + MAX_SECONDS

    def check_limits(self, place: Place) -> None:
        """Stop a script that has run too long."""
        remedy = "Check that the loop's condition turns False."
        if self.turns > MAX_TURNS:
            raise RunawayError(f"loops have turned over {MAX_TURNS:,} times. {remedy}", place)
        if time.thread_time() > self._deadline:
            raise RunawayError(f"the script has run for over {MAX_SECONDS} s. {remedy}", place)

    def print(self, values: list[Value], place: Place) -> None:
        """Print values on one line."""
        text = "".join(value if type(value) is str else write_literal(value) for value in values)
        self._printed += len(text) + 1
        if self._printed > MAX_PRINTED:
            raise RunawayError(
                f"the script has printed over {MAX_PRINTED:,} characters. "
                "Check that its loops end, or print less.",
                place,
            )
        self._output(text)
