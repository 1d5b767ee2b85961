"""Where a store lives: in a folder or under a prefix on S3. Both hold whole files by key."""

import errno
import os
import re
import shutil
import sys
import time
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import cached_property
from importlib.util import find_spec
from pathlib import Path
from typing import Any, TypeVar

from solvers.interface.errors import InputError

PARTIAL = ".partial"  # ends the name of a file that is still being written

T = TypeVar("T")

_RETRY_DELAYS = (0.001, 0.01, 0.05, 0.2, 0.5, 1.0, 2.0)  # seconds before each further try
_MAX_PATH = 260  # on Windows
_CONFLICT_CODES = ("PreconditionFailed", "ConditionalRequestConflict", "NoSuchKey")


@dataclass(frozen=True)
class Location(ABC):
    """Storage at an absolute path or a URL. Its methods raise `OSError` if the storage fails."""

    address: str

    def __str__(self) -> str:
        return self.address

    def read(self, key: str) -> bytes | None:
        """Return a file's content, or None if there is no such file."""
        return self.read_many([key])[0]

    @abstractmethod
    def read_many(self, keys: Sequence[str]) -> list[bytes | None]:
        """Read several files at once, with None for each that is missing."""

    @abstractmethod
    def write(self, files: Mapping[str, bytes]) -> None:
        """Write files in no particular order; a reader never sees part of one."""

    @abstractmethod
    def entries(self, key: str = "") -> list[str]:
        """List the names directly under `key`."""

    @abstractmethod
    def sizes(self) -> dict[str, int]:
        """Return the size of every file by its key, without reading any."""

    @abstractmethod
    def remove(self, key: str) -> None:
        """Delete a file, or all that lies under `key`."""

    @abstractmethod
    def move(self, source: str, target: str) -> None:
        """Move a file, or all that lies under `source`. If it is cut short, it can be repeated."""

    def replace_if(self, key: str, expected: bytes | None, content: bytes) -> bool:
        """Write a file only if it holds `expected`, atomically if possible; say whether it did."""
        if unchanged := self.read(key) == expected:
            self.write({key: content})
        return unchanged

    def subfolder(self, key: str) -> "Location":
        """Return the location under `key`, creating it if need be."""
        return type(self)(f"{self.address}/{key}")

    @contextmanager
    def reporting_errors(self, action: str, kind: type[Exception] = InputError) -> Iterator[None]:
        """Turn an `OSError` into a message such as "cannot read LOCATION: the reason"."""
        try:
            yield
        except OSError as error:
            raise kind(f"cannot {action} {self}: {error.strerror or error}") from None


class Folder(Location):
    """A store on a file system."""

    @cached_property
    def path(self) -> Path:
        """The address, as a path."""
        return Path(self.address)

    def read_many(self, keys: Sequence[str]) -> list[bytes | None]:
        return [self._read(self.path / key) for key in keys]

    def write(self, files: Mapping[str, bytes]) -> None:
        for key, content in files.items():
            self._write(self.path / key, content)

    def entries(self, key: str = "") -> list[str]:
        path = self.path / key
        return sorted(entry.name for entry in path.iterdir()) if path.exists() else []

    def sizes(self) -> dict[str, int]:
        sizes = {}
        for folder, _, names in os.walk(self.path, followlinks=True):
            prefix = "".join(f"{part}/" for part in Path(folder).relative_to(self.path).parts)
            for name in names:
                with suppress(FileNotFoundError):  # a writer has just renamed it
                    sizes[prefix + name] = os.stat(f"{folder}/{name}").st_size  # noqa: PTH116
        return sizes

    def remove(self, key: str) -> None:
        path = self.path / key
        if path.is_dir():
            _retrying(shutil.rmtree, path)
        else:
            _retrying(path.unlink, True)

    def move(self, source: str, target: str) -> None:
        _retrying((self.path / source).replace, self.path / target)

    def subfolder(self, key: str) -> Location:
        (self.path / key).mkdir(exist_ok=True)
        return super().subfolder(key)

    def remove_partial_files(self) -> None:
        """Delete what killed writers left behind."""
        for path in self.path.rglob(f"*{PARTIAL}"):
            _retrying(path.unlink, True)

    def _read(self, path: Path) -> bytes | None:
        try:
            return _retrying(path.read_bytes)
        except (FileNotFoundError, NotADirectoryError, IsADirectoryError):
            return None

    def _write(self, path: Path, content: bytes) -> None:
        partial = path.with_name(os.urandom(8).hex() + PARTIAL)
        try:
            try:
                partial.write_bytes(content)
            except FileNotFoundError:
                self._make_parent(partial)
                partial.write_bytes(content)
            _retrying(partial.replace, path)
        except BaseException:
            with suppress(OSError):
                partial.unlink()
            raise

    def _make_parent(self, path: Path) -> None:
        if sys.platform == "win32" and len(str(path)) >= _MAX_PATH and path.parent.is_dir():
            problem = f"its files' paths pass the {_MAX_PATH} characters that Windows allows"
            raise OSError(errno.ENAMETOOLONG, f"{problem}; choose a shorter one with --out")
        if self.path.is_dir():  # a deleted store stays deleted
            path.parent.mkdir(parents=True, exist_ok=True)


def _retrying(action: Callable[..., T], *arguments: Any) -> T:
    """Call `action`, and retry while Windows denies a file that another program has open."""
    for delay in _RETRY_DELAYS:
        try:
            return action(*arguments)
        except PermissionError as error:
            if sys.platform != "win32" and not hasattr(error, "winerror"):
                raise
            time.sleep(delay)
    return action(*arguments)


class Bucket(Location):
    """A store on S3. Each process finds its own credentials and endpoint, as AWS's tools do."""

    def read_many(self, keys: Sequence[str]) -> list[bytes | None]:
        paths = [self._path(key) for key in keys]
        with self._file_system() as s3:
            limits = [None] * len(paths)
            replies = s3.cat_ranges(paths, limits, limits, on_error="return") if keys else []
            for item in replies:
                if isinstance(item, Exception) and not isinstance(item, FileNotFoundError):
                    raise item
        return [item if isinstance(item, bytes) else None for item in replies]

    def write(self, files: Mapping[str, bytes]) -> None:
        with self._file_system() as s3:
            s3.pipe({self._path(key): content for key, content in files.items()})

    def entries(self, key: str = "") -> list[str]:
        with self._file_system() as s3, suppress(FileNotFoundError):
            # A console's "create folder" button leaves an empty object that is named `folder/`.
            marker = self._path(key).removeprefix("s3://") + "/"
            paths = [path for path in s3.ls(self._path(key)) if path != marker]
            return sorted(path.rstrip("/").rpartition("/")[2] for path in paths)
        return []

    def sizes(self) -> dict[str, int]:
        prefix = self._path("").removeprefix("s3://") + "/"
        with self._file_system() as s3:
            files = s3.find(prefix, detail=True)
        return {path.removeprefix(prefix): info["size"] for path, info in files.items()}

    def remove(self, key: str) -> None:
        with self._file_system() as s3, suppress(FileNotFoundError):
            s3.rm(self._path(key), recursive=True)

    def move(self, source: str, target: str) -> None:
        with self._file_system() as s3:
            old, new = (self._path(key).removeprefix("s3://") for key in (source, target))
            paths = s3.find(old)
            s3.copy(paths, [new + path.removeprefix(old) for path in paths], on_error="raise")
            s3.rm(paths)

    def replace_if(self, key: str, expected: bytes | None, content: bytes) -> bool:
        with self._file_system() as s3:
            path = self._path(key)
            condition = {"IfNoneMatch": "*"}
            if expected is not None:
                with suppress(FileNotFoundError):
                    condition = {"IfMatch": s3.info(path)["ETag"]}
            if self.read(key) != expected:
                return False
            try:
                s3.pipe_file(path, content, **condition)
            except OSError as error:
                code = getattr(error.__cause__, "response", {}).get("Error", {}).get("Code")
                if code == "NotImplemented":  # some providers know no conditions
                    return super().replace_if(key, expected, content)
                if code in _CONFLICT_CODES or isinstance(error, FileExistsError):
                    return False
                raise
        return True

    def _path(self, key: str) -> str:
        return f"{self.address}/{key}".rstrip("/")

    @contextmanager
    def _file_system(self) -> Iterator[Any]:
        import aiohttp
        from botocore.exceptions import BotoCoreError, ClientError
        from s3fs import S3FileSystem

        try:
            # Other processes write here too. Reading in parts would first ask each file's size.
            yield S3FileSystem(use_listings_cache=False, max_concurrency=1)
        except (BotoCoreError, ClientError, aiohttp.ClientError) as error:
            raise OSError(str(error)) from None


def locate(store: str | os.PathLike[str]) -> Location:
    """Return the location that a user's path or URL names."""
    text = re.sub(r"^file://(/(?=[A-Za-z]:))?", "", os.fspath(store))  # file:///C:/ on Windows
    scheme, is_url, _ = text.partition("://")
    if not is_url:
        return Folder(str(Path(text).expanduser().resolve()))
    if scheme != "s3":
        raise InputError(f"{text}: a store is a folder, or a URL that starts with s3://")
    if find_spec("s3fs") is None:
        raise InputError("a store on S3 needs s3fs: install trade-montecarlo with its extra [s3]")
    return Bucket(text.rstrip("/"))
