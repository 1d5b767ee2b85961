"""Reading `estimated_params`: initial values, bounds and priors."""

import math
import re
from collections.abc import Callable, Iterator
from dataclasses import KW_ONLY, dataclass, replace
from typing import Any

from solvers.dynare.grammar import split_top_level
from solvers.dynare.scanner import Statement
from solvers.dynare.source import Place, excerpt

Evaluate = Callable[[Place, str], Any]

_SHAPES = {
    **{f"{name}_pdf": name for name in ("beta", "gamma", "normal", "uniform", "weibull")},
    **dict.fromkeys(("inv_gamma_pdf", "inv_gamma1_pdf"), "inverse-gamma-sd"),
    "inv_gamma2_pdf": "inverse-gamma",
}
# The kinds of entries, in the order of Dynare's vector of estimates.
_SHOCK_SD, _ERROR_SD, _SHOCK_CORRELATION, _ERROR_CORRELATION, _PARAMETER = range(5)
_RANGES = dict.fromkeys([_SHOCK_SD, _ERROR_SD], (0.0, math.inf))
_RANGES |= dict.fromkeys([_SHOCK_CORRELATION, _ERROR_CORRELATION], (-1.0, 1.0))


def sd_name(shock: str) -> str:
    """The name of the parameter for a shock's standard deviation."""
    return f"stderr_{shock}"


def correlation_name(first: str, second: str) -> str:
    """The name of the parameter for the correlation of two shocks, given in declaration order."""
    return f"corr_{first}_{second}"


@dataclass(frozen=True)
class Prior:
    """A parameter's entry; None means not stated. `third` and `fourth` bound the support."""

    start: Any = None
    low: Any = None
    high: Any = None
    shape: str | None = None
    mean: Any = None
    sd: Any = None
    third: Any = None
    fourth: Any = None
    _: KW_ONLY
    label: str = ""  # the entry's opening words, such as "stderr e"
    kind: int = _PARAMETER

    @property
    def bounds(self) -> tuple[float, float]:
        """The lowest and highest value that an estimation allows."""
        entry = self.as_factor(None, None)
        ends = [-math.inf, math.inf]
        if not entry:
            stated = zip((self.low, self.high), ends, strict=True)
            ends = [x if isinstance(x, float) and not math.isnan(x) else end for x, end in stated]
        elif self.shape == "beta":
            ends = entry.get("support", [0.0, 1.0])
        elif self.shape != "normal":
            ends[0] = entry.get("shift", 0.0)
        floor, ceiling = _RANGES.get(self.kind, (-math.inf, math.inf))
        return max(floor, entry.get("low", ends[0])), min(ceiling, entry.get("high", ends[1]))

    @property
    def initial_value(self) -> Any:
        """The value from which an estimation would start."""
        if self.start is None and self.mean is None and None not in (self.third, self.fourth):
            return (self.third + self.fourth) / 2
        return self.mean if self.start is None else self.start

    def as_factor(self, floor: float | None, ceiling: float | None) -> dict[str, Any]:
        """The prior as an entry of a study's [vary] table; empty if it gives no distribution."""
        low, high, mean, sd, third, fourth = (
            value if isinstance(value, float) and math.isfinite(value) else None
            for value in (self.low, self.high, self.mean, self.sd, self.third, self.fourth)
        )
        entry: dict[str, Any] = {"distribution": self.shape, "mean": mean, "sd": sd}
        ends = [-math.inf if third is None else third, math.inf if fourth is None else fourth]
        if self.shape in (None, "uniform"):
            if mean is not None and sd is not None and third is None:
                ends = [mean - 3**0.5 * sd, mean + 3**0.5 * sd]
            entry = {}
            support = [-math.inf, math.inf]
        elif self.shape == "normal":
            support = [-math.inf, math.inf]
        elif self.shape == "beta":
            support = [third or 0.0, 1.0 if fourth is None else fourth]
            entry["support"] = None if support == [0, 1] else support
        else:
            support = [third or 0.0, math.inf]
            entry["shift"] = third or None
        low = max(x for x in (floor, ends[0], low) if x is not None)
        high = min(x for x in (ceiling, ends[1], high) if x is not None)
        entry |= {
            "low": low if low > support[0] else None,
            "high": high if high < support[1] else None,
        }
        entry = {key: value for key, value in entry.items() if value is not None}
        return entry if "mean" in entry or entry.keys() == {"low", "high"} else {}


def read_priors(
    block: Statement, earlier: dict[str, Prior], shocks: list[str], evaluate: Evaluate
) -> Iterator[tuple[str, Prior]]:
    """Yield (parameter, prior) for each entry of `estimated_params`, `_init` or `_bounds`.

    A measurement error is no parameter of the model, and goes by its label.
    """
    for entry in block.entries:
        head, *fields = split_top_level(entry.text)
        word, _, name = " ".join(head.split()).rpartition(" ")
        label, kind = name, _PARAMETER
        if word.lower() == "corr" and fields:
            pair = sorted([name, fields.pop(0)])
            label = f"corr {', '.join(pair)}"
            name, kind = label, _ERROR_CORRELATION
            if {*pair} <= {*shocks} and pair[0] != pair[1]:
                name, kind = correlation_name(*sorted(pair, key=shocks.index)), _SHOCK_CORRELATION
        elif word.lower() == "stderr":
            label = f"stderr {name}"
            name, kind = (sd_name(name), _SHOCK_SD) if name in shocks else (label, _ERROR_SD)
        elif word or not re.fullmatch(r"\w+", name):
            raise entry.place.error(f"{excerpt(entry.text)} is no entry of {block.word}")
        split = next((k for k, text in enumerate(fields) if text.lower() in _SHAPES), len(fields))
        before, after = (
            [evaluate(entry.place, text) if text else None for text in part]
            for part in (fields[:split][:3], fields[split + 1 :][:4])
        )
        if block.word == "estimated_params":
            shape = _SHAPES[fields[split].lower()] if split < len(fields) else None
            start, low, high = [*before, None, None, None][:3]
            yield name, Prior(start, low, high, shape, *after, label=label, kind=kind)
        elif name in earlier:
            keys = ("start",) if block.word.endswith("init") else ("low", "high")
            changes: dict[str, Any] = dict(zip(keys, before, strict=False))
            yield name, replace(earlier[name], **changes)
