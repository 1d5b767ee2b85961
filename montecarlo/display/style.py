"""The look of every figure: journal-sized, colour-blind-safe, and readable in grey."""

import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import matplotlib as mpl
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

WIDTH = 6.5  # inches: the text width of a journal page
DPI = 200

# Okabe and Ito's colours. Each also has its own dashes, marker and hatching, for print in grey.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#000000", "#CC79A7", "#E69F00", "#56B4E9")
BLUE, VERMILION, BLACK = COLOURS[0], COLOURS[1], COLOURS[3]
GREY = "#767676"
_DASHES = ("-", "--", "-.", ":", (0, (5, 1, 1, 1, 1, 1)), (0, (8, 2)))
_MARKERS = "osD^vPX"

_SETTINGS: Any = {
    "font.size": 8,
    "axes.titlesize": 8.5,
    "axes.titlelocation": "left",
    "figure.titlesize": 9.5,
    "figure.labelsize": 8.5,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.linewidth": 0.6,
    "axes.formatter.useoffset": False,
    "axes.formatter.limits": (-6, 7),
    "lines.linewidth": 1.3,
    "lines.markersize": 3.2,
    "legend.frameon": False,
    "legend.handlelength": 2.6,
    "pdf.fonttype": 42,  # journals refuse Type 3 fonts
}


@contextmanager
def journal_style() -> Iterator[None]:
    """Draw and save figures inside this; the user's own Matplotlib settings are left alone."""
    with mpl.rc_context(), warnings.catch_warnings():
        mpl.rcdefaults()
        mpl.rcParams.update(_SETTINGS)
        warnings.filterwarnings("ignore", "Glyph .* missing")
        yield


def line_style(k: int) -> dict[str, Any]:
    """The k-th line's colour and dashes."""
    return {"color": COLOURS[k % len(COLOURS)], "linestyle": _DASHES[k % len(_DASHES)]}


def marker_style(k: int) -> dict[str, Any]:
    """The k-th series' colour and marker."""
    return {"color": COLOURS[k % len(COLOURS)], "marker": _MARKERS[k % len(_MARKERS)]}


def literal(text: object) -> str:
    """A user's text, kept from being read as mathematics or as a hidden legend entry."""
    escaped = str(text).replace("$", r"\$")
    return f" {escaped}" if escaped.startswith("_") else escaped


def panels(
    count: int, columns: int = 3, height: float = 1.9, **sharing: Any
) -> tuple[Figure, list[Axes]]:
    """A figure of `count` panels, in rows of at most `columns`, each row `height` inches high."""
    rows = -(-count // columns)
    columns = -(-count // rows)
    width = WIDTH if count > 1 else 0.75 * WIDTH
    figure = Figure(figsize=(width, 0.45 + height * rows), layout="constrained")
    axes = list(np.ravel(figure.subplots(rows, columns, squeeze=False, **sharing)))
    for spare in axes[count:]:
        spare.set_axis_off()
    return figure, axes[:count]


def columns_of(axes: Sequence[Axes]) -> int:
    """How many of these panels stand side by side."""
    return len({panel.get_position(original=True).x0 for panel in axes})


def title_width(axes: Sequence[Axes]) -> int:
    """How many characters fit above one of these panels."""
    return {1: 65, 2: 44}.get(columns_of(axes), 29)


def save(figure: Figure, stem: Path) -> Path:
    """Write `stem`.pdf and `stem`.png, and return the latter."""
    png = stem.with_name(f"{stem.name}.png")
    figure.savefig(png, dpi=DPI, metadata={"Software": None})
    figure.set_layout_engine("none")  # it is laid out now
    figure.savefig(png.with_suffix(".pdf"), metadata={"CreationDate": None})
    return png
