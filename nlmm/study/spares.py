"""Keeping the finished stores of a group of jobs when another job of that group fails.

Snakemake then deletes the outputs of the whole group. So each job links its store's files into a
folder of spares, which takes no space. A retry takes the store from there, and when Snakemake
ends, the stores that are still missing are put back. This imports nothing heavy.
"""

import atexit
import contextlib
import os
import shutil
from pathlib import Path

from nlmm.study.plan import STORE

VARIABLE = "NLMM_SPARES"  # holds the folder, which belongs to one call of Snakemake
FOLDER = Path(STORE, ".spares")


def begin() -> None:
    """In Snakemake's main process."""
    folder = FOLDER / os.urandom(8).hex()
    os.environ[VARIABLE] = folder.as_posix()  # relative, so no name of the user's gets in a script
    atexit.register(put_back, folder.absolute())


def put_back(folder: Path) -> None:
    for spare in folder.glob("*/*.zarr"):
        store = folder.parent.parent / spare.relative_to(folder)
        if not store.exists():
            _move(spare, store)
    shutil.rmtree(folder, ignore_errors=True)
    with contextlib.suppress(OSError):
        folder.parent.rmdir()


def _spare_of(store: Path) -> Path | None:
    folder = os.environ.get(VARIABLE)
    return Path(folder, store.parent.name, store.name) if folder else None


def keep(store: Path) -> None:
    if (spare := _spare_of(store)) is None:
        return
    partial = spare.with_suffix(f".{os.getpid()}")
    with contextlib.suppress(OSError):  # without a spare, the job is merely run again
        shutil.copytree(store, partial, copy_function=_link_or_copy)
        partial.rename(spare)


def take(store: Path) -> bool:
    """Put back what an earlier attempt had finished. Returns whether there was such a store."""
    spare = _spare_of(store)
    if spare is None or not spare.exists() or store.exists():
        return False
    _move(spare, store)
    keep(store)
    return True


def _move(spare: Path, store: Path) -> None:
    store.parent.mkdir(exist_ok=True)  # Snakemake removes a folder that it has emptied
    spare.rename(store)


def _link_or_copy(source: str, target: str) -> None:
    try:
        os.link(source, target)
    except OSError:
        shutil.copy(source, target)
