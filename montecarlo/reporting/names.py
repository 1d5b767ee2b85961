"""What a report calls things: the user's own labels, or else meanings and symbols."""

import re
from functools import lru_cache

from matplotlib.mathtext import MathTextParser

from montecarlo.display.style import wrapped
from montecarlo.display.tables import Symbol
from montecarlo.display.typesetting import plain_symbol
from montecarlo.reporting.wording import lower_first, marked_symbol, upper_first
from montecarlo.store.description import Description, FactorInfo

_SLOT = "\0\0"  # holds a symbol's place while text is wrapped and escaped
_CONDITION = r"(?:^|(?<= and ))(%s)(?= (?:=|from|at|between|above|below) )"


class Names:
    """Names for text and tables; `short`, `axis` and `series_title` give them for Matplotlib."""

    def __init__(self, description: Description) -> None:
        self._model = description.model
        self._labels = description.study.report.labels
        self._parameters = self._model.parameters | description.factors

    def label(self, name: object) -> str:
        """Name a case, a scenario or a listed value."""
        return self._labels.get(str(name), str(name))

    def country(self, name: str) -> str:
        """Name a country, even one that the model knows only by a number."""
        return self._labels.get(name, f"Country {name}" if name.isdigit() else name)

    def shock(self, name: str) -> str:
        """Name a shock by its meaning, without the units."""
        meaning = self._model.shocks.get(name, "").partition(";")[0].removeprefix("log ")
        return self._labels.get(name, meaning or name)

    def series(self, name: str) -> str:
        """Name an observable by its meaning."""
        return self._labels.get(name, self._model.observables.get(name, name))

    def title(self, expression: str, long_name: str) -> str:
        """Name a quantity, with the user's labels for any series that it mentions."""
        for name, meaning in self._model.observables.items():
            if name in self._labels:
                mention = re.compile(rf"(?<=\bof ){re.escape(meaning)}(?=$| \(| with | at t)")
                long_name = self._labels[name].join(mention.split(long_name))
        return self._labels.get(expression, long_name)

    def _meaning(self, parameter: str) -> str:
        return self._labels.get(parameter, self._parameters.get(parameter, FactorInfo()).meaning)

    def symbol(self, parameter: str) -> str | Symbol:
        """Name a parameter or a group in a table."""
        return _symbol(parameter, self._parameters.get(parameter, FactorInfo()).symbol)

    def brief(self, parameter: str) -> str:
        """Name a parameter in a list within a sentence."""
        symbol = self.symbol(parameter)
        letters = isinstance(symbol, Symbol) and plain_symbol(symbol.latex)
        return marked_symbol(letters) if letters else self._meaning(parameter) or parameter

    def words(self, parameter: str) -> str:
        """Name a parameter in a sentence, by its meaning and its symbol."""
        meaning = self._meaning(parameter)
        brief = self.brief(parameter)
        if not meaning:
            return brief
        if parameter not in self._labels and not re.match("(the|what|which|how) ", meaning):
            meaning = f"the {lower_first(meaning)}"
        return meaning if brief == self._meaning(parameter) else f"{meaning} {brief}"

    def region(self, box: str) -> str:
        """Spell out the parameters in a box's conditions."""
        names = "|".join(map(re.escape, self._parameters))
        return re.sub(_CONDITION % names, lambda match: self.words(match[1]), box) if names else box

    def short(self, parameter: str) -> str:
        """Name a parameter in a legend, or beside a tick."""
        symbol = self.symbol(parameter)
        if isinstance(symbol, Symbol) and parameter not in self._labels:
            return f"${symbol.latex}$"
        return wrapped(upper_first(self._meaning(parameter)) or parameter, 24)

    def axis(self, parameter: str, width: int = 80) -> str:
        """Name a parameter along an axis."""
        meaning = self._meaning(parameter) or parameter
        return _with_symbol(meaning, self.symbol(parameter), "", width)

    def series_title(self, name: str, rest: str, width: int) -> str:
        """Name an observable above a panel, followed by `rest`."""
        symbol = _symbol(name, self._model.symbols.get(name))
        return _with_symbol(self.series(name), symbol, rest, width)


def _with_symbol(meaning: str, symbol: str | Symbol, rest: str, width: int) -> str:
    is_bare = meaning == str(symbol)
    if not isinstance(symbol, Symbol):
        return wrapped((meaning if is_bare else upper_first(meaning)) + rest, width)
    words = _SLOT if is_bare else f"{upper_first(meaning)},\u00a0{_SLOT}"
    return wrapped(words + rest, width).replace(_SLOT, f"${symbol.latex}$")


@lru_cache(maxsize=1024)
def _symbol(name: str, latex: str | None) -> str | Symbol:
    """Accept only a symbol that Matplotlib can set, so that no harmful LaTeX reaches a table."""
    if not latex or "$" in latex or "%" in latex:
        return name
    try:
        MathTextParser("path").parse(f"${latex}$")
    except ValueError:
        return name
    return Symbol(name, latex)
