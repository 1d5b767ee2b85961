"""Plain text for the terminal."""

import textwrap
from collections.abc import Sequence

_WIDTH = 100


def columns(rows: Sequence[Sequence[str]], left: Sequence[bool] | None = None) -> str:
    """Aligned columns: those marked `left`, by default the first, flush left; the others right."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    sides = left or [k == 0 for k in range(len(widths))]
    pads = [str.ljust if side else str.rjust for side in sides]
    lines = ([pad(c, w) for pad, c, w in zip(pads, row, widths, strict=True)] for row in rows)
    return "\n".join("  ".join(cells).rstrip() for cells in lines)


def notes(texts: Sequence[str]) -> str:
    """A list under the heading "Notes"; nothing if there are none."""
    wrapper = textwrap.TextWrapper(
        _WIDTH, "- ", "  ", break_long_words=False, break_on_hyphens=False
    )
    return "\n".join(["Notes", *map(wrapper.fill, texts)]) if texts else ""


def sections(*texts: str) -> str:
    """Those that are not empty, with blank lines between."""
    return "\n\n".join(filter(None, texts))
