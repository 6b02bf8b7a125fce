"""Finding the stores that are no longer needed."""

from pathlib import Path

from nlmm.errors import InputError
from nlmm.io.storage import PARTIAL
from nlmm.study.plan import STORE
from nlmm.study.planning.planner import Planner


def unused(studies: list[Path], folder: Path) -> list[Path]:
    """Stores that none of the studies plans, and the halves that a crash has left."""
    if any((folder / ".snakemake" / "locks").glob("*")):
        raise InputError("snakemake is running here, or has crashed (then run `nlmm resume` first)")
    used = {job for study in studies for job in Planner(study, {}).plan().jobs}
    return [
        path
        for path in sorted((folder / STORE).glob("*/*"))
        if path.suffix in (".zarr", PARTIAL) and path.is_dir() and not path.is_symlink()
        if f"{path.parent.name}/{path.stem}" not in used
    ]


def size_mb(store: Path) -> float:
    return sum(file.stat().st_size for file in store.rglob("*") if file.is_file()) / 1e6
