"""A report's words: for units and numbers, and for what the user or the model has named."""

import math
import re
from collections import Counter
from typing import Any

import xarray as xr

from montecarlo.display import mathematics
from montecarlo.display.style import wrapped
from montecarlo.display.tables import Named, number
from montecarlo.store.description import Description, FactorInfo

_PER_CENT = ("log deviation", "fraction")
_ROUGH_SHARE = 0.02  # the width of an interval beyond which tenths of a per cent mean nothing
_UNITLESS = ("per log intensity", "1", "level")
_PATH = re.compile(r"\b(path|linear|gap|irf|long_run)_")
_WITH_SYMBOL = re.compile(r"([^$]+), (\$[^$]+\$)")
_CONDITION = r"(?:^|(?<= and ))(%s)(?= (?:=|from|at|between|above|below) )"


def scale_of(array: xr.DataArray) -> tuple[float, str]:
    """Return what to multiply stored numbers by for display, and the units that result."""
    units = array.attrs.get("units") or ""
    if units == "log deviation" and _PATH.search(str(array.name)):
        return 100.0, "log points"  # a path may move too far for these to pass as per cent
    return (100.0, "%") if units in _PER_CENT else (1.0, "" if units in _UNITLESS else units)


def with_aside(words: str, aside: str) -> str:
    """Add units or a remark in parentheses, if there is any: "Output (%)"."""
    return f"{words} ({aside})" if aside else words


def joined(*labels: str) -> str:
    """Join the labels that are not empty, with commas."""
    return ", ".join(filter(None, labels))


def only(shown: int, count: int, what: str, verb: str = "shown") -> str:
    """Return a sentence for the caption of a figure that leaves some things out; else nothing."""
    return f" Only {shown:,} of the {count:,} {what} are {verb}." if shown < count else ""


def cause_words(cause: str) -> str:
    """Name a status in a legend."""
    return cause.replace("_", " ").capitalize()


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


def share_words(share: float, low: float, high: float) -> tuple[str, str]:
    """Format a share and its interval. The interval is empty if rounding hides it."""
    shares = (share, low, high)
    in_tenths = high - low <= _ROUGH_SHARE and any("." in percent(x) for x in shares)
    value, *ends = (f"{x:.{int(in_tenths)}%}" if 0.01 <= x <= 0.99 else percent(x) for x in shares)
    return value, "" if ends[0] == ends[1] else " to ".join(ends)


def rounded(value: float, spread: float) -> str:
    """Format a number to the second digit of its `spread`, with two or three digits of its own."""
    if not (math.isfinite(value) and value and 1e-4 <= spread < 1e7):
        return number(value)
    sizes = abs(float(f"{value:.1e}")), spread  # 0.0996 has the size of 0.10
    second, of_spread = (1 - math.floor(math.log10(x)) for x in sizes)
    digits = min(second + 1, max(of_spread, min(second, of_spread + 2)))
    return number(round(value, digits), max(0, digits))


def value_words(value: Any) -> str:
    """Format a parameter's value."""
    return f"{value:.4g}" if isinstance(value, float) else "unset" if value is None else str(value)


class Names:
    """Names for text and tables; `short`, `axis` and `series_title` give them for Matplotlib."""

    def __init__(self, description: Description) -> None:
        self._model = description.model
        self._labels = description.study.report.labels
        self._parameters = self._model.parameters | description.factors
        self._meanings = Counter(map(self._meaning, description.factors))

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

    def series_heading(self, name: str) -> str:
        """Name an observable at the start of a line. A bare name, such as pinf, keeps its case."""
        meaning = self.series(name)
        return meaning if meaning == name else upper_first(meaning)

    def title(self, expression: str, long_name: str) -> str:
        """Name a quantity, with the user's labels for any series that it mentions."""
        for name, meaning in self._model.observables.items():
            if name in self._labels:
                mention = re.compile(rf"(?<=\bof ){re.escape(meaning)}(?=$| \(| with | at t)")
                long_name = self._labels[name].join(mention.split(long_name))
        if picked := re.fullmatch(r"(.*) \(([^()]*)\)", long_name):  # the labels in its brackets
            long_name, labels = picked[1], picked[2].split(", ")
            if long_name.startswith("Share of the variance") and labels[0] in self._model.shocks:
                long_name += f" due to {self.shock(labels.pop(0))}"
            long_name = with_aside(long_name, ", ".join(map(self.label, labels)))
        return self._labels.get(expression, long_name)

    def cell(self, name: str, text: str) -> str | Named:
        """Show `text` in a table. Its CSV has the user's label or, without one, the name."""
        return self._labels.get(name) or Named(name, text)

    def along(self, dim: str, label: object) -> str:
        """Name one of an axis's labels."""
        naming = {"shock": self.shock, "country": self.country, "partner": self.country}
        return naming.get(dim, self.label)(str(label))

    def _meaning(self, parameter: str) -> str:
        return self._labels.get(parameter, self._parameters.get(parameter, FactorInfo()).meaning)

    def _symbol(self, parameter: str) -> str:
        return _formula(self._parameters.get(parameter, FactorInfo()).symbol)

    def symbol(self, parameter: str) -> str | Named:
        """Name a parameter in a table that has its meaning in another column."""
        return self.cell(parameter, self._symbol(parameter) or parameter)

    def in_table(self, parameter: str) -> str | Named:
        """Name a parameter or a group by its symbol, or else by a meaning that no other has."""
        meaning = self._meaning(parameter)
        is_distinct = meaning and self._meanings[meaning] == 1
        words = upper_first(meaning) if is_distinct else parameter
        return self.cell(parameter, self._symbol(parameter) or words)

    def brief(self, parameter: str) -> str:
        """Name a parameter in a list within a sentence."""
        label = self._labels.get(parameter, "")
        if (named := _WITH_SYMBOL.fullmatch(label)) and _has_formula(named[2]):
            return named[2]
        return label or self._symbol(parameter) or self._meaning(parameter) or parameter

    def words(self, parameter: str) -> str:
        """Name a parameter in a sentence, by its meaning and its symbol."""
        meaning, symbol = self._meaning(parameter), self._symbol(parameter)
        if not meaning:
            return symbol or parameter
        if named := _WITH_SYMBOL.fullmatch(meaning):
            meaning = f"{named[1]} {named[2]}"  # a comma would need another after the symbol
        if parameter not in self._labels and not re.match("(the|what|which|how) ", meaning):
            meaning = f"the {lower_first(meaning)}"
        return f"{meaning} {symbol}" if symbol and not _has_formula(meaning) else meaning

    def region(self, box: str, *, brief: bool = False) -> str:
        """Spell out the parameters in a box's conditions, for a sentence or else for a table."""
        names = "|".join(map(re.escape, self._parameters))
        naming = self.in_table if brief else self.words
        return re.sub(_CONDITION % names, lambda name: str(naming(name[1])), box) if names else box

    def short(self, parameter: str) -> str:
        """Name a parameter in a legend, or beside a tick."""
        symbol = "" if parameter in self._labels else self._symbol(parameter)
        return wrapped(symbol or upper_first(self._meaning(parameter)) or parameter, 24)

    def axis(self, parameter: str, width: int = 80) -> str:
        """Name a parameter along an axis."""
        meaning = self._meaning(parameter) or parameter
        return wrapped(_with_symbol(parameter, meaning, self._symbol(parameter)), width)

    def series_title(self, name: str, rest: str, width: int) -> str:
        """Name an observable above a panel, followed by `rest`."""
        symbol = _formula(self._model.symbols.get(name))
        return wrapped(_with_symbol(name, self.series(name), symbol) + rest, width)


def _with_symbol(name: str, meaning: str, symbol: str) -> str:
    if meaning == name:
        return symbol or name
    has_own = not symbol or _has_formula(meaning)
    return upper_first(meaning) + ("" if has_own else f",\u00a0{symbol}")


def _has_formula(text: str) -> bool:
    return mathematics.plain(text) != text


def _formula(latex: str | None) -> str:
    """Put a model's symbol between dollar signs; it is empty unless it can be set safely."""
    return f"${latex.strip()}$" if latex and mathematics.parse(latex) else ""
