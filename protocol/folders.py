"""The convention by which problems are handed over in a shared folder."""

from .messages import State

ENDINGS: dict[State, str] = {
    "queued": ".pro",
    "leased": ".pen",
    "done": ".res",
    "failed": ".err",
    "cancelled": ".can",
}

WHOLE_AGE = 60.0
"""A problem dated this many seconds before it was put in place is whole, and is taken at once."""
