"""Units, labels and numbers in words."""

import math
import re
from typing import Any

import xarray as xr

SYMBOL = re.compile("\ue000([^\ue001]*)\ue001")

_PER_CENT = ("log deviation", "fraction")
_UNITLESS = ("per log intensity", "1", "level")
_PATH = re.compile(r"\b(path|linear|gap|irf|long_run)_")


def scale_of(array: xr.DataArray) -> tuple[float, str]:
    """Return what to multiply stored numbers by for display, and the units that result."""
    units = array.attrs.get("units") or ""
    if units == "log deviation" and _PATH.search(str(array.name)):
        return 100.0, "log points"  # a path may move too far for these to pass as per cent
    return (100.0, "%") if units in _PER_CENT else (1.0, "" if units in _UNITLESS else units)


def marked_symbol(letters: str) -> str:
    """Mark a symbol in running text, so that the page can lower its subscripts."""
    return f"\ue000{letters}\ue001"


def unmarked(text: str) -> str:
    """Remove the marks around symbols, for the terminal and for files."""
    return SYMBOL.sub(r"\1", text)


def with_aside(words: str, aside: str) -> str:
    """Add units or a remark in parentheses, if there is any: "Output (%)"."""
    return f"{words} ({aside})" if aside else words


def joined(*labels: str) -> str:
    """Join the labels that are not empty, with commas."""
    return ", ".join(filter(None, labels))


def quoted(name: str) -> str:
    """Put a user's name for something in quotation marks."""
    return f"\u201c{name}\u201d"


def lower_first(text: str) -> str:
    """Make a title part of a sentence; names such as GDP keep their capitals."""
    plain = text[1:2].islower() and not text.startswith(("Sobol", "Morris"))
    return text[0].lower() + text[1:] if plain else text


def upper_first(text: str) -> str:
    """Make part of a sentence a title; a leading symbol, such as k or rho_a, stays as it is."""
    first = text.partition(" ")[0]
    return text if len(first) < 2 or "_" in first else text[0].upper() + text[1:]


def percent(share: float) -> str:
    """Format a share, without ever rounding it to 0% or 100%."""
    if not 0 < share < 1 or 0.095 < share < 0.985:
        return f"{share:z.0%}"
    digits = max(1, -math.floor(math.log10(100 * min(share, 1 - share))))
    return f"{share:.{digits}%}" if digits < 5 else "almost 0%" if share < 0.5 else "almost 100%"


def value_words(value: Any) -> str:
    """Format a parameter's value."""
    return f"{value:.4g}" if isinstance(value, float) else "unset" if value is None else str(value)
