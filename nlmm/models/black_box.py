"""Models that are known only through their functions, and their projections and scalings."""

import functools
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from nlmm.arrays import Array, Matrix, dense, scaled
from nlmm.errors import UnsupportedError
from nlmm.models.affine import updated_mu
from nlmm.models.differences import differences
from nlmm.models.model import Linearization, Model

_ENTRIES_AT_ONCE = 2**20  # of full states: 8 MB

# Some rows of f, as a function of the states that they need, the inputs and the parameters.
RowFunction = Callable[[Array, Array, Mapping[str, float]], Array]


class BlackBox(Model):
    """It is linearised by differences, and its projections keep calling it."""

    can_restrict = False  # whether `restricted` works, which DEIM needs

    def restricted(self, rows: Array) -> tuple[Array, RowFunction]:
        """The indices of the states that these rows of f need, and those rows as a function."""
        raise UnsupportedError(f"a {type(self).__name__} cannot evaluate single rows of f")

    def linearize(self, x: Array, u: Array) -> Linearization:
        C = self.output_matrix
        return Linearization(
            A=self.jacobian(x, u),
            B=differences(lambda moved: self.rhs(x, moved), u),
            C=differences(lambda moved: self.output(moved, u), x) if C is None else C,
            D=differences(lambda moved: self.output(x, moved), u),
        )

    def slopes_along(self, V: Array, x: Array, u: Array) -> tuple[Array, Array]:
        """df/dx @ V and df/du, without the n calls of f that a Jacobian might take."""
        of_inputs = differences(lambda moved: self.rhs(x, moved), u)
        if self.has_cheap_jacobian:
            return self.jacobian(x, u) @ V, dense(of_inputs)
        of_states = differences(lambda q: self.rhs(x + V @ q, u), np.zeros(V.shape[1]))
        return dense(of_states), dense(of_inputs)

    def projected(self, V: Array, W: Array) -> Model:
        return ProjectedModel(self, V, W)

    def rescaled(self, d: Array, r: Array) -> "BlackBox":
        return RescaledModel(self, d, r)


class ReducedBlackBox(BlackBox):
    """What the ROMs of a black box share: x = x0 + V q, the mass matrix and the outputs."""

    def __init__(self, fom: Model, V: Array, E: Any, mu: Mapping[str, float] | None) -> None:
        self.fom = fom
        self.V = np.ascontiguousarray(V)
        super().__init__(V.shape[1], fom.n_inputs, E=E, mu=updated_mu(fom.mu, mu or {}))
        self.n_outputs = fom.n_outputs
        self.take_names(fom)
        self._linear_output = None
        if fom.output_matrix is not None:
            self._linear_output = fom.output_matrix @ self.V, fom.output_matrix @ fom.x0

    @functools.cached_property
    def _fom_at_mu(self) -> Model:
        """Made only if it is needed, since its E may be a sum of large parts."""
        return self.fom.at(self.mu)

    def apply_mu(self) -> None:
        super().apply_mu()
        vars(self).pop("_fom_at_mu", None)

    def output(self, x: Array, u: Array) -> Array:
        if self._linear_output is None:
            return self._fom_at_mu.output(self.fom.x0 + self.V @ x, u)
        C, offset = self._linear_output
        return C @ x + offset

    def outputs(self, states: Array, inputs: Array) -> Array:
        if self._linear_output is not None:
            C, offset = self._linear_output
            return states @ C.T + offset
        y = np.empty((len(states), self.n_outputs))
        length = max(1, _ENTRIES_AT_ONCE // len(self.V))
        for start in range(0, len(states), length):
            rows = slice(start, start + length)
            y[rows] = self._fom_at_mu.outputs(self.fom.x0 + states[rows] @ self.V.T, inputs[rows])
        return y


class ProjectedModel(ReducedBlackBox):
    """W^T E V q' = W^T f(x0 + V q, u), evaluated as it is written."""

    def __init__(
        self, fom: Model, V: Array, W: Array, mu: Mapping[str, float] | None = None
    ) -> None:
        super().__init__(fom, V, fom.affine["E"].map(lambda E: W.T @ (E @ V)), mu)
        self._W = self.V if W is V else np.ascontiguousarray(W)
        self.as_rom_of(self._fom_at_mu, self.V, self._W)

    def parts(self) -> dict[str, Any]:
        return {"fom": self.fom, "V": self.V, "W": self._W, "mu": self.mu}

    def rhs(self, x: Array, u: Array) -> Array:
        return self._fom_at_mu.rhs(self.fom.x0 + self.V @ x, u) @ self._W

    def jacobian(self, x: Array, u: Array) -> Matrix:
        fom = self._fom_at_mu
        if not fom.has_cheap_jacobian:
            return dense(differences(lambda q: self.rhs(q, u), x))  # r calls of f, not n
        return self._W.T @ (fom.jacobian(fom.x0 + self.V @ x, u) @ self.V)


class RescaledModel(BlackBox):
    """A black box in the states d * x, with its equations multiplied by r."""

    def __init__(self, original: BlackBox, d: Array, r: Array) -> None:
        E = original.affine["E"].map(lambda E: scaled(E, r, 1 / d))
        sizes = original.n_states, original.n_inputs
        super().__init__(*sizes, E, d * original.x0, original.fields, original.mu)
        self.n_outputs = original.n_outputs
        self.labels = original.labels
        self.has_cheap_jacobian = original.has_cheap_jacobian
        self.can_restrict = original.can_restrict
        if original.output_matrix is not None:
            self.output_matrix = scaled(original.output_matrix, None, 1 / d)
        self._original = original
        self._d = d
        self._r = r

    def apply_mu(self) -> None:
        super().apply_mu()
        self._original = self._original.at(self.mu)

    @functools.cached_property
    def is_analytic(self) -> bool:
        return self._original.is_analytic

    def rhs(self, x: Array, u: Array) -> Array:
        return self._r * self._original.rhs(x / self._d, u)

    def jacobian(self, x: Array, u: Array) -> Matrix:
        return scaled(self._original.jacobian(x / self._d, u), self._r, 1 / self._d)

    def output(self, x: Array, u: Array) -> Array:
        return self._original.output(x / self._d, u)

    def restricted(self, rows: Array) -> tuple[Array, RowFunction]:
        needed, g = self._original.restricted(rows)
        d, r = self._d[needed], self._r[rows]
        return needed, lambda x, u, mu: r * g(x / d, u, mu)
