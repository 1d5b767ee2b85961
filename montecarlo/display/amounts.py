"""Sizes, times and rates as the terminal shows them."""


def duration(seconds: float) -> str:
    """To two or three digits, in a unit that suits."""
    for unit, length in (("days", 86400), ("h", 3600), ("min", 60), ("s", 0.5)):
        if seconds >= 2 * length:
            return f"{number(seconds / max(length, 1))} {unit}"
    return f"{number(seconds * 1000)} ms"


def size(count: float) -> str:
    """A number of bytes."""
    for unit, length in (("TB", 1e12), ("GB", 1e9), ("MB", 1e6)):
        if count >= length:
            return f"{number(count / length)} {unit}"
    return f"{number(count / 1e3)} kB"


def number(value: float) -> str:
    """Whole from 10 up, and with two digits below."""
    return f"{value:,.0f}" if value >= 10 else f"{value:.2g}"
