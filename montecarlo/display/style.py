"""The look of every figure: journal-sized, colour-blind-safe, and readable in grey."""

import math
import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import matplotlib as mpl
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties, findfont
from matplotlib.rcsetup import cycler

from montecarlo.display import mathematics

WIDTH = 6.5  # inches: the text width of a journal page
DPI = 200

# Okabe and Ito's colours. Each also has its own dashes, marker and hatching, for print in grey.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#000000", "#CC79A7", "#E69F00", "#56B4E9")
GREY = "#767676"
_MIN_PANEL_WIDTH = 2.0  # inches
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
    defaults: Any = mpl.rcParamsDefault
    with mpl.rc_context(), warnings.catch_warnings():
        if not users_first:
            mpl.rcdefaults()
        rc.update({key: value for key, value in _SETTINGS.items() if rc[key] == defaults[key]})
        rc.update({"figure.figsize": (width, 4.0)} if width else {})
        rc.update({"font.size": font_size} if font_size else {})
        rc.update(_typeface(font) if font and has_font(font) else {})
        warnings.filterwarnings("ignore", "Glyph .* missing")
        yield


def has_font(font: str) -> bool:
    """Return whether a family is installed, or is a general one such as "serif"."""
    try:
        findfont(FontProperties(family=[font]), fallback_to_default=False)
    except ValueError:
        return False
    return True


def _typeface(font: str) -> dict[str, Any]:
    sans = re.search("sans|arial|helvet", font, re.IGNORECASE)
    fontset = "cm" if font.lower().startswith("cm") else "stixsans" if sans else "stix"
    return {"font.family": [font, "DejaVu Sans"], "mathtext.fontset": fontset}


def colour(k: int) -> Any:
    """Return the style's k-th colour."""
    colours = mpl.rcParams["axes.prop_cycle"].by_key().get("color", COLOURS)
    return colours[k % len(colours)]


def ink() -> Any:
    """Return the colour of text, for what must stand out."""
    return mpl.rcParams["text.color"]


def line_style(k: int) -> dict[str, Any]:
    """Return the k-th line's colour and dashes."""
    return {"color": colour(k), "linestyle": _DASHES[k % len(_DASHES)]}


def series_style(k: int) -> dict[str, Any]:
    """Return the k-th colour, dashes and marker."""
    return line_style(k) | {"marker": _MARKERS[k % len(_MARKERS)]}


def literal(text: object) -> str:
    """Escape a user's text, but for its safe formulas, and keep it from hiding a legend's entry."""
    escaped = mathematics.typeset(str(text), lambda words: words.replace("$", r"\$"))
    return f" {escaped}" if escaped.startswith("_") else escaped


def wrapped(text: str, width: int) -> str:
    """Escape a user's text, and break it into lines."""
    return literal("\n".join(mathematics.wrap(text, width)))


def panels(
    count: int, columns: int = 3, height: float = 1.9, **sharing: Any
) -> tuple[Figure, list[Axes]]:
    """Make a figure of `count` panels, at most `columns` to a row of `height` inches."""
    page = mpl.rcParams["figure.figsize"][0]
    scale = (mpl.rcParams["font.size"] / 8) ** 0.5
    rows = math.ceil(count / max(1, min(columns, int(page / (_MIN_PANEL_WIDTH * scale)))))
    columns = math.ceil(count / rows)
    width = page if count > 1 or page < 5 else 0.75 * page
    figure = Figure(figsize=(width, (0.45 + height * rows) * scale), layout="constrained")
    axes = list(np.ravel(figure.subplots(rows, columns, squeeze=False, **sharing)))
    for spare in axes[count:]:
        spare.set_axis_off()
    return figure, axes[:count]


def column_count(panel: Axes) -> int:
    """Return how many panels stand side by side in this one's figure."""
    return len({other.get_position(original=True).x0 for other in panel.figure.axes})


def panel_width(panel: Axes) -> int:
    """Return how many characters fit across a panel."""
    return characters(panel, 1 / column_count(panel))


def set_title(panel: Axes, title: str) -> None:
    """Put a user's text above a panel, wrapped to its width."""
    panel.set_title(wrapped(title, panel_width(panel)))


def characters(panel: Axes, share: float = 1.0) -> int:
    """Return how many characters fit across this share of a panel's figure."""
    inches = share * panel.figure.bbox.width / panel.figure.dpi - 0.3
    return max(12, int(125 * inches / mpl.rcParams["font.size"]))


def save(figure: Figure, stem: Path) -> Path:
    """Write `stem`.pdf and `stem`.png, and return the latter."""
    png = stem.with_name(f"{stem.name}.png")
    # Lay it out once, and remove the engine: `savefig` would first draw each file in vain for it.
    figure.set_dpi(DPI)
    if engine := figure.get_layout_engine():
        engine.execute(figure)
    figure.set_layout_engine(None)
    figure.savefig(png, dpi=DPI, metadata={"Software": None})
    figure.savefig(png.with_suffix(".pdf"), metadata={"CreationDate": None})
    return png
