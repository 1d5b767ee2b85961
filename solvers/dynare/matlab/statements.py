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
class MatlabStatement:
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
class MatlabBlock:
    """An `if` with its other branches, a loop, and so on."""

    branches: list[Branch]


def logical_line(text: str, position: int, stop: int) -> tuple[list[str], int]:
    """The statements from `position` to the end of a line that leaves no bracket open, and that end."""
    statements, pieces, brackets = [], list[str](), list[str]()
    after_value = spaced = False
    while position < stop and (token := _TOKEN.match(text, position, stop)):
        piece, in_matrix = token[0], brackets[-1:] in (["["], ["{"])
        if token.lastgroup in ("blank", "comment"):
            position, spaced = token.end(), True
            continue
        if in_matrix and spaced and after_value and _STARTS_A_VALUE.match(text, position):
            pieces.append(",")
            after_value = False
        position = token.end()
        if (
            piece == "'"
            and (spaced or not after_value)
            and (string := _STRING.match(text, position - 1))
        ):
            piece, position = (
                '"{}"'.format(string[1].replace("''", "'").replace('"', '""')),
                string.end(),
            )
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
            pieces.append(";" if piece == "\n" and in_matrix else " " * spaced + piece)
        after_value, spaced = token.lastgroup == "word" or piece[0] in ")]}'\"", False
    return [*filter(None, [*statements, "".join(pieces).strip()])], position


def nest(items: Iterable[Any]) -> list[Any]:
    """Gather `MatlabStatement` into blocks; other items stay as they are. Open blocks end with the items."""
    top: list[Any] = []
    stack: list[MatlabBlock] = []
    for item in _split_keywords(items):
        body = stack[-1].branches[-1].body if stack else top
        if not isinstance(item, Branch):
            body.append(item)
        elif item.word in _OPENS:
            if item.word == "function":  # the one before need not have an `end`
                stack, body = [], top
            stack.append(MatlabBlock([item]))
            body.append(stack[-1])
            if len(stack) > MAX_NESTING:
                raise item.place.error(f"blocks nest more than {MAX_NESTING} deep")
        elif not stack:
            raise item.place.error(f"`{item.word}` belongs to no open block")
        elif item.word.startswith("end"):
            stack.pop()
        else:
            stack[-1].branches.append(item)
    return top


def _split_keywords(items: Iterable[Any]) -> Iterator[Any]:
    for item in items:
        while isinstance(item, MatlabStatement) and (match := _KEYWORD.match(item.text)):
            word, rest = match[1], match[2].strip()
            alone = word in ("else", "otherwise", "try")
            yield Branch(item.place, word, "" if alone else rest)
            item = MatlabStatement(item.place, rest) if alone and rest else None
        if item is not None:
            yield item


def parse_program(name: str, content: bytes) -> list[Any]:
    """The statements and blocks of a .m file."""
    text = "\n".join(line for _, line in lines_of(name, content))
    text = re.sub(r"(?ms)^[ \t]*%\{[ \t]*$.*?(^[ \t]*%\}[ \t]*$|\Z)", _blank_lines, text)
    codes, position, line = [], 0, 1
    while position < len(text):
        statements, end = logical_line(text, position, len(text))
        codes += [MatlabStatement(Place(name, line), statement) for statement in statements]
        line, position = line + text.count("\n", position, end), end
    return nest(codes)


def _blank_lines(match: re.Match[str]) -> str:
    return "\n" * match[0].count("\n")
