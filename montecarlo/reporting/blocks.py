"""What a report is made of. Sections yield these, and know nothing of HTML or LaTeX."""

from collections.abc import Sequence
from dataclasses import dataclass

from matplotlib.figure import Figure


@dataclass(frozen=True)
class Finding:
    """A plain sentence for the top of the page and for the terminal."""

    text: str
    warning: bool = False


@dataclass(frozen=True)
class Note:
    """A paragraph within a section."""

    text: str


@dataclass(frozen=True)
class Listing:
    """Preformatted text."""

    text: str


@dataclass(frozen=True)
class Plot:
    """A figure; `name` becomes its file name."""

    name: str
    caption: str
    figure: Figure


@dataclass(frozen=True)
class Symbol:
    """A table cell that LaTeX sets as mathematics."""

    name: str
    latex: str

    def __str__(self) -> str:
        return self.name


@dataclass(frozen=True)
class Marked:
    """A number with a footnote mark."""

    value: float
    mark: str


Cell = str | int | float | Symbol | Marked | None


@dataclass(frozen=True)
class Table:
    """Reals are shown with `digits` decimals, or else with three significant digits."""

    name: str
    caption: str
    header: Sequence[str]
    rows: Sequence[Sequence[Cell]]
    digits: int | None = None
    headline: bool = False  # whether the terminal shows it too


Block = Finding | Note | Listing | Plot | Table
