"""Units, labels and numbers in words."""

import math
import re
import textwrap
from collections.abc import Sequence
from typing import Any

import xarray as xr

from montecarlo.display.style import literal

SYMBOL = re.compile("\ue000([^\ue001]*)\ue001")

_PLAIN = (1.0, "")
_SCALES = {
    "log deviation": (100.0, "%"),
    "fraction": (100.0, "%"),
    "per log intensity": _PLAIN,
    "1": _PLAIN,
    "level": _PLAIN,
}


def scale_of(array: xr.DataArray) -> tuple[float, str]:
    """What to multiply stored numbers by, and the units that result."""
    units = array.attrs.get("units")
    # A path may move too far for log points to pass as per cent.
    if units == "log deviation" and re.search(
        r"\b(path|linear|gap|irf|long_run)_", str(array.name)
    ):
        return 100.0, "log points"
    return _SCALES.get(units, (1.0, units)) if units else _PLAIN


def marked_symbol(letters: str) -> str:
    """A symbol in running text, marked so that a page can lower its subscripts."""
    return f"\ue000{letters}\ue001"


def unmarked(text: str) -> str:
    """For the terminal, and for files."""
    return SYMBOL.sub(r"\1", text)


def listed(items: Sequence[str], most: int = 6) -> str:
    """Such as "a, b and c"."""
    items = [*items[: most - 1], f"{len(items) - most + 1} more"] if items[most:] else items
    return " and ".join(filter(None, [", ".join(items[:-1]), *items[-1:]]))


def with_units(words: str, units: str) -> str:
    """Such as "Output (%)"."""
    return f"{words} ({units})" if units else words


def wrapped(text: str, width: int = 34) -> str:
    """A user's text, broken into lines for a figure."""
    return literal(textwrap.fill(text, width))


def lower_first(text: str) -> str:
    """A title as part of a sentence; names such as GDP keep their capitals."""
    plain = text[1:2].islower() and not text.startswith(("Sobol", "Morris"))
    return text[0].lower() + text[1:] if plain else text


def upper_first(text: str) -> str:
    """Part of a sentence as a title; a leading symbol, such as k or rho_a, stays as it is."""
    first = text.partition(" ")[0]
    return text if len(first) < 2 or "_" in first else text[0].upper() + text[1:]


def percent(share: float) -> str:
    """A share in words; it never rounds to 0% or 100% unless it is that."""
    if share in (0, 1) or not 0 < share < 1:
        return f"{share:z.0%}"
    if 0.095 < share < 0.985:
        return f"{share:.0%}"
    digits = max(1, -math.floor(math.log10(100 * min(share, 1 - share))))
    return f"{share:.{digits}%}" if digits < 5 else "almost 0%" if share < 0.5 else "almost 100%"


def value_words(value: Any) -> str:
    """A parameter's value."""
    return f"{value:.4g}" if isinstance(value, float) else "unset" if value is None else str(value)
