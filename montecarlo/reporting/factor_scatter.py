"""An output against each factor."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from montecarlo.display.style import BLACK, BLUE, GREY, VERMILION, panels
from montecarlo.reporting.drawing import MOST_POINTS, positions, shared_legend, steady_limits
from montecarlo.reporting.subject import Output, Subject
from montecarlo.reporting.wording import wrapped
from solvers.interface.arrays import Array

_BINS = 10
_CROWD = 300  # points, from which they are drawn small and faint
_BASELINE: dict[str, Any] = {"color": VERMILION, "mec": BLACK, "mew": 0.5, "ms": 5}


def against_factors(subject: Subject, output: Output) -> Figure:
    """A panel a factor: the draws, their mean by slice, and the baseline."""
    figure, axes = panels(len(subject.factors), sharey=True)
    for panel, name in zip(axes, subject.factors, strict=True):
        _panel(subject, panel, name, output)
    steady_limits(axes[0])
    figure.suptitle(wrapped(output.label, 65 if len(axes) == 1 else 90), x=0.01, ha="left")
    shared_legend(figure, axes)
    return figure


def _panel(subject: Subject, panel: Axes, factor: str, output: Output) -> None:
    used = np.isfinite(output.values)
    if subject.design.method == "one-at-a-time":
        used &= np.isin(subject.labels("varied"), [factor, "baseline"])
    x, y = positions(subject, panel, factor)[used], output.values[used]
    picks = np.random.default_rng(0).permutation(len(x))[:MOST_POINTS]
    dots: dict[str, Any] = (
        {"ms": 3, "alpha": 0.8} if len(x) < _CROWD else {"ms": 1.5, "alpha": 0.35}
    )
    panel.plot(x[picks], y[picks], "o", color=GREY, mew=0, label="Draw", rasterized=True, **dots)

    ordered = subject.factors[factor].dtype != object
    if len(x) > 3 * min(_BINS, len(np.unique(x))):
        panel.plot(*_means_by_slice(x, y), "s-" if ordered else "s", color=BLUE, label="Mean")
    baseline = subject.description.factors[factor].baseline
    if ordered and baseline is not None:
        panel.plot(baseline, output.baseline, "D", label="Baseline", **_BASELINE)
    panel.set_xlabel(subject.axis_label(factor, 28))


def _means_by_slice(x: Array, y: Array) -> tuple[Array, Array]:
    x, y = x[np.isfinite(x)], y[np.isfinite(x)]
    distinct, codes = np.unique(x, return_inverse=True)
    if len(distinct) > 2 * _BINS:
        cuts = np.quantile(x, np.linspace(0, 1, _BINS + 1)[1:-1])
        codes = np.unique(np.searchsorted(cuts, x), return_inverse=True)[1]
    counts = np.bincount(codes)
    return np.bincount(codes, x) / counts, np.bincount(codes, y) / counts
