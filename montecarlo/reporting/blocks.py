"""What a report is made of. Sections yield these blocks, and know nothing of HTML or LaTeX."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

from matplotlib.figure import Figure

from montecarlo.display.tables import Table
from montecarlo.reporting.report_data import Parts, ReportData
from montecarlo.reporting.wording import lower_first
from solvers.interface.errors import listed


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
Blocks = Iterator[Block]
SectionFunction = Callable[[ReportData], Blocks]


def for_each(section: SectionFunction, parts: Parts, heading: str) -> Blocks:
    """Run a section on each part, and label its blocks. Equal sentences and like tables merge."""
    if "" in parts:
        yield from section(parts[""])
        return
    sentences: dict[Finding | Note, list[str]] = {}
    tables: dict[tuple[str, ...], Table] = {}
    for label, part in parts.items():
        for block in section(part):
            match block:
                case Finding() | Note():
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
        yield replace(sentence, text=f"{where}: {lower_first(sentence.text)}")
    yield from tables.values()


def _stacked(above: Table | None, table: Table, heading: str, label: str) -> Table:
    """Put a label before a table's rows, and add them to those `above`."""
    rows = [*(above.rows if above else ()), *([label, *row] for row in table.rows)]
    in_full = table.in_full and _stacked(above and above.in_full, table.in_full, heading, label)
    return replace(above or table, header=[heading, *table.header], rows=rows, in_full=in_full)
