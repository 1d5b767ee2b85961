"""What a report calls things: the user's own labels, or else meanings and symbols."""

import re
from functools import lru_cache

from matplotlib.mathtext import MathTextParser

from montecarlo.display.style import literal
from montecarlo.display.tables import Symbol
from montecarlo.display.typesetting import plain_symbol
from montecarlo.reporting.wording import lower_first, marked_symbol, upper_first, wrapped
from montecarlo.store.description import Description, FactorInfo

_SLOT = "\0\0"  # holds a symbol's place while text is wrapped and escaped
_CONDITION = r"(?:^|(?<= and ))(%s)(?= (?:=|from|at|between|above|below) )"


class Names:
    """Methods for figures return text that Matplotlib sets as it should."""

    def __init__(self, description: Description) -> None:
        self._model, self._labels = description.model, description.study.report.labels
        self._parameters = self._model.parameters | description.factors

    def label(self, name: object) -> str:
        """A case, a scenario, a country or a listed value."""
        return self._labels.get(str(name), str(name))

    def country(self, name: str) -> str:
        """A bare number does not read as a country."""
        return self._labels.get(name, f"Country {name}" if name.isdigit() else name)

    def shock(self, name: str) -> str:
        """Its meaning, without the units."""
        meaning = self._model.shocks.get(name, "").partition(";")[0].removeprefix("log ")
        return self._labels.get(name, meaning or name)

    def series(self, name: str) -> str:
        """An observable's meaning."""
        return self._labels.get(name, self._model.observables.get(name, name))

    def title(self, expression: str, long_name: str) -> str:
        """A quantity's."""
        for name, meaning in self._model.observables.items():
            if name in self._labels:
                own = re.compile(rf"(?<=\bof ){re.escape(meaning)}(?=$| \(| with | at t)")
                long_name = self._labels[name].join(own.split(long_name))
        return self._labels.get(expression, long_name)

    def _meaning(self, parameter: str) -> str:
        return self._labels.get(parameter, self._parameters.get(parameter, FactorInfo()).meaning)

    def symbol(self, parameter: str) -> str | Symbol:
        """A parameter or a group in a table."""
        return _symbol(parameter, self._parameters.get(parameter, FactorInfo()).symbol)

    def brief(self, parameter: str) -> str:
        """In a list within a sentence."""
        symbol = self.symbol(parameter)
        letters = isinstance(symbol, Symbol) and plain_symbol(symbol.latex)
        return marked_symbol(letters) if letters else self._meaning(parameter) or parameter

    def words(self, parameter: str) -> str:
        """In a sentence."""
        meaning, brief = self._meaning(parameter), self.brief(parameter)
        if not meaning:
            return brief
        meaning = (
            meaning
            if parameter in self._labels or re.match("(the|what|which|how) ", meaning)
            else f"the {lower_first(meaning)}"
        )
        return meaning if brief == self._meaning(parameter) else f"{meaning} {brief}"

    def region(self, box: str) -> str:
        """A box's conditions in a sentence."""
        names = "|".join(map(re.escape, self._parameters))
        return re.sub(_CONDITION % names, lambda found: self.words(found[1]), box) if names else box

    def short(self, parameter: str) -> str:
        """In a legend, or beside a tick."""
        symbol = self.symbol(parameter)
        if isinstance(symbol, Symbol) and parameter not in self._labels:
            return f"${symbol.latex}$"
        return wrapped(upper_first(self._meaning(parameter)) or parameter, 24)

    def axis(self, parameter: str, width: int = 80) -> str:
        """Along an axis."""
        return _with_symbol(
            self._meaning(parameter) or parameter, self.symbol(parameter), "", width
        )

    def series_title(self, name: str, rest: str, width: int) -> str:
        """An observable above a panel, followed by `rest`."""
        symbol = _symbol(name, self._model.symbols.get(name))
        return _with_symbol(self.series(name), symbol, rest, width)

    def legend(self, name: object) -> str:
        """`label` in a figure."""
        return literal(self.label(name))


def _with_symbol(meaning: str, symbol: str | Symbol, rest: str, width: int) -> str:
    is_bare = meaning == str(symbol)
    if not isinstance(symbol, Symbol):
        return wrapped((meaning if is_bare else upper_first(meaning)) + rest, width)
    words = _SLOT if is_bare else f"{upper_first(meaning)},\u00a0{_SLOT}"
    return wrapped(words + rest, width).replace(_SLOT, f"${symbol.latex}$")


@lru_cache(maxsize=1024)
def _symbol(name: str, latex: str | None) -> str | Symbol:
    """Only what Matplotlib can set passes, so no LaTeX command of any power reaches a table."""
    if not latex or "$" in latex or "%" in latex:
        return name
    try:
        MathTextParser("path").parse(f"${latex}$")
    except ValueError:
        return name
    return Symbol(name, latex)
