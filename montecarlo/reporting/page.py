"""Writing a page, and each of its figures and tables as files of their own."""

import base64
import re
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from jinja2 import Environment, PackageLoader, StrictUndefined
from markupsafe import Markup, escape

from montecarlo.display import tables
from montecarlo.display.style import save
from montecarlo.display.tables import Cell, Symbol, Table
from montecarlo.display.typesetting import ARTICLE, as_latex, fitted, plain_symbol
from montecarlo.reporting.blocks import Block, Finding, Listing, Note, Plot
from montecarlo.reporting.wording import SYMBOL, marked_symbol, unmarked
from solvers.interface.errors import InputError

_MANIFEST = ".montecarlo-report"  # the files that a report wrote, and so may replace
_OWN_FILE = re.compile(r"(figures|tables)/[\w-]+\.(png|pdf|csv|tex)")
_PRINTED = 600.0  # the width of a printed page, in points at a font size of ten


def distinct_name(name: str, taken: Collection[str]) -> str:
    """A safe file name, distinct even where the file system ignores case."""
    slug = re.sub(r"[^A-Za-z0-9_]+", "-", name).strip("-")[:60].strip("-") or "untitled"
    options = (slug + f"-{k}" * (k > 1) for k in range(1, len(taken) + 2))
    return next(option for option in options if option.lower() not in map(str.lower, taken))


def _with_symbols(text: str) -> Markup:
    """Escaped text, in which marked symbols get their subscripts and superscripts."""

    def typeset(symbol: re.Match[str]) -> str:
        lowered = re.sub(r"_([^_^]+)", r"<sub>\1</sub>", symbol[1])
        return "<i>" + re.sub(r"\^([^_^<]+)", r"<sup>\1</sup>", lowered) + "</i>"

    return Markup(SYMBOL.sub(typeset, str(escape(text))))


def _cell(cell: Cell, digits: int | None) -> str:
    letters = isinstance(cell, Symbol) and plain_symbol(cell.latex)
    return marked_symbol(letters) if letters else tables.shown(cell, digits)


@dataclass
class Page:
    """Saves blocks as they come, so that few figures are in memory at once."""

    folder: Path
    width: float | None = None  # of a journal's text, in inches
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
        return {
            "kind": "plot",
            "stem": stem,
            "caption": plot.caption,
            "image": image,
            "inches": round(plot.figure.get_figwidth(), 2),
        }

    def _table(self, table: Table) -> dict[str, Any]:
        stem = self._stem("tables", table.name)
        self.write(f"{stem}.csv", tables.as_csv(table))
        plain = replace(table, caption=unmarked(table.caption))
        self.write(f"{stem}.tex", as_latex(plain, 72.27 * self.width if self.width else ARTICLE))
        if table.headline:
            self.headlines.append(f"Ours beside the published values:\n\n{tables.as_text(plain)}\n")
        parts = [
            {
                "header": part.header,
                "rows": [[_cell(cell, part.digits) for cell in row] for row in part.rows],
                "numeric": tables.numeric_columns(part),
            }
            for part in fitted(table, _PRINTED)
        ]
        return {"kind": "table", "stem": stem, "caption": table.caption, "parts": parts}

    def _stem(self, kind: str, name: str) -> str:
        self.stems[kind].append(distinct_name(name, self.stems[kind]))
        return f"{kind}/{self.stems[kind][-1]}"

    def write(self, name: str, text: str) -> None:
        """Write a text file of the report."""
        (self.folder / name).write_text(text, encoding="utf-8")

    def finish(self, title: str, summary: str, sections: Mapping[str, Sequence[Any]]) -> Path:
        """Write the page itself, from what `render` gave for each section."""
        environment = Environment(
            loader=PackageLoader(__package__),
            autoescape=True,
            undefined=StrictUndefined,
            trim_blocks=True,
        )
        environment.filters |= {"symbols": _with_symbols, "unmarked": unmarked}
        html = environment.get_template("index.html").render(
            title=title,
            summary=summary,
            findings=self.findings,
            sections={heading: items for heading, items in sections.items() if items},
        )
        self.write("index.html", html)
        self._remove_stale()
        return self.folder / "index.html"

    @property
    def said(self) -> list[str]:
        """What the terminal shows."""
        return [unmarked(finding.text) for finding in self.findings] + self.headlines

    def _remove_stale(self) -> None:
        """Remove what an earlier report wrote and this one did not: it would be stale."""
        endings = {"figures": ("png", "pdf"), "tables": ("csv", "tex")}
        files = [
            f"{kind}/{stem}.{ending}"
            for kind, stems in self.stems.items()
            for stem in stems
            for ending in endings[kind]
        ]
        earlier = (self.folder / _MANIFEST).read_text(encoding="utf-8").splitlines()
        for name in set(filter(_OWN_FILE.fullmatch, earlier)) - set(files):
            (self.folder / name).unlink(missing_ok=True)
        self.write(_MANIFEST, "\n".join(files))
