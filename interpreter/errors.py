"""The errors of scripts, and the jumps that leave an expression as they do."""

from ..protocol.errors import InputError, Place


class ScriptError(InputError):
    """A script cannot be read, or failed as it ran. `line` and `column` count from 1."""

    @property
    def line(self) -> int:
        """The line of the fault."""
        return self.place.line

    @property
    def column(self) -> int:
        """The column of the fault."""
        return self.place.column


class RunawayError(ScriptError):
    """A script went past a limit on its work, so running it again would be as slow."""


class UndecidedError(ScriptError):
    """A condition is neither True nor False. In the test of a pattern, that is just no match."""


class Fault(Exception):
    """An operation failed. Whoever knows its place turns it into a `ScriptError`."""

    error = ScriptError

    def at(self, place: Place) -> ScriptError:
        """Return the error that this fault is at a place."""
        return self.error(str(self), place)


class Misuse(Fault):
    """A bad argument, told as "needs x, but got y". The function adds its name and usage."""


class Runaway(Fault):
    """The fault behind a `RunawayError`."""

    error = RunawayError


class Undecided(Fault):
    """The fault behind an `UndecidedError`."""

    error = UndecidedError


class Jump(Exception):
    """Leaves the expressions around it, up to the one that waits for it."""

    def __init__(self, place: Place, value: object = None) -> None:
        self.place = place
        self.value = value


class Returned(Jump):
    """Carries the value of Return."""


class Broken(Jump):
    """Raised by Break."""


class Continued(Jump):
    """Raised by Continue."""
