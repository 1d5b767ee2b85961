"""Parsing a study file, with errors that give the place and the nearest valid spelling."""

import tomllib
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any, Literal, get_args, get_origin

from pydantic import BaseModel, ValidationError
from pydantic_core import ErrorDetails

from solvers.interface.errors import InputError, unknown
from sweeps.files import InputFile
from sweeps.schema.study_file import StudyFile

_KINDS = {
    "int_type": "a whole number",
    "float_type": "a number",
    "string_type": "text in quotes",
    "bool_type": "true or false",
    "list_type": "a list in [brackets]",
    "dict_type": "a table",
    "model_type": "a table, such as { key = value }",
}


@contextmanager
def at(place: str) -> Iterator[None]:
    """Put `place` in front of any `InputError` raised inside."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{place}: {error}") from None


def parse_toml(file: InputFile) -> dict[str, Any]:
    """Parse a TOML file, with hints for the mistakes that word processors and Windows invite."""
    try:
        return file.parsed(tomllib.loads)
    except tomllib.TOMLDecodeError as error:
        text = file.text()
        hint = ""
        if any(quote in text for quote in "\u201c\u201d\u2018\u2019"):
            hint = '; it has curly quotes, and TOML needs straight ones (")'
        elif "\\" in text:
            hint = "; write paths with forward slashes, or in 'single quotes'"
        raise InputError(f"{file.name} is not valid TOML: {error}{hint}") from None


def validate(content: Mapping[str, Any]) -> StudyFile:
    """Check a study's keys and their types, and report every mistake at once."""
    try:
        return StudyFile.model_validate(dict(content))
    except ValidationError as failure:
        # A misspelt key also counts as a missing one, and a value as wrong once for each of its
        # allowed kinds: report the most useful error for each place.
        errors = sorted(failure.errors(), key=lambda error: error["type"] != "extra_forbidden")
        messages: dict[str, str] = {}
        for error in errors:
            messages.setdefault(*_explain(error))
        lines = [f"{place}: {text}" if place else text for place, text in messages.items()]
        raise InputError("\n".join(lines)) from None


def _explain(error: ErrorDetails) -> tuple[str, str]:
    place, table, annotation = _locate(error["loc"])
    given = error["input"]
    match error["type"]:
        case "extra_forbidden":
            return place, unknown("key", error["loc"][-1], table.model_fields)
        case "missing":
            return place, "this key is required"
        case "literal_error":
            literals = [t for t in _union_members(annotation) if get_origin(t) is Literal]
            return place, unknown("value", given, [c for t in literals for c in get_args(t)])
        case "value_error":
            return place, str(error["ctx"]["error"])
        case "less_than_equal":
            return place, f"{given:,} is over the limit of {error['ctx']['le']:,}"
        case kind if kind in _KINDS:
            return place, f"must be {_KINDS[kind]}, not {given!r}"
    return place, f"{error['msg'].replace('Input should', 'must').lower()}, not {given!r}"


def _locate(location: tuple[int | str, ...]) -> tuple[str, type[BaseModel], Any]:
    """Return an error's place as the user wrote it, its table, and the value's expected type."""
    table: type[BaseModel] = StudyFile
    annotation: Any = StudyFile
    place = ""
    for key in location:
        parts = _union_members(annotation)
        tables = [p for p in parts if isinstance(p, type) and issubclass(p, BaseModel)]
        if tables:
            table = tables[0]
            field = table.model_fields.get(str(key))
            annotation = field.annotation if field else None
        elif len(parts) == 1 and get_origin(parts[0]) in (dict, list):
            annotation = get_args(parts[0])[-1]
        else:
            break  # what follows only names the members of a union
        place += f"[{key}]" if isinstance(key, int) else f".{key}"
    return place.lstrip("."), table, annotation


def _union_members(annotation: Any) -> list[Any]:
    """Return the types that an annotation allows, apart from None."""
    if get_origin(annotation) in (None, dict, list, Literal):
        return [annotation]
    return [part for part in get_args(annotation) if part is not type(None)]
