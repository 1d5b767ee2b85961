"""Which of a file's variables are countries' output, and how much they trade."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import combinations
from typing import Any

import numpy as np

from solvers.dynare.parsing import ParsedModel
from solvers.dynare.source import Place
from solvers.equations.constraints import STEADY
from solvers.expressions.function import Function
from solvers.expressions.graph import constant, symbols_in
from solvers.interface.errors import InputError, unknown


@dataclass(frozen=True)
class TradeDefinition:
    """A study's [trade] table. Text with {country} and {partner} is a template for all pairs."""

    countries: Sequence[str]
    output: str | Mapping[str, str]
    intensity: str | Mapping[str, Mapping[str, str]]


class CountryMap:
    """The countries' output variables and trade intensities in one parsed model.

    A macro variable may leave out the last countries. `intensity` gives the flattened matrix
    [country, partner] as a function of the steady state and of `parameters`.
    """

    def __init__(self, trade: TradeDefinition, parsed: ParsedModel) -> None:
        variables = parsed.mod_file.names_of("var")
        equations = parsed.equations
        output = trade.output
        if isinstance(output, str):
            output = {name: output.replace("{country}", name) for name in trade.countries}
        missing = [name for name in output.values() if name not in variables]
        self.outputs = {country: name for country, name in output.items() if name in variables}
        if missing and (len(self.outputs) < 2 or not parsed.mod_file.macros):
            raise InputError(f"trade.output: {unknown('variable', missing[0], variables)}")
        if len({*self.outputs.values()}) < max(2, len(self.outputs)):
            raise InputError(
                "trade.output must name another variable for each of two or more countries"
            )
        self.series = next(k for k in ("Y", "GDP", "output", "Y by country") if k not in variables)

        nodes = np.full((len(self.outputs),) * 2, constant(np.nan))
        for (i, first), (j, second) in combinations(enumerate(self.outputs), 2):
            text = _formula(trade, first, second, [*output])
            try:
                nodes[i, j] = nodes[j, i] = equations.steady_expression(Place("", 0), text)
            except InputError as error:
                problem = str(error).partition(": ")[2]
                raise InputError(f"trade.intensity of {first} and {second}: {problem}") from None
        used = symbols_in(nodes.flat)
        self.parameters = [name for name in parsed.mod_file.names_of("parameters") if name in used]
        levels = [(name, STEADY) for name in [*equations.unknowns, *equations.shocks]]
        self.intensity = Function([*nodes.flat], levels, self.parameters)


def _formula(trade: TradeDefinition, first: str, second: str, countries: list[str]) -> str:
    if isinstance(trade.intensity, str):
        return trade.intensity.replace("{country}", first).replace("{partner}", second)
    table: Any = trade.intensity
    for name in [*table, *(partner for row in table.values() for partner in row)]:
        if name not in countries:
            raise InputError(f"trade.intensity: {unknown('country', name, countries)}")
    formulas = {table.get(first, {}).get(second), table.get(second, {}).get(first)} - {None}
    if len(formulas) != 1:
        raise InputError(f"trade.intensity needs one expression for {first} and {second}")
    return formulas.pop()
