"""Writing a report: the page, and each figure and table as files of its own."""

import base64
import os
import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from jinja2 import Environment, PackageLoader, StrictUndefined

from montecarlo.display import tables
from montecarlo.display.style import journal_style, save
from montecarlo.display.tables import Table
from montecarlo.reporting.blocks import Block, Finding, Listing, Note, Plot
from montecarlo.reporting.outline import SECTIONS
from montecarlo.reporting.sections.provenance import study_text
from montecarlo.reporting.subject import Subject
from montecarlo.store.reading import open_store
from solvers.interface.errors import InputError

_MANIFEST = ".montecarlo-report"  # the files that a report wrote, and so may replace
_OWN_FILE = re.compile(r"(figures|tables)/[\w-]+\.(png|pdf|csv|tex)")


def report(
    store: str | os.PathLike[str],
    out: str | os.PathLike[str] | None = None,
    *,
    drop_failed: bool = False,
) -> Path:
    """Write a store's report to the folder `out` (default: beside it), and return its page."""
    return write_report(store, out, drop_failed=drop_failed)[0]


def write_report(
    store: str | os.PathLike[str],
    out: str | os.PathLike[str] | None = None,
    *,
    drop_failed: bool = False,
) -> tuple[Path, list[str]]:
    """The page, and the findings as the terminal shows them."""
    location = os.fspath(store).rstrip("/\\") or os.fspath(store)
    subject = Subject(
        open_store(store), open_store(store, baseline=True), Path(location).name, drop_failed
    )
    beside = Path(location).name if "://" in location else location
    page = _Page(Path(out or f"{beside.removesuffix('.zarr')}-report"))
    with journal_style():
        sections = {
            title: list(page.render(b for part in parts for b in part(subject)))
            for title, parts in SECTIONS.items()
        }
    environment = Environment(
        loader=PackageLoader(__package__),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
    )
    html = environment.get_template("index.html").render(
        title=subject.description.title,
        summary=(
            f"Model {subject.study.model}; {subject.design.method} design; {subject.ok.sum():,} "
            f"of {len(subject.status):,} draws solved."
        ),
        findings=page.findings,
        sections={title: items for title, items in sections.items() if items},
    )
    page.write("study.toml", study_text(subject.description))
    page.write("index.html", html)
    page.finish()
    return page.folder / "index.html", [finding.text for finding in page.findings] + page.headlines


@dataclass
class _Page:
    """Saves blocks as they come, so that few figures are in memory at once."""

    folder: Path
    findings: list[Finding] = field(default_factory=list)
    headlines: list[str] = field(default_factory=list)
    stems: dict[str, list[str]] = field(default_factory=lambda: {"figures": [], "tables": []})

    def __post_init__(self) -> None:
        manifest = self.folder / _MANIFEST
        clashes = [
            name
            for name in ("index.html", "study.toml", "figures", "tables", "zarr.json")
            if (self.folder / name).exists()
        ]
        if self.folder.is_file() or (clashes and not manifest.exists()):
            raise InputError(
                f"{self.folder} holds files that are not a report's; choose another folder with "
                "--out"
            )
        for kind in self.stems:
            (self.folder / kind).mkdir(parents=True, exist_ok=True)
        manifest.touch()

    def render(self, blocks: Iterator[Block]) -> Iterator[dict[str, Any]]:
        """What the template needs of each block; findings are set aside for the top."""
        for block in blocks:
            match block:
                case Finding():
                    self.findings.append(block)
                case Note(text) | Listing(text):
                    yield {"kind": type(block).__name__.lower(), "text": text}
                case Plot():
                    yield self._plot(block)
                case Table():
                    yield self._table(block)

    def _plot(self, plot: Plot) -> dict[str, Any]:
        stem = self._stem("figures", plot.name)
        image = base64.b64encode(save(plot.figure, self.folder / stem).read_bytes()).decode()
        width = round(130 * plot.figure.get_figwidth())
        return {
            "kind": "plot",
            "stem": stem,
            "caption": plot.caption,
            "image": image,
            "width": width,
        }

    def _table(self, table: Table) -> dict[str, Any]:
        stem = self._stem("tables", table.name)
        self.write(f"{stem}.csv", tables.as_csv(table))
        self.write(f"{stem}.tex", tables.as_latex(table))
        if table.headline:
            self.headlines.append(f"Ours beside the published values:\n\n{tables.as_text(table)}\n")
        rows = [[tables.shown(cell, table.digits) for cell in row] for row in table.rows]
        cells = {"header": table.header, "rows": rows, "numeric": tables.numeric_columns(table)}
        return {"kind": "table", "stem": stem, "caption": table.caption} | cells

    def _stem(self, kind: str, name: str) -> str:
        """A safe file name, distinct even where the file system ignores case."""
        slug = re.sub(r"[^A-Za-z0-9_]+", "-", name).strip("-")[:60].strip("-") or "untitled"
        taken = {stem.lower() for stem in self.stems[kind]}
        options = (f"{kind}/{slug}" + (f"-{k}" if k > 1 else "") for k in range(1, len(taken) + 2))
        self.stems[kind].append(next(stem for stem in options if stem.lower() not in taken))
        return self.stems[kind][-1]

    def write(self, name: str, text: str) -> None:
        """Write a text file of the report."""
        (self.folder / name).write_text(text, encoding="utf-8")

    def finish(self) -> None:
        """Remove what an earlier report wrote and this one did not: it would be stale."""
        endings = {"figures": ("png", "pdf"), "tables": ("csv", "tex")}
        files = [
            f"{stem}.{ending}"
            for kind, stems in self.stems.items()
            for stem in stems
            for ending in endings[kind]
        ]
        earlier = (self.folder / _MANIFEST).read_text(encoding="utf-8").splitlines()
        for name in set(filter(_OWN_FILE.fullmatch, earlier)) - set(files):
            (self.folder / name).unlink(missing_ok=True)
        self.write(_MANIFEST, "\n".join(files))
