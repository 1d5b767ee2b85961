"""The two expected errors, and phrases for messages. Any other exception is a bug."""

from collections.abc import Iterable
from difflib import get_close_matches


class InputError(ValueError):
    """Something that the user gave cannot be used. The message names the cause.

    It is a `ValueError`. Commands print its message without a traceback.

    Examples
    --------
    >>> import montecarlo
    >>> montecarlo.solve("ekn", thetta=4)
    Traceback (most recent call last):
    solvers.interface.errors.InputError: unknown parameter 'thetta'; did you mean 'theta'?
    """


class SolveFailure(ArithmeticError):
    """A draw has no trustworthy solution.

    In a sweep it becomes the draw's status, and the run goes on. Your own model or function may
    raise it too.

    Parameters
    ----------
    cause : str
        A status, such as "no_steady_state", "indeterminate" or "explosive".
    detail : str
        What went wrong, in words.

    Examples
    --------
    >>> from montecarlo import SolveFailure
    >>> print(SolveFailure("explosive", "debt grows faster than output"))
    explosive: debt grows faster than output
    """

    def __init__(self, cause: str, detail: str) -> None:
        super().__init__(cause, detail)
        self.cause = cause
        self.detail = detail

    def __str__(self) -> str:
        return f"{self.cause}: {self.detail}"


def unknown(kind: str, name: object, valid: Iterable[object]) -> str:
    """The message for a name that does not exist, with the nearest valid spelling."""
    names = [str(option) for option in valid]
    by_lower_case = {option.lower(): option for option in reversed(names)}
    message = f"unknown {kind} {str(name)!r}"
    if nearest := get_close_matches(str(name).lower(), by_lower_case, n=1):
        return f"{message}; did you mean {by_lower_case[nearest[0]]!r}?"
    if not names:
        return f"{message}; there is none to choose from"
    return f"{message}; choose from {listed(names, 25, last=', ')}"


def listed(items: Iterable[object], limit: int = 12, *, last: str = " and ") -> str:
    """A list in words: "a, b and c", or "a, b and 5 more" if at least two lie beyond `limit`."""
    words = [str(item) for item in items]
    if len(words) > limit + 1:
        return f"{', '.join(words[:limit])} and {len(words) - limit} more"
    return last.join(filter(None, [", ".join(words[:-1]), *words[-1:]]))


def counted(count: int, noun: str) -> str:
    """A count with its noun: "1 draw", or "1,200 draws"."""
    return f"{count:,} {noun}{'' if count == 1 else 's'}"
