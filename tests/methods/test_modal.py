"""Modal truncation against known frequencies and decay rates, and exact static responses."""

import numpy as np
import pytest
import scipy.linalg
import scipy.sparse as sp
from linear_cases import driven_boundary, heated_rod, in_other_units, oscillators, stokes

import nlmm
from nlmm.analysis.stability import poles
from nlmm.arrays import dense

LENGTH, BENDING, DENSITY = 0.8, 210e9 * 1.7e-9, 1.57  # a steel strip, in m, N m^2 and kg/m
CLAMPED_FREE = [1.87510407, 4.69409113, 7.85475744, 10.99554073]  # cos(z) cosh(z) = -1
FREE_FREE = [4.73004074, 7.85320462, 10.99560784]  # cos(z) cosh(z) = 1


def beam_matrices(elements):
    """Euler and Bernoulli's, by Hermite's elements: a deflection and a slope at each node."""
    h = LENGTH / elements
    sizes = np.outer([1, h, 1, h], [1, h, 1, h])
    k = [[12, 6, -12, 6], [6, 4, -6, 2], [-12, -6, 12, -6], [6, 2, -6, 4]]
    m = [[156, 22, 54, -13], [22, 4, 13, -3], [54, 13, 156, -22], [-13, -3, -22, 4]]
    dofs = (2 * np.arange(elements)[:, None] + np.arange(4)).ravel()
    gather = sp.eye_array(2 * elements + 2, format="csr")[dofs]
    each = sp.eye_array(elements)
    return [
        sp.csr_array(gather.T @ sp.kron(each, factor * sizes * local) @ gather)
        for factor, local in ((DENSITY * h / 420, m), (BENDING / h**3, k))
    ]


def structure(M, K, loaded, damping=0.0):
    """The input is a force on one degree of freedom, and the output is its displacement."""
    n = M.shape[0]
    one = sp.eye_array(n)
    A = sp.block_array([[None, one], [-K, -damping * M]])
    force, position = np.zeros((2, 2 * n))
    force[n + loaded % n] = position[loaded % n] = 1
    return nlmm.MatrixModel(A, force, position, E=sp.block_diag([one, M]), fields=[n, n])


def cantilever(elements, damping=0.0):
    M, K = beam_matrices(elements)
    return structure(M[2:, 2:], K[2:, 2:], -2, damping)


def beam_frequencies(roots):
    return (np.array(roots) / LENGTH) ** 2 * np.sqrt(BENDING / DENSITY)


def poles_of(model):
    values = poles(dense(model.E), dense(model.A))
    return values[np.argsort(np.abs(values))]


def frequencies(rom):
    return np.abs(poles_of(rom))[::2]


def gain(model, s=0.0):
    return nlmm.transfer_function(model, s)[0]


@pytest.mark.parametrize("elements", [20, 400])
def test_a_cantilever_has_its_frequencies_and_its_deflection(elements):
    rom = nlmm.reduce(cantilever(elements), "modal", r_defl=10)
    assert frequencies(rom)[:4] == pytest.approx(beam_frequencies(CLAMPED_FREE), 1e-4)
    assert gain(rom) == pytest.approx(LENGTH**3 / (3 * BENDING), 1e-5)
    assert not rom.info["warnings"]


def test_the_rom_of_a_structure_has_a_mass_and_a_stiffness():
    rom = nlmm.reduce(cantilever(20, damping=3), "modal", r_defl=8)
    assert rom.info["projection"] == "second_order"
    velocities, positions = slice(0, None, 2), slice(1, None, 2)
    E, A = dense(rom.E), dense(rom.A)
    assert not (A[positions, positions].any() or E[positions, velocities].any())
    rates = np.linalg.solve(E[positions, positions], A[positions, velocities])
    assert rates == pytest.approx(rates[0, 0] * np.eye(4), abs=1e-9)
    assert poles_of(rom).real == pytest.approx(-1.5)


@pytest.mark.parametrize("elements", [20, 23, 200])
def test_a_free_beam_has_its_rigid_motions_and_its_flexibility(elements):
    rom = nlmm.reduce(structure(*beam_matrices(elements), -2), "modal", r_defl=12)
    expected = beam_frequencies(FREE_FREE)
    assert frequencies(rom)[:2].max() < 1e-2 * expected[0]
    assert frequencies(rom)[2:5] == pytest.approx(expected, 1e-4)
    assert rom.info["projection"] == "second_order" and not rom.info["warnings"]
    # At its end, the compliance is 4 / (m s^2) + L^3 / (105 EI) + O(s^2). Three modes give 98%.
    s = expected[0] / 30
    exact = gain(structure(*beam_matrices(min(elements, 23)), -2), s) - 4 / (
        DENSITY * LENGTH * s**2
    )
    assert exact == pytest.approx(LENGTH**3 / (105 * BENDING), 2e-3)
    tolerance = 1e-6 if elements < 100 else 5e-3  # the finer K's rounding is a stiffness too
    assert gain(rom, s) - 4 / (DENSITY * LENGTH * s**2) == pytest.approx(exact, tolerance)


def test_a_finely_meshed_free_beam_keeps_its_static_response():
    coarse, fine = (
        nlmm.reduce(structure(*beam_matrices(elements), -2), "modal", r_defl=8)
        for elements in (50, 1200)
    )
    assert frequencies(fine)[2:] == pytest.approx(frequencies(coarse)[2:], 1e-4)


@pytest.mark.parametrize("form", ["lumped", "explicit"])
def test_a_singular_or_divided_out_mass_stays_of_second_order(form):
    M, K = (matrix[2:, 2:] for matrix in beam_matrices(40))
    if form == "lumped":  # without rotary inertia
        M = sp.diags_array(DENSITY * LENGTH / 40 * np.append(np.tile([1, 0], 39), [0.5, 0]))
    else:
        M, K = sp.eye_array(80), sp.csr_array(np.linalg.solve(dense(M), dense(K)))
    fom = structure(M, K, -2)
    rom = nlmm.reduce(fom, "modal", r_defl=10)
    assert rom.info["projection"] == "second_order" and not rom.info["warnings"]
    assert frequencies(rom)[:4] == pytest.approx(beam_frequencies(CLAMPED_FREE), 3e-3)
    assert gain(rom) == pytest.approx(gain(fom), 1e-6)


def test_a_fixed_free_chain_has_its_frequencies_at_each_order():
    fom = oscillators(damping=0, masses=40)
    exact = 2 * 20 * np.sin((2 * np.arange(1, 41) - 1) * np.pi / (2 * 81))
    for order, rom in nlmm.reduce(fom, "modal", r_defl=[2, 6, 12]).items():
        modes = order // 2 - 1
        assert frequencies(rom)[:modes] == pytest.approx(exact[:modes], 1e-10)
        assert gain(rom)[0] == pytest.approx(40 / 400, 1e-10)


def square_plate(cells):
    """u' = u_xx + u_yy with cold edges. Most decay rates are double."""
    line = (cells + 1) ** 2 * sp.diags_array([1.0, -2, 1], offsets=[-1, 0, 1], shape=(cells,) * 2)
    centre = np.eye(1, cells**2, cells**2 // 2)
    return nlmm.MatrixModel(sp.kronsum(line, line), np.ones(cells**2), centre)


def test_a_plate_has_its_decay_rates_as_often_as_they_occur():
    fom = square_plate(25)
    rom = nlmm.reduce(fom, "modal", r_defl=9)
    line = (2 * 26 * np.sin(np.arange(1, 26) * np.pi / 52)) ** 2
    assert -poles_of(rom)[:8] == pytest.approx(np.sort(np.add.outer(line, line), None)[:8], 1e-9)
    assert -poles_of(rom)[0] == pytest.approx(2 * np.pi**2, 2e-3)
    assert gain(rom) == pytest.approx(gain(fom), 1e-10)


def test_participation_passes_over_the_modes_that_no_input_excites():
    fom = square_plate(15)
    lowest, excited = (
        abs(gain(nlmm.reduce(fom, "modal", r_defl=7, ranking=ranking), 30j) / gain(fom, 30j) - 1)
        for ranking in ("frequency", "participation")
    )
    assert excited < lowest / 3


def test_an_insulated_rod_keeps_its_heat():
    fom = heated_rod(loss=0)
    rom = nlmm.reduce(fom, "modal", r_defl=5)
    assert poles_of(rom)[:4] == pytest.approx(poles_of(fom)[:4], 1e-8, 1e-9)
    assert gain(rom, 1e-2) - gain(fom, 1e-2) == pytest.approx(0, abs=1e-5)  # of about 100


@pytest.mark.parametrize("model", [heated_rod, driven_boundary, stokes, oscillators])
@pytest.mark.parametrize("seed", [None, 1])
def test_the_lowest_poles_and_the_static_response_are_exact_in_any_units(model, seed):
    fom = model()
    time = 1.0 if seed is None else 1e9
    rom = nlmm.reduce(fom if seed is None else in_other_units(fom, seed, time), "modal", r_defl=8)
    for pole in poles_of(fom)[:4]:
        assert np.abs(poles_of(rom) / time - pole).min() < 1e-7 * abs(pole)
    assert gain(rom) == pytest.approx(gain(fom), 1e-7, 1e-10)


def test_no_even_order_cuts_a_complex_pair():
    blocks = [[[-k, 3 * k], [-3 * k, -k]] for k in range(1, 21)]
    mixing = np.eye(41) + 0.05 * np.random.default_rng(0).standard_normal((41, 41))
    A = mixing @ scipy.linalg.block_diag(*blocks, -5.0) @ np.linalg.inv(mixing)
    fom = nlmm.MatrixModel(A, np.ones(41), np.ones(41))
    lowest = [-5, -1 + 3j, -1 - 3j, -2 + 6j, -2 - 6j, -3 + 9j, -3 - 9j]
    for order, rom in nlmm.reduce(fom, "modal", r_defl=[4, 6, 8]).items():
        assert all(np.abs(poles_of(rom) - pole).min() < 1e-8 for pole in lowest[: order - 1])
        assert gain(rom) == pytest.approx(gain(fom))


def test_pure_transport_has_no_modes_and_says_so():
    A = 30 * (sp.eye_array(30, k=-1) - sp.eye_array(30))
    fom = nlmm.MatrixModel(A, 30 * np.eye(30)[0], np.eye(30)[-1])
    with pytest.warns(nlmm.Notice, match="too close together"):
        rom = nlmm.reduce(fom, "modal", r_defl=12)
    assert gain(rom) == pytest.approx(1) and gain(rom, 2j) == pytest.approx(gain(fom, 2j), 1e-4)


def test_the_static_response_holds_at_each_parameter_point():
    rod = heated_rod()
    film = sp.csr_array(([-1.0], ([0], [0])), shape=rod.A.shape)
    fom = nlmm.MatrixModel({"1": rod.A, "h": film}, rod.B, rod.C, E=rod.E, mu={"h": 1})
    rom = nlmm.reduce(fom, "modal", r_defl=5, mu=[{"h": 0.1}, {"h": 3}, {"h": 100}])
    for h in (0.1, 20, 100):
        assert gain(rom.at({"h": h})) == pytest.approx(gain(fom.at({"h": h})), 1e-8)


@pytest.mark.filterwarnings("ignore:the time step is too coarse")
def test_a_tolerance_gives_a_second_order_rom_without_a_full_order_step():
    fom = cantilever(30, damping=20)
    run = {"t_end": 0.2, "dt": 5e-4}
    rom = nlmm.reduce(fom, "modal", tolerance=1e-2, train="50 * sin(900 * t)", **run)
    assert rom.n_states in (4, 6, 8) and rom.info["fom_steps"] == 0
    y, reduced = (nlmm.simulate(each, "50 * sin(900 * t)", **run).y.values for each in (fom, rom))
    assert np.abs(y - reduced).sum() < 1e-2 * np.abs(y).sum()


@pytest.mark.slow
@pytest.mark.parametrize("rom", ["galerkin", "deim"])
def test_an_envelope_is_met_on_a_nonlinear_model(rom):
    fom = nlmm.load_model("chafee_infante", size=60)
    envelope = {fom.input_names[0]: {"range": [0, 1], "rise_time": 0.5}}
    found = nlmm.reduce(fom, "modal", rom=rom, tolerance=0.01, envelope=envelope, t_end=2, dt=0.02)
    assert found.info["tolerance_met"] and found.n_states <= 15


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:the time step is too coarse")
@pytest.mark.parametrize(("tolerance", "order"), [(0.6, 2), (0.02, 8)])
def test_an_envelope_gives_a_structure_its_lowest_even_order(tolerance, order):
    fom = oscillators(masses=20)
    bounds = {"envelope": {"u1": {"range": [-1, 1], "rise_time": 0.5}}, "t_end": 4, "dt": 0.04}
    rom = nlmm.reduce(fom, "modal", tolerance=tolerance, **bounds)
    assert rom.info["tolerance_met"] and rom.info["projection"] == "second_order"
    assert rom.n_states == order
