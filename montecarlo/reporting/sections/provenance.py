"""What it takes to reproduce a report."""

import re
import shlex
from collections.abc import Mapping

import tomli_w

from montecarlo.display.tables import Table
from montecarlo.reporting.blocks import Blocks, Listing, Note
from montecarlo.reporting.report_data import ReportData
from montecarlo.reporting.wording import value_words
from montecarlo.store.description import Description
from solvers.interface.errors import counted
from sweeps.files import DYNARE_SUFFIXES

_SHORT_LIST = re.compile(r"= \[\n((?:    [^ \[{].{0,30},\n){1,15})\]")


def study_text(description: Description, *, with_report: bool = True) -> str:
    """Write a study file that gives the same results, with a model's defaults spelt out."""
    content = {"model": description.study.model, "seed": description.study.seed}
    content |= description.study.model_dump(mode="json", exclude_defaults=True)
    if not with_report:
        content.pop("report", None)
    # A value that is written down holds in all cases, where each may have had its own.
    factors = {} if description.study.cases else description.factors
    # A Dynare file may set any parameter by a condition on others, so it is left to set them all.
    is_own_record = description.study.model.lower().endswith(DYNARE_SUFFIXES)
    values = ({} if is_own_record else description.parameters) | description.study.parameters
    values |= {name: factor.baseline for name, factor in factors.items()}
    content["parameters"] = {name: value for name, value in values.items() if value is not None}
    return _SHORT_LIST.sub(_on_one_line, tomli_w.dumps(content))


def _on_one_line(match: re.Match[str]) -> str:
    items = (line.strip().removesuffix(",") for line in match[1].rstrip().split("\n"))
    return f"= [{', '.join(items)}]"


def reproduce(data: ReportData) -> Blocks:
    """Give the command, the resolved study, the input files and the libraries."""
    description = data.description
    name = description.name if description.folder is None else f"{description.name}.toml"
    draws = counted(data.whole.store.sizes["draw"], "draw")
    yield Note(
        f"The design is {data.design.method}, with {draws} and the "
        f"seed {data.study.seed}. Results depend on the study and the seed alone, not on the "
        "number of workers."
    )
    drop = " --drop-failed" if data.drop_failed else ""
    store = shlex.quote(data.location)
    run = f"montecarlo run {shlex.quote(name)} --out {store}"
    yield Listing(f"{run}\nmontecarlo report {store}{drop}")
    rows = []
    for name, factor in description.factors.items():
        values = dict.fromkeys(map(value_words, factor.by_case.values() or [factor.baseline]))
        rows.append([data.names.symbol(name), factor.meaning, ", ".join(values), _how(data, name)])
    if rows:
        header = ["Factor", "Meaning", "Baseline", "Varied as"]
        yield Table("factors", "The varied parameters.", header, rows)
    yield Note(
        "The resolved study, which study.toml beside this page has with its [report] too. Its "
        "paths are relative to the original study file."
    )
    yield Listing(study_text(description, with_report=False))
    lines = [f"{digest}  {file}" for file, digest in description.inputs.items()]
    if lines:
        yield Note("SHA-256 of the input files:")
        yield Listing("\n".join(lines))
    yield Note(f"Solved with {_pairs(description.versions)}.")
    for versions in description.workers:
        if not versions.items() <= description.versions.items():
            yield Note(f"Some workers had {_pairs(versions)}.")


def _pairs(settings: Mapping[str, object]) -> str:
    return ", ".join(f"{key} {value_words(value)}" for key, value in settings.items())


def _how(data: ReportData, name: str) -> str:
    """Say how a parameter is varied."""
    vary = data.study.vary.get(name)
    if vary is None:
        by_case = any(name in case for case in data.study.cases.values())
        return "by case" if by_case else f"in {data.design.file or data.design.population}"
    if vary.values:
        return ", ".join(map(value_words, vary.values))
    settings = vary.model_dump(exclude={"distribution", "correlation"}, exclude_none=True)
    settings |= {f"correlation with {other}": x for other, x in vary.correlation.items()}
    return f"{vary.distribution}: {_pairs(settings)}"
