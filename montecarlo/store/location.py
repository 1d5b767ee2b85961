"""Where a store lives: a folder, or a prefix on S3. Either is files by key, replaced whole."""

import os
import shutil
import uuid
from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from solvers.interface.errors import InputError

PARTIAL = ".partial"  # ends the name of a file that is still being written


@dataclass(frozen=True)
class Location(ABC):
    """`address` is an absolute path or a URL. Trouble with the storage is an `OSError`."""

    address: str

    def __str__(self) -> str:
        return self.address

    def read(self, key: str) -> bytes | None:
        """A file's content, or None if there is no such file."""
        return self.read_many([key])[0]

    @abstractmethod
    def read_many(self, keys: Sequence[str]) -> list[bytes | None]:
        """Several files at once."""

    @abstractmethod
    def write(self, files: Mapping[str, bytes]) -> None:
        """Write files in no particular order; a reader never sees part of one."""

    @abstractmethod
    def entries(self, key: str = "") -> list[str]:
        """The names directly under `key`."""

    @abstractmethod
    def remove(self, key: str) -> None:
        """Delete a file, or all that lies under `key`."""


class Folder(Location):
    """A store on a file system."""

    @property
    def path(self) -> Path:
        """The folder."""
        return Path(self.address)

    def read_many(self, keys: Sequence[str]) -> list[bytes | None]:
        return [self._read(self.path / key) for key in keys]

    def write(self, files: Mapping[str, bytes]) -> None:
        for key, content in files.items():
            self._write(self.path / key, content)

    def entries(self, key: str = "") -> list[str]:
        path = self.path / key
        return sorted(entry.name for entry in path.iterdir()) if path.exists() else []

    def remove(self, key: str) -> None:
        if (path := self.path / key).is_dir():
            shutil.rmtree(path)
        else:
            path.unlink(missing_ok=True)

    def remove_partial_files(self) -> None:
        """Delete what killed writers left behind."""
        for path in self.path.rglob(f"*{PARTIAL}"):
            path.unlink(missing_ok=True)

    def _read(self, path: Path) -> bytes | None:
        try:
            return path.read_bytes()
        except (FileNotFoundError, NotADirectoryError, IsADirectoryError):
            return None

    def _write(self, path: Path, content: bytes) -> None:
        if not path.parent.is_dir() and self.path.is_dir():  # a deleted store stays deleted
            path.parent.mkdir(parents=True, exist_ok=True)
        partial = path.with_name(uuid.uuid4().hex + PARTIAL)
        try:
            partial.write_bytes(content)
            partial.replace(path)
        except BaseException:
            with suppress(OSError):
                partial.unlink()
            raise


class Bucket(Location):
    """A store on S3. Each process finds its own credentials and endpoint, as AWS's tools do."""

    def read_many(self, keys: Sequence[str]) -> list[bytes | None]:
        paths = [self._path(key) for key in keys]
        with self._files() as files:
            nowhere = [None] * len(paths)
            found = files.cat_ranges(paths, nowhere, nowhere, on_error="return")
            for item in found:
                if isinstance(item, Exception) and not isinstance(item, FileNotFoundError):
                    raise item
        return [item if isinstance(item, bytes) else None for item in found]

    def write(self, files: Mapping[str, bytes]) -> None:
        with self._files() as remote:
            remote.pipe({self._path(key): content for key, content in files.items()})

    def entries(self, key: str = "") -> list[str]:
        with self._files() as files, suppress(FileNotFoundError):
            return sorted(name.rstrip("/").rpartition("/")[2] for name in files.ls(self._path(key)))
        return []

    def remove(self, key: str) -> None:
        with self._files() as files, suppress(FileNotFoundError):
            files.rm(self._path(key), recursive=True)

    def _path(self, key: str) -> str:
        return f"{self.address}/{key}".rstrip("/")

    @contextmanager
    def _files(self) -> Iterator[Any]:
        from botocore.exceptions import BotoCoreError, ClientError
        from s3fs import S3FileSystem

        try:
            yield S3FileSystem(use_listings_cache=False)  # other processes write here too
        except (BotoCoreError, ClientError) as error:
            raise OSError(str(error)) from None


def locate(store: str | os.PathLike[str]) -> Location:
    """The location that a user's path or URL names."""
    text = os.fspath(store).removeprefix("file://")
    scheme, is_url, _ = text.partition("://")
    if not is_url:
        return Folder(str(Path(text).expanduser().resolve()))
    if scheme != "s3":
        raise InputError(f"{text}: a store is a folder, or a URL that starts with s3://")
    if find_spec("s3fs") is None:
        raise InputError("a store on S3 needs s3fs: install trade-montecarlo with its extra [s3]")
    return Bucket(text.rstrip("/"))
