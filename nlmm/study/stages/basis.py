"""Compute a basis and store it whole. `r_defl` and `rom` come later, and recompute nothing here."""

from dataclasses import asdict

import numpy as np

from nlmm import methods
from nlmm.reduction import build_basis
from nlmm.roms.interface import Basis, Snapshots
from nlmm.storage import Store, Writer
from nlmm.study.stages._job import Job, StoredStates
from nlmm.study.timing import Timing, timed

_ARRAYS = {
    "V": ("state", "vector"),
    "W": ("state", "vector"),
    "singular_values": ("column",),
    "samples": ("sample", "vector"),
    "sample_inputs": ("sample", "input"),
    "target": ("time", "output"),
}


def training_run(job: Job) -> tuple[Snapshots | None, Timing]:
    if "train" not in job.inputs:
        return None, Timing()
    store = job.read("train", "the FOM's training run: ")
    snapshots = Snapshots(store["time"], store["u"], store["y"], StoredStates(store))
    return snapshots, Timing(**store.attrs["timing"])


def run(job: Job, store: Writer) -> None:
    fom, options, training = job.fom, job.options, job.training
    kind = methods.half("kind", options["source"], options["given"])
    kind.options.check(fom)
    snapshots, simulation = training_run(job)
    basis, timing = timed(
        fom.n_states, lambda: build_basis(fom, kind, options["share_fields"], training, snapshots)
    )
    for name, dims in _ARRAYS.items():
        if (values := getattr(basis, name)) is not None:
            store.put(name, dims, values)
    for name, values in basis.points.items():
        store.put(f"point_{name}", ("point",), values)
    for name, values in basis.extra.items():
        store.put(f"extra_{name}", [f"{name}_{axis}" for axis in range(values.ndim)], values)
    store.attrs |= {
        "rank": basis.rank,
        "notes": basis.notes,
        "warnings": basis.warnings,
        "target_error": basis.target_error,
        "timing": asdict(timing + simulation),
        "includes_training": snapshots is not None,
    }


def read_basis(store: Store) -> Basis:
    def group(prefix: str) -> dict[str, np.ndarray]:
        return {n.removeprefix(prefix): store[n] for n in store.names if n.startswith(prefix)}

    return Basis(
        **{name: store[name] for name in _ARRAYS if name in store.names},
        target_error=target_error(store),
        notes=tuple(store.attrs["notes"]),
        warnings=tuple(store.attrs["warnings"]),
        points=group("point_"),
        extra=group("extra_"),
    )


def target_error(store: Store) -> float:
    return np.inf if store.attrs["target_error"] is None else store.attrs["target_error"]
