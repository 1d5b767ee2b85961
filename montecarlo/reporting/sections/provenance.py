"""What it takes to reproduce a report."""

import re
import shlex
from collections.abc import Iterator

import tomli_w

from montecarlo.display.tables import Cell, Table
from montecarlo.reporting.blocks import Block, Listing, Note
from montecarlo.reporting.report_data import ReportData
from montecarlo.reporting.wording import value_words
from montecarlo.store.description import Description

_SHORT_LIST = re.compile(r"= \[\n((?:    [^ \[{].{0,30},\n){1,15})\]")


def study_text(description: Description) -> str:
    """The study as a file that gives the same results, with every fixed parameter spelt out."""
    content = {"model": description.study.model, "seed": description.study.seed}
    content |= description.study.model_dump(mode="json", exclude_defaults=True)
    # A value that is written down holds in all cases, where each may have had its own.
    own = {} if description.study.cases else description.factors
    values = description.parameters | description.study.parameters
    values |= {name: factor.baseline for name, factor in own.items()}
    content["parameters"] = {name: value for name, value in values.items() if value is not None}
    return _SHORT_LIST.sub(_on_one_line, tomli_w.dumps(content))


def _on_one_line(found: re.Match[str]) -> str:
    items = (line.strip().removesuffix(",") for line in found[1].rstrip().split("\n"))
    return f"= [{', '.join(items)}]"


def reproduce(subject: ReportData) -> Iterator[Block]:
    """The command, the resolved study, the input files and the libraries."""
    description = subject.description
    name = description.name if description.folder is None else f"{description.name}.toml"
    yield Note(
        f"The design is {subject.design.method}, with {len(subject.status):,} draws and the seed "
        f"{subject.study.seed}. "
        "Results depend on the study and the seed alone, not on the number of workers."
    )
    drop = " --drop-failed" if subject.drop_failed else ""
    store = shlex.quote(subject.location)
    yield Listing(
        f"montecarlo run {shlex.quote(name)} --out {store}\nmontecarlo report {store}{drop}"
    )
    if description.factors:
        rows: list[list[Cell]] = [
            [
                subject.names.symbol(name),
                factor.meaning,
                ", ".join(
                    dict.fromkeys(map(value_words, factor.by_case.values() or [factor.baseline]))
                ),
                _how(subject, name),
            ]
            for name, factor in description.factors.items()
        ]
        yield Table(
            "factors",
            "The varied parameters.",
            ["Factor", "Meaning", "Baseline", "Varied as"],
            rows,
        )
    yield Note(
        "The resolved study, also saved beside this page as study.toml. Its paths are relative "
        "to the original study file."
    )
    yield Listing(study_text(description))
    lines = [f"{digest}  {file}" for file, digest in description.inputs.items()]
    if lines:
        yield Note("SHA-256 of the input files:")
        yield Listing("\n".join(lines))
    for start, versions in [
        ("Solved with", description.versions),
        *(
            ("Some workers had", own)
            for own in description.workers
            if not own.items() <= description.versions.items()
        ),
    ]:
        yield Note(f"{start} {', '.join(' '.join(pair) for pair in versions.items())}.")


def _how(subject: ReportData, name: str) -> str:
    vary = subject.study.vary.get(name)
    if vary is None:
        by_case = any(name in case for case in subject.study.cases.values())
        return "by case" if by_case else f"in {subject.design.file}"
    if vary.values:
        return ", ".join(map(value_words, vary.values))
    settings = vary.model_dump(exclude={"distribution", "correlation"}, exclude_none=True)
    settings |= {f"correlation with {other}": x for other, x in vary.correlation.items()}
    return (
        f"{vary.distribution}: "
        f"{', '.join(f'{key} {value_words(value)}' for key, value in settings.items())}"
    )
