"""The summary: a row for each model, variant, size and test input, whatever became of it."""

import functools
import math
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import pandas as pd

from nlmm.io.storage import Store
from nlmm.study.plan import Plan
from nlmm.study.planning.grid import label

CASE = ["model", "method", "variant", "r_defl", "test"]
RESULT = [
    *("status", "message", "n", "order", "basis_rank"),
    *("rel_l1", "rel_l2", "rel_linf", "state_error", "error_estimate"),
    *("reduction_s", "simulation_s", "fom_s", "speedup", "fom_steps", "factorizations"),
    *("tolerance", "break_even_runs", "freq_rel_l2", "freq_rel_linf", "comparable_timing"),
    *("reduction_spread_s", "simulation_spread_s", "fom_spread_s", "compile_s", "estimate_s"),
    *("peak_memory_mb", "store"),
]
_WHOLE = ["n", "order", "basis_rank", "fom_steps", "factorizations", "peak_memory_mb"]
_OTHER = ["status", "message", "comparable_timing", "store"]


class Results:
    """A study's rows, and the stores behind them. Columns that start with _ are not written out."""

    def __init__(self, plan: Plan, folder: Path) -> None:
        self.plan, self.folder = plan, folder
        self.store = functools.cache(lambda job: Store(folder.parent / "store" / f"{job}.zarr"))
        grid_columns = list(
            dict.fromkeys(grid_column(key) for case in plan.cases for key in case["grid"])
        )
        self.columns = [*CASE, *RESULT, *grid_columns]
        hidden = ["_case", "_row", "_model_variant", "_method_variant"]
        rows = [row for index in range(len(plan.cases)) for row in self._rows(index)]
        table = pd.DataFrame(rows, columns=[*self.columns, *hidden], dtype=object)
        table = table.astype({name: float for name in RESULT if name not in _OTHER})
        self.table = table.astype(dict.fromkeys(_WHOLE, "Int64") | {"_case": int})
        self.metric = "rel_l1" if plan.data["reference"] else "error_estimate"
        self.table["_error"] = self.table[self.metric].where(self.table.status == "ok")
        # Where a row stands on the axis of orders, even if it failed before it had an order.
        asked = pd.to_numeric(self.table.r_defl, errors="coerce")
        self.table["_order"] = asked.fillna(self.table.order.astype(float))

    def _rows(self, index: int) -> Iterator[dict[str, Any]]:
        case = self.plan.cases[index]
        common = {key: case[key] for key in ("model", "method", "variant", "n")}
        common |= {f"_{key}": case[key] for key in ("model_variant", "method_variant")}
        for key, value in case["grid"].items():
            common[grid_column(key)] = value if isinstance(value, int | float) else label(value)
        attrs: dict[str, Any] = {"status": "skipped", "message": case.get("message")}
        if case["job"]:
            attrs = self.store(case["job"]).attrs
            common |= {"store": case["job"], "peak_memory_mb": attrs["machine"]["peak_memory_mb"]}
        stored: list[Any] = attrs.get("rows") or []
        for size in case["sizes"]:
            for name, key in case["tests"].items():
                wanted = (size | {"test": key}).items()
                found = next((i for i, row in enumerate(stored) if wanted <= row.items()), None)
                row = (
                    {k: attrs[k] for k in ("status", "message")} if found is None else stored[found]
                )
                yield (
                    common
                    | size
                    | row
                    | _gains(row)
                    | {"test": name, "_case": index, "_row": found}
                )

    def input_store(self, row: Any, role: str) -> Store | None:
        """The store that a row's job read: `basis`, `response`, or its test's `reference`."""
        case = self.plan.cases[row["_case"]]
        inputs = self.plan.jobs[case["job"]]["inputs"] if case["job"] else {}
        job = inputs.get(role) or inputs.get(f"{role}:{case['tests'][row['test']]}")
        return self.store(job) if job and self.store(job).attrs["status"] == "ok" else None

    def array(self, row: Any, name: str) -> Any:
        """A row's outputs `y` or frequency response `G`, if it has them."""
        store, key = self.store(row["store"]), f"{name}_{row['_row']}"
        return store[key] if key in store.names else None

    def count(self) -> str:
        statuses = self.table.status.tolist()
        parts = [f"{statuses.count(s)} {s}" for s in ("ok", "diverged", "failed", "skipped")]
        return f"{len(statuses)} rows: {', '.join(parts)}"


def grid_column(key: str) -> str:
    return f"grid.{key}" if key in (*CASE, *RESULT) or key.startswith("_") else key


def _gains(row: dict[str, Any]) -> dict[str, float]:
    if row["status"] != "ok" or "fom_s" not in row:
        return {}
    saved = row["fom_s"] - row["simulation_s"]
    runs = math.ceil(row["reduction_s"] / saved) if saved > 0 else math.inf
    return {"speedup": row["fom_s"] / row["simulation_s"], "break_even_runs": runs}
