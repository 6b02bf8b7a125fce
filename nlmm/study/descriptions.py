"""What a store says of itself. When outputs are renamed it stays, and takes the new names."""

from dataclasses import asdict
from pathlib import Path
from typing import Any

from nlmm.errors import notify
from nlmm.io.storage import StoreError, read_attributes, update_attributes
from nlmm.study.records import Plan, PlannedJob

_NAMES = ("output_names", "field_names")


def description(plan: Plan, planned: PlannedJob) -> dict[str, Any]:
    return {
        "model": asdict(plan.models[planned.model]),
        "options": asdict(planned.task),
        "runs": {name: asdict(plan.runs[name]) for name in planned.runs},
        "inputs": planned.inputs,
    }


def rename_in_stores(plan: Plan, stores: Path) -> None:
    """No result depends on this, so a store that cannot be written stops nothing."""
    for name, planned in plan.jobs.items():
        path, model = stores / f"{name}.zarr", plan.models[planned.model]
        stored = read_attributes(path).get("model")
        if stored and any(stored[key] != getattr(model, key) for key in _NAMES):
            try:
                update_attributes(path, description(plan, planned))
            except StoreError as error:
                notify(f"a store keeps the former names of its model's outputs: {error}")
