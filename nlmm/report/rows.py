"""The summary: a row for each model, variant, size and test input, whatever became of it."""

import functools
import math
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from nlmm.io.storage import Store
from nlmm.report import variants
from nlmm.study.planning.grid import label
from nlmm.study.records import Case, Plan, PlannedModel, RomTask, Row, SearchTask

CASE = ["model", "method", "variant", "r_defl", "test"]
RESULT = [
    *("status", "message", "n", "order", "basis_rank"),
    *("rel_l1", "rel_l2", "rel_linf", "state_error", "error_estimate"),
    *("reduction_s", "simulation_s", "fom_s", "speedup", "fom_steps", "factorizations"),
    *("tolerance", "break_even_runs", "freq_rel_l2", "freq_rel_linf", "comparable_timing"),
    *("reduction_spread_s", "simulation_spread_s", "fom_spread_s", "compile_s", "estimate_s"),
    *("peak_memory_mb", "store"),
    *("rel_change", "change_estimate", "time_error", "repair", "linear_solver", "projection"),
    "envelope_error",
]
_WHOLE = ["n", "order", "basis_rank", "fom_steps", "factorizations", "peak_memory_mb"]
_OTHER = [
    "status",
    "message",
    "comparable_timing",
    "store",
    "repair",
    "linear_solver",
    "projection",
]
# Columns for the report alone. `_case` is the index in the plan, and `_row` that in the store.
# A search keeps the outputs only of the ROMs that it ends with.
_HIDDEN = [
    *("_case", "_row", "_run", "_entry", "_model_variant", "_method_variant"),
    *("_is_training", "_has_outputs"),
]


class Results:
    """A study's rows, and the stores behind them. Columns that start with _ are not written out.

    `_error` is what all rankings go by: the larger of rel_l1 and rel_change, or without a reference
    that of their estimates, or with an envelope `envelope_error`. It is NaN unless the row is ok.
    """

    def __init__(self, plan: Plan, folder: Path) -> None:
        self.plan, self.folder = plan, folder
        self.store = functools.cache(lambda job: Store(self.path(job)))
        self._grid_columns = list(
            dict.fromkeys(grid_column(key) for case in plan.cases for key in case.grid)
        )
        varied = dict.fromkeys(name for c in plan.cases for test in c.tests for name in test.values)
        self.columns = [*CASE, *RESULT, *self._grid_columns, *map(self.varied_column, varied)]
        self.grid_labels = variants.grid_labels(plan.cases)
        rows = [row for index in range(len(plan.cases)) for row in self._rows(index)]
        table = pd.DataFrame(rows, columns=[*self.columns, *_HIDDEN], dtype=object)
        table = table.astype({name: float for name in RESULT if name not in _OTHER})
        self.table = table.astype(dict.fromkeys(_WHOLE, "Int64") | {"_case": int})
        self.table = self.table.astype({"_is_training": bool, "_has_outputs": bool})
        errors = np.fmax(self.table.rel_l1, self.table.rel_change)
        estimates = np.fmax(self.table.error_estimate, self.table.change_estimate)
        has_reference = self.table["_case"].map(lambda index: plan.cases[index].reference)
        larger = self.table.envelope_error.fillna(errors.where(has_reference, estimates))
        self.table["_error"] = larger.where(self.table.status == "ok")
        # Where a row stands on the axis of orders, even if it failed before it had an order.
        asked = pd.to_numeric(self.table.r_defl, errors="coerce")
        self.table["_order"] = asked.fillna(self.table.order.astype(float))

    def _rows(self, index: int) -> Iterator[dict[str, Any]]:
        case = self.plan.cases[index]
        common: dict[str, Any] = {
            "model": case.model,
            "method": case.method,
            "variant": case.variant,
            "n": self.plan.models[case.model_key].n_states,
            "_model_variant": case.model_variant,
            "_method_variant": variants.method_variant(case, self.grid_labels[index]),
            "_case": index,
        }
        for key, value in case.grid.items():
            common[grid_column(key)] = value if isinstance(value, int | float) else label(value)
        attrs: dict[str, Any] = {"status": "skipped", "message": case.message}
        if case.job:
            attrs = self.store(case.job).attrs
            common["store"] = case.job
            common["compile_s"] = attrs["compile_s"]
            common["peak_memory_mb"] = attrs["machine"]["peak_memory_mb"]
        stored = [Row(**row) for row in attrs.get("rows", [])]
        places = {(row.size, row.test): place for place, row in enumerate(stored)}
        sizes = case.sizes
        if self.plan.levels:  # a search has rows for the orders that it tried
            sizes = list(dict.fromkeys(row.size for row in stored)) or sizes[:1]
        for size in sizes:
            for test in case.tests:
                place = places.get((size, test.run))
                if place is None:  # the whole job was skipped, or has failed
                    row = Row(
                        test.run, size.r_defl, size.tolerance, attrs["status"], attrs["message"]
                    )
                else:
                    row = stored[place]
                values = {self.varied_column(name): value for name, value in test.values.items()}
                names = {"test": test.name, "_run": test.run, "_row": place}
                names |= {"_entry": test.entry, "_is_training": test.is_training}
                names["_has_outputs"] = size.r_defl in attrs.get("answers", [size.r_defl])
                yield common | vars(row) | _gains(row) | values | names

    def path(self, job: str) -> Path:
        return self.folder.parent / "store" / f"{job}.zarr"

    def varied_column(self, name: str) -> str:
        """The column of a name that `vary` draws."""
        is_taken = name != grid_column(name) or name in self._grid_columns
        return f"vary.{name}" if is_taken else name

    def case(self, row: Any) -> Case:
        return self.plan.cases[row["_case"]]

    def model(self, row: Any) -> PlannedModel:
        return self.plan.models[self.case(row).model_key]

    def metric(self, rows: pd.DataFrame) -> str:
        """What `_error` is called for the rows of one model."""
        if rows.envelope_error.notna().any():
            return "error / full scale"
        return "error" if self.case(rows.iloc[0]).reference else "estimated error"

    def input_store(self, row: Any, role: str) -> Store | None:
        """The store that a row's job read: `basis`, `response`, or its test's `reference`."""
        case = self.case(row)
        task = self.plan.jobs[case.job].task if case.job else None
        if not isinstance(task, RomTask | SearchTask):
            return None
        reference = next(test.reference for test in task.tests if test.run == row["_run"])
        jobs = {"reference": reference}
        if isinstance(task, RomTask):
            jobs |= {"basis": task.basis, "response": task.response}
        job = jobs.get(role)
        return self.store(job) if job and self.store(job).attrs["status"] == "ok" else None

    def array(self, row: Any, name: str) -> Any:
        """A row's outputs `y`, response `G` or `state_difference`, if its store has them."""
        store, key = self.store(row["store"]), f"{name}_{row['_row']}"
        return store[key] if key in store.names else None

    def count(self) -> str:
        statuses = self.table.status.tolist()
        parts = [f"{statuses.count(s)} {s}" for s in ("ok", "diverged", "failed", "skipped")]
        return f"{len(statuses)} rows: {', '.join(parts)}"


def grid_column(key: str) -> str:
    return f"grid.{key}" if key in (*CASE, *RESULT) or key.startswith("_") else key


def _gains(row: Row) -> dict[str, float]:
    if row.status != "ok" or not (row.fom_s and row.simulation_s and row.reduction_s):
        return {}
    saved = row.fom_s - row.simulation_s
    runs = math.ceil(row.reduction_s / saved) if saved > 0 else math.inf
    return {"speedup": row.fom_s / row.simulation_s, "break_even_runs": runs}
