"""The ROMs that one basis gives: of a given order, or the smallest within a tolerance."""

from dataclasses import dataclass

import numpy as np

from nlmm.analysis.errors import relative_error
from nlmm.errors import NumericalError, UnsupportedError
from nlmm.models.model import Model
from nlmm.reduction.methods import Choice
from nlmm.reduction.targets import find_target
from nlmm.roms.interface import Basis
from nlmm.roms.snapshots import Snapshots
from nlmm.simulation.integration import training_outputs
from nlmm.simulation.runs import Training


@dataclass(frozen=True)
class Reduced:
    """A ROM, and what is to be said of it."""

    rom: Model
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    estimate: float | None = None  # of its error on the training runs, if it was needed
    repair: str = ""  # what was done beyond the textbook method, if anything


class RomFamily:
    """Work that all orders share is done here. Each call then takes all the time of its own."""

    def __init__(
        self,
        fom: Model,
        choice: Choice,
        basis: Basis,
        training: Training | None,
        snapshots: Snapshots | None,
        stabilize: bool = True,
    ) -> None:
        self._fom = fom
        self._basis = basis
        self._training = training
        self._build = choice(fom, basis=basis, training=training, snapshots=snapshots)

    def of_order(self, r_defl: int | str) -> Reduced:
        """`r_defl` is an order, or `full`."""
        size = self._basis.V.shape[1]
        order = size if isinstance(r_defl, str) else r_defl
        if order > size:
            raise UnsupportedError(f"r_defl = {order}, but the basis has only {size} vectors")
        return self._described(self._build(order))

    def within(self, tolerance: float) -> Reduced:
        """The first order whose estimate meets the tolerance. Errors do not fall monotonically."""
        assert self._training is not None
        target = find_target(self._fom, self._training, self._basis)
        if not target.error <= tolerance:
            raise NumericalError(
                f"tolerance {tolerance:g} cannot be verified: errors are known to only "
                f"{target.error:.0e} (auto_nlmm's `accuracy` and budget set that)"
            )
        best = np.inf
        for order in range(1, self._basis.V.shape[1] + 1):
            try:
                rom = self._build(order)
                y = training_outputs(rom, self._training)
            except NumericalError:
                continue
            estimate = relative_error(target.y, y) + target.error
            if estimate <= tolerance:
                return self._described(rom, estimate)
            best = min(best, estimate)
        raise NumericalError(
            f"no order meets tolerance {tolerance:g}; the best estimate is {best:.1e}"
        )

    def _described(self, rom: Model, estimate: float | None = None) -> Reduced:
        basis = self._basis
        warnings = basis.warnings
        if rom.n_states > basis.rank:
            rank = f"the basis has numerical rank {basis.rank}"
            warnings += (f"{rank}, so its last vectors are rounding noise",)
        return Reduced(rom, basis.notes, warnings, estimate)
