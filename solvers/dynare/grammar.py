"""Parsers of Dynare, MATLAB and macro expressions. A syntax tree is a tuple (kind, *children)."""

import re
from collections.abc import Iterator
from functools import cache, lru_cache
from itertools import accumulate, pairwise
from typing import Any

from lark import Lark, LarkError, Token, Transformer, UnexpectedInput, v_args

from solvers.dynare.source import MAX_NESTING, excerpt

Tree = tuple[Any, ...]

_COMMON = r"""
?expression: either
?either: both (OR both)*
?both: comparison (AND comparison)*
?range: sum (":" sum)*
?sum: product (SIGN product)*
?product: signed (TIMES signed)*
?signed: power | (SIGN | NOT) signed -> unary
?power: postfix (POWER exponent)*
?exponent: postfix | SIGN exponent -> unary
SIGN: "+" | "-"
NAME: /[A-Za-z_][A-Za-z0-9_]*/
NUMBER: /(\d+(\.(?![*\/^])\d*)?|\.\d+)([eEdD][-+]?\d+)?/
%ignore /\s+/
"""
# Dynare's expressions are a subset of MATLAB's. The scanner has put all strings in double quotes.
_MATLAB = r"""
assignment: expression ["=" expression]
%extend expression: "@" "(" names ")" expression -> anonymous | "@" NAME -> handle
names: (NAME ("," NAME)*)?
?comparison: range (COMPARES range)*
?postfix: atom
    | postfix "(" arguments ")" -> call
    | postfix "{" arguments "}" -> content
    | postfix "." NAME -> field
    | postfix "." "(" expression ")" -> named_field
    | postfix ("'" | ".'") -> transpose
?atom: NUMBER -> number
    | NAME -> name
    | STRING -> string
    | "(" expression ")" -> group
    | "[" row (";" row)* "]" -> matrix
    | "{" row (";" row)* "}" -> cell
arguments: (argument ("," argument)*)?
?argument: expression | ":" -> colon
row: (expression ("," expression)* ","?)?
OR: "||" | "|"
AND: "&&" | "&"
NOT: /[!~](?!=)/
COMPARES: "==" | "!=" | "~=" | "<=" | ">=" | "<" | ">"
TIMES: ".*" | "./" | "*" | "/" | "\\"
POWER: ".^" | "^"
STRING: /"([^"]|"")*"/
"""
_MACRO = r"""
loop: postfix "in" range ["when" expression]
?comparison: member (COMPARES member)*
?member: set | set "in" set -> member
?set: range (SETS range)*
?postfix: atom | postfix "[" arguments "]" -> content
?atom: NUMBER -> number
    | NAME -> name
    | STRING -> string
    | NAME "(" arguments ")" -> function
    | "(" expression ")" -> group
    | "(" expression "," arguments ")" -> tuple
    | CAST postfix -> cast
    | "[" arguments "]" -> array
    | "[" expression "when" expression "]" -> filtered
    | "[" expression "for" loop "]" -> comprehension
arguments: (expression ("," expression)*)?
CAST.2: /\(\s*(bool|real|string|tuple|array)\s*\)/
OR: "||"
AND: "&&"
SETS: /\|(?!\|)|&(?!&)/
NOT: /!(?!=)/
COMPARES: "==" | "!=" | "<=" | ">=" | "<" | ">"
TIMES: "*" | "/"
POWER: "^"
STRING: /"[^"]*"/
"""
_CHAINS = {"either", "both", "comparison", "set", "sum", "product", "power"}


class ParseError(Exception):
    """A syntax error in an expression; the message says where parsing stopped."""


@v_args(inline=True)
class _TreeBuilder(Transformer[Token, Tree]):
    """Operators of equal precedence form one "chain" node, so a long sum makes no deep tree."""

    def __default__(self, kind: str, children: list[Any], _: Any) -> Any:
        if kind.startswith("_"):  # Lark's own helper rules
            return super().__default__(kind, children, _)
        parts = [str(child) if isinstance(child, Token) else child for child in children]
        if kind in _CHAINS:
            return "chain", parts[0], tuple(zip(parts[1::2], parts[2::2], strict=True))
        return tuple(parts) if kind in ("arguments", "row", "names") else (str(kind), *parts)

    def number(self, text: str) -> Tree:
        return "number", float(text.lower().replace("d", "e"))

    def string(self, text: str) -> Tree:
        return "string", text[1:-1].replace('""', '"')


@cache
def _parser(macro: bool) -> Lark:
    starts = ["expression", "loop" if macro else "assignment"]
    grammar = _COMMON + (_MACRO if macro else _MATLAB)
    return Lark(grammar, parser="lalr", start=starts, transformer=_TreeBuilder())


@lru_cache(maxsize=4096)
def parse(text: str, start: str = "expression", *, macro: bool = False) -> Tree:
    """Parse an "expression", an "assignment" (whose right side may be None) or a macro "loop"."""
    depths = accumulate(1 if bracket in "([{" else -1 for bracket in re.findall(r"[][(){}]", text))
    if max(depths, default=0) > MAX_NESTING or re.search(rf"(?:[-+!~]\s*){{{MAX_NESTING}}}", text):
        raise ParseError(f"it is nested more than {MAX_NESTING} deep")
    try:
        return _parser(macro).parse(text, start)  # type: ignore[return-value]
    except LarkError as error:
        stop = error.pos_in_stream if isinstance(error, UnexpectedInput) else 0
        ended = getattr(getattr(error, "token", None), "type", "") == "$END"
        problem = "ends too soon" if ended else f"cannot go on with {excerpt(text[stop or 0 :])}"
        raise ParseError(f"{excerpt(text)} {problem}") from None


def top_level(text: str, pattern: str) -> Iterator[re.Match[str]]:
    """Yield the matches of `pattern` outside brackets and double quotes, or that close the last."""
    depth = 0
    for mark in re.finditer(rf'({pattern})|"[^"]*"|[][(){{}}]', text):
        depth += (mark[0] in "([{") - (mark[0] in ")]}")
        if mark[1] and not depth:
            yield mark


def split_top_level(text: str, separators: str = ",") -> list[str]:
    """Split at the separators that stand outside brackets and double quotes."""
    cuts = [-1, *(mark.start() for mark in top_level(text, f"[{separators}]")), len(text)]
    return [text[first + 1 : last].strip() for first, last in pairwise(cuts)]
