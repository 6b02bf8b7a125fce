"""The ways to get a test basis W for a basis V, in the order in which to try them.

The ROM is W^T E V q' = W^T f(x0 + V q, u), and W decides whether it is stable. No one choice
serves every model. All are sparse, and only Galerkin's depends on how the equations are written:
the others stay the same if those are scaled, negated or reordered.
"""

import functools
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from nlmm.analysis.errors import FAR_OFF
from nlmm.analysis.linearization import probed_jacobian
from nlmm.analysis.scaling import Scaling
from nlmm.analysis.second_order import SecondOrder, second_order
from nlmm.analysis.spectrum import frequency_range
from nlmm.arrays import Array, Matrix
from nlmm.errors import NumericalError
from nlmm.linalg.mass import solve_mass
from nlmm.linalg.pencil import Factorization, Pencil
from nlmm.models.matrix_model import MatrixModel
from nlmm.models.model import Model
from nlmm.progress import progress
from nlmm.simulation.runs import Training

ORDER = ("resolvent", "second_order", "lyapunov", "descriptor")

_ADI_SHIFTS = 6
_ADI_PASSES = 8  # real shifts damp a wave slowly, so one pass through them is not enough
_ADI_HORIZONS = 10  # every motion is made to decay in this many runs, so that its integral exists
_ADI_ENTRIES = 2**24  # of the iterates that are held at once: 128 MB


@dataclass(frozen=True, eq=False)
class OperatingPoint:
    """Where a model is linearised, and the times over which its ROM has to hold."""

    model: Model
    x: Array
    u: Array
    times: tuple[float, float] | None = None  # dt and t_end; None stands for the model's own

    @classmethod
    def of(cls, fom: Model, training: Training | None, x: Array | None = None) -> Self:
        """At the start of the first training run. Without one, at rest."""
        x = fom.x0 if x is None else x
        if training is None:
            return cls(fom, x, np.zeros(fom.n_inputs))
        first = training.runs[0]
        return cls(fom.at(first.mu), x, first.inputs[0], (first.grid.dt, first.grid.t_end))

    @functools.cached_property
    def J(self) -> Matrix:
        return probed_jacobian(self.model, self.x, self.u)

    @functools.cached_property
    def rates(self) -> tuple[float, float]:
        """The slowest and the fastest that matter."""
        if self.times is None:
            return frequency_range(MatrixModel(self.J, np.zeros(len(self.x)), E=self.model.E))
        dt, t_end = self.times
        return 1 / t_end, 1 / dt

    @functools.cached_property
    def shift(self) -> float:
        """The geometric mean of the rates."""
        return float(np.sqrt(np.prod(self.rates)))

    @functools.cached_property
    def factor(self) -> Factorization:
        """Of shift E - J."""
        return Pencil(self.model.E).factorize(self.J, self.shift)


@dataclass(frozen=True, eq=False)
class Projection:
    name: str
    test_basis: Callable[[Array], Array]  # linear in V, and column by column
    form: SecondOrder | None = None  # if given, V must be one of this form's `bases`


def projections(
    point: OperatingPoint, scaling: Scaling, names: Sequence[str] = ORDER
) -> Iterator[Projection]:
    """Those that apply to the model. None factorises anything before its first W is asked for."""
    for name in names:
        if (projection := _BY_NAME[name](point, scaling)) is not None:
            yield projection


def descriptor(point: OperatingPoint, scaling: Scaling) -> Projection:
    """Galerkin's, in the scaled model. It is stable if E is an energy that f dissipates."""
    return Projection("descriptor", scaling.test_basis)


def explicit(point: OperatingPoint, scaling: Scaling) -> Projection:
    """Galerkin's for x' = E^-1 f, as in the paper."""
    E = point.model.E
    return Projection("explicit", lambda V: solve_mass(E, scaling.dual(V), transpose=True))


def resolvent(point: OperatingPoint, scaling: Scaling) -> Projection:
    """W = (s E - J)^-T D^2 V, which makes the error of one long implicit step orthogonal to V."""

    def test_basis(V: Array) -> Array:
        return point.shift * point.factor.solve(scaling.dual(V), transpose=True)

    return Projection("resolvent", test_basis)


def mechanical(point: OperatingPoint, scaling: Scaling) -> Projection | None:
    """Positions and velocities share their shapes, so that the ROM has a mass and a stiffness."""
    form = second_order(point.model, point.x + 1 / scaling.states, point.u)
    return Projection("second_order", form.test_basis, form) if form else None


def lyapunov(point: OperatingPoint, scaling: Scaling) -> Projection:
    """W = P E V, where x^T E^T P E x is the integral of |D x(t)|^2 over the free decay from x.

    That falls along every motion of a stable linear model, and so it does in the ROM. P solves a
    Lyapunov equation. It is never formed: the ADI iteration gives its product with each column.
    """
    E = point.model.E

    @functools.cache
    def steps() -> list[tuple[float, Factorization]]:
        slowest, fastest = point.rates
        pencil = Pencil(E)
        shifts = np.geomspace(2 * slowest, 2 * fastest, _ADI_SHIFTS)
        damping = slowest / _ADI_HORIZONS if point.times else 0.0
        return _ADI_PASSES * [(p, pencil.factorize(point.J, p + damping)) for p in shifts]

    def product(X: Array) -> Array:
        iterates, sizes = [], []
        for p, factor in steps():
            iterates.append(factor.solve(E @ X))
            X = 2 * p * iterates[-1] - X
            sizes.append(np.linalg.norm(scaling.states[:, None] * X))
        if not sizes[-1] <= FAR_OFF * max(sizes[: len(sizes) // 2]):
            raise NumericalError("a Lyapunov equation needs a model that is stable at its start")
        W = np.zeros_like(X)
        for p, factor in reversed(steps()):
            W = 2 * p * factor.solve(scaling.dual(iterates.pop()) + E.T @ W, transpose=True) - W
        return W

    def test_basis(V: Array) -> Array:
        width = max(1, _ADI_ENTRIES // (len(steps()) * len(V)))
        starts = progress(range(0, V.shape[1], width), "Lyapunov test basis")
        return point.shift * np.hstack([product(V[:, k : k + width]) for k in starts])

    return Projection("lyapunov", test_basis)


_BY_NAME: dict[str, Callable[[OperatingPoint, Scaling], Projection | None]] = {
    "resolvent": resolvent,
    "second_order": mechanical,
    "lyapunov": lyapunov,
    "descriptor": descriptor,
    "explicit": explicit,
}
