"""Phrases for the messages about a case file."""

from collections.abc import Sequence

from ...protocol.spelling import Spelling

_MAX_SPANS = 5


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
    noun = "lines" if len(lines) > 1 else "line"
    return f"{noun} {text}{rest}"


def line_list_advice(spelling: Spelling) -> str:
    """Say how to read a file as a line list."""
    return (
        f"If each row is one case, set {spelling.setting('layout', 'line-list')} "
        f"and remove {spelling.mention('value')}."
    )


def triangle_advice(spelling: Spelling) -> str:
    """Say how to read a file as a reporting triangle."""
    return f"If there is a column for each delay, set {spelling.setting('layout', 'triangle')}."
