"""Several stores side by side."""

import json
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from montecarlo.analysis import quantity
from montecarlo.display.style import journal_style
from montecarlo.display.tables import Cell, Table, as_text
from montecarlo.reporting.blocks import Block, Finding, Note
from montecarlo.reporting.page import Page
from montecarlo.reporting.parts import apart, first
from montecarlo.reporting.report import Place, open_report_data
from montecarlo.reporting.report_data import Parts, ReportData
from montecarlo.reporting.sections import caveats, claims, drivers, grid, lines, spread
from montecarlo.reporting.wording import listed
from solvers.interface.errors import InputError

_MAX_SETTINGS = 40


def write_comparison(
    stores: Sequence[Place], out: Place, *, drop_failed: bool = False
) -> tuple[Path, list[str]]:
    """The page, and what the terminal shows."""
    wholes = _named([open_report_data(store, drop_failed) for store in stores], stores)
    wanted = dict.fromkeys(o.expression for whole in wholes.values() for o in whole.outputs)
    shared = [name for name in wanted if _is_comparable(name, wholes)]
    if not shared:
        raise InputError(f"the stores have none of their outputs in common: {listed([*wanted])}")
    parts = {
        ", ".join(filter(None, [name, case])): part
        for name, whole in wholes.items()
        for case, part in whole.about(shared).parts.items()
    }
    overview = [*_settings(wholes), *_outputs(parts)]
    if left := [name for name in wanted if name not in shared]:
        overview.append(Note(f"Left out, since not all stores have them alike: {listed(left)}."))
    look = first(parts).study.report
    page = Page(Path(out), look.width)
    with journal_style(look.width, look.font, look.font_size):
        sections = {
            "What differs": [*page.render(iter(overview))],
            "The findings": [*page.render(_findings(wholes, parts))],
        }
    summary = "; ".join(whole.description.title for whole in wholes.values())
    path = page.finish(f"{listed([*wholes])}, side by side", summary, sections)
    tables = [f"{as_text(block)}\n" for block in overview if isinstance(block, Table)]
    return path, [*tables, *(f"- {text}" for text in page.said)]


def _named(subjects: Sequence[ReportData], stores: Sequence[Place]) -> dict[str, ReportData]:
    for names in ([s.location.removesuffix(".zarr") for s in subjects], [*map(str, stores)]):
        if len({*names}) == len(subjects) > 1:
            return dict(zip(names, subjects, strict=True))
    raise InputError("compare takes two or more different stores")


def _is_comparable(expression: str, wholes: Parts) -> bool:
    try:
        units = {quantity(s.baseline, expression).attrs.get("units") for s in wholes.values()}
    except InputError:
        return False
    return len(units) == 1


def _settings(wholes: Parts) -> Iterator[Block]:
    lead, *others = (whole.description for whole in wholes.values())
    changes = [other.differences(lead) for other in others]
    places = [k for k in dict.fromkeys(k for each in changes for k in each) if "order of" not in k]
    if "design.method" in places:  # its other keys mean something else in each
        places = [k for k in places if not k.startswith("design.") or k == "design.method"]
    if not places:
        yield Finding("The studies' settings are the same.")
        return
    rows: list[list[Cell]] = []
    for place in places[:_MAX_SETTINGS]:
        usual = next(each[place][0] for each in changes if place in each)
        values = [usual, *(each[place][1] if place in each else usual for each in changes)]
        rows.append([place, *map(_shown, values)])
    more = f" There are {len(places) - len(rows)} more." * (len(places) > len(rows))
    yield Table("settings", f"The settings that differ.{more}", ["Setting", *wholes], rows)


def _shown(value: Any) -> str:
    return "" if value is None else value if isinstance(value, str) else json.dumps(value)


def _outputs(parts: Parts) -> Iterator[Block]:
    rows: list[list[Cell]] = []
    for k, output in enumerate(first(parts).outputs):
        each = [part.outputs[k] for part in parts.values()]
        rows.append([output.label, "baseline", *(o.baseline for o in each)])
        if any(o.varies() for o in each):
            for title, reduce in {"lowest": np.fmin.reduce, "highest": np.fmax.reduce}.items():
                rows.append([output.label, title, *(float(reduce(o.values)) for o in each)])
    rows.append(["Draws", "solved", *(int(part.ok.sum()) for part in parts.values())])
    rows.append(["Draws", "failed", *(int(part.failed.sum()) for part in parts.values())])
    yield Table("side-by-side", "The outputs in each store.", ["Output", "", *parts], rows)


def _findings(wholes: Parts, parts: Parts) -> Iterator[Block]:
    for caveat in (caveats.progress, caveats.fitted, caveats.stated):
        yield from apart(caveat, wholes, "Store")
    for section in (claims.shares, spread.over_draws, lines.numbers, drivers.indices):
        yield from apart(section, parts, "Store")
    for drawn in (spread.distributions, lines.figures, grid.figure):
        yield from drawn(parts)
