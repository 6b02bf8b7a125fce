"""From raw columns to an ordered basis."""

import dataclasses

import numpy as np
import scipy.linalg

from nlmm.arrays import Array
from nlmm.errors import UnsupportedError
from nlmm.linalg import subspaces
from nlmm.models.model import Model
from nlmm.roms.interface import Basis


def deflate(columns: Array, gram_schmidt: bool = False, svd: bool = True) -> tuple[Array, Array]:
    """Lines 6 and 9 of Algorithm 1. Returns the basis, and the singular values of the columns.

    As printed, the SVD would see orthonormal columns, whose singular values are all 1, and cut
    at random. So after Gram-Schmidt it is the triangular factor that is deflated.
    """
    if gram_schmidt:
        Q, R = subspaces.gram_schmidt(columns, tolerance=1e-14)
        U, sigma, _ = np.linalg.svd(R, full_matrices=False)
        return (Q @ U if svd else Q), sigma
    V, sigma, _ = subspaces.svd(lambda rows: columns[rows], len(columns))
    return (V if svd else subspaces.unit_columns(columns[:, columns.any(axis=0)])), sigma


def check_fields(fom: Model) -> None:
    if len(set(fom.fields)) > 1:
        raise UnsupportedError(f"share_fields needs fields of one size, not {list(fom.fields)}")


def share_fields(fom: Model, basis: Basis) -> Basis:
    """One SVD of all fields side by side gives U; the basis is blockdiag(U, ..., U), interleaved.

    Each vector enters with its singular value, which is the same as using the raw columns.
    """
    count = len(fom.fields)
    if count == 1:
        return dataclasses.replace(basis, notes=(*basis.notes, "one field, so nothing to share"))
    weights = basis.singular_values[: basis.V.shape[1]]
    weighted = basis.V * np.maximum(weights, 1e-15 * weights.max())
    U, sigma = deflate(np.hstack(np.split(weighted, count)))
    U = U[:, : max(subspaces.numerical_rank(sigma, 1e-15), len(weights))]
    interleaved = np.arange(count * U.shape[1]).reshape(count, -1).T.ravel()
    V = scipy.linalg.block_diag(*[U] * count)[:, interleaved]
    samples = basis.samples
    if samples is not None:
        samples = dataclasses.replace(samples, q=samples.q @ (basis.V.T @ V))
    return dataclasses.replace(basis, V=V, singular_values=sigma.repeat(count), samples=samples)
