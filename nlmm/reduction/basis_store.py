"""A basis in a store."""

import numpy as np

from nlmm.arrays import Array
from nlmm.io.storage import Store, Writer
from nlmm.roms.interface import Basis, Samples

_ARRAYS = {
    "V": ("state", "vector"),
    "W": ("state", "vector"),
    "singular_values": ("column",),
    "target": ("time", "output"),
}


def write_basis(basis: Basis, store: Writer) -> None:
    for name, dims in _ARRAYS.items():
        if (values := getattr(basis, name)) is not None:
            store.put(name, dims, values)
    if basis.samples is not None:
        store.put("samples", ("sample", "vector"), basis.samples.q)
        store.put("sample_inputs", ("sample", "input"), basis.samples.u)
        store.put("sample_mu", ("sample", "parameter"), basis.samples.mu)
    for name, values in basis.points.items():
        store.put(f"point_{name}", ("point",), values)
    for name, values in basis.extra.items():
        store.put(f"extra_{name}", [f"{name}_{axis}" for axis in range(values.ndim)], values)
    store.attrs |= {
        "rank": basis.rank,
        "notes": basis.notes,
        "warnings": basis.warnings,
        "target_error": basis.target_error,
    }


def read_basis(store: Store) -> Basis:
    def group(prefix: str) -> dict[str, Array]:
        names = [name for name in store.names if name.startswith(prefix)]
        return {name.removeprefix(prefix): store[name] for name in names}

    return Basis(
        **{name: store[name] for name in _ARRAYS if name in store.names},
        samples=_read_samples(store),
        target_error=target_error(store),
        notes=tuple(store.attrs["notes"]),
        warnings=tuple(store.attrs["warnings"]),
        points=group("point_"),
        extra=group("extra_"),
    )


def _read_samples(store: Store) -> Samples | None:
    if "samples" not in store.names:
        return None
    q = store["samples"]
    mu = store["sample_mu"] if "sample_mu" in store.names else np.zeros((len(q), 0))  # format 1
    return Samples(q, store["sample_inputs"], mu)


def target_error(store: Store) -> float:
    """JSON has no infinity, so an error that is not known is stored as null."""
    stored = store.attrs["target_error"]
    return np.inf if stored is None else stored
