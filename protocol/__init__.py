"""The files that Sísifo's programs exchange, and what every command shares."""

from .errors import InputError

__all__ = ["InputError"]
