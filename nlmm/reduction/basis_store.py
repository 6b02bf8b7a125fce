"""A basis in a store."""

from dataclasses import replace
from typing import Any

import numpy as np

from nlmm.analysis.scaling import Scaling
from nlmm.arrays import Array
from nlmm.io.storage import Store, Writer
from nlmm.roms.interface import Basis, Evidence, Probes, Samples

_ARRAYS = {
    "V": ("state", "vector"),
    "W": ("state", "vector"),
    "singular_values": ("column",),
    "offset": ("state",),
}
_SHARED_DIMENSIONS = {"state", "input", "parameter"}


def write_basis(basis: Basis, store: Writer) -> None:
    _write_arrays(basis, store, "")
    for index, fallback in enumerate(basis.fallbacks.values()):
        _write_arrays(fallback, store, f"fallback_{index}_")
    evidence = basis.evidence
    if evidence.target is not None:
        store.put("target", ("time", "output"), evidence.target)
    if not basis.scaling.is_uniform:
        store.put("state_weights", ("state",), basis.scaling.states)
        store.put("equation_weights", ("state",), basis.scaling.equations)
    if evidence.probes is not None:
        store.put("probe_runs", ("probe",), evidence.probes.runs)
        store.put("probe_inputs", ("probe", "probe_time", "input"), evidence.probes.inputs)
        store.put("probe_outputs", ("probe", "probe_time", "output"), evidence.probes.outputs)
    for name, values in evidence.points.items():
        store.put(f"point_{name}", ("point",), values)
    for name, values in basis.extra.items():
        store.put(f"extra_{name}", [f"{name}_{axis}" for axis in range(values.ndim)], values)
    store.attrs |= {
        "rank": basis.rank,
        "notes": evidence.notes,
        "warnings": evidence.warnings,
        "target_error": evidence.target_error,
        "keeps_order": basis.keeps_order,
        "projection": basis.projection,
        "interpolates": basis.interpolates,
        "fallbacks": list(basis.fallbacks),
    }


def _write_arrays(basis: Basis, store: Writer, prefix: str) -> None:
    def put(name: str, dims: tuple[str, ...], values: Array) -> None:
        own_dims = [dim if dim in _SHARED_DIMENSIONS else prefix + dim for dim in dims]
        store.put(prefix + name, own_dims, values)

    for name, dims in _ARRAYS.items():
        if (values := getattr(basis, name)) is not None:
            put(name, dims, values)
    if basis.samples is not None:
        put("samples", ("sample", "vector"), basis.samples.q)
        put("sample_inputs", ("sample", "input"), basis.samples.u)
        put("sample_mu", ("sample", "parameter"), basis.samples.mu)


def read_basis(store: Store) -> Basis:
    """From a store of any format version. The first had no scaling, probes or fallbacks."""

    def group(prefix: str) -> dict[str, Array]:
        names = [name for name in store.names if name.startswith(prefix)]
        return {name.removeprefix(prefix): store[name] for name in names}

    basis = _read_arrays(store, "")
    if "state_weights" in store.names:
        basis = replace(basis, scaling=Scaling(store["state_weights"], store["equation_weights"]))
    probes = group("probe_")
    evidence = Evidence(
        target=store["target"] if "target" in store.names else None,
        target_error=target_error(store),
        probes=Probes(**probes) if probes else None,
        notes=tuple(store.attrs["notes"]),
        warnings=tuple(store.attrs["warnings"]),
        points=group("point_"),
    )
    return replace(
        basis,
        evidence=evidence,
        keeps_order=store.attrs.get("keeps_order", False),
        projection=store.attrs.get("projection", "two_sided"),
        interpolates=store.attrs.get("interpolates", False),
        fallbacks={
            words: _read_arrays(store, f"fallback_{index}_")
            for index, words in enumerate(store.attrs.get("fallbacks", []))
        },
        extra=group("extra_"),
    )


def _read_arrays(store: Store, prefix: str) -> Basis:
    arrays: dict[str, Any] = {
        name: store[prefix + name] for name in _ARRAYS if prefix + name in store.names
    }
    if f"{prefix}samples" in store.names:
        q = store[f"{prefix}samples"]
        has_mu = f"{prefix}sample_mu" in store.names
        mu = store[f"{prefix}sample_mu"] if has_mu else np.zeros((len(q), 0))
        arrays["samples"] = Samples(q, store[f"{prefix}sample_inputs"], mu)
    return Basis(**arrays)


def target_error(store: Store) -> float:
    """JSON has no infinity, so an error that is not known is stored as null."""
    stored = store.attrs["target_error"]
    return np.inf if stored is None else stored
