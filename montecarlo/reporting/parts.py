"""Making a section for each case, value of a factor or store, and merging what is alike."""

from collections.abc import Callable, Iterator
from dataclasses import replace

from montecarlo.display.tables import Table
from montecarlo.reporting.blocks import Block, Finding, Note, Plot
from montecarlo.reporting.report_data import Parts, ReportData
from montecarlo.reporting.wording import listed, lower_first, unmarked

Section = Callable[[ReportData], Iterator[Block]]


def apart(section: Section, parts: Parts, heading: str = "Case") -> Iterator[Block]:
    """Each block names its part. Equal sentences are said once, and like tables are stacked."""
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
                case Table(name, _, header, rows):
                    empty = replace(block, header=[heading, *header], rows=[])
                    known = tables.get(key := (name, *header), empty)
                    named = [[unmarked(label), *row] for row in rows]
                    tables[key] = replace(known, rows=[*known.rows, *named])
                case Plot(name, caption, figure):
                    yield Plot(
                        f"{name}-{unmarked(label)}", f"{label}: {lower_first(caption)}", figure
                    )
                case _:
                    yield block
    for sentence, labels in sentences.items():
        who = "Throughout" if len(labels) == len(parts) > 1 else listed(labels)
        yield replace(sentence, text=f"{who}: {lower_first(sentence.text)}")
    yield from tables.values()


def by_case(section: Section) -> Section:
    """A section that knows of one case only."""
    return lambda subject: apart(section, subject.parts)


def side_by_side(section: Callable[[Parts], Iterator[Block]]) -> Section:
    """A section that draws all cases in the same figures."""
    return lambda subject: section(subject.parts)


def first(parts: Parts) -> ReportData:
    """It stands for all in what they share: the design, the factors and the names."""
    return next(iter(parts.values()))
