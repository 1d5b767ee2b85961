"""Reading `estimated_params`: initial values, bounds and priors."""

import math
import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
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
    """Yield (parameter, prior) for each entry of `estimated_params`, `_init` or `_bounds`."""
    for entry in block.entries:
        head, *fields = split_top_level(entry.text)
        word, _, name = " ".join(head.split()).rpartition(" ")
        if word.lower() == "corr" and fields:
            pair = sorted({name, fields.pop(0)} & {*shocks}, key=shocks.index)
            name = correlation_name(*pair) if len(pair) == 2 else ""  # else a measurement error
        elif word.lower() == "stderr":
            name = sd_name(name) if name in shocks else ""
        elif word or not re.fullmatch(r"\w+", name):
            raise entry.place.error(f"{excerpt(entry.text)} is no entry of {block.word}")
        split = next((k for k, text in enumerate(fields) if text.lower() in _SHAPES), len(fields))
        before, after = (
            [evaluate(entry.place, text) if text else None for text in part]
            for part in (fields[:split][:3], fields[split + 1 :][:4])
        )
        if name and block.word == "estimated_params":
            shape = _SHAPES[fields[split].lower()] if split < len(fields) else None
            start, low, high = [*before, None, None, None][:3]
            yield name, Prior(start, low, high, shape, *after)
        elif name in earlier:
            keys = ("start",) if block.word.endswith("init") else ("low", "high")
            yield name, replace(earlier[name], **dict(zip(keys, before, strict=False)))
