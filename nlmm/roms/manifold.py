"""The nonlinear Petrov-Galerkin ROM of section III, which `kind: manifold` brings along.

omega(x) is the q with W^T E (nu(q) - x) = 0, where W spans nu's linear part. That gives
(W^T E Dnu(q)) q' = W^T f(nu(q), u). A plain pseudo-inverse would lose the higher degrees' order.
"""

import copy

import numpy as np

from nlmm.errors import UnsupportedError
from nlmm.models.lift import Lift
from nlmm.models.manifold import ManifoldModel
from nlmm.models.matrix_model import MatrixModel
from nlmm.roms.interface import Basis, Builder


def rom(fom: MatrixModel, basis: Basis) -> Builder:
    if "nu" not in basis.extra:
        raise UnsupportedError("rom: manifold needs kind: manifold")
    nu, W, degree = basis.extra["nu"].T, basis.V, int(basis.extra["exponents"].max())
    about_zero = copy.copy(fom)  # nu's constant term is the whole offset
    about_zero.x0 = np.zeros(fom.n_states)
    padded = np.pad(W, ((0, 0), (0, nu.shape[1] - W.shape[1])))
    parts = about_zero.linear_parts(nu, padded)
    mass = parts.pop("E")[: W.shape[1]]
    terms = [t.restricted(nu, about_zero.x0, slice(None), padded.T @ t.into) for t in fom.terms]
    model = ManifoldModel(MatrixModel(**parts, nonlinear=terms), mass, degree)
    model.lift = Lift(nu, about_zero.x0)
    if not np.array_equal(nu[:, 0], fom.x0):
        model.x0 = model.omega(W.T @ (fom.E @ fom.x0))
    return lambda _: model
