"""`nlmm clean`: list or delete the stores that are no longer needed."""

import contextlib
import shutil
from pathlib import Path

from nlmm.errors import InputError
from nlmm.io.storage import PARTIAL
from nlmm.study import spares
from nlmm.study.plan import STORE
from nlmm.study.planning.planner import Planner


def clean(studies: list[Path], folder: Path, delete: bool) -> None:
    stores = unused(studies, folder)
    sizes = [_size_mb(store) for store in stores]
    for store, size in zip(stores, sizes, strict=True):
        print(f"{size:10.1f} MB  {store}")
        if delete:
            shutil.rmtree(store)
            log = folder / STORE / "logs" / store.parent.name / f"{store.stem}.log"
            log.unlink(missing_ok=True)
    advice = "deleted" if delete else "add --delete to delete them"
    if not stores:
        advice = "nothing to do"
    total = f"{len(stores)} store(s), {sum(sizes):.1f} MB"
    print(f"{total}, that none of these studies uses: {advice}.")


def unused(studies: list[Path], folder: Path) -> list[Path]:
    """Stores that none of the studies plans, and what a crash has left behind."""
    if not folder.is_dir():
        raise InputError(f"{folder}: no such folder")
    if any((folder / ".snakemake" / "locks").glob("*")):
        raise InputError("snakemake is running here, or has crashed (then run `nlmm resume` first)")
    paths = [study.absolute() for study in studies]
    with contextlib.chdir(folder):  # as Snakemake does, before it has a study planned
        used = {job for path in paths for job in Planner(path, {}).plan().jobs}
    return [
        path
        for path in sorted((folder / STORE).glob("*/*"))
        if path.is_dir() and not path.is_symlink()
        if path.suffix in (".zarr", PARTIAL) or path.parent == folder / spares.FOLDER
        if f"{path.parent.name}/{path.stem}" not in used
    ]


def _size_mb(store: Path) -> float:
    return sum(file.stat().st_size for file in store.rglob("*") if file.is_file()) / 1e6
