"""OccBin in a file: the `occbin_constraints` block, equations' regimes, and the experiment."""

import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from solvers.dynare.declarations import ModFile, expression
from solvers.dynare.grammar import Tree
from solvers.dynare.matlab.statements import Code
from solvers.dynare.source import Place, excerpt
from solvers.equations.constraints import STEADY
from solvers.expressions.graph import Node, apply, symbols_in
from solvers.expressions.symbolic import node_of
from solvers.interface.errors import unknown

Evaluate = Callable[[Place, Tree, Any], Any]  # an expression of the model block, at a date

_MAX_CONSTRAINTS = 2
_ENTRY = re.compile(r"(name|bind|relax|error_bind|error_relax)\b\s*(.+)", re.DOTALL | re.IGNORECASE)
_ROUNDING = 1e-12


@dataclass(frozen=True)
class Variant:
    """An equation's form in the regimes where some constraints `bind` and others are `relaxed`."""

    place: Place
    bind: frozenset[str]
    relaxed: frozenset[str]
    residual: Node

    @classmethod
    def of(cls, place: Place, tags: Mapping[str, str], residual: Node) -> "Variant":
        """Read an equation's tags."""
        if "name" not in tags:
            raise place.error("an equation with a bind or relax tag needs a name tag too")
        bind, relaxed = (frozenset(re.findall(r"\w+", tags.get(k, ""))) for k in ("bind", "relax"))
        return cls(place, bind, relaxed, residual)


class FileConstraints:
    """The constraints' `names`, and the graphs of whether each `binds` and `relaxes`."""

    def __init__(self, mod_file: ModFile, evaluate: Evaluate) -> None:
        self._evaluate = evaluate
        self._variables = mod_file.names_of("var")
        entries = dict(_entries(mod_file))
        self.names = [*entries]
        self.binds = [self._condition(given["bind"]) for given in entries.values()]
        self.relaxes = [
            self._condition(given["relax"]) if "relax" in given else apply("logical_not", binds)
            for given, binds in zip(entries.values(), self.binds, strict=True)
        ]

    def _condition(self, entry: Code) -> Node:
        """Sides that differ by rounding alone are equal, as when a regime sets one to the other."""
        place = entry.place
        match expression(place, entry.text):
            case ("chain", left, (("<" | "<=" | ">" | ">=" as sign, right),)):
                now, at_rest = (
                    [self._evaluate(place, side, date) for side in (left, right)]
                    for date in (0, STEADY)
                )
                excess = (now[0] - now[1]) * (1 if sign[0] == ">" else -1)
                noise = _ROUNDING * sum(np.abs(side) for side in [*now, *at_rest])
                node = node_of(excess >= -noise if sign[1:] else excess > noise)
                dated = [name for name in symbols_in([node]) if isinstance(name, tuple)]
                if all(name in self._variables and date in (0, STEADY) for name, date in dated):
                    return node
        raise place.error(
            f"{excerpt(entry.text)} must be one inequality, in this period's variables and in "
            "parameters and steady-state values"
        )

    def by_regime(self, name: str, variants: Sequence[Variant]) -> list[Node]:
        """The residual, in each regime, of the equation that has this name."""
        for variant in variants:
            if stranger := (variant.bind | variant.relaxed) - {*self.names}:
                raise variant.place.error(unknown("constraint", min(stranger), self.names))
        residuals = []
        for regime in range(2 ** len(self.names)):
            binding = {each for k, each in enumerate(self.names) if regime >> k & 1}
            fits = [v.residual for v in variants if v.bind <= binding and not v.relaxed & binding]
            if len(fits) != 1:
                when = " and ".join(sorted(binding)) or "no constraint"
                raise variants[0].place.error(
                    f"the equation {name!r} needs one form for the regime with {when} binding, "
                    f"but has {len(fits)}"
                )
            residuals += fits
        return residuals


def _entries(mod_file: ModFile) -> Iterator[tuple[str, dict[str, Code]]]:
    """Yield each constraint's name, and its entries by their keywords."""
    groups: list[dict[str, Code]] = []
    for block in mod_file.blocks.get("occbin_constraints", []):
        for entry in block.entries:
            match = _ENTRY.fullmatch(entry.text)
            if not match or not (groups or match[1].lower() == "name"):
                raise entry.place.error(f"{excerpt(entry.text)} is not like `name 'zlb'; bind i<0`")
            if match[1].lower() == "name":
                groups.append({})
            groups[-1][match[1].lower()] = Code(entry.place, match[2])
    names = [group["name"].text.strip('"') for group in groups]
    for k, (name, group) in enumerate(zip(names, groups, strict=True)):
        place = group["name"].place
        if k >= _MAX_CONSTRAINTS:
            raise place.error(f"OccBin takes at most {_MAX_CONSTRAINTS} constraints")
        if not re.fullmatch(r"\w+", name) or name in names[:k] or "bind" not in group:
            raise place.error(
                "a constraint needs a word of its own as name, and a `bind` condition"
            )
        yield name, group
