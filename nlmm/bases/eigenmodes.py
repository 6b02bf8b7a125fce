"""The lowest eigenmodes and the static responses of a large sparse model, by shift and invert.

One class serves both forms. For E x' = A x the mass is E, the stiffness is -A, and an eigenvalue
is a decay rate. For M x'' + K x = 0 an eigenvalue is the square of a frequency.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Self

import numpy as np
import scipy.linalg
import scipy.sparse as sp
from scipy.sparse.linalg import ArpackError, ArpackNoConvergence, LinearOperator, eigs

from nlmm.analysis.second_order import SecondOrder
from nlmm.analysis.spectrum import frequency_range
from nlmm.analysis.transfer import Resolvent
from nlmm.arrays import Array
from nlmm.errors import NumericalError
from nlmm.linalg.pencil import Factorization, Pencil, factorize
from nlmm.linalg.solver import probe
from nlmm.linalg.subspaces import gram_schmidt, orthogonal_part, real_parts
from nlmm.models.matrix_model import MatrixModel

# A singular stiffness is shifted by this part of the lowest eigenvalue that is not zero. Each step
# towards a static response then gains two digits.
_SHIFT = 1e-2
_STATIC_STEPS = 8
_SPARE_MODES = 8  # beyond those that are wanted: the six rigid motions of a body, and a pair
_RESTARTS = 30  # of Arnoldi's method, which needs a few unless the eigenvalues are clustered


@dataclass(frozen=True, eq=False)
class Mode:
    eigenvalue: complex
    vectors: Array  # (n, 1), or (n, 2) for the real and the imaginary part of a complex pair


@dataclass(frozen=True, eq=False)
class Eigenproblem:
    """K x = lambda M x. Vectors are in the states `weights * x`, which have no units."""

    weights: Array
    shift: float
    solve: Callable[[Array, bool], Array]  # with K + shift M or its transpose, in their own units
    mass: Callable[[Array], Array]

    @classmethod
    def of_first_order(cls, lti: MatrixModel, weights: Array) -> Self:
        shift, factor = _factorized(lti, _SHIFT)
        return cls(weights, shift, factor.solve, lambda x: lti.E @ x)

    @classmethod
    def of_second_order(cls, lti: MatrixModel, form: SecondOrder, weights: Array) -> Self:
        """The positions of the model without its damping.

        The first-order form is factorised, since M is a product that need not be sparse.
        """
        size = len(form.positions)
        inertia = sp.csr_array(lti.E)[form.forces][:, form.velocities]
        restoring = sp.csr_array(lti.A)[form.forces][:, form.positions]
        undamped = MatrixModel(
            sp.block_array([[restoring, None], [None, form.right]]),
            np.zeros(2 * size),
            E=sp.block_array([[None, inertia], [form.left, None]]),
        )
        rate, factor = _factorized(undamped, np.sqrt(_SHIFT))
        right = factorize(form.right)

        def solve(forces: Array, transpose: bool) -> Array:
            return factor.solve(np.vstack([forces, np.zeros_like(forces)]), transpose)[:size]

        return cls(weights, rate**2, solve, lambda x: inertia @ right.solve(form.left @ x))

    def response(self, loads: Array) -> Array:
        """(K + shift M)^-1 loads."""
        return self.weights[:, None] * self.solve(loads, False)

    def test_vectors(self, vectors: Array) -> Array:
        """Those of the resolvent projection, which does not depend on how the rows are written."""
        return self.solve(self.weights[:, None] * vectors, True)

    def inverted(self, vectors: Array) -> Array:
        """(K + shift M)^-1 M vectors. Its eigenvalues are 1 / (lambda + shift)."""
        return self.response(self.mass(vectors / self.weights[:, None]))

    def lowest_modes(self, count: int, finite: int) -> list[Mode]:
        """By rising magnitude: a few more than `count` vectors, or as many as converge.

        `finite` is the number of eigenvalues that do not belong to algebraic equations.
        """
        count = min(count + _SPARE_MODES, finite)
        inverses, vectors = self._largest_of_inverted(count)
        kept = np.argsort(-np.abs(inverses), kind="stable")[:count]
        modes = [
            Mode(
                1 / inverse - self.shift,
                real_parts(x[:, None] if inverse.imag else x.real[:, None]),
            )
            for inverse, x in zip(inverses[kept], vectors.T[kept], strict=True)
            if inverse != 0 and inverse.imag >= 0
        ]
        return sorted(modes, key=lambda mode: abs(mode.eigenvalue))

    def _largest_of_inverted(self, count: int) -> tuple[Array, Array]:
        n = len(self.weights)
        if n <= 2 * count + 1:  # Arnoldi's vectors would span all states
            return scipy.linalg.eig(self.inverted(np.eye(n)))
        # ARPACK's test of convergence is absolute for small eigenvalues, so time loses its unit.
        start = self.inverted(probe(n)[:, None])
        unit = np.linalg.norm(self.inverted(start)) / np.linalg.norm(start)
        operator = LinearOperator((n, n), lambda x: self.inverted(x[:, None]) / unit, dtype=float)
        try:
            values, vectors = eigs(operator, count, v0=start[:, 0], maxiter=_RESTARTS)
        except ArpackNoConvergence as partial:
            values, vectors = partial.eigenvalues, partial.eigenvectors
        except ArpackError as error:
            raise NumericalError(f"the search for eigenmodes broke down: {error}") from error
        return unit * values, vectors

    def is_rigid(self, mode: Mode) -> bool:
        return abs(mode.eigenvalue) < self.shift

    def static_responses(self, loads: Array, rigid: Array) -> Array:
        """K^-1 loads. A free model has none, so there it is the deformation under inertia relief.

        That is the fixed point of x = (K + shift M)^-1 (loads + shift M x), up to `rigid` motions.
        """
        shifted = self.response(loads)
        if not self.shift:
            return shifted
        rigid = gram_schmidt(rigid)[0]
        x = orthogonal_part(shifted, rigid)
        for _ in range(_STATIC_STEPS):
            x = orthogonal_part(shifted + self.shift * self.inverted(x), rigid)
        return x


def _factorized(lti: MatrixModel, part: float) -> tuple[float, Factorization]:
    """Of s E - A at s = 0 or, if that is a pole, at this part of the next pole's magnitude."""
    if factor := Resolvent(lti).unless_pole(0.0):
        return 0.0, factor
    shift = part * frequency_range(lti)[0]
    return shift, Pencil(lti.E).factorize(lti.A, shift)  # inverse iteration bears ill-conditioning
