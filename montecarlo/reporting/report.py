"""A store's report: as a page on disk, or as figures in memory."""

import os
from collections.abc import Iterator
from pathlib import Path

import xarray as xr
from matplotlib.figure import Figure

from montecarlo.display.style import journal_style
from montecarlo.reporting.blocks import Block, Plot
from montecarlo.reporting.outline import SECTIONS
from montecarlo.reporting.page import Page, distinct_name
from montecarlo.reporting.report_data import ReportData
from montecarlo.reporting.sections.provenance import study_text
from montecarlo.store.reading import open_store
from solvers.interface.errors import InputError

Place = str | os.PathLike[str]


def report(store: Place, out: Place | None = None, *, drop_failed: bool = False) -> Path:
    """Write a store's report to the folder `out` (default: beside it), and return its page."""
    return write_report(store, out, drop_failed=drop_failed)[0]


def figures(store: Place | xr.Dataset, *, drop_failed: bool = False) -> dict[str, Figure]:
    """The report's figures, by the names of their files, in your own Matplotlib style.

    `store` is its path, or the data set from `run` or `open`.
    """
    if isinstance(store, xr.Dataset):
        if not (source := store.encoding.get("source")):
            raise InputError("pass the store's path: figures need its baseline too")
        subject = ReportData(store, open_store(source, baseline=True), _name(source), drop_failed)
    else:
        subject = open_report_data(store, drop_failed)
    look, found = subject.study.report, dict[str, Figure]()
    with journal_style(look.width, look.font, look.font_size, users_first=True):
        for title in SECTIONS:
            for plot in (block for block in _blocks(subject, title) if isinstance(block, Plot)):
                plot.figure.draw_without_rendering()  # so that its ticks take this style
                found[distinct_name(plot.name, found)] = plot.figure
    return found


def open_report_data(store: Place, drop_failed: bool) -> ReportData:
    """Open a store for reporting."""
    return ReportData(
        open_store(store), open_store(store, baseline=True), _name(store), drop_failed
    )


def _name(store: Place) -> str:
    return Path(os.fspath(store).rstrip("/\\") or store).name


def _blocks(subject: ReportData, title: str) -> Iterator[Block]:
    return (block for section in SECTIONS[title] for block in section(subject))


def write_report(
    store: Place, out: Place | None = None, *, drop_failed: bool = False
) -> tuple[Path, list[str]]:
    """The page, and the findings as the terminal shows them."""
    subject, location = open_report_data(store, drop_failed), os.fspath(store).rstrip("/\\")
    beside, look = subject.location if "://" in location else location, subject.study.report
    page = Page(Path(out or f"{beside.removesuffix('.zarr')}-report"), look.width)
    with journal_style(look.width, look.font, look.font_size):
        sections = {title: [*page.render(_blocks(subject, title))] for title in SECTIONS}
    cases = f" in {len(subject.cases)} cases" * bool(subject.cases[1:])
    summary = (
        f"Model {subject.study.model}; {subject.design.method} design{cases}; "
        f"{subject.ok.sum():,} of {len(subject.status):,} draws solved."
    )
    page.write("study.toml", study_text(subject.description))
    return page.finish(subject.description.title, summary, sections), page.said
