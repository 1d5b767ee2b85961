"""A parameter that names a table, and the table as a model gets it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol, runtime_checkable

from solvers.interface.arrays import Array
from solvers.interface.errors import InputError
from solvers.interface.parameters import FileParameter


class Labels(NamedTuple):
    """A column of text: row i holds `texts[codes[i]]`. Texts are in the order of the rows."""

    texts: list[str]
    codes: Array


@dataclass(frozen=True)
class Table:
    """Some columns of a user's table, with each row's line in the file. An empty number is NaN."""

    name: str
    lines: Array
    labels: Mapping[str, Labels]
    numbers: Mapping[str, Array]

    def error(self, row: int, problem: str) -> InputError:
        """An error that names a row by its line and its labels."""
        cell = ", ".join(texts[codes[row]] for texts, codes in self.labels.values())
        return InputError(f"{self.name}, line {self.lines[row]} ({cell}): {problem}")


@runtime_checkable
class TableFile(Protocol):
    """A file that has been read. It is hashable, so that it is parsed only once."""

    @property
    def name(self) -> str: ...

    def table(self, labels: Sequence[str], numbers: Sequence[str]) -> Table:
        """The columns `labels`, which it must have, and those among `numbers` that it has."""

    def __hash__(self) -> int: ...


class TableParameter(FileParameter[TableFile | None]):
    """A CSV, Excel or Stata file, or None."""

    def __init__(self, meaning: str) -> None:
        super().__init__(None, meaning, parse=lambda _: None)

    @property
    def valid(self) -> str:
        return "a table's file"

    def accept(self, value: Any) -> Any:
        if value is None or isinstance(value, TableFile):
            return value
        raise InputError(f"{self.name} must be {self.valid}, not {value!r}")
