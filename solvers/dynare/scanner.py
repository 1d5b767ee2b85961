"""Splitting the macro-expanded text into statements, as Dynare does.

A statement that starts with a keyword or a declared name is Dynare's, and runs to its semicolon.
Any other is MATLAB's, and runs to the end of its line.
"""

import re
from bisect import bisect_right
from collections.abc import Container, Iterator
from dataclasses import dataclass
from itertools import accumulate

import solvers.dynare.commands as commands
from solvers.dynare.grammar import split_top_level, top_level
from solvers.dynare.macros import Line
from solvers.dynare.matlab.statements import Code, logical_line
from solvers.dynare.source import Place, excerpt

_COMMENT = r"//[^\n]*|%[^\n]*|/\*(?s:.*?)(?:\*/|\Z)"
_BLANK = re.compile(rf"(?:[\s;]+|{_COMMENT})*+")
_TOKEN = re.compile(rf"({_COMMENT})|'([^']*)'|(\$[^$]*\$)|(;)|\"[^\"\n]*\"|[^;'$%/\"]+|(?s:.)")
_WORD = re.compile(r"[A-Za-z_]\w*")
_VERBATIM_END = re.compile(r"end\s*;", re.IGNORECASE)
_ASSIGNS = re.compile(r"\s*(?:=(?!=)|\.)")


@dataclass(frozen=True)
class Statement:
    """A Dynare statement. `word` is its keyword in lower case, or "=" if it sets a parameter."""

    place: Place
    word: str
    options: dict[str, str]
    text: str
    entries: tuple[Code, ...] = ()


class Scanner:
    """Yields a file's statements. The caller adds to `declared` as it reads declarations."""

    def __init__(self, lines: list[Line], declared: Container[str]) -> None:
        self._places = [place for place, _ in lines]
        self._declared = declared
        self._starts = [0, *accumulate(len(line) + 1 for _, line in lines)]
        self._text = "\n".join(line for _, line in lines)
        self._at = 0

    def __iter__(self) -> Iterator[Statement | Code]:
        while self._skip_blanks():
            match = _WORD.match(self._text, self._at)
            word = match[0] if match else ""
            # A name such as `data` or `periods` may also be a plain MATLAB variable.
            is_keyword = match and not _ASSIGNS.match(self._text, match.end())
            if word.lower() == "verbatim" and is_keyword:
                yield from self._verbatim()
            elif word.lower() in commands.KEYWORDS and (is_keyword or word == "Sigma_e"):
                yield self._statement(word.lower())
            elif word in self._declared:
                entry = self._entry()
                yield Statement(entry.place, "=", {}, entry.text)
            else:
                yield from self._matlab(len(self._text))

    @property
    def _place(self) -> Place:
        return self._places[min(bisect_right(self._starts, self._at), len(self._places)) - 1]

    def _skip_blanks(self) -> bool:
        """Advance past comments and blanks, and return whether any text is left."""
        blank = _BLANK.match(self._text, self._at)
        self._at = blank.end() if blank else self._at
        return self._at < len(self._text)

    def _entry(self) -> Code:
        place = self._place
        pieces: list[str] = []
        for token in _TOKEN.finditer(self._text, self._at):
            comment, string, _, end = token.groups()
            if end:
                self._at = token.end()
                return Code(place, "".join(pieces).strip())
            quoted = None if string is None else '"{}"'.format(string.replace('"', '""'))
            pieces.append(" " if comment else quoted or token[0])
        raise place.error(f"{excerpt(''.join(pieces))} has no closing semicolon")

    def _statement(self, word: str) -> Statement:
        head = self._entry()
        options, text = split_options(head.text[len(word) :])
        if word == "load_params_and_steady_state":
            options, text = {}, head.text[len(word) :].strip('()" ')
        if word in commands.UNSUPPORTED:
            raise head.place.error(f"{word} cannot be read: {commands.UNSUPPORTED[word]}")
        entries = []
        while word in commands.BLOCKS or word in commands.IGNORED_BLOCKS:
            if not self._skip_blanks():
                raise head.place.error(f"the {word} block has no `end;`")
            if (entry := self._entry()).text.lower() == "end":
                break
            entries.append(entry)
        return Statement(head.place, word, options, text, tuple(entries))

    def _matlab(self, stop: int) -> Iterator[Code]:
        place = self._place
        statements, self._at = logical_line(self._text, self._at, stop)
        return (Code(place, text) for text in statements)

    def _verbatim(self) -> Iterator[Code]:
        place = self._entry().place
        if not (end := _VERBATIM_END.search(self._text, self._at)):
            raise place.error("the verbatim block has no `end;`")
        while self._skip_blanks() and self._at < end.start():
            yield from self._matlab(end.start())
        self._at = max(self._at, end.end())


def split_options(text: str, brackets: str = "()") -> tuple[dict[str, str], str]:
    """Split leading bracketed options, as a mapping of texts, from the text after them."""
    text = text.strip()
    end = next(top_level(text, r"[])]"), None) if text.startswith(brackets[0]) else None
    if end is None:
        return {}, text
    parts = (part.partition("=") for part in split_top_level(text[1 : end.start()]))
    options = {key.strip().lower(): _unquoted(value.strip()) for key, _, value in parts}
    return options, text[end.end() :].strip()


def _unquoted(text: str) -> str:
    return text[1:-1].replace('""', '"') if re.fullmatch(r'"[^"]*(""[^"]*)*"', text) else text
