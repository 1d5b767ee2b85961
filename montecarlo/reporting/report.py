"""A store's report: as a page on disk, or as figures in memory."""

import os
from pathlib import Path

import xarray as xr
from matplotlib.figure import Figure

from montecarlo.display.style import journal_style
from montecarlo.reporting.blocks import Plot
from montecarlo.reporting.outline import OUTLINE, blocks_of
from montecarlo.reporting.page import Page, distinct_name
from montecarlo.reporting.report_data import ReportData
from montecarlo.reporting.sections.provenance import study_text
from montecarlo.store.reading import open_store
from solvers.interface.errors import InputError

Place = str | os.PathLike[str]


def report(store: Place, out: Place | None = None, *, drop_failed: bool = False) -> Path:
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
    return write_report(store, out, drop_failed=drop_failed)[0]


def figures(store: Place | xr.Dataset, *, drop_failed: bool = False) -> dict[str, Figure]:
    """Draw the report's figures in your own Matplotlib style, to change or save as you like.

    Parameters
    ----------
    store : str, path or xarray.Dataset
        The run's folder, or the results from `montecarlo.run` or `montecarlo.open`.
    drop_failed : bool
        Compute sensitivity indices without the draws that failed, instead of giving none.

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
    with journal_style(look.width, look.font, look.font_size, users_first=True):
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
    return ReportData(draws, open_store(source, baseline=True), name, drop_failed)


def write_report(
    store: Place, out: Place | None = None, *, drop_failed: bool = False
) -> tuple[Path, list[str]]:
    """Write the report, and return its page and the findings for the terminal."""
    data = open_report_data(store, drop_failed)
    location = os.fspath(store).rstrip("/\\")
    beside = data.location if "://" in location else location
    look = data.study.report
    page = Page(Path(out or f"{beside.removesuffix('.zarr')}-report"), look.width)
    with journal_style(look.width, look.font, look.font_size):
        for heading in OUTLINE:
            page.add(heading, blocks_of(data, heading))
    cases = f" in {len(data.cases)} cases" if len(data.cases) > 1 else ""
    summary = (
        f"Model {data.study.model}; {data.design.method} design{cases}; "
        f"{data.ok.sum():,} of {len(data.status):,} draws solved."
    )
    page.write("study.toml", study_text(data.description))
    return page.finish(data.description.title, summary), page.terminal_text
