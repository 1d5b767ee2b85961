"""MATLAB's text as statements, and those as nested blocks."""

import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from typing import Any

from solvers.dynare.source import MAX_NESTING, Place, lines_of

_TOKEN = re.compile(
    r"(?P<blank>[ \t]+|\.\.\.[^\n]*\n?|/\*(?s:.*?)(?:\*/|\Z))|(?P<comment>(?:%|//|#)[^\n]*)"
    r"|(?P<word>[A-Za-z_]\w*|(?:\d+(?:\.(?![*/^]|\.\.)\d*)?|\.\d+)(?:[eEdD][-+]?\d+)?)"
    r"|(?P<quoted>\"[^\"\n]*\")|(?s:.)"
)
_STRING = re.compile(r"'((?:[^'\n]|'')*+)'")
_STARTS_A_VALUE = re.compile(r"""[\w(\[{'"@]|\.\d|[-+](?!\s)|[~!](?!=)""")
_KEYWORD = re.compile(
    r"(if|elseif|else|for|while|switch|case|otherwise|try|catch|function"
    r"|end(?:if|for|while|switch|function)?)\b(.*)",
    re.DOTALL,
)
_OPENS = ("if", "for", "while", "switch", "try", "function")


@dataclass(frozen=True)
class Code:
    """One statement, with strings in double quotes and commas between a matrix's items."""

    place: Place
    text: str


@dataclass
class Branch:
    """A keyword, what follows it on its line, and the statements that it governs."""

    place: Place
    word: str
    text: str
    body: list[Any] = field(default_factory=list)


@dataclass(frozen=True)
class Block:
    """An `if` with its other branches, a loop, and so on."""

    branches: list[Branch]


def logical_line(text: str, at: int, stop: int) -> tuple[list[str], int]:
    """The statements from `at` to the end of a line that leaves no bracket open, and that end."""
    statements, pieces, brackets = [], list[str](), list[str]()
    after_value = spaced = False
    while at < stop and (token := _TOKEN.match(text, at, stop)):
        piece, listing = token[0], brackets[-1:] in (["["], ["{"])
        if token.lastgroup in ("blank", "comment"):
            at, spaced = token.end(), True
            continue
        if listing and spaced and after_value and _STARTS_A_VALUE.match(text, at):
            pieces.append(",")
            after_value = False
        at = token.end()
        if piece == "'" and (spaced or not after_value) and (string := _STRING.match(text, at - 1)):
            piece, at = '"{}"'.format(string[1].replace("''", "'").replace('"', '""')), string.end()
        if piece in ("(", "[", "{"):
            brackets.append(piece)
        elif piece in (")", "]", "}"):
            del brackets[-1:]
        if piece in ("\n", ";", ",") and not brackets:
            statements.append("".join(pieces).strip())
            pieces = []
            if piece == "\n":
                break
        else:
            pieces.append(";" if piece == "\n" and listing else " " * spaced + piece)
        after_value, spaced = token.lastgroup == "word" or piece[0] in ")]}'\"", False
    return [*filter(None, [*statements, "".join(pieces).strip()])], at


def nest(items: Iterable[Any]) -> list[Any]:
    """Gather `Code` into blocks; other items stay as they are. Open blocks end with the items."""
    top: list[Any] = []
    open_: list[Block] = []
    for item in _with_keywords_apart(items):
        body = open_[-1].branches[-1].body if open_ else top
        if not isinstance(item, Branch):
            body.append(item)
        elif item.word in _OPENS:
            if item.word == "function":  # the one before need not have an `end`
                open_, body = [], top
            open_.append(Block([item]))
            body.append(open_[-1])
            if len(open_) > MAX_NESTING:
                raise item.place.refusal(f"blocks nest more than {MAX_NESTING} deep")
        elif not open_:
            raise item.place.refusal(f"`{item.word}` belongs to no open block")
        elif item.word.startswith("end"):
            open_.pop()
        else:
            open_[-1].branches.append(item)
    return top


def _with_keywords_apart(items: Iterable[Any]) -> Iterator[Any]:
    for item in items:
        while isinstance(item, Code) and (found := _KEYWORD.match(item.text)):
            word, rest = found[1], found[2].strip()
            alone = word in ("else", "otherwise", "try")
            yield Branch(item.place, word, "" if alone else rest)
            item = Code(item.place, rest) if alone and rest else None
        if item is not None:
            yield item


def read_program(name: str, content: bytes) -> list[Any]:
    """The statements and blocks of a .m file."""
    text = "\n".join(line for _, line in lines_of(name, content))
    text = re.sub(r"(?ms)^[ \t]*%\{[ \t]*$.*?(^[ \t]*%\}[ \t]*$|\Z)", _blank_lines, text)
    codes, at, line = [], 0, 1
    while at < len(text):
        statements, end = logical_line(text, at, len(text))
        codes += [Code(Place(name, line), statement) for statement in statements]
        line, at = line + text.count("\n", at, end), end
    return nest(codes)


def _blank_lines(found: re.Match[str]) -> str:
    return "\n" * found[0].count("\n")
