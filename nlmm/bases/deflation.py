"""From raw columns to an ordered basis, and from one ordering of a basis to another."""

from dataclasses import replace

import numpy as np
import scipy.linalg

from nlmm.analysis.scaling import Scaling
from nlmm.arrays import Array
from nlmm.errors import UnsupportedError
from nlmm.linalg import subspaces
from nlmm.models.model import Model
from nlmm.precision import RESOLUTION, ROUNDING
from nlmm.roms.interface import Basis


def deflate(columns: Array, gram_schmidt: bool = False, svd: bool = True) -> tuple[Array, Array]:
    """Lines 6 and 9 of Algorithm 1. Returns the basis, and the singular values of the columns.

    As printed, the SVD would see orthonormal columns, whose singular values are all 1, and cut
    at random. So after Gram-Schmidt it is the triangular factor that is deflated.
    """
    if gram_schmidt:
        Q, R = subspaces.gram_schmidt(columns, tolerance=ROUNDING)
        U, sigma, _ = np.linalg.svd(R, full_matrices=False)
        return (Q @ U if svd else Q), sigma
    V, sigma, _ = subspaces.svd(lambda rows: columns[rows], len(columns))
    return (V if svd else subspaces.unit_columns(columns[:, columns.any(axis=0)])), sigma


def significant_columns(basis: Basis) -> Array:
    """Each vector times its singular value. An SVD finds in these what it would in the raw data."""
    sigma = basis.singular_values[: basis.V.shape[1]]
    return basis.V * np.maximum(sigma, RESOLUTION * sigma.max())


def with_columns(basis: Basis, V: Array, left: Array) -> Basis:
    """The basis with other vectors, and its samples as coordinates of those, tested by `left`."""
    samples = basis.samples
    if samples is not None:
        change = np.linalg.lstsq(left.T @ V, left.T @ basis.V)[0]
        samples = replace(samples, q=samples.q @ change.T)
    return replace(basis, V=V, samples=samples)


def state_sizes(basis: Basis) -> Array:
    """The root mean square of each state over the columns that the basis was made of."""
    k = basis.V.shape[1]
    weights = np.ones(k) if basis.keeps_order else basis.singular_values[:k]
    count = len(basis.singular_values) if basis.samples is None else len(basis.samples)
    sizes = np.sqrt(np.einsum("ij,ij,j->i", basis.V, basis.V, weights**2) / count)
    scaled = basis.scaling.states * sizes
    # An SVD leaves its rounding in a field that nothing excites.
    return np.where(scaled > subspaces.RANK_TOLERANCE * scaled.max(), sizes, 0)


def in_scaling(basis: Basis, scaling: Scaling) -> Basis:
    """The basis as it would have been for the model in this scaling."""
    weights = scaling.states[:, None]
    if basis.keeps_order:
        U = scipy.linalg.qr(weights * basis.V, mode="economic")[0]
        sigma = basis.singular_values
    else:
        U, sigma = deflate(weights * significant_columns(basis))
    reordered = with_columns(basis, U / weights, weights * U)
    return replace(reordered, singular_values=sigma, scaling=scaling)


def check_fields(fom: Model) -> None:
    if len(set(fom.fields)) > 1:
        raise UnsupportedError(f"share_fields needs fields of one size, not {list(fom.fields)}")


def share_fields(fom: Model, basis: Basis) -> Basis:
    """One SVD of all fields side by side gives U. The basis is diag(U, ..., U), interleaved."""
    count = len(fom.fields)
    if count == 1:
        return basis.noting(["one field, so nothing to share"])
    weights = basis.scaling.states[:, None]
    U, sigma = deflate(np.hstack(np.split(weights * significant_columns(basis), count)))
    U = U[:, : max(subspaces.numerical_rank(sigma, RESOLUTION), basis.V.shape[1])]
    interleaved = np.arange(count * U.shape[1]).reshape(count, -1).T.ravel()
    shared = scipy.linalg.block_diag(*[U] * count)[:, interleaved]
    if basis.W is not None:
        basis = basis.noting(["with share_fields the projection is one-sided"])
    return replace(
        with_columns(basis, shared / weights, weights * shared),
        singular_values=sigma.repeat(count),
        W=None,
        fallbacks={},
        keeps_order=True,
    )
