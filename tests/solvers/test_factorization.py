"""Every linear solver, on matrices in any units."""

import functools
import gc

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose

import nlmm
from nlmm.cost import measured
from nlmm.linalg import amg, choice, mass, pardiso
from nlmm.linalg.choice import linear_solver, solver_memory
from nlmm.linalg.pattern import Pattern
from nlmm.linalg.pencil import Pencil, factorize
from nlmm.linalg.solver import IterationError, SingularError

from cases import laplacian

RNG = np.random.default_rng(0)
SHUFFLE = RNG.permutation(300)
MESH = sp.kronsum(laplacian(40), laplacian(40) + sp.eye_array(40, k=1) / 2, format="csr")
MATRICES = {
    "dense": RNG.standard_normal((20, 20)),
    "banded": (laplacian(300) + 5 * sp.eye_array(300, k=-2)).tocsr()[SHUFFLE][:, SHUFFLE],
    "superlu": MESH,
    "pardiso": MESH,
    "amg": MESH,
}
needs_pardiso = pytest.mark.skipif(not pardiso.is_installed(), reason="needs the pardiso extra")
PARDISO = pytest.param("pardiso", marks=needs_pardiso)
DIRECT = ["dense", "banded", "superlu", PARDISO]


def using(solver):
    return linear_solver("auto" if solver in ("dense", "banded") else solver)


def cube(size):
    return functools.reduce(sp.kronsum, [laplacian(size)] * 3).tocsr()


def element_mass(*sizes):
    lines = [(laplacian(size) + 6 * sp.eye_array(size)) / 6 for size in sizes]
    return functools.reduce(sp.kron, lines).tocsr()


def scaled(rows, matrix, columns):
    return sp.diags_array(rows) @ matrix @ sp.diags_array(columns)


@pytest.mark.parametrize("shift", [9.0, 9 + 1j, 1 - 30j])
@pytest.mark.parametrize("solver", [*DIRECT, "amg"])
def test_each_solver_solves_and_is_recorded(solver, shift):
    J = MATRICES[solver]
    n = J.shape[0]
    E = sp.diags_array(np.linspace(5, 6, n)).tocsr()
    b = np.cos(np.arange(2.0 * n)).reshape(n, 2)
    with using(solver), measured(n) as cost:
        factor = Pencil(E).factorize(J, 2 * shift)
    assert factor.solver == cost.linear_solver == solver
    M = 2 * shift * E - J
    for right in (b, b[:, 0], 1j * b, 1e-200 * b, 0 * b):
        bound = 1e-10 * np.abs(right).max()
        assert np.abs(M @ factor.solve(right) - right).max() <= bound
        assert np.abs(M.T @ factor.solve(right, transpose=True) - right).max() <= bound
    assert factor.solve(b[:, :0]).shape == (n, 0)


def test_a_band_that_needs_pivoting():
    M = sp.diags_array([1.0, 1e-14, 2.0], offsets=[-1, 0, 1], shape=(20, 20)).tocsr()
    assert M @ factorize(M).solve(np.ones(20)) == pytest.approx(np.ones(20))


@pytest.mark.parametrize("solver", DIRECT)
def test_a_singular_matrix_is_an_error(solver):
    J = MATRICES[solver]
    with using(solver), pytest.raises(nlmm.NumericalError, match="singular"):
        factorize(sp.diags_array(np.arange(J.shape[0], dtype=float)) @ J)


def three_fields(solver, coupling):
    """Diffusing fields that are coupled one way, both ways, or by a constraint."""
    K = -laplacian(12 if solver == "dense" else 60)
    if solver not in ("dense", "banded"):
        K = -sp.kronsum(laplacian(20), laplacian(20))
    one = sp.eye_array(K.shape[0])
    weak = sp.diags_array(np.geomspace(1e-20, 0.1, K.shape[0]))
    gradient = one - sp.eye_array(K.shape[0], k=1) / 2
    blocks = {
        "one way": [[K, None, None], [weak, K, None], [one, weak, K]],
        "both ways": [[K + one, weak, None], [one / 9, K + one, -one / 9], [None, weak, K + one]],
        "constraint": [[K, weak, gradient], [one, K, None], [gradient.T, None, None]],
    }
    M = sp.block_array(blocks[coupling], format="csr")
    return M.toarray() if solver == "dense" else M


@pytest.mark.parametrize("coupling", ["one way", "both ways", "constraint"])
@pytest.mark.parametrize("solver", DIRECT)
def test_units_do_not_matter(solver, coupling):
    M = three_fields(solver, coupling)
    n = M.shape[0]
    rng = np.random.default_rng(1)
    x = rng.uniform(1, 2, n)
    for _ in range(12):
        rows, columns = (10.0 ** rng.integers(-12, 13, (2, 3))).repeat(n // 3, axis=1)
        with using(solver):
            factor = factorize(scaled(rows, M, columns))
        assert factor.solver == solver
        loose = factor.solve(rows * (M @ x), tolerance=1e-3)
        assert_allclose(columns * loose, x, 1e-6)
        assert_allclose(columns * factor.solve(rows * (M @ x)), x, 1e-10)
        assert_allclose(rows * factor.solve(columns * (M.T @ x), transpose=True), x, 1e-10)


@pytest.mark.parametrize("diagonal", [1e30, -1e-9])
@pytest.mark.parametrize("solver", ["superlu", PARDISO, "amg"])
def test_penalty_and_dirichlet_rows(solver, diagonal):
    M = (-cube(12)).tolil()
    if abs(diagonal) < 1:
        M[:144] = 0
    M[range(144), range(144)] = diagonal
    M = M.tocsr()
    x = np.random.default_rng(2).uniform(1, 2, 12**3)
    with linear_solver(solver):
        assert factorize(M).solve(M @ x) == pytest.approx(x, 1e-9)


@pytest.mark.parametrize("solver", ["superlu", PARDISO, "amg"])
def test_a_factorisation_outlives_later_ones(solver):
    pencil = Pencil(sp.eye_array(1600))
    b = np.ones(1600)
    with linear_solver(solver):
        first = pencil.factorize(MESH, 1.0)
        for shift in (2.0, 1e6, 1.1, 3j):
            x = pencil.factorize(MESH, shift).solve(b)
            assert shift * x - MESH @ x == pytest.approx(b)
    assert first.solve(b) - MESH @ first.solve(b) == pytest.approx(b)


@needs_pardiso
def test_pardiso_analyses_a_pattern_once(monkeypatch):
    import pymklpardiso

    made = []
    original = pymklpardiso.PardisoSolver
    monkeypatch.setattr(pymklpardiso, "PardisoSolver", lambda *a: made.append(1) or original(*a))
    pencil = Pencil(sp.eye_array(1600))
    with linear_solver("pardiso"):
        for shift in range(1, 6):
            pencil.factorize(MESH, shift)
    assert len(made) == 1


def test_multigrid_keeps_its_levels_while_they_suit(monkeypatch):
    built = []
    original = amg._coarse_levels  # noqa: SLF001
    monkeypatch.setattr(amg, "_coarse_levels", lambda M: built.append(1) or original(M))
    pencil = Pencil(sp.eye_array(12**3))
    with linear_solver("amg"):
        for conductivity in (1, 1.1, 1.2):
            pencil.factorize(conductivity * cube(12), 0.01)
        assert len(built) == 1
        pencil.factorize(cube(12), 1.0)
    assert len(built) == 2


@pytest.mark.parametrize("shift", [0.01, 0.1j])
def test_multigrid_solves_each_of_many_columns_to_its_own_size(shift):
    sizes = np.array([1, 1e-20, 0, 1e20, 1, np.nan, 3, 1, 1e-5, 1])
    b = np.random.default_rng(4).standard_normal((1600, 10)) * sizes
    with linear_solver("amg"):
        x = Pencil(sp.eye_array(1600)).factorize(MESH - sp.eye_array(1600), shift).solve(b)
    residuals = np.abs((shift + 1) * x - MESH @ x - b).max(axis=0)
    assert np.isnan(residuals[5])
    assert np.delete(residuals <= 1e-10 * sizes, 5).all()


def test_multigrid_takes_a_matrix_that_is_too_small_to_coarsen():
    x = np.cos(np.arange(300.0))
    with linear_solver("amg"):
        assert factorize(laplacian(300)).solve(laplacian(300) @ x) == pytest.approx(x, abs=1e-9)


@pytest.mark.parametrize("solver", ["superlu", PARDISO])
def test_a_hidden_zero_pivot_is_a_pole(solver):
    lti = nlmm.MatrixModel(-sp.kronsum(floating(30), floating(30)), np.ones(900))
    with linear_solver(solver), pytest.raises(nlmm.NumericalError, match="0 is a pole"):
        nlmm.moments(lti, 0, 1)


def test_a_loose_solve_stops_early():
    b = np.ones(12**3)
    with linear_solver("amg"):
        x = factorize(cube(12)).solve(b, tolerance=1e-2)
    assert 1e-6 < np.linalg.norm(cube(12) @ x - b) / np.linalg.norm(b) < 1e-2


WAVES = cube(12) + 3.1 * sp.eye_array(12**3)


def test_an_iteration_that_fails_raises():
    with linear_solver("amg"), pytest.raises(IterationError, match="multigrid"):
        factorize(WAVES).solve(np.ones(12**3))


@pytest.fixture
def small_is_large(monkeypatch):
    monkeypatch.setattr(choice, "_MULTIGRID_FILL", 0)
    monkeypatch.setattr(choice, "_MULTIGRID_FILL_A_ROW", 0)


def test_auto_says_when_it_changes_solver(small_is_large):
    b = np.ones(12**3)
    with measured(12**3) as cost, pytest.warns(nlmm.Notice, match="superlu took over"):
        assert WAVES @ factorize(WAVES).solve(b) == pytest.approx(b)
    assert cost.linear_solver == "amg, superlu"


def test_auto_does_not_exhaust_the_memory(small_is_large, monkeypatch):
    monkeypatch.setattr(choice, "_physical_memory", lambda: 1e5)
    with pytest.raises(IterationError, match="more than this machine has"):
        factorize(WAVES).solve(np.ones(12**3))


def test_auto_takes_multigrid_in_three_dimensions_only():
    square = sp.kronsum(laplacian(400), laplacian(400), format="csr")
    assert choice.solver_for(Pattern.of(cube(40)), "auto").name == "amg"
    assert choice.solver_for(Pattern.of(square), "auto").name in ("pardiso", "superlu")
    assert solver_memory(cube(40)) < solver_memory(cube(40), "pardiso") / 5


def test_the_expected_fill_is_near_superlus_also_with_a_hub():
    ones = np.ones((1600, 1))
    for M in (MESH, cube(14), sp.block_array([[MESH, ones], [ones.T, [[1e4]]]])):
        fill = sp.linalg.splu(sp.csc_array(M), "MMD_AT_PLUS_A", 0.0).nnz
        assert 1 / 3 < Pattern.of(M).expected_fill / fill < 3


def test_a_chain_of_two_fields_gets_its_narrowest_band():
    one = sp.eye_array(100)
    assert Pattern.of(sp.block_array([[laplacian(100), one], [one, one]])).bandwidths == (2, 2)


def test_an_unknown_or_missing_solver_is_refused(monkeypatch):
    with pytest.raises(nlmm.InputError, match="did you mean 'superlu'"):
        choice.check_solver("super_lu")
    monkeypatch.setattr(pardiso, "is_installed", lambda: False)
    with pytest.raises(nlmm.InputError, match="needs the `pardiso` extra"):
        choice.check_solver("pardiso")


def floating(n):
    """Capacitors with no path to ground: singular, but with no zero row."""
    difference = sp.eye_array(n - 1, n) - sp.eye_array(n - 1, n, k=1)
    return difference.T @ sp.diags_array(np.random.default_rng(n).uniform(1, 2, n - 1)) @ difference


@pytest.mark.parametrize(
    ("E", "singular"),
    [
        (sp.eye_array(30), False),
        (sp.diags_array(np.arange(30.0)), True),
        (element_mass(60), False),
        (element_mass(30, 30), False),
        (element_mass(6).toarray(), False),
        (floating(60), True),
        (floating(6).toarray(), True),
        (floating(60) + 1e-9 * sp.eye_array(60), False),
        (sp.kronsum(floating(30), floating(30)), True),
    ],
)
def test_whether_a_mass_matrix_is_singular_does_not_depend_on_units(E, singular):
    rng = np.random.default_rng(3)
    for _ in range(8):
        rows, columns = (10.0 ** rng.integers(-12, 13, (2, 3))).repeat(E.shape[0] // 3, axis=1)
        assert mass.is_singular(scaled(rows, E, columns)) == singular


def test_a_large_mass_matrix_is_not_factorised(monkeypatch):
    monkeypatch.setattr(mass, "direct_solver", None)
    monkeypatch.setattr(mass, "last_resort", None)
    E = scaled(np.geomspace(1e-6, 1e6, 8000), element_mass(20, 20, 20), np.ones(8000))
    x = np.cos(np.arange(8000.0)) + 2
    assert mass.solve_mass(E, E @ x) == pytest.approx(x, 1e-8)


def test_a_mass_matrix_is_examined_once_and_then_forgotten(monkeypatch):
    E = element_mass(50)
    key = id(E)
    assert mass.solve_mass(E, E.T @ np.ones(50), transpose=True) == pytest.approx(1)
    monkeypatch.setattr(mass, "_factorize", None)
    assert not mass.is_singular(E)
    del E
    gc.collect()
    assert key not in mass._known  # noqa: SLF001


def test_a_solve_with_a_singular_mass_matrix_names_it():
    with pytest.raises(SingularError, match="E is singular"):
        mass.solve_mass(floating(9), np.ones(9))
