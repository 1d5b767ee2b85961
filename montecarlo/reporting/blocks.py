"""What a report is made of. Sections yield these, and know nothing of HTML or LaTeX."""

from dataclasses import dataclass

from matplotlib.figure import Figure

from montecarlo.display.tables import Table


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


Block = Finding | Note | Listing | Plot | Table
