"""Phrases for the messages about a case file."""

from collections.abc import Iterable, Sequence
from itertools import islice

from ...protocol.errors import printable, quote, suggest

_MAX_SPANS = 5
_MAX_NAMES = 12


def name_lines(lines: Sequence[int]) -> str:
    """Return "line 3" or "lines 3-5, 9", cut short when there are many."""
    lines = sorted(set(lines))
    spans: list[list[int]] = []
    shown = 0
    for line in lines:
        if spans and line <= spans[-1][1] + 1:
            spans[-1][1] = line
        elif len(spans) < _MAX_SPANS:
            spans.append([line, line])
        else:
            break
        shown += 1
    text = ", ".join(f"{low}-{high}" if high > low else str(low) for low, high in spans)
    rest = f" and {len(lines) - shown:,} more" if shown < len(lines) else ""
    return f"line{'s' * (len(lines) > 1)} {text}{rest}"


def nearest(name: str, known: Iterable[str]) -> str:
    """Suggest one of a file's own names, which may be long or hold control characters."""
    return suggest(name, (printable(other[:80]) for other in islice(known, 5000) if other))


def listing(names: Iterable[str]) -> str:
    """Quote the first few names."""
    shown = [quote(name) for name in islice(filter(None, names), _MAX_NAMES + 1)]
    return ", ".join(shown[:_MAX_NAMES]) + (", ..." if len(shown) > _MAX_NAMES else "")
