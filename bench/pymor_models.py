"""Two benchmarks as pyMOR models: a sparse Jacobian, and a restricted operator for DEIM."""

from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.sparse as sp
from pymor.algorithms.ei import deim
from pymor.algorithms.timestepping import ImplicitEulerTimeStepper
from pymor.models.basic import InstationaryModel
from pymor.operators.constructions import LinearInputOperator
from pymor.operators.ei import EmpiricalInterpolatedOperator
from pymor.operators.interface import Operator
from pymor.operators.numpy import NumpyMatrixOperator
from pymor.reductors.basic import InstationaryRBReductor
from pymor.solvers.newton import NewtonSolver
from pymor.vectorarrays.numpy import NumpyVectorSpace

import nlmm

Function = Callable[[np.ndarray], np.ndarray]

# Each benchmark's g and its derivative, in plain numpy as a user of pyMOR would write them.
TERMS: dict[str, tuple[Function, Function]] = {
    "fitzhugh_nagumo": (lambda v: v * (v - 0.1) * (1 - v), lambda v: (2.2 - 3 * v) * v - 0.1),
    "heat_2d": (lambda T: T * T * (1 / 2 + T / 3), lambda T: T * (1 + T)),
}


class Pointwise(Operator):
    """F g(G x)."""

    linear = False

    def __init__(self, F: Any, G: Any, g: Function, slope: Function) -> None:
        self.F, self.G, self.g, self.slope = F, G, g, slope
        self.source, self.range = NumpyVectorSpace(G.shape[1]), NumpyVectorSpace(F.shape[0])

    def apply(self, U: Any, mu: Any = None) -> Any:
        return self.range.from_numpy(self.F @ self.g(self.G @ U.to_numpy()))

    def jacobian(self, U: Any, mu: Any = None) -> Any:
        slopes = self.slope(self.G @ U.to_numpy())
        J = self.F @ (slopes * self.G)
        return NumpyMatrixOperator(J.tocsc() if sp.issparse(J) else J)

    def restricted(self, dofs: np.ndarray) -> tuple["Pointwise", np.ndarray]:
        points = np.unique(self.F[dofs].indices)
        states = np.unique(self.G[points].indices)
        F, G = self.F[dofs][:, points].toarray(), self.G[points][:, states].toarray()
        return Pointwise(F, G, self.g, self.slope), states


def full_model(name: str, t_end: float, dt: float, rtol: float) -> InstationaryModel:
    ours = nlmm.load_model(name)
    (term,) = ours.nonlinear
    (G,) = term.arguments.values()
    linear = NumpyMatrixOperator(-ours.A.tocsc())
    # Full Newton steps: pyMOR's default line search would only slow it down here.
    newton = NewtonSolver(rtol=rtol, relax=1.0)
    return InstationaryModel(
        T=t_end,
        initial_data=linear.source.zeros(),
        operator=linear + Pointwise(-term.into, G, *TERMS[name]),
        rhs=LinearInputOperator(NumpyMatrixOperator(ours.B.toarray())),
        mass=NumpyMatrixOperator(ours.E.tocsc()),
        time_stepper=ImplicitEulerTimeStepper(round(t_end / dt), solver=newton),
        output_functional=NumpyMatrixOperator(ours.C),
    )


def reduced_model(fom: InstationaryModel, basis: Any, snapshots: Any, points: int = 0) -> Any:
    """The Galerkin ROM, with DEIM at that many points if any."""
    linear, nonlinear = fom.operator.operators
    if points:
        options = {"method": "qr_svd"}
        dofs, modes, _ = deim(nonlinear.apply(snapshots), points, rtol=0, pod_options=options)
        interpolated = EmpiricalInterpolatedOperator(nonlinear, dofs, modes, triangular=False)
        fom = fom.with_(operator=linear + interpolated)
    return InstationaryRBReductor(fom, basis).reduce()
