"""Writing a page, and each of its figures and tables as files of their own."""

import base64
import re
from collections.abc import Collection, Iterable, Sequence
from pathlib import Path
from typing import Any

from jinja2 import Environment, PackageLoader, StrictUndefined
from markupsafe import Markup

from montecarlo.display import tables
from montecarlo.display.mathematics import as_html, plain
from montecarlo.display.style import save
from montecarlo.display.tables import Table
from montecarlo.display.typesetting import ARTICLE, as_latex, fitted
from montecarlo.reporting.blocks import (
    Answer,
    Block,
    Estimator,
    Finding,
    Listing,
    Note,
    Plot,
    References,
)
from montecarlo.reporting.opening import Opening, choose_opening
from solvers.interface.errors import InputError

_MANIFEST = ".montecarlo-report"  # the files that a report wrote, and so may replace
_OWN_FILE = re.compile(r"(figures|tables)/[\w-]+\.(png|pdf|csv|tex)|explore\.html")
_EXPLORER = "explore.html"
_ENDINGS = {"figures": ("png", "pdf"), "tables": ("csv", "tex")}
_PRINTED_WIDTH = 600.0  # of a page, in points at a font size of ten


def distinct_name(name: str, taken: Collection[str]) -> str:
    """Make a safe file name, distinct even where the file system ignores case."""
    slug = re.sub(r"[^A-Za-z0-9_]+", "-", plain(name)).strip("-")[:60].strip("-") or "untitled"
    options = [slug, *(f"{slug}-{k}" for k in range(2, len(taken) + 2))]
    return next(option for option in options if option.lower() not in map(str.lower, taken))


def templates() -> Environment:
    """Return the pages' templates. Their filters set formulas as HTML, or spell them as text."""
    loader = PackageLoader(__package__)
    jinja = Environment(loader=loader, autoescape=True, undefined=StrictUndefined, trim_blocks=True)
    jinja.filters |= {"typeset": lambda text: Markup(as_html(text)), "plain": plain}
    return jinja


class Page:
    """Saves blocks as they come, so that few figures are in memory at once."""

    def __init__(self, folder: Path, width: float | None) -> None:
        """`width` is that of a journal's text, in inches."""
        reserved = ("index.html", _EXPLORER, "study.toml", "zarr.json", *_ENDINGS)
        occupied = any((folder / name).exists() for name in reserved)
        if folder.is_file() or (occupied and not (folder / _MANIFEST).exists()):
            raise InputError(
                f"{folder} holds files that are not a report's; choose another folder with --out"
            )
        for kind in _ENDINGS:
            (folder / kind).mkdir(parents=True, exist_ok=True)
        (folder / _MANIFEST).touch()
        self.folder = folder
        self._latex_width = 72.27 * width if width else ARTICLE
        self.estimators: list[str] = []
        self._answers: list[Answer] = []
        self._opening = Opening("", "")
        self._findings: dict[str, list[Finding]] = {}
        self._headlines: list[str] = []
        self._sections: dict[str, list[dict[str, Any]]] = {}
        self._stems: list[str] = []
        self._explorer = ""

    def add(self, heading: str, blocks: Iterable[Block]) -> None:
        """Add blocks under a heading. Findings go to its head, and answers to the page's."""
        items = self._sections.setdefault(heading, [])
        for block in blocks:
            match block:
                case Answer():
                    self._answers.append(block)
                case Finding():
                    self._findings.setdefault(heading, []).append(block)
                case Estimator(name):
                    self.estimators += [] if name in self.estimators else [name]
                case Note(text, for_a_paper):
                    items.append({"kind": "quotation" if for_a_paper else "note", "text": text})
                case Listing(text):
                    items.append({"kind": "listing", "text": text})
                case References(entries):
                    items.append({"kind": "references", "entries": entries})
                case Plot():
                    items.append(self._plot(block) | {"name": block.name})
                case Table():
                    items.append(self._table(block))

    def _take_figure(self, names: Sequence[str]) -> dict[str, Any] | None:
        """Remove from its section the first of these figures that the page has, or else any."""
        plots = [(x, items) for items in self._sections.values() for x in items if "png" in x]
        rank = {name: k for k, name in reversed(list(enumerate(names)))}
        if not plots:
            return None
        plot, items = min(plots, key=lambda found: rank.get(found[0]["name"], len(names)))
        items.remove(plot)
        return plot

    def _plot(self, plot: Plot) -> dict[str, Any]:
        stem = self._stem("figures", plot.name)
        png = base64.b64encode(save(plot.figure, self.folder / stem).read_bytes()).decode()
        inches = round(plot.figure.get_figwidth(), 2)
        return {"kind": "plot", "stem": stem, "caption": plot.caption, "png": png, "inches": inches}

    def _table(self, table: Table) -> dict[str, Any]:
        stem = self._stem("tables", table.name)
        self.write(f"{stem}.csv", tables.as_csv(table))
        self.write(f"{stem}.tex", as_latex(table, self._latex_width))
        if table.headline:
            text = tables.as_text(table)
            self._headlines.append(f"Ours beside the published values:\n\n{text}\n")
        parts = [
            {
                "header": part.header,
                "rows": [[tables.shown(cell, part.digits) for cell in row] for row in part.rows],
                "numeric": tables.numeric_columns(part),
            }
            for part in fitted(table, _PRINTED_WIDTH)
        ]
        return {"kind": "table", "stem": stem, "caption": table.caption, "parts": parts}

    def _stem(self, kind: str, name: str) -> str:
        taken = [stem.removeprefix(f"{kind}/") for stem in self._stems]
        self._stems.append(f"{kind}/{distinct_name(name, taken)}")
        return self._stems[-1]

    def add_explorer(self, html: str) -> None:
        """Put the interactive page beside this one."""
        self.write(_EXPLORER, html)
        self._explorer = _EXPLORER

    def write(self, name: str, text: str) -> None:
        """Write a text file of the report."""
        (self.folder / name).write_text(text, encoding="utf-8")

    def finish(
        self, title: str, summary: str, figures: Sequence[str], *, drivers_first: bool = False
    ) -> Path:
        """Write the page itself, and return its path. It opens with the first of `figures`."""
        self._opening = choose_opening(self._answers, title, drivers_first=drivers_first)
        figure = self._take_figure(figures)
        sections = {k: items for k, items in self._sections.items() if items or k in self._findings}
        parts = {"findings": self._findings, "sections": sections, "explorer": self._explorer}
        top = {"title": title, "opening": self._opening, "figure": figure, "summary": summary}
        html = templates().get_template("index.html").render(parts | top)
        self.write("index.html", html)
        self._remove_stale()
        return self.folder / "index.html"

    @property
    def answer_text(self) -> str:
        """The answer and its warning, for the terminal."""
        answer, warning = self._opening
        return plain(f"{answer}\nWarning: {warning}" if warning else answer).strip()

    @property
    def terminal_text(self) -> list[str]:
        """The findings, and the tables that are worth printing."""
        findings = (finding for section in self._findings.values() for finding in section)
        return [plain(finding.text) for finding in findings] + self._headlines

    def _remove_stale(self) -> None:
        """Remove what an earlier report wrote and this one did not."""
        files = [f"{stem}.{end}" for stem in self._stems for end in _ENDINGS[stem.split("/")[0]]]
        files += [self._explorer] if self._explorer else []
        earlier = (self.folder / _MANIFEST).read_text(encoding="utf-8").splitlines()
        for name in set(filter(_OWN_FILE.fullmatch, earlier)) - set(files):
            (self.folder / name).unlink(missing_ok=True)
        self.write(_MANIFEST, "\n".join(files))
