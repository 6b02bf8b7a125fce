"""What Newton's method asks of a model and its linear solver."""

from typing import Any, Protocol

from nlmm.kernels.compiling import method
from nlmm.kernels.gauge import Gauge
from nlmm.kernels.pointwise import Floats

# A factorisation is kept while each update is at most this part of the last. The dearer a new one
# is beside an iteration, the slower a contraction is worth putting up with.
KEEP = {"banded": 0.02, "dense": 0.1, "sparse": 0.15}
# A smooth function contracts at this relative distance. If it does not, a compiled time loop hands
# the step to Python, which measures the rounding.
MAY_BE_ROUNDING = 1e-6


class System(Protocol):
    """A compiled one is a named tuple of arrays, whose methods numba compiles."""

    @property
    def gauge(self) -> Gauge: ...

    @property
    def keep(self) -> float:
        """A factorisation is kept while each update is at most this part of the last."""

    def rhs(self, x: Floats, u: Floats, out: Floats) -> None: ...

    def mass(self, v: Floats, out: Floats) -> None:
        """out = E v."""

    def factorize(self, shift: Any) -> None:
        """Factorise shift E - J at the state of the last `rhs`, and fill in the couplings."""

    def solve(self, b: Floats, out: Floats) -> None:
        """The result is not finite if the matrix is singular."""

    def is_at_rounding(self, size: float) -> bool:
        """Whether to stop, because rounding keeps the updates at this size."""


@method("rhs")
def _rhs(self: Any, x: Any, u: Any, out: Any) -> Any:
    return self.instance_class.rhs


@method("mass")
def _mass(self: Any, v: Any, out: Any) -> Any:
    return self.instance_class.mass


@method("factorize")
def _factorize(self: Any, shift: Any) -> Any:
    return self.instance_class.factorize


@method("solve")
def _solve(self: Any, b: Any, out: Any) -> Any:
    return self.instance_class.solve


@method("is_at_rounding")
def _is_at_rounding(self: Any, size: Any) -> Any:
    return self.instance_class.is_at_rounding
