"""Several stores side by side."""

import json
from collections.abc import Sequence
from copy import copy
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np

from montecarlo.analysis import quantity
from montecarlo.display.style import journal_style
from montecarlo.display.tables import Cell, Table, as_text
from montecarlo.reporting.blocks import Blocks, Finding, Note, for_each
from montecarlo.reporting.outline import OUTLINE, About
from montecarlo.reporting.page import Page
from montecarlo.reporting.report import Place, open_report_data
from montecarlo.reporting.report_data import Parts, ReportData, first
from montecarlo.reporting.wording import joined
from solvers.interface.errors import InputError, listed

_MAX_SETTINGS = 40


def write_comparison(
    places: Sequence[Place], out: Place, *, drop_failed: bool = False
) -> tuple[Path, list[str]]:
    """Write the comparison, and return its page and the text for the terminal."""
    stores = _by_name([open_report_data(place, drop_failed) for place in places], places)
    wanted = dict.fromkeys(o.expression for store in stores.values() for o in store.outputs)
    shared = [name for name in wanted if _is_comparable(name, stores)]
    if not shared:
        raise InputError(f"the stores have none of their outputs in common: {listed(wanted, 5)}")
    parts = {
        joined(name, case): part
        for name, store in stores.items()
        for case, part in store.with_outputs(shared).parts.items()
    }
    overview = [*_settings(stores), *_outputs(parts)]
    if left := [name for name in wanted if name not in shared]:
        overview.append(Note(f"Left out, since not all stores have them alike: {listed(left, 5)}."))
    look = first(parts).study.report
    page = Page(Path(out), look.width)
    with journal_style(look.width, look.font, look.font_size):
        page.add("What differs", overview)
        page.add("The findings", _findings(stores, parts))
    summary = "; ".join(store.description.title for store in stores.values())
    path = page.finish(f"{listed(stores, 5)}, side by side", summary)
    tables = [f"{as_text(block)}\n" for block in overview if isinstance(block, Table)]
    return path, [*tables, *(f"- {text}" for text in page.terminal_text)]


def _by_name(opened: Sequence[ReportData], places: Sequence[Place]) -> Parts:
    """Name the stores by their folders or, if two are alike, by their whole paths."""
    for names in ([s.location.removesuffix(".zarr") for s in opened], [*map(str, places)]):
        if len({*names}) == len(opened) > 1:
            return dict(zip(names, opened, strict=True))
    raise InputError("compare takes two or more different stores")


def _is_comparable(expression: str, stores: Parts) -> bool:
    try:
        units = {quantity(s.baseline, expression).attrs.get("units") for s in stores.values()}
    except InputError:
        return False
    return len(units) == 1


def _settings(stores: Parts) -> Blocks:
    lead, *others = (store.description for store in stores.values())
    changes = [other.differences(lead) for other in others]
    places = list(dict.fromkeys(k for change in changes for k in change if "order of" not in k))
    if "design.method" in places:  # its other keys mean something else in each
        places = [k for k in places if not k.startswith("design.") or k == "design.method"]
    if not places:
        yield Finding("The studies' settings are the same.")
        return
    rows = []
    for place in places[:_MAX_SETTINGS]:
        in_lead = next(change[place][0] for change in changes if place in change)
        values = [change[place][1] if place in change else in_lead for change in changes]
        rows.append([place, *map(_shown, [in_lead, *values])])
    more = f" There are {len(places) - len(rows)} more." if len(places) > len(rows) else ""
    yield Table("settings", f"The settings that differ.{more}", ["Setting", *stores], rows)


def _shown(value: Any) -> str:
    return "" if value is None else value if isinstance(value, str) else json.dumps(value)


def _outputs(parts: Parts) -> Blocks:
    rows: list[list[Cell]] = []
    for k, output in enumerate(first(parts).outputs):
        outputs = [part.outputs[k] for part in parts.values()]
        rows.append([output.label, "baseline", *(o.baseline for o in outputs)])
        if any(o.varies() for o in outputs):
            for title, reduce in {"lowest": np.fmin.reduce, "highest": np.fmax.reduce}.items():
                rows.append([output.label, title, *(float(reduce(o.values)) for o in outputs)])
    rows.append(["Draws", "solved", *(int(part.ok.sum()) for part in parts.values())])
    rows.append(["Draws", "failed", *(int(part.failed.sum()) for part in parts.values())])
    yield Table("side-by-side", "The outputs in each store.", ["Output", "", *parts], rows)


def _findings(stores: Parts, parts: Parts) -> Blocks:
    """Run the outline's compared sections: by store, then by part, and then side by side."""
    together = copy(first(parts))
    together.parts = parts
    for about, data in [(About.STORE, stores), (About.CASE, parts), (About.PARTS, {"": together})]:
        for section in chain(*OUTLINE.values()):
            if section.compared and section.about is about:
                yield from for_each(section.build, data, "Store")
