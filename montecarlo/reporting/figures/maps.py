"""Maps over two factors: contours of a quantity, and where a claim holds or the model solves."""

from collections.abc import Sequence
from typing import Any

import matplotlib as mpl
import numpy as np
from matplotlib.colors import BoundaryNorm, LinearSegmentedColormap, to_rgba
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from montecarlo.analysis.boxes import Condition
from montecarlo.analysis.descriptive import typical
from montecarlo.analysis.expressions import evaluate_claim, quantity, slack
from montecarlo.analysis.maps import GridPlane, SampledPlane
from montecarlo.display.style import GREY, colour, ink, literal, panels, wrapped
from montecarlo.display.tables import number
from montecarlo.reporting.figures.axes import BASELINE, MAX_POINTS, positions, with_legend
from montecarlo.reporting.report_data import Output, ReportData
from montecarlo.reporting.wording import cause_words, percent, value_words
from solvers.interface.arrays import Array
from solvers.interface.errors import InputError, counted, listed

_HATCHES = ("////", "\\" * 4, "xxxx", "....")
_DETERMINACY = {"indeterminate", "explosive"}
_MIN_BULK = 0.25  # of the range, that the central 80% of values must span for even colour steps
_MAX_DOTS = 600  # of each kind, over an estimated surface


class Map:
    """One panel, to which layers are added. Each adds to `notes`, the sentences of its caption."""

    def __init__(self, data: ReportData, factors: Sequence[str]) -> None:
        self.data = data
        self.factors = factors
        self.figure, (self.panel,) = panels(1, height=3.3)
        self.notes: list[str] = []
        self._is_coloured = False
        self._others_vary = False
        self.plane: GridPlane | SampledPlane
        if data.design.is_full_factorial:
            self.plane = GridPlane(data, factors)
            held = [f"{data.names.brief(k)} = {value_words(x)}" for k, x in self.plane.held.items()]
            if held:
                self.notes.append(f"The slice of the grid with {listed(held, 6)}.")
        else:
            self.plane = SampledPlane(data, factors)
            self._others_vary = len(data.factors) > 2
        self._x, self._y = (
            positions(data, self.panel, name, axis)
            for name, axis in zip(factors, "xy", strict=True)
        )

    def add_quantity(self, output: Output) -> bool:
        """Fill contours of a quantity. If it has no surface, colour the draws and return False."""
        if not output.varies():
            self.notes.append(f"{output.title} does not vary.")
            return False
        if isinstance(self.plane, GridPlane):
            surface = self.plane.surface(output.values)
            if (np.isnan(surface) & (self.plane.surface(self.data.ok) == 1)).any():
                self.notes.append("The quantity is undefined where the map is blank.")
            surface = _spread_into(surface, self.plane.surface(self.data.failed) == 1)
        else:
            try:
                surface, error = self.plane.mean(output.values)
            except InputError as reason:
                self._colour_draws(output)
                self.notes.append(f"Draws are shown in place of contours, since {reason}.")
                return False
            mean = f"the mean over {self._the_others}, " if self._others_vary else ""
            self.notes.append(
                f"The contours show {mean}{'by ' if mean else ''}a polynomial that leaves "
                f"{percent(error)} of the variance unexplained in draws that it did not see."
            )
            if (
                np.nanmin(surface) == output.finite.min()
                or np.nanmax(surface) == output.finite.max()
            ):
                self.notes.append("Where it would go beyond the draws' range, it is cut off there.")
        self._fill(surface, output.label, mpl.colormaps["viridis"])
        return True

    def add_claim(self, name: str) -> None:
        """Draw the boundary of a claim and, unless the map is coloured, shade where it fails."""
        claim = self.data.study.claims[name]
        holds = evaluate_claim(self.data.store, claim).values
        if isinstance(self.plane, SampledPlane):
            self._estimate(holds == 1, np.isfinite(holds), ("Holds", "Fails"), "the claim")
            return
        # Where both sides of an inequality are known, its boundary can be interpolated.
        expression = slack(claim.holds)
        exact = quantity(self.data.store, expression).values if expression else np.nan * holds
        if np.isfinite(exact[np.isfinite(holds)]).all():
            margin = np.where(holds == 0, np.minimum(exact, -1e-300), exact + 0 * holds)
            surface = self.plane.surface(margin)
        else:
            surface = self.plane.margin(holds)
        surface = _spread_into(surface, self.plane.surface(self.data.failed) == 1)
        if not self._is_coloured:
            self._region(surface >= 0, surface, "Holds", facecolor=to_rgba(colour(0), 0.18))
            self._region(surface < 0, -surface, "Fails", facecolor=to_rgba(colour(1), 0.55))
        else:
            self._region(surface < 0, -surface, "The claim fails", hatch="...", edgecolor="white")
        self._boundary(surface, "Boundary of the claim", colour(1) if self._is_coloured else ink())
        if np.isnan(surface).any():
            self.notes.append("The claim is not judged where it has no shade.")

    def add_failures(self, *, alone: bool) -> None:
        """Show where draws fail to solve: `alone`, or over the other layers."""
        data = self.data
        causes = {
            data.status_names[k]: data.status == k for k in np.unique(data.status[data.failed])
        }
        edge = "determinacy" if causes.keys() <= _DETERMINACY else "the solved region"
        if not causes:
            self.notes += ["Every draw solved."] if alone else []
        elif isinstance(self.plane, GridPlane):
            solved = self.plane.margin(np.where(data.pending, np.nan, data.ok))
            if alone:
                label = "Determinate" if edge == "determinacy" else "Solved"
                self._region(solved > 0, solved, label, facecolor=to_rgba(colour(0), 0.18))
            for k, (cause, draws) in enumerate(causes.items()):
                inside = -solved if len(causes) == 1 else self.plane.margin(draws)
                look = {"facecolor": "0.93", "edgecolor": GREY, "hatch": _HATCHES[k % 4]}
                self._region(inside > 0, inside, cause_words(cause), **look)
            if self._boundary(solved, f"Boundary of {edge}", ink()):
                self.notes.append(f"The boundary of {edge} is exact to one step of the grid.")
        elif alone:
            self._estimate(data.ok, ~data.pending, ("Solved", ""), edge)
            for k, (cause, draws) in enumerate(causes.items(), 1):
                self._dots(draws, cause_words(cause), k)
        else:
            self._dots(data.failed, "Failed to solve", 3)
            if not self._others_vary and (fit := self.plane.share(data.ok, ~data.pending)):
                self._region(fit[0] < 0.5, 0.5 - fit[0], "", facecolor="0.93")

    def finish(self) -> tuple[Figure, str]:
        """Mark the baseline, and return the figure with the notes for its caption."""
        x, y = (self.data.baseline_of(name) for name in self.factors)
        xlim, ylim = (axis[[0, -1]] for axis in self.plane.axes)
        if x is not None and y is not None:
            if _reaches(xlim, x) and _reaches(ylim, y):
                self.panel.plot(x, y, clip_on=False, zorder=5, **BASELINE)
            else:
                self.notes.append(f"The baseline, ({x:.4g}, {y:.4g}), lies outside the map.")
        tried = ~self.data.pending
        inside = (self._x >= xlim[0]) & (self._x <= xlim[1])
        inside &= (self._y >= ylim[0]) & (self._y <= ylim[1])
        if beyond := (tried & ~inside).sum():
            self.notes.append(f"The axes leave out {counted(beyond, 'draw')} in the tails.")
        xlabel, ylabel = (self.data.names.axis(name, 45) for name in self.factors)
        self.panel.set(xlim=xlim, ylim=ylim, xlabel=xlabel, ylabel=ylabel)
        self.panel.spines[:].set_visible(True)
        return with_legend(self.figure), " ".join(dict.fromkeys(self.notes))

    @property
    def _the_others(self) -> str:
        count = len(self.data.factors) - 2
        return "the other factor" if count == 1 else f"the other {count} factors"

    def _estimate(self, good: Array, among: Array, labels: tuple[str, str], what: str) -> None:
        """Draw the draws of both kinds, and the classifier's view of them."""
        assert isinstance(self.plane, SampledPlane)
        has_dots = not self._is_coloured
        if fit := self.plane.share(good, among):
            share, error = fit
            method = "a classifier (a logit in a polynomial of the two factors)"
            if self._others_vary:
                line = f"{labels[0]} in half of the draws"
                self.notes.append(
                    f"Shares are over {self._the_others}, and are estimated by {method}."
                )
                if has_dots:
                    shades = [
                        to_rgba(colour(1), 0.6),
                        to_rgba("white", 0.3),
                        to_rgba(colour(0), 0.4),
                    ]
                    ramp = LinearSegmentedColormap.from_list("", shades)
                    self._fill(100 * share, f"{labels[0]} (% of draws)", ramp, span=(0, 100))
            else:
                line = f"Estimated boundary of {what}"
                self.notes.append(
                    f"The boundary is estimated by {method}, which misjudges {percent(error)} of "
                    "the draws that it did not see."
                )
                if has_dots:
                    self._region(share < 0.5, 0.5 - share, "", facecolor=to_rgba(colour(1), 0.15))
            self._boundary(share - 0.5, line, ink() if has_dots else colour(1))
        else:
            self.notes.append("There are too few draws on one side to estimate a boundary.")
        if has_dots:
            self._dots(good, labels[0], 0)
        if labels[1] and (has_dots or not fit):
            self._dots(among & ~good, labels[1], 1)

    def _fill(
        self, surface: Array, label: str, ramp: Any, span: tuple[float, float] | None = None
    ) -> None:
        known = surface[np.isfinite(surface)]
        if not known.size or not np.ptp(known):
            self.notes.append("The quantity does not vary over this map.")
            return
        locator = MaxNLocator(12, steps=[1, 2, 2.5, 5, 10])
        levels = np.asarray(locator.tick_values(known.min(), known.max()))
        look = {"cmap": ramp, "extend": "neither"}
        if span:
            look |= {"vmin": span[0], "vmax": span[1]}
        elif len(uneven := _uneven_levels(known)):
            levels = uneven
            look["extend"] = self._extension(known, *levels[[0, -1]])
            look["norm"] = BoundaryNorm(levels, ramp.N, extend=look["extend"])
            self.notes.append("The colours' steps are uneven, so that each covers some of the map.")
        filled = self.panel.contourf(*self.plane.axes, surface, levels, **look)
        lines = self.panel.contour(filled, colors=GREY if span else "white", linewidths=0.4)
        lines.set_linestyle("-")
        self._colour_bar(filled, label, ticks=levels, format="{x:g}")

    def _colour_draws(self, output: Output) -> None:
        draws = self.data.subsample(MAX_POINTS)
        draws = draws[np.isfinite(output.values[draws])]
        values = output.values[draws]
        kept = values[typical(values)]
        look: dict[str, Any] = {"vmin": kept.min(), "vmax": kept.max(), "lw": 0, "rasterized": True}
        dots = self.panel.scatter(self._x[draws], self._y[draws], 8, values, **look)
        self._colour_bar(dots, output.label, extend=self._extension(values, kept.min(), kept.max()))

    def _extension(self, values: Array, low: float, high: float) -> str:
        """Name the ends of a colour bar beyond which values lie, and note how far they go."""
        below, above = values.min() < low, values.max() > high
        if below or above:
            span = f"{number(values.min())} to {number(values.max())}"
            self.notes.append(f"The last colour takes in a few extremes; the range is {span}.")
        return ["neither", "min", "max", "both"][int(below) + 2 * int(above)]

    def _colour_bar(self, colours: Any, label: str, **options: Any) -> None:
        self.figure.colorbar(colours, ax=self.panel, label=wrapped(label, 45), **options)
        self._is_coloured = True

    def _region(self, inside: Array, margin: Array, label: str, **look: Any) -> None:
        """Shade where `margin` is positive, if any point is `inside`."""
        if inside.any():
            look = {"facecolor": "none", "edgecolor": "none", "linewidth": 0} | look
            levels = [0, np.nanmax(margin) + 1]
            fill: Any = {"colors": [look["facecolor"]], "hatches": [look.get("hatch")]}
            area = self.panel.contourf(*self.plane.axes, margin, levels, zorder=2, **fill)
            area.set(edgecolor=look["edgecolor"], linewidth=0)
            key: Any = look | ({"facecolor": GREY} if look["facecolor"] == "none" else {})
            self.panel.fill([], [], label=literal(label), **key)

    def _boundary(self, margin: Array, label: str, color: Any) -> bool:
        """Draw the line along which `margin` is zero, and return whether there is one."""
        crosses = bool((margin < 0).any() and (margin > 0).any())
        if crosses:
            self.panel.contour(*self.plane.axes, margin, [0], colors=[color], zorder=2)
            self.panel.plot([], [], color=color, label=label)
        return crosses

    def _dots(self, draws: Array, label: str, k: int) -> None:
        picks = np.random.default_rng(0).permutation(np.flatnonzero(draws))
        limit = max(50, round(2 * _MAX_DOTS * draws.sum() / (~self.data.pending).sum()))
        if len(picks) > limit:
            self.notes.append("The points are a random sample of the draws.")
        if len(picks := picks[:limit]):
            look: Any = _dot_style(k, len(picks)) | {"zorder": 3 + bool(k)}
            self.panel.plot(self._x[picks], self._y[picks], label=literal(label), **look)


def _reaches(limits: Array, value: float) -> bool:
    """Allow for a baseline on a factor's bound, which a sample never quite reaches."""
    margin = 0.02 * np.ptp(limits)
    return bool(limits[0] - margin <= value <= limits[1] + margin)


def _uneven_levels(values: Array) -> Array:
    """Return round levels near the quantiles, if even steps would give most values one colour."""
    low, high = np.quantile(values, [0.1, 0.9])
    if high - low > _MIN_BULK * np.ptp(values):
        return np.empty(0)
    quantiles = np.unique(np.quantile(values, [0.02, *np.linspace(0.15, 0.9, 6), 0.95, 0.98]))
    if len(quantiles) < 3 or not high > low:
        return np.empty(0)
    gaps = np.maximum(np.gradient(quantiles), 1e-4 * np.abs(quantiles))
    steps = 10 ** np.floor(np.log10(gaps))
    levels = np.unique(np.round(quantiles / steps) * steps)
    return levels if len(levels) > 2 else np.empty(0)


def _spread_into(surface: Array, hidden: Array) -> Array:
    """Give `hidden` points their nearest value, so that colours reach what is drawn over them."""
    from scipy.ndimage import distance_transform_edt  # slow to import

    if hidden.all() or not hidden.any():
        return surface
    return surface[
        tuple(distance_transform_edt(hidden, return_distances=False, return_indices=True))
    ]


def _dot_style(k: int, count: int) -> dict[str, Any]:
    marks = {"color": colour(k), "marker": "2x+1"[k % 4], "mew": 0.7}
    dots = {"color": GREY, "marker": "o", "mew": 0, "alpha": 0.6}
    return (marks if k else dots) | {"ls": "none", "ms": 3 if count > 30 else 6}


def scatter_map(
    data: ReportData, names: list[str], kinds: list[tuple[str, Array]], box: dict[str, Condition]
) -> Figure:
    """Plot kinds of draws along one factor, or two that have no plane, with a fitted box."""
    figure, (panel,) = panels(1, height=3.0 if len(names) > 1 else 1.5)
    random = np.random.default_rng(0)
    count = len(data.status)
    coordinates = []
    for name, axis, line in zip(names, "xy", (panel.axvline, panel.axhline), strict=False):
        jitter = 0 if data.factors[name].dtype == float else random.uniform(-0.25, 0.25, count)
        coordinates.append(positions(data, panel, name, axis) + jitter)
        panel.set(**{f"{axis}label": data.names.axis(name, 45)})
        if condition := box.get(name):
            for side in filter(np.isfinite, [condition.above, condition.below]):
                line(side, color=ink(), linestyle="--", lw=0.9, label="Side of the fitted box")
    if len(names) == 1:
        coordinates.append(random.uniform(size=count))
        panel.set_yticks([])
    x, y = coordinates
    shown = random.permutation(count) < MAX_POINTS
    for k, (label, draws) in enumerate(kinds):
        draws = draws & shown if (draws & shown).sum() > 100 else draws  # rare ones must not vanish
        look = _dot_style(k, draws.sum()) | {"zorder": 3 - draws.mean()}
        panel.plot(x[draws], y[draws], label=literal(label), **look)
    return with_legend(figure)
