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


@pytest.mark.parametrize("held", [True, False])
@pytest.mark.parametrize("decades_a_vector", [0.3, 0.1])
def test_a_low_rank_is_exploited_at_no_loss(monkeypatch, decades_a_vector, held):
    monkeypatch.setattr(subspaces, "ROWS", 300)
    monkeypatch.setattr(subspaces, "MOST_ENTRIES", 10**9 if held else 0)
    exact = 10.0 ** (-decades_a_vector * np.arange(520))
    X = with_singular_values(exact, n=700)
    U, sigma, q = subspaces.svd(lambda rows: X[rows], 700, subspaces.numerical_rank)
    assert len(sigma) <= 256
    assert sigma == pytest.approx(exact[: len(sigma)], rel=1e-10, abs=2e-15)
    assert np.abs(U.T @ U - np.eye(U.shape[1])).max() < 1e-14
    assert np.linalg.norm(U @ q - X, 2) < 1.01e-12


def test_a_high_rank_or_a_wish_for_all_vectors_gets_the_whole_decomposition():
    X = with_singular_values(np.geomspace(1, 1e-9, 260))
    assert len(subspaces.svd(lambda rows: X[rows], 500, lambda _: 5)[1]) == 260
    assert subspaces.svd(lambda rows: np.ones((500, 260))[rows], 500)[0].shape == (500, 260)


def test_one_tiny_entry_is_not_missed():
    X = np.ones((400, 300))
    X[123, 45] += 1e-9
    sigma = subspaces.svd(lambda rows: X[rows], 400, lambda _: 2)[1]
    assert sigma[1] == pytest.approx(1e-9, rel=1e-2)


def test_gram_schmidt_leaves_out_dependent_columns():
    a, b = np.eye(5)[:2] + 1
    columns = np.column_stack([a, 0 * a, 1e-20 * b, a - b])
    Q, R = subspaces.gram_schmidt(columns)
    assert np.abs(Q.T @ Q - np.eye(2)).max() < 1e-15
    assert np.abs(Q @ R - columns).max() < 2e-15
