"""What the reader tells the user about a series that it could read."""

from collections.abc import Sequence
from dataclasses import dataclass, field

_MAX_SPANS = 5


@dataclass
class Remarks:
    """Notes say what was skipped or inferred. Warnings ask for a look at the file."""

    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)


def name_lines(lines: Sequence[int]) -> str:
    """Return "line 3" or "lines 3-5, 9", cut short when there are many."""
    spans: list[list[int]] = []
    shown = 0
    for line in sorted(lines):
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


def counted(count: int, noun: str) -> str:
    """Return "1 row" or "2 rows"."""
    return f"{count:,} {noun}{'s' * (count != 1)}"
