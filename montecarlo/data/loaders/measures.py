"""What a label or a title says of a series: real or nominal, a level or a rate."""

import re
from collections.abc import Collection, Iterable, Sequence

from montecarlo.data.advice import WRONG_MEASURE

NATIONAL_WORDS = r"(national|local|domestic) currency|lcu|xdc|m?nac"
_CURRENT = r"current(?! account)|cp m\w+|cqr\w*|cp?car\w*|nominal"
_CONSTANT = r"constant|chain\w*|clv\w*|volumes?|volidx|real"
_RATE = r"growth(?! and)|percent\w*|pch|pc chg\w*|gp[sy]a|gysa|%"
_ADJUSTED = r"(?<!not )seasonally( and calendar)? adjusted( data)?|sc?a"
_GDP = r"gdp|gross domestic product|b1 ?g[qe]"
# For each variable: words that show the wrong measure, words that overrule them, and the warning.
_WRONG_MEASURES = {
    "gdp": (
        (_CURRENT, _CONSTANT, "is at current prices, but real GDP is needed"),
        (_RATE, r"levels?|index", "is a rate, but levels are needed"),
        (r"deflator|price index", _CONSTANT, "is a price, but real GDP is needed"),
        (r"nsa|unadjusted|not seasonally adjusted", _ADJUSTED, "is not seasonally adjusted"),
    ),
    "gdp_usd": (
        (_CONSTANT, _CURRENT, "is at constant prices, but nominal GDP is needed"),
        (f"{_RATE}|per (capita|head)", r"levels?", "is not a country's total"),
    ),
}


def mentions(text: str, pattern: str) -> bool:
    """Whether whole words of `text` match `pattern`, ignoring case and punctuation."""
    words = " ".join(re.findall(r"[^\W_]+|[$%]", re.sub(r"(?<=\d),", "", text.casefold())))
    return bool(re.search(f"(?:^| )(?:{pattern})(?: |$)", words))


def measure_warnings(
    name: str, variable: str, labels: Sequence[str], titles: Sequence[str]
) -> list[str]:
    """Warn of each sign that `variable` is the wrong measure.

    The rows' own `labels` always count. A title may be about a whole database, so it counts only
    if no label or title says the opposite.
    """
    warnings = []
    for wrong, right, problem in _WRONG_MEASURES.get(variable, ()):
        overruled = any(mentions(text, right) for text in (*labels, *titles))
        texts = labels if overruled else (*labels, *titles)
        if example := next((text for text in texts if mentions(text, wrong)), None):
            warnings.append(f"Warning: {name} says {example!r}{WRONG_MEASURE}{variable} {problem}.")
    return warnings


def by_suitability(labels: Iterable[str], variables: Collection[str]) -> list[str]:
    """Sort labels of series, with those first that sound most like one of `variables`."""
    signs = [sign for name in variables for sign in _WRONG_MEASURES.get(name, ())]

    def rank(label: str) -> tuple[bool, ...]:
        is_wrong = any(mentions(label, wrong) for wrong, _, _ in signs)
        at_right_prices = mentions(label, signs[0][1])
        return is_wrong, not mentions(label, _GDP), not at_right_prices

    return sorted(labels, key=rank) if signs else list(labels)
