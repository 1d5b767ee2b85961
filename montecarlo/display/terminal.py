"""Plain text for the terminal."""

import textwrap
from collections.abc import Sequence

WIDTH = 100  # characters


def columns(rows: Sequence[Sequence[str]], left: Sequence[bool] | None = None) -> str:
    """Align columns to the right, except those marked `left`, by default the first."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    sides = left or [k == 0 for k in range(len(widths))]
    pads = [str.ljust if side else str.rjust for side in sides]
    lines = ([pad(c, w) for pad, c, w in zip(pads, row, widths, strict=True)] for row in rows)
    return "\n".join("  ".join(cells).rstrip() for cells in lines)


def notes(texts: Sequence[str]) -> str:
    """List texts under the heading "Notes", if there are any."""
    wrapper = textwrap.TextWrapper(
        WIDTH, "- ", "  ", break_long_words=False, break_on_hyphens=False
    )
    return "\n".join(["Notes", *map(wrapper.fill, texts)]) if texts else ""


def sections(*texts: str) -> str:
    """Join the texts that are not empty, with blank lines between them."""
    return "\n\n".join(filter(None, texts))


def duration(seconds: float) -> str:
    """Format a time to two or three digits, in a unit that suits it."""
    for unit, length in (("days", 86400), ("h", 3600), ("min", 60), ("s", 0.5)):
        if seconds >= 2 * length:
            return f"{number(seconds / max(length, 1))} {unit}"
    return f"{number(seconds * 1000)} ms"


def size(count: float) -> str:
    """Format a number of bytes."""
    for unit, length in (("TB", 1e12), ("GB", 1e9), ("MB", 1e6)):
        if count >= length:
            return f"{number(count / length)} {unit}"
    return f"{number(count / 1e3)} kB"


def number(value: float) -> str:
    """Format a number: whole from 10 up, and with two digits below that."""
    return f"{value:,.0f}" if value >= 10 else f"{value:.2g}"
