"""Parsing MATLAB text into statements, nested blocks and functions."""

import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Any

from solvers.dynare.grammar import top_level
from solvers.dynare.source import MAX_NESTING, Files, Place, excerpt, lines_of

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
_BLOCK_COMMENT = re.compile(r"(?ms)^[ \t]*%\{[ \t]*$.*?(^[ \t]*%\}[ \t]*$|\Z)")
NAME = re.compile(r"[A-Za-z_]\w*")
_HEADER = re.compile(r"(?:(\[[^]]*\]|\w+)\s*=)?\s*(\w+)\s*(?:\((.*)\))?", re.DOTALL)
_OPENS = ("if", "for", "while", "switch", "try", "function")


@dataclass(frozen=True)
class Code:
    """A MATLAB statement or a block's entry, without comments and with strings in double quotes."""

    place: Place
    text: str


@dataclass
class Branch:
    """A keyword, the rest of its line, and the statements under it."""

    place: Place
    word: str
    text: str
    body: list[Any] = field(default_factory=list)


@dataclass(frozen=True)
class Block:
    """A compound statement: an `if` or `switch` with its branches, a loop, or a function."""

    branches: list[Branch]


def logical_line(text: str, position: int, stop: int) -> tuple[list[str], int]:
    """Read up to a line end outside brackets; return the statements and the next position."""
    statements = []
    pieces: list[str] = []
    brackets: list[str] = []
    after_value = spaced = False
    while position < stop and (token := _TOKEN.match(text, position, stop)):
        piece = token[0]
        in_matrix = brackets[-1:] in (["["], ["{"])
        if token.lastgroup in ("blank", "comment"):
            position = token.end()
            spaced = True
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
            piece = '"{}"'.format(string[1].replace("''", "'").replace('"', '""'))
            position = string.end()
        if piece in ("(", "[", "{"):
            brackets.append(piece)
        elif piece in (")", "]", "}"):
            del brackets[-1:]
        if piece in ("\n", ";", ",") and not brackets:
            statements.append("".join(pieces).strip())
            pieces = []
            if piece == "\n":
                break
        elif piece == "\n" and in_matrix:
            pieces.append(";")
        else:
            pieces.append(f" {piece}" if spaced else piece)
        after_value = token.lastgroup == "word" or piece[0] in ")]}'\""
        spaced = False
    return [*filter(None, [*statements, "".join(pieces).strip()])], position


def nest(items: Iterable[Any]) -> list[Any]:
    """Group statements into blocks, leaving other items as they are. The last `end` is optional."""
    top: list[Any] = []
    stack: list[Block] = []
    for item in _split_keywords(items):
        body = stack[-1].branches[-1].body if stack else top
        if not isinstance(item, Branch):
            body.append(item)
        elif item.word in _OPENS:
            if item.word == "function":  # the one before need not have an `end`
                stack = []
                body = top
            stack.append(Block([item]))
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
        while isinstance(item, Code) and (match := _KEYWORD.match(item.text)):
            word, rest = match[1], match[2].strip()
            alone = word in ("else", "otherwise", "try")
            yield Branch(item.place, word, "" if alone else rest)
            item = Code(item.place, rest) if alone and rest else None
        if item is not None:
            yield item


@lru_cache(maxsize=64)
def read_program(files: Files, name: str) -> list[Any] | None:
    """Parse the .m file of the script or function `name`; None if there is no such file."""
    file = f"{name}.m"
    if (content := files.read(file)) is None:
        return None
    text = "\n".join(line for _, line in lines_of(file, content))
    text = _BLOCK_COMMENT.sub(lambda comment: "\n" * comment[0].count("\n"), text)
    return nest([Code(Place(file, line), code) for line, code in _statements(text)])


@lru_cache(maxsize=4096)
def parse_string(place: Place, text: str) -> list[Any]:
    """Parse the argument of `eval`, all of whose statements are at `place`."""
    return nest([Code(place, code) for _, code in _statements(text)])


def _statements(text: str) -> Iterator[tuple[int, str]]:
    position, line = 0, 1
    while position < len(text):
        statements, end = logical_line(text, position, len(text))
        yield from ((line, statement) for statement in statements)
        line += text.count("\n", position, end)
        position = end


def split_assignment(text: str) -> tuple[str, str] | None:
    """The left and right sides of an assignment; None if `text` is not one."""
    for mark in top_level(text, "[<>~!=]=|="):
        if mark[0] == "=":
            return text[: mark.start()].strip(), text[mark.end() :]
    return None


def is_function(item: Any) -> bool:
    """Whether a parsed item is a function definition."""
    return isinstance(item, Block) and item.branches[0].word == "function"


def functions_in(items: Sequence[Any]) -> dict[str, Branch]:
    """A file's functions by name, the main one first."""
    return {signature(item.branches[0])[1]: item.branches[0] for item in items if is_function(item)}


def signature(head: Branch) -> tuple[list[str], str, list[str]]:
    """Parse a function's heading into its outputs, name and inputs."""
    if not (match := _HEADER.fullmatch(head.text)):
        raise head.place.error(f"{excerpt(head.text)} is no function's heading")
    return NAME.findall(match[1] or ""), match[2], re.findall(r"\w+|~", match[3] or "")
