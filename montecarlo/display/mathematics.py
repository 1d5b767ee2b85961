"""Mathematics between dollar signs in a user's text, for figures, HTML, LaTeX and the terminal.

A formula is parsed, and written anew from the few commands below, so nothing else can reach LaTeX
or a browser. Whatever does not parse stays text, dollar signs included.
"""

import html
import re
import string
import textwrap
import unicodedata
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from functools import lru_cache
from typing import Any, NamedTuple


def _greek(name: str) -> str:
    case = "CAPITAL" if name[0].isupper() else "SMALL"
    letter = name.removeprefix("var").upper().replace("LAMBDA", "LAMDA")
    return unicodedata.lookup(f"GREEK {case} LETTER {letter}")


_GREEK_NAMES = (
    "varepsilon vartheta varrho varphi alpha beta gamma delta epsilon zeta eta theta iota kappa "
    "lambda mu nu xi pi rho sigma tau upsilon phi chi psi omega "
    "Gamma Delta Theta Lambda Xi Pi Sigma Upsilon Phi Psi Omega"
)
_LETTERS = {f"\\{name}": _greek(name) for name in _GREEK_NAMES.split()}
_LETTERS |= {r"\varsigma": "\u03c2", r"\varpi": "\u03d6", r"\ell": "\u2113"}
_SIGNS = {
    **{char: char for char in string.digits + "+=<>/()[],.:;!|*"},
    **{f"\\{name}": f"{name}\u2009" for name in ("log", "ln", "exp", "min", "max")},
    "-": "\u2212",
    r"\%": "%",
    r"\,": "\u2009",
    r"\ast": "*",
    r"\star": "\u22c6",
    r"\prime": "\u2032",
    r"\cdot": "\u00b7",
    r"\times": "\u00d7",
    r"\pm": "\u00b1",
    r"\leq": "\u2264",
    r"\geq": "\u2265",
    r"\neq": "\u2260",
    r"\approx": "\u2248",
    r"\to": "\u2192",
    r"\infty": "\u221e",
    r"\partial": "\u2202",
    r"\sum": "\u2211",
}
# The command for each character outside ASCII that LaTeX can only set as mathematics.
COMMANDS = {char: name for name, char in (_LETTERS | _SIGNS).items() if not char.isascii()}
_SYNONYMS = COMMANDS | {r"\le": r"\leq", r"\ge": r"\geq", r"\text": r"\mathrm"}
_ACCENTS = {r"\bar": "\u0304", r"\hat": "\u0302", r"\tilde": "\u0303", r"\dot": "\u0307"}
_ACCENTS |= {r"\overline": "\u0304", r"\widehat": "\u0302", r"\widetilde": "\u0303"}
_FONTS = (r"\mathrm", r"\mathit", r"\mathbf", r"\mathcal")
_SCRIPTS = {"_": "sub", "^": "sup"}

# As in Pandoc, so that "from $5 to $10" is no formula.
_DELIMITED = re.compile(r"(?<!\\)\$(?=([^\s$](?:[^$\n]{0,200}[^\s$])?)\$(?!\d))")
_TOKEN = re.compile(r"\\[A-Za-z]+|\\.|\S")
_MAX_DEPTH = 4  # Matplotlib's parser overflows the stack not far beyond


class Formula(NamedTuple):
    """One formula, in each of its forms."""

    latex: str
    html: str
    plain: str


@lru_cache(maxsize=1024)
def parse(source: str) -> Formula | None:
    """Read what stands between two dollar signs; None unless it keeps to the safe subset."""
    tokens = (_SYNONYMS.get(token, token) for token in _TOKEN.findall(source))
    rest = deque(token for token in tokens if token not in (r"\left", r"\right"))
    try:
        formula = _sequence(rest, 0)
    except ValueError:
        return None
    return None if rest or not formula.plain.strip() else formula


def _joined(parts: Iterable[Formula]) -> Formula:
    return Formula(*map("".join, zip(Formula("", "", ""), *parts, strict=True)))


def _sequence(tokens: deque[str], depth: int) -> Formula:
    parts = []
    while tokens and tokens[0] != "}":
        parts.append(_atom(tokens, depth))
        scripts = dict(_SCRIPTS)  # each at most once
        while tokens and tokens[0] in scripts:
            mark = tokens.popleft()
            tag = scripts.pop(mark)
            latex, markup, plain = _atom(tokens, depth + 1)
            parts.append(Formula(mark + _braced(latex), f"<{tag}>{markup}</{tag}>", mark + plain))
    return _joined(parts)


def _atom(tokens: deque[str], depth: int) -> Formula:
    if not tokens or depth > _MAX_DEPTH:
        raise ValueError
    token = tokens.popleft()
    spaced = f"{token} " if token[1:].isalpha() else token  # so that a letter may follow a command
    if token in _SIGNS:
        return Formula(spaced, html.escape(_SIGNS[token]), _SIGNS[token])
    if token in _LETTERS or token in set(string.ascii_letters):
        letter = _LETTERS.get(token, token)
        return Formula(spaced, f"<i>{letter}</i>", letter)
    if token == "'":
        return Formula(r"{{}^{\prime}}", "\u2032", "\u2032")
    if token == "{":
        inner = _sequence(tokens, depth + 1)
        if not (tokens and inner.plain):
            raise ValueError
        tokens.popleft()
        is_one = len(inner.plain) == 1
        return inner if is_one else inner._replace(latex=f"{{{inner.latex}}}")
    if token not in (*_ACCENTS, *_FONTS, r"\sqrt", r"\frac"):
        raise ValueError
    return _command(token, tokens, depth)


def _command(name: str, tokens: deque[str], depth: int) -> Formula:
    first = _atom(tokens, depth + 1)
    latex = name + _braced(first.latex)
    if name in _ACCENTS:
        letter, accent = first.plain[0], _ACCENTS[name]
        markup = re.sub(rf"(^|>)({re.escape(letter)})", rf"\1\2{accent}", first.html, count=1)
        return Formula(f"{{{latex}}}", markup, first.plain.replace(letter, letter + accent, 1))
    if name in _FONTS:
        markup = re.sub("</?i>", "", first.html) if name in _FONTS[::2] else first.html
        return Formula(latex, f"<b>{markup}</b>" if name == r"\mathbf" else markup, first.plain)
    if name == r"\sqrt":
        return _joined([Formula(latex, "\u221a", "\u221a"), _bracketed(first)])
    second = _atom(tokens, depth + 1)
    stroke = Formula(latex + _braced(second.latex), "/", "/")
    return _joined([_bracketed(first), stroke, _bracketed(second)])


def _braced(atom: str) -> str:
    """Put braces round an argument once only, so that setting a formula again leaves it alone."""
    return atom if atom.startswith("{") else f"{{{atom}}}"


def _bracketed(part: Formula) -> Formula:
    """Return an argument as it stands in a line of text, without its LaTeX."""
    form = "{}" if re.fullmatch(r"\w[\u0300-\u036f]?([_^]\w+)*|\d+", part.plain) else "({})"
    return Formula("", form.format(part.html), form.format(part.plain))


def pieces(text: str) -> Iterator[str | Formula]:
    """Split text into its formulas and what lies around them."""
    start = 0
    for match in _DELIMITED.finditer(text):
        if match.start() >= start and (formula := parse(match[1])):
            yield text[start : match.start()]
            yield formula
            start = match.end(1) + 1
    yield text[start:]


def typeset(text: str, escape: Callable[[str], str]) -> str:
    """Write text for LaTeX or Matplotlib: formulas between dollar signs, and the rest escaped."""
    return "".join(
        escape(p) if isinstance(p, str) else f"${p.latex.strip()}$" for p in pieces(text)
    )


def as_html(text: str) -> str:
    """Escape text for HTML, and set its formulas in italics, with their sub- and superscripts."""
    parts = (html.escape(p) if isinstance(p, str) else p.html for p in pieces(text))
    return "".join(parts).replace("</i><i>", "")


def plain(text: str) -> str:
    """Spell formulas in Unicode, for the terminal and for files."""
    return "".join(p if isinstance(p, str) else p.plain for p in pieces(text))


def wrap(text: str, width: int, **options: Any) -> list[str]:
    """Break text into lines as `textwrap` does, but never within a formula."""
    parts = list(pieces(text))
    sources = (f"${p.latex.strip()}$" for p in parts if isinstance(p, Formula))
    # Private-use characters hold each formula's place, and are about as many as it is wide.
    held = "".join(
        p if isinstance(p, str) else "\ue000".ljust(len(p.plain), "\ue001") for p in parts
    )
    lines = "\n".join(textwrap.wrap(held, width, **options))
    return re.sub("\ue000(?:\n?\ue001)*", lambda _: next(sources, ""), lines).split("\n")
