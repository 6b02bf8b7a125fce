"""The singular value decomposition by blocks, and Gram-Schmidt."""

import numpy as np
import pytest

from nlmm.linalg import subspaces


def with_singular_values(sigma, n=500):
    left, right = (
        np.linalg.qr(np.random.default_rng(size).standard_normal((size, len(sigma))))[0]
        for size in (n, len(sigma))
    )
    return left * sigma @ right.T


def test_the_svd_by_blocks_keeps_what_a_gram_matrix_loses(monkeypatch):
    monkeypatch.setattr(subspaces, "ROWS", 37)
    X = with_singular_values(10.0 ** -np.arange(14))
    heights = []
    U, sigma, q = subspaces.svd(lambda rows: heights.append(len(X[rows])) or X[rows], 500)
    assert max(heights) == 37
    assert sigma == pytest.approx(10.0 ** -np.arange(14), rel=1e-3, abs=0)
    assert np.abs(U.T @ U - np.eye(14)).max() < 1e-14
    assert np.abs(U @ q - X).max() < 1e-15
