import numpy as np
import pytest
import scipy.sparse as sp

import nlmm
from nlmm.linalg import subspaces
from nlmm.linalg.pencil import Pencil, factorize

from cases import laplacian

RNG = np.random.default_rng(0)
SHUFFLE = RNG.permutation(300)
MATRICES = {
    "dense": RNG.standard_normal((20, 20)),
    "banded": (laplacian(300) + 5 * sp.eye_array(300, k=-2)).tocsr()[SHUFFLE][:, SHUFFLE],
    "sparse": sp.kronsum(laplacian(40), laplacian(40) + sp.eye_array(40, k=1), format="csr"),
}


@pytest.mark.parametrize("shift", [9.0, 9 + 1j])
@pytest.mark.parametrize("kind", MATRICES)
def test_the_kind_fits_the_matrix_and_solves(kind, shift):
    J, n = MATRICES[kind], MATRICES[kind].shape[0]
    E, b = sp.diags_array(np.linspace(1, 2, n)).tocsr(), np.cos(np.arange(2.0 * n)).reshape(n, 2)
    factor, M = Pencil(E).factorize(J, shift), shift * E - J
    assert factor.kind == kind
    for right in (b, b[:, 0], 1j * b):
        assert np.abs(M @ factor.solve(right) - right).max() < 1e-10
        assert np.abs(M.T @ factor.solve(right, transpose=True) - right).max() < 1e-10


def test_a_band_that_needs_pivoting():
    M = sp.diags_array([1.0, 1e-14, 2.0], offsets=[-1, 0, 1], shape=(20, 20)).tocsr()
    assert M @ factorize(M).solve(np.ones(20)) == pytest.approx(np.ones(20))


@pytest.mark.parametrize("kind", MATRICES)
def test_a_singular_matrix_is_an_error(kind):
    J = MATRICES[kind]
    with pytest.raises(nlmm.NumericalError, match="singular"):
        factorize(sp.diags_array(np.arange(J.shape[0], dtype=float)) @ J)


def test_the_svd_by_blocks_keeps_what_a_gram_matrix_loses(monkeypatch):
    monkeypatch.setattr(subspaces, "ROWS", 37)
    left, right = (np.linalg.qr(np.random.default_rng(n).random((n, 14)))[0] for n in (500, 14))
    X, largest = left * 10.0 ** -np.arange(14) @ right.T, []
    U, sigma, q = subspaces.svd(lambda rows: largest.append(len(X[rows])) or X[rows], 500)
    assert max(largest) == 37
    assert sigma == pytest.approx(10.0 ** -np.arange(14), rel=1e-3, abs=0)
    assert np.abs(U.T @ U - np.eye(14)).max() < 1e-14 and np.abs(U @ q - X).max() < 1e-15
