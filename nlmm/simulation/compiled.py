"""Which models have a compiled time loop, and their arrays as that loop reads them."""

import weakref
from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from nlmm.arrays import Array, plain
from nlmm.cost import count
from nlmm.kernels.gauge import Gauge, new_gauge
from nlmm.kernels.layout import raw_csr
from nlmm.kernels.newton import NewtonArrays
from nlmm.kernels.system import KEEP, System
from nlmm.kernels.systems import BandedSystem, DenseSystem
from nlmm.linalg.banded import is_narrow
from nlmm.linalg.choice import chosen_solver
from nlmm.linalg.pattern import Pattern, canonical, full_indices, joined
from nlmm.models.matrix_model import MatrixModel
from nlmm.models.model import Model


@dataclass(frozen=True)
class Compiled:
    """All that the compiled Newton iteration of one run reads and writes."""

    system: System
    space: NewtonArrays
    solver: str  # its name in the costs

    def count(self, steps: int) -> None:
        """Report these steps, and the factorisations since the last report."""
        factorizations = self.space.factorizations
        count(len(self.space.anchor), steps, int(factorizations[0]), self.solver)
        factorizations[0] = 0


@dataclass(frozen=True)
class _Band:
    """The parts of a BandedSystem that all runs of a model share."""

    system: BandedSystem  # with empty work arrays
    starts: Array
    columns: Array
    height: int


_bands: weakref.WeakKeyDictionary[MatrixModel, _Band | None] = weakref.WeakKeyDictionary()


def compile_model(model: Model, gauge: Gauge, inertia_signs: Array) -> Compiled | None:
    """With work arrays of its own, and the sizes of `gauge`. None if the model needs Python."""
    if isinstance(model, MatrixModel) and not model.has_layout:
        return None
    n = model.n_states
    system: System
    if isinstance(model, MatrixModel) and not model.is_dense:
        band = _band_of(model) if chosen_solver() == "auto" else None
        if band is None:
            return None
        system = _banded_system(model, band, _coupled(gauge, band.starts, band.columns))
    elif isinstance(model, MatrixModel):
        system = _dense_system(model, _coupled(gauge, *full_indices(n)))
    elif hasattr(model, "dense_system"):
        system = model.dense_system(_coupled(gauge, *full_indices(n)))
    else:
        return None
    space = NewtonArrays.of_order(n)._replace(inertia_signs=inertia_signs)
    return Compiled(system, space, "banded" if isinstance(system, BandedSystem) else "dense")


def _coupled(gauge: Gauge, starts: Array, columns: Array) -> Gauge:
    couplings = starts, columns, np.zeros(len(columns))
    return gauge._replace(couplings=couplings, diagonal=np.zeros(len(gauge.weights)))


def _dense_system(model: MatrixModel, gauge: Gauge) -> DenseSystem:
    layout, n = model.layout, model.n_states
    return DenseSystem(
        gauge=gauge,
        keep=KEEP["dense"],
        gather=layout.gather,
        scatter=layout.scatter,
        values=layout.values,
        slopes=layout.slopes,
        blocks=layout.blocks,
        products=layout.products,
        work=layout.work.copy(),
        E=plain(model.E),
        factor=np.empty((n, n)),
        order=np.empty(n, dtype=np.int64),
        row_scales=np.zeros(n),
        scratch=np.empty(n),
    )


def _banded_system(model: MatrixModel, band: _Band, gauge: Gauge) -> BandedSystem:
    n = model.n_states
    return band.system._replace(
        gauge=gauge,
        work=model.layout.work.copy(),
        band=np.empty((n, band.height)),
        pivots=np.empty(n, dtype=np.int32),
        row_scales=np.zeros(n),
        entries=np.empty(len(band.columns)),
        scratch=np.empty(n),
        padded=np.empty(n + band.height),
    )


def _band_of(model: MatrixModel) -> _Band | None:
    if model not in _bands:
        _bands[model] = _analyse_band(model)
    return _bands[model]


def _analyse_band(model: MatrixModel) -> _Band | None:
    layout = model.layout
    if layout.assembly is None:
        return None
    linear, spread = layout.assembly
    E = canonical(model.E)
    pattern, in_E, in_J = joined(Pattern.of(E), Pattern.of(linear))
    if not is_narrow(pattern):
        return None
    mass_entries, linear_entries = np.zeros((2, pattern.size))
    mass_entries[in_E] = E.data
    linear_entries[in_J] = linear.data
    spread = spread.tocoo()
    sources = spread.col + layout.scatter.shape[1]  # where the slopes are in `work`
    shape = pattern.size, len(layout.work)
    targets = np.flatnonzero(in_J)[spread.row]
    spread = sp.csr_array((spread.data, (targets, sources)), shape=shape)

    unused = np.empty(0)
    system = BandedSystem(
        gauge=new_gauge(unused),
        keep=KEEP["banded"],
        gather=raw_csr(layout.gather),
        scatter=raw_csr(layout.scatter),
        values=layout.values,
        slopes=layout.slopes,
        work=unused,
        E=raw_csr(E),
        mass_entries=mass_entries,
        linear_entries=linear_entries,
        spread=raw_csr(spread),
        places=pattern.band_places(),
        lower=pattern.bandwidths[0],
        order=pattern.order.astype(np.int64),
        band=unused,
        pivots=np.empty(0, dtype=np.int32),
        row_scales=unused,
        entries=unused,
        scratch=unused,
        padded=unused,
    )
    starts, columns, _ = raw_csr(pattern.graph())
    return _Band(system, starts, columns, pattern.band_height)
