"""What a report is made of. Sections yield these blocks, and know nothing of HTML or LaTeX."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from enum import Enum, auto

from matplotlib.figure import Figure

from montecarlo.display.tables import Table
from montecarlo.reporting.report_data import Parts, ReportData
from montecarlo.reporting.wording import lower_first
from solvers.interface.errors import listed


class Topic(Enum):
    """What a sentence of the answer is about, in the order in which they are read."""

    CLAIM = auto()
    REGION = auto()  # where that claim fails
    PUBLISHED = auto()
    LEVEL = auto()  # of the main output
    OTHER_CLAIM = auto()
    DRIVERS = auto()
    OTHER_OUTPUT = auto()
    WARNING = auto()


@dataclass(frozen=True)
class Answer:
    """A sentence for the first screen, which has room for only the most important few."""

    topic: Topic
    text: str
    sentences: int = 1


@dataclass(frozen=True)
class Finding:
    """A plain sentence for the head of its section, and for the terminal.

    One whose numbers are `tabled` is left to its table if there is one for each of several cases.
    """

    text: str
    warning: bool = False
    tabled: bool = False


@dataclass(frozen=True)
class Note:
    """A paragraph within a section."""

    text: str
    for_a_paper: bool = False


@dataclass(frozen=True)
class Estimator:
    """The name of an estimator whose indices the report shows, for the paragraph on method."""

    name: str


@dataclass(frozen=True)
class References:
    """The works that the report cites."""

    entries: Sequence[str]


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


Block = Answer | Finding | Note | Estimator | References | Listing | Plot | Table
Blocks = Iterator[Block]
SectionFunction = Callable[[ReportData], Blocks]


def for_each(section: SectionFunction, parts: Parts, heading: str) -> Blocks:
    """Run a section on each part, and label its blocks. Equal sentences and like tables merge."""
    if "" in parts:
        yield from section(parts[""])
        return
    sentences: dict[Answer | Finding | Note, list[str]] = {}
    tables: dict[tuple[str, ...], Table] = {}
    for label, part in parts.items():
        for block in section(part):
            match block:
                case Finding(tabled=True) if len(parts) > 1:
                    pass
                case Answer() | Finding() | Note():
                    sentences.setdefault(block, []).append(label)
                case Table(name, _, header):
                    key = (name, *header)
                    tables[key] = _stacked(tables.get(key), block, heading, label)
                case Plot(name, caption, figure):
                    caption = f"{label}: {lower_first(caption)}"
                    yield Plot(f"{name}-{label}", caption, figure)
                case _:
                    yield block
    for sentence, labels in sentences.items():
        where = "Throughout" if len(labels) == len(parts) > 1 else listed(labels, 5)
        if isinstance(sentence, Answer):  # which must read well without the others beside it
            where = f"In every {heading.lower()}" if where == "Throughout" else f"In {where}"
            yield replace(sentence, text=f"{where}, {lower_first(sentence.text)}")
        else:
            yield replace(sentence, text=f"{where}: {lower_first(sentence.text)}")
    yield from tables.values()


def _stacked(above: Table | None, table: Table, heading: str, label: str) -> Table:
    """Put a label before a table's rows, and add them to those `above`."""
    rows = [*(above.rows if above else ()), *([label, *row] for row in table.rows)]
    in_full = table.in_full and _stacked(above and above.in_full, table.in_full, heading, label)
    return replace(above or table, header=[heading, *table.header], rows=rows, in_full=in_full)
