"""Save a study's ROMs under readable names: `python -m nlmm.study.running.export PLAN FOLDER`."""

import csv
import re
import sys
from pathlib import Path

from nlmm.errors import as_command
from nlmm.io.storage import Store, replacing
from nlmm.study.plan import Plan
from nlmm.study.planning.hashing import digest
from nlmm.study.running.rom import Roms
from nlmm.study.running.runner import load_job
from nlmm.text import as_cell


def export(plan: Plan, folder: Path) -> None:
    """One file for each ROM and format, and index.csv, which says which is which."""
    stores = folder.parent.parent / "store"
    index, taken = [["file", "model", "method", "variant", "order"]], set()
    with replacing(folder) as partial:
        partial.mkdir()
        for case in filter(lambda case: case["job"], plan.cases):
            rows = Store(stores / f"{case['job']}.zarr").attrs.get("rows", [])
            orders = sorted({row["order"] for row in rows if "order" in row})
            if not orders:
                continue
            roms = Roms(load_job(plan, case["job"], stores))
            names = [case[key] for key in ("model", "method", "variant")]
            stem = re.sub(r"[^\w.=-]+", "_", "-".join(filter(None, names))).lstrip(".=-")[:60]
            stem += f"-{digest(names)[:6]}" * (stem.lower() in taken)
            taken.add(stem.lower())
            for order in orders:
                rom = roms.family.of_order(order).rom
                for suffix in plan.data["export"]:
                    rom.save(partial / (file := f"{stem}-r{order}.{suffix}"))
                    index.append([file, *map(as_cell, names), str(order)])
        with (partial / "index.csv").open("w", newline="", encoding="utf-8") as table:
            csv.writer(table).writerows(index)


if __name__ == "__main__":
    with as_command():
        export(Plan(Path(sys.argv[1])), Path(sys.argv[2]))
