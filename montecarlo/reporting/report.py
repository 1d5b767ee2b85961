"""The report of a store, or of several side by side: a page on disk, or figures in memory."""

import json
import os
import warnings
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from copy import copy
from itertools import chain
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from montecarlo.analysis import quantity
from montecarlo.analysis.stream import Stream, reading
from montecarlo.display.style import journal_style
from montecarlo.display.tables import Cell, Table, as_text
from montecarlo.reporting.blocks import Blocks, Finding, Note, Plot, for_each
from montecarlo.reporting.explorer import explorer_page
from montecarlo.reporting.outline import METHOD, OUTLINE, About, blocks_by_heading, blocks_of
from montecarlo.reporting.page import Page, distinct_name
from montecarlo.reporting.report_data import Parts, ReportData, first
from montecarlo.reporting.sections import answer_figure, method
from montecarlo.reporting.sections.provenance import study_text
from montecarlo.reporting.wording import joined
from montecarlo.store.layout import OK
from montecarlo.store.reading import open_store
from montecarlo.workers.connection import Connection
from montecarlo.workers.pool import connected
from solvers.interface.errors import InputError, counted, listed

if TYPE_CHECKING:
    from distributed import Client

Place = str | os.PathLike[str]
_MAX_SETTINGS = 40


def report(
    store: Place,
    out: Place | None = None,
    *,
    drop_failed: bool = False,
    client: "Client | None" = None,
) -> Path:
    """Write a run's report: one web page, with figures as PDF and PNG, and tables as CSV and LaTeX.

    Parameters
    ----------
    store : str or path
        The run's folder, or an ``s3://`` URL. The run need not be finished.
    out : str or path, optional
        The report's folder; by default NAME-report, beside NAME.zarr. An earlier report there is
        replaced; other files of the same names raise `InputError`.
    drop_failed : bool
        Compute sensitivity indices without the draws that failed, instead of giving none.
    client : dask.distributed.Client, optional
        The cluster that reads the store; by default this process does.

    Returns
    -------
    pathlib.Path
        The page, to open in a browser.

    Examples
    --------
    >>> import montecarlo
    >>> _ = montecarlo.run({"model": lambda r=0.04: {"price": 1 / r}}, "bond.zarr", workers=0)
    >>> montecarlo.report("bond.zarr").as_posix()
    'bond-report/index.html'
    """
    with connected(client, warnings.warn) as connection:
        return write_report(store, out, drop_failed=drop_failed, connection=connection)[0]


def figures(
    store: Place | xr.Dataset, *, drop_failed: bool = False, client: "Client | None" = None
) -> dict[str, Figure]:
    """Draw the report's figures in your own Matplotlib style, to change or save as you like.

    Parameters
    ----------
    store : str, path or xarray.Dataset
        The run's folder, or the results from `montecarlo.run` or `montecarlo.open`.
    drop_failed : bool
        Compute sensitivity indices without the draws that failed, instead of giving none.
    client : dask.distributed.Client, optional
        The cluster that reads the store; by default this process does.

    Returns
    -------
    dict of matplotlib.figure.Figure
        Each figure, under the name that its files have in the report.

    Examples
    --------
    >>> import montecarlo
    >>> study = {"model": lambda r: {"price": 1 / r}, "design": {"method": "grid"}}
    >>> study["vary"] = {"r": {"low": 0.01, "high": 0.05}}
    >>> store = montecarlo.run(study, "consol.zarr", workers=0)
    >>> montecarlo.figures(store)["grid"].savefig("consol.svg")
    """
    data = open_report_data(store, drop_failed)
    look = data.study.report
    named: dict[str, Figure] = {}
    with (
        connected(client, warnings.warn) as connection,
        _read_by(connection, data),
        journal_style(look.width, look.font, look.font_size, users_first=True),
    ):
        for block in blocks_of(data):
            if isinstance(block, Plot):
                block.figure.draw_without_rendering()  # so that its ticks take this style
                named[distinct_name(block.name, named)] = block.figure
    return named


def open_report_data(store: Place | xr.Dataset, drop_failed: bool = False) -> ReportData:
    """Open a store, or find the baseline of one that is open."""
    source = store.encoding.get("source") if isinstance(store, xr.Dataset) else store
    if source is None:
        raise InputError("pass the store's path: figures need its baseline too")
    draws = store if isinstance(store, xr.Dataset) else open_store(source)
    name = Path(os.fspath(source).rstrip("/\\") or source).name
    whole = Stream(draws)
    data = ReportData(whole.head, open_store(source, baseline=True), name, drop_failed)
    data.whole = whole
    return data


@contextmanager
def _read_by(connection: Connection | None, data: ReportData) -> Iterator[None]:
    """Have the connection's workers, if there is one, read the store for as long as this lasts."""
    with ExitStack() as stack:
        if connection:
            data.whole = stack.enter_context(reading(data.whole.store, connection))
        yield


def write_report(
    store: Place,
    out: Place | None = None,
    *,
    drop_failed: bool = False,
    connection: Connection | None = None,
) -> tuple[Path, list[str]]:
    """Write the report, and return its page and, for the terminal, its answer and findings."""
    data = open_report_data(store, drop_failed)
    location = os.fspath(store).rstrip("/\\")
    beside = data.location if "://" in location else location
    look = data.study.report
    page = Page(Path(out or f"{beside.removesuffix('.zarr')}-report"), look.width)
    with _read_by(connection, data), journal_style(look.width, look.font, look.font_size):
        counts = data.status_counts  # before `data` is sent, so that they go with it
        explored = data.whole.pool.submit(explorer_page, data)
        for heading, blocks in blocks_by_heading(data).items():
            page.add(heading, blocks)
            if heading == METHOD:
                page.add(heading, method.paragraph(data, page.estimators))
        explorer = explored()
    cases = f" in {len(data.cases)} cases" if len(data.cases) > 1 else ""
    summary = (
        f"Model {data.study.model}; {data.design.method} design{cases}; "
        f"{counts[OK]:,} of {counted(counts.sum(), 'draw')} solved."
    )
    if explorer:
        page.add_explorer(explorer)
    page.write("study.toml", study_text(data.description))
    path = page.finish(
        data.description.title,
        summary,
        answer_figure.preferred(data),
        drivers_first=data.asks_what_drives,
    )
    return path, [page.answer_text, *(f"- {text}" for text in page.terminal_text)]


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
        for case, part in _about(store, shared).parts.items()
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
    path = page.finish(f"{listed(stores, 5)}, side by side", summary, ["distributions", "overview"])
    tables = [f"{as_text(block)}\n" for block in overview if isinstance(block, Table)]
    return path, [f"{page.answer_text}\n", *tables, *(f"- {text}" for text in page.terminal_text)]


def _about(store: ReportData, expressions: Sequence[str]) -> ReportData:
    part = store.part(store.store, store.baseline, expressions)
    part.whole = store.whole
    return part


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
        values = ["" if value is None else value for value in (in_lead, *values)]
        rows.append([place, *(x if isinstance(x, str) else json.dumps(x) for x in values)])
    more = f" There are {len(places) - len(rows)} more." if len(places) > len(rows) else ""
    yield Table("settings", f"The settings that differ.{more}", ["Setting", *stores], rows)


def _outputs(parts: Parts) -> Blocks:
    rows: list[list[Cell]] = []
    for k, output in enumerate(first(parts).outputs):
        outputs = [part.outputs[k] for part in parts.values()]
        rows.append([output.label, "baseline", *(o.baseline for o in outputs)])
        if any(o.varies() for o in outputs):
            pairs = zip(parts.values(), outputs, strict=True)
            totals = [part.summary(o) if o.finite.size else None for part, o in pairs]
            for end in ("lowest", "highest"):
                rows.append([output.label, end, *(float(getattr(t, end, np.nan)) for t in totals)])
    counts = [part.status_counts for part in parts.values()]
    rows.append(["Draws", "solved", *(int(count[OK]) for count in counts)])
    rows.append(["Draws", "failed", *(int(count[OK + 1 :].sum()) for count in counts)])
    yield Table("side-by-side", "The outputs in each store.", ["Output", "", *parts], rows)


def _findings(stores: Parts, parts: Parts) -> Blocks:
    """Run the outline's compared sections: by store, then by part, and then side by side."""
    together = copy(first(parts))
    together.parts = parts
    for about, data in [(About.STORE, stores), (About.CASE, parts), (About.PARTS, {"": together})]:
        for section in chain(*OUTLINE.values()):
            if section.compared and section.about is about:
                yield from for_each(section.build, data, "Store")
