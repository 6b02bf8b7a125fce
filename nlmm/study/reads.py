"""Which files users' code reads, so that an edit to any of them reruns what depends on it.

Python reports every file that it opens to an audit hook. Two compiled readers open theirs unseen,
and are wrapped here. Anything else must be named in `depends_on`.
"""

import contextlib
import functools
import hashlib
import importlib.util
import os
import site
import sys
import sysconfig
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from nlmm.cost import untimed
from nlmm.io.user_code import is_isolated
from nlmm.kernels.cache import cache_folder
from nlmm.study.plan import PLANS, STORE

_SYSTEM_FOLDERS = ("/proc", "/sys", "/dev", "/etc", "/usr/share", "/usr/lib")
# A store's record of a read starts with one of these, and goes on with the path from that folder.
_FROM_WORKDIR = "workdir:"
_FROM_STUDY = "study:"


def file_digest(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()[:16]


def digest_if_any(path: Path) -> str | None:
    """None stands for a file that is not there to be read."""
    try:
        return file_digest(path) if path.is_file() else None
    except OSError:
        return None


@dataclass
class Reads:
    """The user's files that a block has read or looked for, each with its digest at that time."""

    digests: dict[Path, str | None] = field(default_factory=dict)
    by_relative_name: set[Path] = field(default_factory=set)
    written: set[Path] = field(default_factory=set)  # the block's own work, and so no input
    workdir: Path = field(default_factory=Path.cwd)

    @property
    def found(self) -> dict[str, str]:
        return {str(path): known for path, known in sorted(self.digests.items()) if known}

    def as_record(self, study_folder: Path, planned: Mapping[str, str]) -> dict[str, str | None]:
        """All but the planned files, by paths that stay right when the whole folder is copied."""
        record = {}
        for path, known in self.digests.items():
            if str(path) in planned:
                continue
            if path in self.by_relative_name:
                record[_FROM_WORKDIR + os.path.relpath(path, self.workdir)] = known
            else:
                record[_FROM_STUDY + os.path.relpath(path, study_folder.resolve())] = known
        return record


def recorded_path(entry: str, study_folder: Path) -> Path:
    """The file that an entry of `Reads.as_record` stands for here."""
    if entry.startswith(_FROM_WORKDIR):
        return Path(entry.removeprefix(_FROM_WORKDIR))
    return study_folder / entry.removeprefix(_FROM_STUDY)


_recording: list[Reads] = []


@contextlib.contextmanager
def files_read() -> Iterator[Reads]:
    """Record the user's files that a block opens or imports."""
    _start_listening()
    modules_before = set(sys.modules)
    reads = Reads()
    _recording.append(reads)
    try:
        yield reads
    finally:
        _recording.pop()
        # A module from PYTHONPATH is imported once, so the next block would not be seen to read it.
        for name in set(sys.modules) - modules_before:
            file = getattr(sys.modules[name], "__dict__", {}).get("__file__")
            if file and Path(file).absolute() in reads.digests and not is_isolated(name):
                del sys.modules[name]


def _note(name: Any, is_written: bool = False) -> None:
    if not _recording or not isinstance(name, str | bytes | os.PathLike):
        return
    text = os.fsdecode(name)
    if "\0" in text or text.startswith("<"):  # <string> and its like are looked up for tracebacks
        return
    with contextlib.suppress(ValueError):
        text = importlib.util.source_from_cache(text)
    reads = _recording[-1]
    path = Path(text).absolute()  # a link stays one: it may later point to another file
    if path in reads.digests or path in reads.written or not _is_the_users(path, reads.workdir):
        return
    if is_written:
        reads.written.add(path)
        return
    reads.digests[path] = None  # before the digest, which opens the file too
    with untimed():
        reads.digests[path] = digest_if_any(path)
    if not Path(text).is_absolute():
        reads.by_relative_name.add(path)


def _is_the_users(path: Path, workdir: Path) -> bool:
    ours = (f"{workdir / STORE}{os.sep}", f"{workdir / PLANS}{os.sep}")
    place = os.path.normpath(path)  # a compiler may look up a source by a path that leads upwards
    return "__pycache__" not in path.parts and not place.startswith(_installed() + ours)


@functools.cache
def _installed() -> tuple[str, ...]:
    packages = (*site.getsitepackages(), site.getusersitepackages(), sysconfig.get_path("stdlib"))
    folders = (str(Path(__file__).parents[1]), cache_folder(), *packages, *_SYSTEM_FOLDERS)
    paths = [Path(folder) for folder in folders if folder]
    return tuple({f"{form}{os.sep}" for path in paths for form in (path, path.resolve())})


def _listen(event: str, arguments: tuple[Any, ...]) -> None:
    if event == "open":
        name, _, flags = arguments
        _note(name, is_written=bool(flags & (os.O_WRONLY | os.O_TRUNC | os.O_EXCL)))


@functools.cache
def _start_listening() -> None:
    import h5py
    import scipy.io

    _installed()
    sys.addaudithook(_listen)
    scipy.io.mmread = _noting_source(scipy.io.mmread)
    h5py.File.__init__ = _noting_hdf5(h5py.File.__init__)


def _noting_source(read: Callable[..., Any]) -> Callable[..., Any]:
    @functools.wraps(read)
    def noting(source: Any, *arguments: Any, **options: Any) -> Any:
        _note(source)
        return read(source, *arguments, **options)

    return noting


def _noting_hdf5(initialize: Callable[..., None]) -> Callable[..., None]:
    @functools.wraps(initialize)
    def noting(file: Any, name: Any, mode: str = "r", *arguments: Any, **options: Any) -> None:
        _note(name, is_written=mode in ("w", "w-", "x"))
        initialize(file, name, mode, *arguments, **options)

    return noting
