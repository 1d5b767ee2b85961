"""A model's source files, places in them, and the limits on their size."""

import codecs
import re
from dataclasses import dataclass
from typing import Protocol

from solvers.interface.errors import InputError

MAX_CHARACTERS = 2_000_000  # of a file, and of the text after macro expansion
MAX_NESTING = 60  # of brackets, blocks, included files and calls
MAX_STEPS = 300_000  # of the macro processor, and of the MATLAB code
MAX_ELEMENTS = 250_000  # of an array
MAX_UNKNOWNS = 3000  # including auxiliary variables


class Files(Protocol):
    """The source of a model's files. Equal sources give the same files, so they can key caches."""

    def read(self, name: str) -> bytes | None:
        """The content of a file, named relative to the model's folder; None if it is absent."""

    def __hash__(self) -> int: ...


@dataclass(frozen=True)
class Place:
    """A line of a file."""

    file: str
    line: int

    def __str__(self) -> str:
        return f"{self.file}, line {self.line}"

    def error(self, problem: str) -> InputError:
        """An input error that names this file and line."""
        return InputError(f"{self}: {problem}")


def lines_of(name: str, content: bytes) -> list[tuple[Place, str]]:
    """Decode a file into lines. A wrong guess of encoding affects only comments and long names."""
    if len(content) > 2 * MAX_CHARACTERS:
        raise InputError(f"{name} is over the limit of {MAX_CHARACTERS:,} characters")
    lines = re.split(r"\r\n|\r|\n", _decoded(content).replace("\xa0", " ").replace("\x1a", ""))
    return [(Place(name, number), line) for number, line in enumerate(lines, 1)]


def _decoded(content: bytes) -> str:
    start = content[:64]
    if content.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return content.decode("utf-32", "replace")
    if content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return content.decode("utf-16", "replace")
    if start.count(0) > len(start) // 4:
        return content.decode("utf-16-be" if start[0] == 0 else "utf-16-le", "replace")
    try:
        return content.decode("utf-8-sig")
    except UnicodeError:
        return content.decode("cp1252", "replace")


def excerpt(text: str) -> str:
    """A short, printable piece of a file, for a message."""
    printable = "".join(c if c.isprintable() else " " for c in " ".join(text.split()))
    return f"`{printable[:50]}...`" if len(printable) > 50 else f"`{printable}`"


class StepBudget:
    """A limit on the steps that reading may take, so that an endless loop ends in an error."""

    def __init__(self, what: str) -> None:
        self._what = what
        self._remaining = float(MAX_STEPS)

    def spend(self, place: Place, steps: float = 1) -> None:
        """Charge `steps` to the budget, and raise an error once it is used up."""
        self._remaining -= steps
        if self._remaining < 0:
            raise place.error(f"{self._what} takes more than the limit of {MAX_STEPS:,} steps")
