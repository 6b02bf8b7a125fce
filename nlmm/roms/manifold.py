"""The nonlinear Petrov-Galerkin ROM of section III, which `kind: manifold` brings along.

omega(x) is the q with W^T E (nu(q) - x) = 0, where W spans nu's linear part. That gives
(W^T E Dnu(q)) q' = W^T f(nu(q), u). A plain pseudo-inverse would lose the higher degrees' order.
"""

from nlmm.errors import UnsupportedError
from nlmm.models.manifold import on_manifold
from nlmm.models.matrix_model import MatrixModel
from nlmm.roms.interface import Basis, Builder


def rom(fom: MatrixModel, basis: Basis) -> Builder:
    if "nu" not in basis.extra:
        raise UnsupportedError("rom: manifold needs kind: manifold")
    W = basis.scaling.test_basis(basis.V)
    degree = int(basis.extra["exponents"].max())
    model = on_manifold(fom, basis.extra["nu"].T, W, degree)
    return lambda _: model
