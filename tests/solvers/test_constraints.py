"""Models with a singular E, against the same physics with the constraints eliminated by hand."""

import warnings

import numpy as np
import pytest
import scipy.integrate
import scipy.io
import scipy.linalg
import scipy.sparse as sp
from driven_cavity import INPUT, cavity, cavity_parts
from scipy.sparse.linalg import splu

import nlmm
from nlmm.arrays import dense
from nlmm.simulation.constraints import consistent_state, constraints_of

from cases import as_functions, laplacian, outputs, rel_change, rel_l1

pytestmark = pytest.mark.filterwarnings("ignore:E is singular:nlmm.Notice")
SCHEMES = ["implicit_euler", "bdf2", "bdf", "radau"]


def cubic(n):
    return nlmm.Term("-x**3", {"x": sp.eye_array(n)}, sp.eye_array(n))


def floating_capacitor():
    """A source feeds node 1, each node has a resistor to ground, and a capacitor joins them."""
    E = 1e-6 * np.array([[1, -1], [-1, 1]])
    return nlmm.MatrixModel(-np.diag([1 / 100, 1 / 400]), [1 / 100, 0], np.eye(2), E=E)


def flow(seed=0):
    """M v' = A v - v^3 + G p + b u and G^T v = c u. Also returns M, A, G, b and c."""
    rng = np.random.default_rng(seed)
    M, A = np.eye(8) + 0.1 * dense(laplacian(8)), 3 * dense(laplacian(8))
    G, b, c = rng.standard_normal((8, 3)), rng.standard_normal(8), rng.standard_normal(3)
    velocities = np.eye(8, 11)
    model = nlmm.MatrixModel(
        np.block([[A, G], [G.T, np.zeros((3, 3))]]),
        np.concatenate([b, -c]),
        np.eye(11)[[2, 9]],
        E=scipy.linalg.block_diag(M, np.zeros((3, 3))),
        nonlinear=[nlmm.Term("-v**3", {"v": velocities}, velocities.T)],
        fields=[8, 3],
    )
    return model, (M, A, G, b, c)


def exact_flow(times):
    """For u = 1 + sin 3t, from the differentiated constraint and scipy's explicit integrator."""
    M, A, G, b, c = flow()[1]
    saddle = np.block([[M, -G], [G.T, np.zeros((3, 3))]])

    def rates(t, v):
        force = A @ v - v**3 + b * (1 + np.sin(3 * t))
        return np.linalg.solve(saddle, np.concatenate([force, c * 3 * np.cos(3 * t)]))

    v0 = np.linalg.solve(saddle, np.concatenate([np.zeros(8), c]))[:8]
    solution = scipy.integrate.solve_ivp(
        lambda t, v: rates(t, v)[:8], times[[0, -1]], v0, "DOP853", times, rtol=1e-12, atol=1e-13
    )
    return np.array([[v[2], rates(t, v)[9]] for t, v in zip(times, solution.y.T, strict=True)])


@pytest.mark.parametrize("scheme", SCHEMES)
@pytest.mark.parametrize("functions", [False, True])
def test_a_driven_dirichlet_row_gives_the_eliminated_model(scheme, functions):
    A = 100 * laplacian(20).tolil()
    eliminated = nlmm.MatrixModel(A[1:, 1:], A[1:, [0]], np.eye(19)[4], nonlinear=[cubic(19)])
    A[0, :2] = [-1, 0]
    free = sp.eye_array(20, format="csr")[1:]
    term = nlmm.Term("-x**3", {"x": free}, free.T)
    model = nlmm.MatrixModel(
        A, np.eye(20)[0], np.eye(20)[[5, 0]], E=free.T @ free, nonlinear=[term]
    )
    run = {"train": "2 * cos(4*t)", "t_end": 0.5, "dt": 0.05, "scheme": scheme}
    with pytest.warns(nlmm.Notice, match="initial state did not fit"):
        y = outputs(as_functions(model) if functions else model, **run)
    assert rel_l1(outputs(eliminated, **run), y[:, :1]) < 1e-8
    assert y[:, 1] == pytest.approx(2 * np.cos(4 * np.linspace(0, 0.5, 11)), abs=1e-10)


def test_a_consistent_start_gives_no_notice():
    with warnings.catch_warnings(action="error"):
        outputs(floating_capacitor(), "sin(1e3 * t)", 1e-3, 1e-4)
        outputs(flow()[0], "tanh(3*t)**2", 0.1, 0.1)


def test_a_circuit_whose_mass_matrix_has_no_zero_row():
    model = floating_capacitor()
    assert constraints_of(model).index == 1
    y = outputs(model, 1, 1e-3, 1e-4, scheme="radau")
    current = np.exp(-np.linspace(0, 1e-3, 11) / 500e-6) / 500
    assert y == pytest.approx(np.column_stack([1 - 100 * current, 400 * current]), rel=1e-8)


@pytest.mark.parametrize("scheme", SCHEMES)
def test_a_jump_of_the_input_moves_the_algebraic_states_at_once(scheme):
    y = outputs(floating_capacitor(), "heaviside(t - 2.5e-6)", 1e-5, 1e-6, scheme=scheme)
    assert not y[:3].any()
    assert y[3:] == pytest.approx(0.8, abs=0.015)


def test_a_nonlinear_constraint_whose_slope_vanishes_at_rest():
    term = nlmm.Term("-z**3", {"z": [[0, 1]]}, [0, 1])
    A, E = [[-1, 0], [1, 0]], np.diag([1, 0])
    model = nlmm.MatrixModel(A, [0, 0], [0, 1], E=E, nonlinear=[term])
    assert constraints_of(model).index == 1
    y = outputs(model, 0, 1, 0.5, x0=[8, 1], scheme="radau")
    assert y[:, 0] == pytest.approx(2 * np.exp(-np.array([0, 0.5, 1]) / 3), rel=1e-8)


@pytest.mark.parametrize("scheme", ["implicit_euler", "bdf"])
def test_an_enthalpy_that_starts_at_zero_beside_293_kelvin(scheme):
    def slab(reference):
        n = 60
        H, T = sp.eye_array(n, 2 * n), sp.eye_array(n, 2 * n, k=n)
        rise = f"(T - {reference})"
        enthalpy = f"2e6 * {rise} + 2e7 * (1 + tanh(({rise} - 29.5) / 2))"
        return nlmm.MatrixModel(
            8e7 * H.T @ laplacian(n) @ T,
            8e7 * np.eye(2 * n)[0],
            np.eye(2 * n)[[5, n + 5]],
            E=H.T @ H,
            nonlinear=[nlmm.Term(f"{enthalpy} - H", {"T": T, "H": H}, T.T)],
            constant=8e7 * reference * (np.eye(2 * n)[0] + np.eye(2 * n)[n - 1]),
            x0=np.repeat([0, reference], n),
            output_offset=[0, -reference],
        )

    run = {"train": "t / 4", "t_end": 4, "dt": 2, "scheme": scheme}
    assert rel_change(outputs(slab(0), **run), outputs(slab(293), **run)) < 1e-7


def test_index_2_under_radau_from_the_consistent_velocity_and_pressure():
    model = flow()[0]
    constraints = constraints_of(model)
    assert constraints.index == 2
    assert constraints.multipliers.tolist() == constraints.states.tolist() == [8, 9, 10]
    y = outputs(model, "1 + sin(3*t)", 1, 0.1, scheme="radau")
    expected = exact_flow(np.linspace(0, 1, 11))
    assert y[0] == pytest.approx(expected[0], rel=1e-7)
    assert rel_l1(expected[:, :1], y[:, :1]) < 1e-8
    assert rel_l1(expected, y) < 1e-6


@pytest.mark.parametrize(("scheme", "order"), [("implicit_euler", 1), ("bdf2", 2)])
def test_orders_of_convergence_at_index_2(scheme, order):
    exact = exact_flow(np.array([0, 1.0]))[-1]
    coarse, fine = (
        outputs(flow()[0], "1 + sin(3*t)", 1, dt, scheme=scheme)[-1] - exact for dt in (2e-3, 1e-3)
    )
    assert np.log2(coarse / fine) == pytest.approx(order, abs=0.1)


@pytest.mark.parametrize("scheme", SCHEMES)
@pytest.mark.parametrize("seed", range(3))
def test_units_do_not_matter_with_constraints(scheme, seed):
    rng = np.random.default_rng(seed)
    cases = (flow(seed)[0], [8, 3], 1.0), (floating_capacitor(), [1, 1], 1e-3)
    for model, fields, t_end in cases:
        run = {"train": f"1 + sin(t / {t_end})", "t_end": t_end, "dt": t_end / 5, "scheme": scheme}
        scales = np.repeat(10.0 ** rng.choice([-12, -5, 0, 12], (2, 2)), fields, axis=1)
        assert rel_l1(outputs(model, **run), outputs(model.rescaled(*scales), **run)) < 1e-7


@pytest.mark.parametrize("scheme", SCHEMES)
def test_a_rom_steps_although_projection_has_blurred_its_constraints(scheme):
    model = flow()[0]
    V = np.linalg.qr(np.random.default_rng(1).standard_normal((11, 11)))[0]
    run = {"train": "1 + sin(3*t)", "t_end": 0.5, "dt": 0.05, "scheme": scheme}
    assert rel_l1(outputs(model, **run), outputs(model.projected(V, V), **run)) < 1e-5


@pytest.mark.parametrize("scheme", SCHEMES)
def test_a_nearly_singular_mass_gives_nearly_the_constrained_run(scheme):
    exact = floating_capacitor()
    nearly = nlmm.MatrixModel(exact.A, exact.B, exact.C, E=exact.E + 1e-17 * np.eye(2))
    run = {"train": 1, "t_end": 1e-3, "dt": 1e-4, "scheme": scheme}
    assert rel_l1(outputs(exact, **run)[1:], outputs(nearly, **run)[1:]) < 0.02


def test_scipy_s_integrators_are_not_handed_a_singular_mass():
    with pytest.raises(nlmm.InputError, match="needs a regular E"):
        floating_capacitor().ode(1)


def test_a_free_pressure_level_is_a_singular_pencil():
    G = np.array([[1, -1], [-1, 1], [2, -2]])
    A = np.block([[-np.eye(3), G], [G.T, np.zeros((2, 2))]])
    with pytest.raises(nlmm.InputError, match="pencil .* singular .* pressure"):
        nlmm.simulate(nlmm.MatrixModel(A, np.eye(5)[0], E=np.diag([1, 1, 1, 0, 0])), 1, 1, 1)


def test_a_state_in_no_equation_is_named():
    model = nlmm.MatrixModel([[-1, 0], [1, 0]], [1, 1], E=np.diag([1, 0]))
    with pytest.raises(nlmm.InputError, match="state 1 .* is in no equation"):
        nlmm.simulate(model, 1, 1, 1)


def test_a_constraint_on_positions_has_too_high_an_index():
    model = nlmm.MatrixModel([[0, 1, 0], [0, 0, 1], [1, 0, 0]], [0, 0, -1], E=np.diag([1, 1, 0]))
    with pytest.raises(nlmm.InputError, match="index is above 2"):
        nlmm.simulate(model, "sin(t)", 1, 1)


@pytest.mark.parametrize(("pieces", "size"), [(20_000, 2), (1, 4000)])
def test_large_networks_of_floating_capacitors_keep_their_charges(pieces, size):
    across = sp.eye_array(size - 1, size) - sp.eye_array(size - 1, size, k=1)
    E = sp.kron(sp.eye_array(pieces), across.T @ across, format="csr")
    n = pieces * size
    model = nlmm.MatrixModel(-sp.eye_array(n), np.ones(n), E=E)
    x0 = np.random.default_rng(0).standard_normal((pieces, size))
    expected = x0 - x0.mean(axis=1, keepdims=True) + 3
    found = consistent_state(model, x0.ravel(), np.array([3.0]))
    assert np.abs(found - expected.ravel()).max() < 1e-7


def test_peec_agrees_with_plain_scipy(public_data):
    data = scipy.io.loadmat(public_data / "peec.mat")
    E, A, B, C = (dense(data[key]).astype(float) for key in "EABC")
    model, dt = nlmm.MatrixModel(sp.csr_array(A), B, C, E=E), 0.05
    factor, x = scipy.linalg.lu_factor(E / dt - A), [np.zeros(len(A))]
    for t in dt * np.arange(1, 101):
        x.append(scipy.linalg.lu_solve(factor, E @ x[-1] / dt + B[:, 0] * np.sin(t) ** 2))
    assert rel_l1(x @ C.T, outputs(model, "sin(t)**2", 5, dt)) < 1e-7


@pytest.mark.slow
def test_the_public_cavity_agrees_with_plain_scipy(public_data):
    file, dt, steps = public_data / "drivencavity_3042.mat", 0.025, 20
    parts = cavity_parts(file)
    M, J, H, v = parts["M"], parts["J"], parts["H"].tocoo(), parts["v0"]
    first, second = np.divmod(H.col, len(v))
    linear, expected, p = M / dt - parts["A"], [], np.zeros(J.shape[0])
    for t in dt * np.arange(1, steps + 1):
        u = np.array([np.sin(0.2 * np.pi * t), np.cos(0.2 * np.pi * t)])
        known = M @ v / dt + parts["B"] @ u + parts["f"]
        slopes = sp.csr_array((H.data * v[first], (H.row, second)), shape=M.shape)
        slopes += sp.csr_array((H.data * v[second], (H.row, first)), shape=M.shape)
        saddle = splu(sp.block_array([[linear + slopes, -J.T], [J, None]], format="csc"))
        for _ in range(15):  # Newton's method with the Jacobian of the step's start
            convection = np.bincount(H.row, H.data * v[first] * v[second], len(v))
            momentum = known - linear @ v - convection + J.T @ p
            update = saddle.solve(np.append(momentum, parts["g"] - J @ v))
            v, p = v + update[: len(v)], p + update[len(v) :]
        expected.append(np.append(parts["Cv"] @ v, parts["Cp"] @ p))
    model = cavity(file)
    y = outputs(model, INPUT, steps * dt, dt)
    assert rel_change(np.array(expected), y[1:]) < 1e-7
    just_after = outputs(model, INPUT, 1e-5, 1e-5)[1]
    assert y[0, -1] == pytest.approx(just_after[-1], rel=1e-2)  # the pressure at t = 0
