"""The errors of scripts."""

from ..protocol.errors import InputError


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


class Fault(Exception):
    """An operation failed. Whoever knows its place turns it into a `ScriptError`."""


class Runaway(Fault):
    """The fault behind a `RunawayError`."""
