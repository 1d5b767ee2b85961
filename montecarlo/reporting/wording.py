"""A report's words: for units and numbers, and for what the user or the model has named."""

import math
import re
from functools import lru_cache
from typing import Any

import xarray as xr
from matplotlib.mathtext import MathTextParser

from montecarlo.display.style import wrapped
from montecarlo.display.tables import Symbol
from montecarlo.display.typesetting import plain_symbol
from montecarlo.store.description import Description, FactorInfo

SYMBOL = re.compile("\ue000([^\ue001]*)\ue001")

_PER_CENT = ("log deviation", "fraction")
_UNITLESS = ("per log intensity", "1", "level")
_PATH = re.compile(r"\b(path|linear|gap|irf|long_run)_")
_SLOT = "\0\0"  # holds a symbol's place while text is wrapped and escaped
_CONDITION = r"(?:^|(?<= and ))(%s)(?= (?:=|from|at|between|above|below) )"


def scale_of(array: xr.DataArray) -> tuple[float, str]:
    """Return what to multiply stored numbers by for display, and the units that result."""
    units = array.attrs.get("units") or ""
    if units == "log deviation" and _PATH.search(str(array.name)):
        return 100.0, "log points"  # a path may move too far for these to pass as per cent
    return (100.0, "%") if units in _PER_CENT else (1.0, "" if units in _UNITLESS else units)


def marked_symbol(letters: str) -> str:
    """Mark a symbol in running text, so that the page can lower its subscripts."""
    return f"\ue000{letters}\ue001"


def unmarked(text: str) -> str:
    """Remove the marks around symbols, for the terminal and for files."""
    return SYMBOL.sub(r"\1", text)


def with_aside(words: str, aside: str) -> str:
    """Add units or a remark in parentheses, if there is any: "Output (%)"."""
    return f"{words} ({aside})" if aside else words


def joined(*labels: str) -> str:
    """Join the labels that are not empty, with commas."""
    return ", ".join(filter(None, labels))


def quoted(name: str) -> str:
    """Put a user's name for something in quotation marks."""
    return f"\u201c{name}\u201d"


def lower_first(text: str) -> str:
    """Make a title part of a sentence; names such as GDP keep their capitals."""
    plain = text[1:2].islower() and not text.startswith(("Sobol", "Morris"))
    return text[0].lower() + text[1:] if plain else text


def upper_first(text: str) -> str:
    """Make part of a sentence a title; a leading symbol, such as k or rho_a, stays as it is."""
    first = text.partition(" ")[0]
    return text if len(first) < 2 or "_" in first else text[0].upper() + text[1:]


def percent(share: float) -> str:
    """Format a share, without ever rounding it to 0% or 100%."""
    if not 0 < share < 1 or 0.095 < share < 0.985:
        return f"{share:z.0%}"
    digits = max(1, -math.floor(math.log10(100 * min(share, 1 - share))))
    return f"{share:.{digits}%}" if digits < 5 else "almost 0%" if share < 0.5 else "almost 100%"


def value_words(value: Any) -> str:
    """Format a parameter's value."""
    return f"{value:.4g}" if isinstance(value, float) else "unset" if value is None else str(value)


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
