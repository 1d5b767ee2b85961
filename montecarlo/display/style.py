"""The look of every figure: journal-sized, colour-blind-safe, and readable in grey."""

import re
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import matplotlib as mpl
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties, findfont
from matplotlib.rcsetup import cycler

WIDTH = 6.5  # inches: the text width of a journal page
DPI = 200

# Okabe and Ito's colours. Each also has its own dashes, marker and hatching, for print in grey.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#000000", "#CC79A7", "#E69F00", "#56B4E9")
GREY = "#767676"
_PANEL = 2.0  # inches: the least width of one
_DASHES = ("-", "--", "-.", ":", (0, (5, 1, 1, 1, 1, 1)), (0, (8, 2)))
_MARKERS = "osD^vPX"

_SETTINGS: Any = {
    "axes.prop_cycle": cycler(color=COLOURS),
    "font.size": 8,
    "axes.titlesize": "medium",
    "axes.titlelocation": "left",
    "figure.figsize": (WIDTH, 4.0),
    "figure.titlesize": "large",
    "figure.labelsize": "medium",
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
def journal_style(
    width: float | None = None,
    font: str | None = None,
    font_size: float | None = None,
    *,
    users_first: bool = False,
) -> Iterator[None]:
    """Draw figures inside this. With `users_first`, the user's own Matplotlib settings prevail."""
    rc: Any = mpl.rcParams
    usual: Any = mpl.rcParamsDefault
    with mpl.rc_context(), warnings.catch_warnings():
        if not users_first:
            mpl.rcdefaults()
        rc.update({key: value for key, value in _SETTINGS.items() if rc[key] == usual[key]})
        rc.update({"figure.figsize": (width, 4.0)} if width else {})
        rc.update({"font.size": font_size} if font_size else {})
        rc.update(_typeface(font) if font and has_font(font) else {})
        warnings.filterwarnings("ignore", "Glyph .* missing")
        yield


def has_font(font: str) -> bool:
    """Whether a family is installed, or is a general one such as "serif"."""
    try:
        findfont(FontProperties(family=[font]), fallback_to_default=False)
    except ValueError:
        return False
    return True


def _typeface(font: str) -> dict[str, Any]:
    sans = re.search("sans|arial|helvet", font, re.IGNORECASE)
    mathematics = "cm" if font.lower().startswith("cm") else "stixsans" if sans else "stix"
    return {"font.family": [font, "DejaVu Sans"], "mathtext.fontset": mathematics}


def colour(k: int) -> Any:
    """The style's k-th colour."""
    colours = mpl.rcParams["axes.prop_cycle"].by_key().get("color", COLOURS)
    return colours[k % len(colours)]


def ink() -> Any:
    """The colour of text, for what must stand out."""
    return mpl.rcParams["text.color"]


def line_style(k: int) -> dict[str, Any]:
    """The k-th line's colour and dashes."""
    return {"color": colour(k), "linestyle": _DASHES[k % len(_DASHES)]}


def marker_style(k: int) -> dict[str, Any]:
    """The k-th series' colour and marker."""
    return {"color": colour(k), "marker": _MARKERS[k % len(_MARKERS)]}


def literal(text: object) -> str:
    """A user's text, kept from being read as mathematics or as a hidden legend entry."""
    escaped = str(text).replace("$", r"\$")
    return f" {escaped}" if escaped.startswith("_") else escaped


def panels(
    count: int, columns: int = 3, height: float = 1.9, **sharing: Any
) -> tuple[Figure, list[Axes]]:
    """A figure of `count` panels, in rows of at most `columns`, each row `height` inches high."""
    page, size = mpl.rcParams["figure.figsize"][0], mpl.rcParams["font.size"] / 8
    rows = -(-count // max(1, min(columns, int(page / (_PANEL * size**0.5)))))
    columns = -(-count // rows)
    width = page if count > 1 or page < 5 else 0.75 * page
    figure = Figure(figsize=(width, (0.45 + height * rows) * size**0.5), layout="constrained")
    axes = list(np.ravel(figure.subplots(rows, columns, squeeze=False, **sharing)))
    for spare in axes[count:]:
        spare.set_axis_off()
    return figure, axes[:count]


def columns_of(axes: Sequence[Axes]) -> int:
    """How many of these panels stand side by side."""
    return len({panel.get_position(original=True).x0 for panel in axes})


def title_width(axes: Sequence[Axes]) -> int:
    """How many characters fit above one of these panels."""
    return characters(axes[0], 1 / columns_of(axes))


def characters(panel: Axes, share: float = 1.0) -> int:
    """How many fit across this share of a panel's figure."""
    inches = share * panel.figure.bbox.width / panel.figure.dpi - 0.3
    return max(12, int(125 * inches / mpl.rcParams["font.size"]))


def save(figure: Figure, stem: Path) -> Path:
    """Write `stem`.pdf and `stem`.png, and return the latter."""
    png = stem.with_name(f"{stem.name}.png")
    figure.savefig(png, dpi=DPI, metadata={"Software": None})
    figure.set_layout_engine("none")  # it is laid out now
    figure.savefig(png.with_suffix(".pdf"), metadata={"CreationDate": None})
    return png
