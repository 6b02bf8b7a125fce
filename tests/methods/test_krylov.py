"""The statements of section II."""

import numpy as np
import pytest
import scipy.linalg

import nlmm
from nlmm.analysis.transfer import solve_sylvester
from nlmm.bases import krylov
from nlmm.cost import measured
from nlmm.simulation.runs import Case

from cases import basis_of, largest_angle, linear_model, outputs

MIMO, SISO = linear_model(), linear_model(m=1, p=1)
JORDAN = np.array([[2.0, 1, 0], [0, 2, 1], [0, 0, 2]])


def matched(fom, rom, shift, count=10):
    theirs, ours = (nlmm.moments(model, shift, count) for model in (fom, rom))
    wrong = np.abs(theirs - ours).max(axis=(1, 2)) > 1e-10 * np.abs(theirs).max(axis=(1, 2))
    return int(wrong.argmax())


def test_moments_are_the_taylor_coefficients():
    G = MIMO.C @ np.linalg.solve((1.1 + 1j) * MIMO.E - MIMO.A, MIMO.B)
    assert nlmm.transfer_function(MIMO, [1.1 + 1j])[0] == pytest.approx(G)
    assert np.tensordot(0.1 ** np.arange(12), nlmm.moments(MIMO, 1 + 1j, 12), 1) == pytest.approx(
        G, 1e-12
    )


@pytest.mark.parametrize("fom", [SISO, MIMO], ids=["siso", "block"])
@pytest.mark.parametrize("sides", [1, 2])
def test_r_moments_match_one_sided_and_2r_two_sided(fom, sides):
    rom = nlmm.reduce(fom, "krylov", shifts=3, moments=2, sides=sides)
    assert rom.n_states == 2 * fom.n_inputs and matched(fom, rom, 3) == 2 * sides


def test_conjugate_pairs_and_both_sides_share_one_factorisation():
    options = {"shifts": [1, 2 + 9j, 2 - 9j], "sides": 2}
    with measured(30) as cost:
        krylov.basis(SISO, krylov.Options(**options), [Case()])
    rom = nlmm.reduce(SISO, "krylov", **options)
    assert cost.factorizations == 2 and rom.n_states == 3 and rom.A.dtype == float
    assert [matched(SISO, rom, shift) for shift in (1, 2 + 9j, 2 - 9j)] == [2, 2, 2]


def test_tangential_interpolation_with_output_shifts_of_its_own():
    right, left = np.array([[1, 2], [1, -1]]), np.array([[0, 1], [3, 1]])
    rom = nlmm.reduce(
        MIMO,
        "krylov",
        shifts=[1, 5],
        directions=right,
        sides=2,
        output_shifts=[2, 9],
        left_directions=left,
    )
    error = nlmm.transfer_function(MIMO, [1, 5, 2, 9]) - nlmm.transfer_function(rom, [1, 5, 2, 9])
    along = [error[0] @ right[0], error[1] @ right[1], left[0] @ error[2], left[1] @ error[3]]
    assert np.abs(along).max() < 1e-12 and np.abs(error).max() > 1e-3


def test_dependent_columns_are_deflated():
    twice = nlmm.MatrixModel(SISO.A, np.hstack([SISO.B, 2 * SISO.B]), SISO.C, E=SISO.E)
    assert nlmm.reduce(twice, "krylov", shifts=1, moments=3).n_states == 3


def test_a_shift_on_a_pole_is_refused():
    Q = np.linalg.qr(SISO.A)[0]
    with pytest.raises(nlmm.NumericalError, match="-3 is a pole"):
        nlmm.reduce(nlmm.MatrixModel(Q * -np.arange(1.0, 31) @ Q.T, SISO.B), "krylov", shifts=-3)


def test_a_nonlinear_model_is_linearised():
    fom = nlmm.load_model("rc_ladder", size=20)
    rom = nlmm.reduce(fom, "krylov", shifts=2, moments=3)
    assert not rom.is_linear and matched(fom, rom, 2) == 6  # it is symmetric, so W = V


@pytest.mark.parametrize(
    "S", [np.diag([1.0, 2, 3]), JORDAN, np.array([[0, 1.0, 0], [-4, 0, 0], [0, 0, 1]])]
)
def test_the_sylvester_residuals_vanish(S):
    E, A, B, C, R = MIMO.E, MIMO.A, MIMO.B, MIMO.C, np.array([[1.0, 0, 2], [0, 1, 1]])
    V = solve_sylvester(MIMO, S, B @ R)
    W = solve_sylvester(nlmm.MatrixModel(A.T, C.T, E=E.T), S.T, C.T @ R)
    assert np.abs(E @ V @ S - A @ V - B @ R).max() < 1e-12
    assert np.abs(E.T @ W @ S.T - A.T @ W - C.T @ R).max() < 1e-12


def test_lemma_1_a_jordan_block_gives_the_moments():
    V = solve_sylvester(SISO, JORDAN, SISO.B @ [[1, 0, 0]])
    assert (SISO.C @ V)[0] == pytest.approx(nlmm.moments(SISO, 2, 3).ravel())
    assert largest_angle(V, basis_of(nlmm.reduce(SISO, "krylov", shifts=2, moments=3))) < 1e-10


def difference_under_the_generator(matching, t_end):
    """u = cos 2t, from the generator w' = S w with w(0) = (1, 0)."""
    x0 = solve_sylvester(SISO, np.array([[0, -2.0], [2, 0]]), SISO.B @ [[1, 0]])[:, 0]
    rom = nlmm.reduce(SISO, "krylov", shifts=2j)
    starts = (x0, basis_of(rom).T @ x0) if matching else (np.ones(30), np.array([5.0, -1]))
    y, reduced = (
        outputs(m, "cos(2*t)", t_end, 0.5, x0=x, scheme="radau")
        for m, x in zip((SISO, rom), starts, strict=True)
    )
    return np.abs(y - reduced).ravel()


def test_corollary_1_the_rom_follows_exactly_from_the_matching_state():
    assert difference_under_the_generator(matching=True, t_end=4).max() < 1e-8


def test_theorem_1_the_rom_converges_from_any_other():
    difference = difference_under_the_generator(matching=False, t_end=25)
    assert difference[0] > 0.1 and difference[-5:].max() < 1e-7


def test_irka_meets_the_optimality_conditions():
    rom = nlmm.reduce(MIMO, "irka", order=4, shift_tolerance=1e-10)
    poles, X = scipy.linalg.eig(rom.A, rom.E)
    for pole, b, c in zip(poles, np.linalg.solve(rom.E @ X, rom.B), (rom.C @ X).T, strict=True):
        value, slope = nlmm.moments(MIMO, -pole, 2) - nlmm.moments(rom, -pole, 2)
        assert np.abs([*(value @ b), *(c @ value), c @ slope @ b]).max() < 1e-7


def test_irka_says_when_it_has_not_converged():
    with pytest.warns(nlmm.Notice, match="did not converge"):
        nlmm.reduce(MIMO, "irka", order=4, max_iterations=1)


def test_a_two_sided_basis_cannot_be_cut():
    with pytest.raises(nlmm.InputError, match="its own order"):
        nlmm.reduce(SISO, "krylov", shifts=[1, 2], sides=2, r_defl=1)
