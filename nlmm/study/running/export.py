"""Save a study's ROMs under readable names: `python -m nlmm.study.running.export PLAN FOLDER`."""

import csv
import sys
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from pathlib import Path

import threadpoolctl

from nlmm.errors import UnsupportedError, as_command, notify
from nlmm.io.storage import Store, replacing
from nlmm.linalg.choice import linear_solver
from nlmm.models.model import Model
from nlmm.reduction.info import rom_info
from nlmm.study.plan import read_plan
from nlmm.study.records import Case, Plan, RomTask, Row, SearchTask, Size
from nlmm.study.running.basis import BuiltBasis
from nlmm.study.running.job import Job, load_job
from nlmm.study.running.rom import Roms
from nlmm.study.running.search import Bases
from nlmm.study.running.timing import once
from nlmm.text import as_cell

_COLUMNS = ["file", "model", "method", "variant", "order"]
_COSTS = ("reduction_s", "fom_steps", "factorizations", "linear_solver")


@dataclass(frozen=True)
class _File:
    case: Case
    order: int
    suffix: str
    refusal: str = ""  # why it was not written

    @property
    def name(self) -> str:
        return self.case.exported_file(self.order, self.suffix)

    @property
    def cells(self) -> list[str]:
        names = (self.case.model, self.case.method, self.case.variant)
        return [self.name, *map(as_cell, names), str(self.order)]


def export(plan: Plan, folder: Path) -> None:
    """One file for each ROM and format. index.csv lists them, and left_out.csv those refused."""
    stores = folder.parent.parent / "store"
    with replacing(folder) as partial:
        partial.mkdir()
        files = [file for case in plan.cases for file in _export_case(plan, case, stores, partial)]
        written = [file.cells for file in files if not file.refusal]
        _write_table(partial / "index.csv", [_COLUMNS, *written])
        if refused := [[*file.cells, as_cell(file.refusal)] for file in files if file.refusal]:
            _write_table(partial / "left_out.csv", [[*_COLUMNS, "reason"], *refused])
            message = f"{len(refused)} file(s) were not exported: {folder}/left_out.csv says why"
            notify(message)


def _export_case(plan: Plan, case: Case, stores: Path, folder: Path) -> Iterator[_File]:
    if case.job is None or not case.export:
        return
    stored = Store(stores / f"{case.job}.zarr")
    by_order: dict[int, list[Row]] = {}  # two tolerances may lead to one order
    answers = stored.attrs.get("answers")  # of a search, which are all that it exports
    for row in (Row(**row) for row in stored.attrs.get("rows", [])):
        if row.order is not None and (answers is None or row.r_defl in answers):
            by_order.setdefault(row.order, []).append(row)
    if not by_order:
        return
    task = plan.jobs[case.job].task
    assert isinstance(task, RomTask | SearchTask)
    # With the job's own threads and solver, this rebuilds the very ROMs that were tested.
    with (
        threadpoolctl.threadpool_limits(stored.attrs["machine"]["threads"]),
        linear_solver(plan.models[case.model_key].linear_solver),
    ):
        job = load_job(plan, [case.job], stores, case.model_key)
        roms_for = _roms_by_size(job, replace(task, envelope=case.envelope))
        for order, rows in sorted(by_order.items()):
            if diverged := [row for row in rows if row.status == "diverged"]:
                reason = (
                    f"it diverged in {len(diverged)} of {len(rows)} rows: {diverged[0].message}"
                )
                yield from (_File(case, order, suffix, reason) for suffix in case.export)
                continue
            roms = roms_for(rows[0].size)
            reduced = roms.for_export(rows[0].size)
            reduced.rom.info |= rom_info(reduced, roms.basis, roms.training)
            reduced.rom.info |= {name: getattr(rows[0], name) for name in _COSTS}
            if errors := [row.envelope_error for row in rows if row.envelope_error is not None]:
                reduced.rom.info["envelope_error"] = max(errors)
            reduced.rom.info["method"] = case.method
            for suffix in case.export:
                yield _saved(reduced.rom, _File(case, order, suffix), folder)


def _roms_by_size(job: Job, task: RomTask | SearchTask) -> Callable[[Size], Roms]:
    if isinstance(task, SearchTask):
        bases = Bases(job, task.basis)
        return lambda size: Roms(job, task, bases.for_size(size), once)
    roms = Roms(job, task, BuiltBasis.read(job.read(task.basis)), once)
    return lambda _: roms


def _saved(rom: Model, file: _File, folder: Path) -> _File:
    try:
        rom.save(folder / file.name)
    except UnsupportedError as error:
        return _File(file.case, file.order, file.suffix, str(error))
    return file


def _write_table(path: Path, rows: list[list[str]]) -> None:
    with path.open("w", newline="", encoding="utf-8") as table:
        csv.writer(table).writerows(rows)


if __name__ == "__main__":
    with as_command():
        export(read_plan(Path(sys.argv[1])), Path(sys.argv[2]))
