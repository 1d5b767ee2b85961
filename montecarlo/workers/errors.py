"""How a run reports trouble that is nobody's mistake."""

from collections.abc import Callable
from contextlib import AbstractContextManager
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from montecarlo.store.location import Location

Warn = Callable[[str], None]  # tells the user something, and lets the run go on


class Unfinished(RuntimeError):
    """The run stopped with draws still pending. Running the study again resumes it."""


def printable(text: str) -> str:
    """Blank out control characters, so that text from a store or a log cannot steer a terminal."""
    return "".join(letter if letter.isprintable() else " " for letter in text)


def writing_to(location: "Location") -> AbstractContextManager[None]:
    """Report a failure of the storage as the end of a run that can be resumed."""
    return location.reporting_errors("write to", Unfinished)
