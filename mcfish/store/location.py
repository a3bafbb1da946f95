"""Where a store is, on a file system or at an fsspec URL, and the files inside it."""

import errno
import functools
import os
import re
import sys
import tempfile
import time
import uuid
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any, BinaryIO, ParamSpec, Self, TypeVar
from urllib.parse import unquote

import fsspec

from mcfish.errors import InputError

RUN_FOLDER = "run"
"""The state of a run: a Zarr group of its own, as readers warn of stray files beside the arrays."""
PARTIAL = ".partial"
_OWN_PARTIAL = re.compile(r"(.+)\.[0-9a-f]{32}\.partial")
_OF_A_RUN = re.compile(
    r"claim\.json|zarr\.json|cancel|first-[0-9a-f]{32}|writer-[0-9a-f]{16}\.json"
)
_URL = re.compile(r"([a-zA-Z][\w+.-]+)://")

PAUSES = tuple(0.01 * 2**attempt for attempt in range(9))
"""The seconds between tries at a file, five in all."""
# What a shared file system says while a server restarts, or when another host has replaced a file.
_PASSING = (errno.ESTALE, errno.EIO, errno.EAGAIN, errno.EBUSY, errno.ETIMEDOUT)

_Arguments = ParamSpec("_Arguments")
_Result = TypeVar("_Result")


def retried(action: Callable[_Arguments, _Result]) -> Callable[_Arguments, _Result]:
    """Try again, after a pause, when the file system's error is one that passes."""

    @functools.wraps(action)
    def with_retries(*arguments: _Arguments.args, **options: _Arguments.kwargs) -> _Result:
        for pause in PAUSES:
            try:
                return action(*arguments, **options)
            except OSError as error:
                # Windows will not replace a file that is being read, nor open one being replaced.
                in_use = sys.platform == "win32" and isinstance(error, PermissionError)
                if not (in_use or error.errno in _PASSING):
                    raise
            time.sleep(pause)
        return action(*arguments, **options)

    return with_retries


@dataclass(frozen=True)
class Location:
    """It holds no credentials: each process finds its own, so none travel or reach a log."""

    url: str
    """An absolute path or a URL, which means the same to every worker."""
    name: str
    """What the user called it."""

    @classmethod
    def of(cls, given: "str | os.PathLike[str] | Location") -> Self:
        if isinstance(given, cls):
            return given
        if not isinstance(given, str | os.PathLike) or not os.fspath(given) or "\0" in str(given):
            raise InputError(f"a store is a path or a URL, not {given!r}")
        text = os.fspath(given)
        if text.startswith("file://"):
            text = _path_in_url(text)
        if not _URL.search(text):
            return cls(os.path.abspath(os.path.expanduser(text)), text)  # noqa: PTH100, PTH111
        if re.search(r"://[^/]*:.*@|\?", text):
            raise InputError(
                "the store's URL seems to hold credentials; give them in the environment of the "
                "client and of each worker, such as AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY"
            )
        return cls(text.rstrip("/"), text)

    def __str__(self) -> str:
        return self.name

    @property
    def is_local(self) -> bool:
        return not _URL.search(self.url)

    @property
    def nearest_folder(self) -> Path:
        """Of a local store: itself, or the closest above it that exists."""
        path = Path(self.url)
        return next((each for each in (path, *path.parents) if each.is_dir()), path)

    def ignores_case(self) -> bool:
        """Whether `Year` and `year` are one name here, as is usual on Windows and macOS."""
        if not self.is_local:
            return False
        try:
            with tempfile.NamedTemporaryFile(suffix=PARTIAL, dir=self.nearest_folder) as probe:
                return Path(probe.name).with_suffix(PARTIAL.upper()).exists()
        except OSError:
            return sys.platform in ("win32", "darwin")

    @retried
    def read(self, key: str) -> bytes | None:
        try:
            if self.is_local:
                return Path(self.url, key).read_bytes()
            system, root = _file_system(self.url)
            return bytes(system.cat_file(f"{root}/{key}"))
        except (FileNotFoundError, NotADirectoryError):
            return None

    @retried
    def write(
        self, key: str, content: bytes, *, only_if_new: bool = False, flush: bool = False
    ) -> None:
        """A reader sees all of the old file or all of the new. May raise `FileExistsError`.

        With `flush` the content is on the disk before it has its name, as an upload always is.
        """
        if not self.is_local:
            system, root = _file_system(self.url)
            system.pipe_file(f"{root}/{key}", content, **{"mode": "create"} if only_if_new else {})
            return
        path = Path(self.url, key)
        partial = path.with_name(f"{path.name}.{uuid.uuid4().hex}{PARTIAL}")
        path.parent.mkdir(parents=True, exist_ok=True)
        try:
            with partial.open("wb") as file:
                file.write(content)
                if flush:
                    _flush(file)
            if only_if_new:
                _link(partial, path)
            else:
                partial.replace(path)
        finally:
            partial.unlink(missing_ok=True)

    def flush(self, key: str) -> None:
        """Wait until a file is on the disk."""

        @retried
        def failure_of_the_disk() -> OSError | None:
            with Path(self.url, key).open("r+b", buffering=0) as file:  # Windows needs the plus
                try:
                    _flush(file)
                except OSError as error:
                    if error.errno != errno.ESTALE:
                        return error
            return None

        # A failed flush drops the data, and a second one would then report success.
        if self.is_local and (error := failure_of_the_disk()):
            raise error

    @retried
    def remove(self, key: str) -> None:
        with suppress(FileNotFoundError):
            if self.is_local:
                Path(self.url, key).unlink()
            else:
                system, root = _file_system(self.url)
                system.rm_file(f"{root}/{key}")

    @retried
    def entries(self, folder: str = "") -> list[str]:
        """The names in a folder, by default the top of the store."""
        try:
            if self.is_local:  # fsspec would also ask for the size of each
                return os.listdir(Path(self.url, folder))  # noqa: PTH208
            system, root = _file_system(self.url)
            paths = system.ls(f"{root}/{folder}".removesuffix("/") or "/", detail=False)
        except (FileNotFoundError, NotADirectoryError):
            return []
        return [path.rsplit("/", 1)[-1] for path in paths]

    @retried
    def files(self, folder: str) -> list[str]:
        """The keys of all files under a folder."""
        system, root = _file_system(self.url)
        return [path[len(root) + 1 :] for path in system.find(f"{root}/{folder}")]

    @retried
    def sizes(self) -> dict[str, int]:
        """Of all files, by key."""
        system, root = _file_system(self.url)
        found = system.find(root, detail=True)
        return {path[len(root) + 1 :]: each["size"] for path, each in found.items()}

    def remove_partial_files(self) -> None:
        """Clear up after writers that were killed. Object stores never show such files."""
        if self.is_local:
            for folder, _, names in os.walk(self.url):
                if Path(folder) != Path(self.url, RUN_FOLDER):
                    for name in filter(is_own_partial, names):
                        Path(folder, name).unlink(missing_ok=True)

    def remove_run_folder(self) -> None:
        """Anything that a user has put there stays."""
        # The claim goes last, or another run could start while its files were being removed.
        for name in sorted(self.entries(RUN_FOLDER), key=lambda name: name == "claim.json"):
            if is_of_a_run(name):
                self.remove(f"{RUN_FOLDER}/{name}")
        if self.is_local:
            with suppress(OSError):
                Path(self.url, RUN_FOLDER).rmdir()


def _path_in_url(url: str) -> str:
    path = re.sub(r"^file://(localhost(?=/))?", "", url)
    if sys.platform == "win32":
        if drive := re.fullmatch(r"/?([a-zA-Z]:.*)", path):
            path = drive[1]
        elif not path.startswith("/"):
            path = f"//{path}"  # a server's share
    # A store that is really called `a%20b` is still found.
    return path if os.path.lexists(path) else unquote(path)


def is_own_partial(name: str) -> bool:
    return bool(_OWN_PARTIAL.fullmatch(name))


def is_of_a_run(name: str) -> bool:
    """Whether mcfish gives this name to a file in the run's folder."""
    partial = _OWN_PARTIAL.fullmatch(name)
    return bool(_OF_A_RUN.fullmatch(partial[1] if partial else name))


def _flush(file: BinaryIO) -> None:
    file.flush()
    try:
        os.fsync(file.fileno())
    except OSError as error:
        if error.errno not in (errno.EINVAL, errno.ENOTSUP, errno.ENOSYS):  # some shares cannot
            raise


def _link(source: Path, target: Path) -> None:
    try:
        os.link(source, target)
    except FileExistsError:
        raise
    except OSError:  # FAT and some network shares have no hard links
        with target.open("xb") as file:
            file.write(source.read_bytes())


@functools.lru_cache(maxsize=32)
def _file_system(url: str) -> tuple[Any, str]:
    found = _URL.search(url)
    if not found:
        return fsspec.filesystem("file"), Path(url).as_posix()
    try:
        # Other machines write to the store, so a remembered listing would be wrong.
        system, root = fsspec.url_to_fs(url, use_listings_cache=False, skip_instance_cache=True)
    except (ImportError, ValueError) as error:
        missing = isinstance(error, ImportError) and found[1] == "s3"
        cause = "this URL needs s3fs: pip install 'mcfish[s3]'" if missing else error
        raise InputError(f"{url}: {cause}") from None
    return system, root
