"""Users' input files, held in memory so that they can travel to workers."""

import codecs
import hashlib
import io
import json
import posixpath
import re
import uuid
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from solvers.interface.errors import InputError

MAX_BYTES = 500_000_000
MAX_NESTING = 50  # far beyond any real file, and far below what overflows a later recursion
_CHUNK = 1 << 20  # characters
_NOT_WESTERN = re.compile(rb"[\x80-\xff]{3}|[\xc2\xc3][\x80-\xbf]")

_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
DYNARE_SUFFIXES = (".mod", ".dyn")


@dataclass(frozen=True)
class InputFile:
    """A file held in memory, which can stand in for the path of an input table.

    Parameters
    ----------
    name : str
        What messages call the file, such as "gdp.csv".
    content : bytes
        The file's bytes. Text may be in any encoding that Notepad or Excel writes.

    Examples
    --------
    >>> from solvers.files import InputFile
    >>> InputFile("gdp.csv", b"country,year,gdp\\nUSA,2000,10251").text().splitlines()
    ['country,year,gdp', 'USA,2000,10251']
    """

    name: str
    content: bytes

    @classmethod
    def read(cls, path: str | Path, folder: Path | None = None) -> "InputFile":
        """Read a file from disk, or raise `InputError` if it is unreadable or over 500 MB.

        Parameters
        ----------
        path : str or path
            The file. It also becomes the result's `name`.
        folder : pathlib.Path, optional
            What a relative path starts from; by default the working directory.

        Returns
        -------
        InputFile

        Examples
        --------
        >>> from pathlib import Path
        >>> from solvers.files import InputFile
        >>> _ = Path("rates.csv").write_text("year,rate")
        >>> InputFile.read("rates.csv").content
        b'year,rate'
        """
        place = (folder or Path()) / Path(path).expanduser()
        try:
            if (size := place.stat().st_size) > MAX_BYTES:
                raise InputError(
                    f"{place} has {size / 1e6:,.0f} MB; the limit is {MAX_BYTES / 1e6:,.0f} MB"
                )
            return cls(str(path), place.read_bytes())
        except OSError as error:
            raise InputError(f"cannot read {place}: {error.strerror}") from None

    @classmethod
    def of(cls, file: "FileLike") -> "InputFile":
        """Read the file at a path, or pass on one that has been read already."""
        return file if isinstance(file, InputFile) else cls.read(file)

    def __repr__(self) -> str:
        return f"InputFile({self.name!r})"

    @property
    def digest(self) -> str:
        """SHA-256 of the bytes."""
        return hashlib.sha256(self.content).hexdigest()

    def text(self) -> str:
        """Decode the text, from whichever encoding Notepad or Excel chose, with plain line ends."""
        return self.utf8().decode()

    def utf8(self) -> bytes:
        """Return the text as UTF-8 bytes, which for a large file take far less memory."""
        return self._recoded()[0]

    def _recoded(self) -> tuple[bytes, str]:
        if self.content.isascii() and b"\r" not in self.content and b"\0" not in self.content:
            return self.content, "ascii"
        for encoding in self._encodings():
            source = io.TextIOWrapper(io.BytesIO(self.content), encoding)
            target = io.BytesIO()
            try:
                while chunk := source.read(_CHUNK):
                    target.write(chunk.encode())
            except UnicodeError:
                continue
            if b"\0" not in (recoded := target.getvalue()):
                return recoded, encoding
        raise InputError(f"{self.name} is not text in a known encoding; save it as UTF-8")

    def exact_text(self) -> str:
        """Decode a file whose every word matters, and refuse it if its code page is in doubt.

        Western text seldom has three accented letters in a row; other scripts, misread, do.
        """
        text, encoding = self._recoded()
        if encoding == "cp1252" and _NOT_WESTERN.search(self.content):
            raise InputError(f"{self.name} is in a code page that cannot be told; save it as UTF-8")
        return text.decode()

    def parsed(self, parse: Callable[[str], Any]) -> Any:
        """Apply `parse` to the exact text, and refuse a result that is nested too deep."""
        text = self.exact_text()
        try:
            data = parse(text)
            if not _too_deep(data):
                return data
        except RecursionError:
            pass
        except ValueError as error:
            if type(error) is not ValueError:
                raise  # the parser's own, which the caller can explain
            raise InputError(f"{self.name} holds a number with too many digits") from None
        raise InputError(f"{self.name} is nested more than {MAX_NESTING} levels deep")

    def json(self) -> dict[str, Any]:
        """Parse the JSON object that the file holds."""
        try:
            data = self.parsed(json.loads)
        except json.JSONDecodeError as error:
            message = f"{self.name}, line {error.lineno}: not valid JSON ({error.msg})"
            raise InputError(message) from None
        if not isinstance(data, dict):
            raise InputError(f"{self.name} must hold one JSON object, in braces")
        return data

    def _encodings(self) -> tuple[str, ...]:
        for mark, encoding in _BYTE_ORDER_MARKS:
            if self.content.startswith(mark):
                return (encoding,)
        start = self.content[:64]
        if start.count(0) > len(start) // 4:  # UTF-16 without a mark
            return ("utf-16-be",) if start[0] == 0 else ("utf-16-le",)
        return ("utf-8-sig", "cp1252")


FileLike = InputFile | str | Path


def _too_deep(data: Any) -> bool:
    level: list[Any] = [[data]]
    for _ in range(MAX_NESTING + 1):
        members = (part.values() if isinstance(part, dict) else part for part in level)
        level = [item for items in members for item in items if isinstance(item, dict | list)]
    return bool(level)


class DynareFiles:
    """Reads files on demand. `inputs` has those read so far, by their paths from the study."""

    def __init__(self, model: InputFile, folder: Path) -> None:
        self._model_folder, self.name = posixpath.split(model.name.replace("\\", "/"))
        self._folder = folder
        self._token = uuid.uuid4()  # so that a copy on a worker equals the original
        self._cache: dict[str, InputFile | None] = {self.name: model}
        self.inputs = {model.name: model}

    def read(self, name: str) -> bytes | None:
        """Return the contents of a file beside the model, or None if there is none."""
        if name not in self._cache:
            path = posixpath.join(self._model_folder, name)
            self._cache[name] = file = self._from_disk(path)
            if file:
                self.inputs[path] = file
        file = self._cache[name]
        return file.content if file else None

    def _from_disk(self, path: str) -> InputFile | None:
        try:
            place = self._folder / Path(path).expanduser()
            if not place.exists() and place.parent.is_dir():  # the author's disk may ignore case
                name = place.name.lower()
                matches = [other for other in place.parent.iterdir() if other.name.lower() == name]
                if len(matches) == 1 and place.suffix != ".m":
                    place = matches[0]
            return InputFile(path, InputFile.read(place).content) if place.is_file() else None
        except (OSError, RuntimeError):
            return None

    def __hash__(self) -> int:
        return hash(self._token)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, DynareFiles) and other._token == self._token
