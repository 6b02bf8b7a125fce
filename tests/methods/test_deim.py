"""DEIM against the Galerkin ROM on the same basis, which it stands in for."""

import runpy

import numpy as np
import pytest
import scipy.sparse as sp
import yaml

import nlmm
from nlmm.analysis.errors import worst_error
from nlmm.expressions.expression import Expression
from nlmm.roms import deim
from nlmm.roms.hyper_reduction.separation import separated
from nlmm.roms.interface import Basis, Samples
from nlmm.simulation.integration import integrate
from nlmm.simulation.runs import Run
from nlmm.simulation.signals import as_signal
from nlmm.simulation.time_grid import TimeGrid

from cases import ROOT, jacobian_mismatch, laplacian, outputs

N = 120
ONE = sp.eye_array(N, format="csr")
L = laplacian(N) * N**2
PLACES = np.linspace(0, 1, N)
GRID = {"t_end": 1, "dt": 0.02}

pytestmark = pytest.mark.filterwarnings("ignore:the time step", "ignore:the ROM is used far")


def pair(fom, order, train, grid=GRID, **options):
    """The Galerkin and the DEIM ROM on one basis."""
    common = {"r_defl": order, "train": train, **grid}
    return nlmm.reduce(fom, "pod", **common), nlmm.reduce(
        fom, "pod", rom="deim", **common, **options
    )


def errors(fom, roms, u, grid=GRID, **case):
    run = Run(as_signal(u, fom.n_inputs), TimeGrid(**grid), **case)
    y = integrate(fom, run)
    return [worst_error(y, integrate(rom, run)) for rom in roms]


def smooth_basis(fom, order=4, count=40):
    """Sines, with samples at which the inputs are all 1 and mu has its default values."""
    V = np.sin(np.pi * np.outer(PLACES, 1 + np.arange(order))) * (2 / N) ** 0.5
    q = np.random.default_rng(0).standard_normal((count, order))
    samples = Samples.at_defaults(fom, q, np.ones((count, fom.n_inputs)))
    return Basis(V, np.ones(order), samples=samples)


@pytest.mark.parametrize(
    ("text", "coefficients"),
    [
        ("u1 * z - z**3", {"u1", "1"}),
        ("(z + w * u1)**2 / k", {"1 / k", "1 / k * u1", "1 / k * u1 * u1"}),
        ("exp(u1 * z) - sin(u1) * z / (k * w)", {"1", "1 / k * sin(u1)"}),
        ("a = 2 * k; b = a * z + u1; b * cos(a) / (z + k)", None),
        ("a = z - w; -a * interp(a, [0, 1], [1, 2]) * max(u1, k)**2", {"max(u1, k) ** 2"}),
        ("+(0.7 < u1 <= k) * z - exp(-k) * (w % 0.3 != z)", {"(0.7 < u1) * (u1 <= k)", "exp(-k)"}),
    ],
)
def test_separation_keeps_the_value(text, coefficients):
    names, values = ["z", "w", "u1", "k"], np.random.default_rng(1).uniform(0.5, 2, (4, 9))
    summands = separated(text, ["u1", "k"], ["z", "w"], {})
    total = sum(
        Expression(coefficient, names[2:])(*values[2:]) * Expression(rest, names)(*values)
        for coefficient, rest in summands.items()
    )
    assert total == pytest.approx(Expression(text, names)(*values))
    assert coefficients in (None, set(summands))


@pytest.mark.parametrize(
    "expression",
    [
        "3 * z + w",
        "u2 * z + w * sin(u1)",
        "z / k + k**2 * u1 * (w - z)",
        "w * v * u1 + exp(k) * v",
        "c = k * w; c * (z + u2)",
        "c = exp(-k * u1 / 3.5) + cos(k * u2); tanh(c) * sin(c) * z",
    ],
)
def test_what_is_linear_in_the_state_is_exact_with_one_point(expression):
    def term(into):
        inputs = {"v": np.column_stack([PLACES, PLACES**2])}
        return nlmm.Term(expression, {"z": L, "v": ONE}, into, {"w": np.exp(PLACES)}, inputs)

    fom = nlmm.MatrixModel(
        nonlinear=[term(ONE)], output_terms=[term(np.ones((1, N)))], mu={"k": 2}, x0=PLACES**3
    )
    basis = smooth_basis(fom)
    rom = deim.rom(fom, basis, deim.Options(deim_points=1), None)(4).at({"k": -0.3})
    exact = fom.projected(basis.V, basis.V).at({"k": -0.3})
    q, u = np.array([5.0, -2, 1, 7]), np.array([-4.0, 9])
    assert rom.rhs(q, u) == pytest.approx(exact.rhs(q, u), rel=1e-10)
    assert rom.output(q, u) == pytest.approx(exact.output(q, u), rel=1e-10)
    assert all(term.n_points <= 5 for term in (*rom.terms, *rom.terms_of_output))


def test_the_tangent_of_a_nonlinear_term_is_exact_for_every_input():
    term = nlmm.Term("u2 * (1 + T**2) * q - k * T**3", {"T": ONE, "q": L}, ONE)
    fom = nlmm.MatrixModel(C=PLACES, nonlinear=[term], mu={"k": 1}, x0=1 + PLACES**2)
    basis = smooth_basis(fom)
    rom = deim.rom(fom, basis, deim.Options(deim_points=2), None)(4).at({"k": 50})
    exact = fom.projected(basis.V, basis.V).at({"k": 50})
    at = np.zeros(4), np.array([0.0, 17.0])
    assert rom.rhs(*at) == pytest.approx(exact.rhs(*at), rel=1e-9)
    assert rom.jacobian(*at) == pytest.approx(exact.jacobian(*at), rel=1e-9)
    assert jacobian_mismatch(rom, np.ones(4), at[1]) < 1e-7


def rod(expression, weights=1.0, **parts):
    """Heated by u1. The term's values and its `into` may trade any weights."""
    w = np.broadcast_to(weights, N)
    term = nlmm.Term(f"w * ({expression})", {"T": ONE}, sp.diags_array(1 / w), {"w": w})
    B = np.column_stack([30 * np.exp(-50 * (PLACES - 0.3) ** 2), np.zeros(N)])
    return nlmm.MatrixModel(0.05 * L, B, ONE[[30, 80]], nonlinear=[term], **parts)


@pytest.mark.parametrize("name", ["u2", "k"])
def test_an_input_or_parameter_that_was_constant_is_not_ignored(name):
    fom = rod(f"sin(T) - T * exp({name} * T / 20)", mu={"k": 3})
    roms = pair(fom, 10, ["1 - exp(-5 * t)", 3])
    galerkin, interpolated = errors(fom, roms, ["1 - exp(-5 * t)", 1], mu={"k": 1})
    if_ignored = worst_error(
        outputs(fom.at({"k": 1}), ["1 - exp(-5 * t)", 1], **GRID),
        outputs(fom, ["1 - exp(-5 * t)", 3], **GRID),
    )
    assert interpolated < 1.5 * galerkin < if_ignored / 10


@pytest.mark.parametrize("rest", ["T**3", "T / 3"])
def test_an_input_that_was_off_is_not_ignored(rest):
    fom = rod(f"-{rest} - 8 * u2 * T * sin(2 * T)")
    roms = pair(fom, 12, ["1 - exp(-5 * t)", 0])
    galerkin, interpolated = errors(fom, roms, ["1 - exp(-5 * t)", 0.5])
    assert interpolated < 1.5 * galerkin < 0.05


def test_a_few_points_that_matter_are_found_among_many():
    n = 30_000
    one, places = sp.eye_array(n, format="csr"), np.linspace(0, 1, n)
    rare = np.isin(np.arange(n), [17, 18, 20_001]) * 1e4
    term = nlmm.Term("T**2 + rare * sin(3 * T)", {"T": one}, one, {"rare": rare})
    fom = nlmm.MatrixModel(C=places, nonlinear=[term])
    V = np.column_stack([np.ones(n), np.cos(9 * places)])
    q = np.random.default_rng(0).standard_normal((50, 2))
    basis = Basis(V, np.ones(2), samples=Samples.at_defaults(fom, q, np.zeros((50, 0))))
    rom = deim.rom(fom, basis, deim.Options(deim_points=6), None)(2)
    at = np.array([0.3, -0.8]), np.zeros(0)
    assert rom.rhs(*at) == pytest.approx(fom.projected(V, V).rhs(*at), rel=1e-8)


def test_a_term_that_no_sample_wakes_leaves_no_points():
    fom = rod("-max(T - 1e6, 0)")
    galerkin, interpolated = pair(fom, 4, ["t", 0])
    assert outputs(interpolated, [1, 0], **GRID) == pytest.approx(outputs(galerkin, [1, 0], **GRID))
    assert not interpolated.terms


@pytest.mark.slow
def test_the_steel_section_in_a_fire_that_it_was_not_trained_on():
    folder = ROOT / "examples/steel_section"
    fom = runpy.run_path(str(folder / "model.py"))["build"](size=20)
    (case,) = yaml.safe_load((folder / "study.yaml").read_text())["models"]
    grid = {"t_end": case["t_end"], "dt": case["dt"]}
    roms = pair(fom, 20, case["train"], grid)
    galerkin, interpolated = errors(fom, roms, case["test"]["put_out"], grid)
    assert interpolated < 2 * galerkin < 2e-2


def test_the_points_do_not_depend_on_where_the_weights_stand():
    weights = 2.0 ** np.random.default_rng(0).integers(-40, 40, N)
    roms = [pair(rod("-T**3", w), 6, ["t", 0], deim_points=7)[1] for w in (1.0, weights)]
    assert outputs(roms[0], [1, 0], **GRID) == pytest.approx(outputs(roms[1], [1, 0], **GRID))


def test_the_number_of_points_follows_the_accuracy_of_the_basis():
    fom = rod("-20 * T * abs(T)**1.5 * (2 + sin(6 * T))")
    train = ["sin(7 * t)", 0]
    galerkin, adapted = pair(fom, 20, train)
    few = pair(fom, 20, train, deim_points=16)[1]
    best, found, with_few = errors(fom, [galerkin, adapted, few], train)
    assert found < 1.5 * best and with_few > 3 * best and adapted.terms[0].n_points < N


def test_a_conductivity_and_a_boundary_value_on_an_unseen_input():
    """A wall in kelvin, whose left face is held at u1, and whose right face sees a fire at u2."""
    n, h = 300, 0.1 / 300
    here, left = sp.eye_array(n, format="csr"), sp.eye_array(n, k=-1, format="csr")
    face = np.outer(np.arange(n) == 0, [1.0, 0.0])
    flux = nlmm.Term(
        "(20 + 8e3 / T) * slope",
        {"T": (here + left) / 2, "slope": (here - left) / h},
        -(here - left).T / h,
        inputs={"T": face / 2, "slope": -face / h},
    )
    fire = nlmm.Term("4e-8 * (u2**4 - T**4)", {"T": here[[-1]]}, here[[-1]].T / h)
    parts = {"E": 4e6 * here, "C": here[[20, 280]], "x0": np.full(n, 293.0)}
    fom, grid = nlmm.MatrixModel(nonlinear=[flux, fire], **parts), {"t_end": 900, "dt": 10}
    roms = pair(fom, 12, ["293 + t / 20", "293 + 300 * log10(1 + t / 8)"], grid)
    unseen = ["293 + 40 * sin(t / 60)", "293 + 900 * (t < 400)"]
    galerkin, interpolated = errors(fom, roms, unseen, grid)
    assert interpolated < 2 * galerkin < 0.05 and roms[1].terms[0].n_points < n / 3


def test_many_runs_with_parameters_and_initial_states():
    fom = rod("-T * exp(k * T)", mu={"k": 0.1})
    train = {
        "sweep": {"input": ["a * t", 0], "vary": {"a": [0.5, 2], "k": [-0.1, 0.4]}, "samples": 5},
        "warm": {"input": [0, 0], "x0": 3 * np.sin(np.pi * PLACES)},
    }
    roms = pair(fom, 10, train)
    case = {"mu": {"k": 0.3}, "x0": 2 * np.sin(np.pi * PLACES)}
    galerkin, interpolated = errors(fom, roms, ["t", 0], **case)
    assert interpolated < 1.5 * galerkin < 0.05 and roms[1].terms[0].n_points <= 40


def test_output_terms_are_interpolated_too():
    radiated = nlmm.Term("u1 * (T + 1)**4", {"T": ONE}, np.vstack([np.zeros(N), PLACES]))
    fom = rod("-T**3", output_terms=[radiated])
    roms = pair(fom, 8, ["sin(5 * t)", 0])
    galerkin, interpolated = errors(fom, roms, ["t", 0])
    assert interpolated < 1.5 * galerkin < 0.05 and roms[1].terms_of_output[0].n_points <= 24


def test_the_quadratic_part_is_exact():
    i = np.arange(N - 1)
    H = sp.coo_array((np.full(N - 1, -2.0), (i, i * N + i + 1)), shape=(N, N * N))
    fom = rod("3 * T", quadratic=H, x0=PLACES)
    galerkin, interpolated = pair(fom, 5, ["t", 0], deim_points=1)
    assert outputs(interpolated, [1, 0], **GRID) == pytest.approx(outputs(galerkin, [1, 0], **GRID))


def test_a_quick_rom_is_exact_at_its_samples():
    weights = np.geomspace(1e-9, 1e9, N)
    mean = nlmm.Term("T**2", {"T": ONE}, np.ones((2, N)))
    fom = rod("-u1 * exp(k * T)", weights, mu={"k": 1}, output_terms=[mean])
    basis = smooth_basis(fom, count=9)
    W = basis.V + 0.1 * PLACES[:, None]
    samples = Samples(basis.samples.q, basis.samples.u, np.linspace(1, 2, 9)[:, None])
    quick, exact = deim.quick_rom(fom, basis.V, W, samples), fom.projected(basis.V, W)
    for q, u, (k,) in zip(samples.q, samples.u, samples.mu, strict=True):
        assert quick.at({"k": k}).rhs(q, u) == pytest.approx(exact.at({"k": k}).rhs(q, u))
        assert quick.output(q, u) == pytest.approx(exact.output(q, u))
    assert quick.terms[0].n_points == 9


def rod_of_functions(calls, mistake=1.0, **parts):
    source = 30 * np.exp(-50 * (PLACES - 0.3) ** 2)

    def f(x, u, mu):
        calls.append(len(x))
        if x.min() < -0.02:
            raise ValueError("outside the table")
        return 0.05 * (L @ x) + source * u[0] - mu["k"] * x**3

    def restrict(rows):
        needed = np.unique(L[rows].indices)
        local, own = 0.05 * L[rows][:, needed].toarray(), np.searchsorted(needed, rows)
        cubic = mistake * np.ones(len(rows))
        return (
            needed,
            lambda x, u, mu: local @ x + source[rows] * u[0] - cubic * mu["k"] * x[own] ** 3,
        )

    parts = {"output": ONE[[30, 80]], "sparsity": L} | parts
    return nlmm.FunctionModel(f, N, 1, restrict=restrict, mu={"k": 1}, **parts)


def test_a_function_with_restrict_gets_deim_and_is_saved(tmp_path):
    calls = []
    fom = rod_of_functions(calls, output_names=["near", "far"])
    roms = pair(fom, 8, "1 - exp(-5 * t)")
    galerkin, interpolated = errors(fom, roms, "t", mu={"k": 2})
    assert interpolated < 2 * galerkin < 1e-2
    roms[1].at({"k": 2}).save(tmp_path / "rom.mat")
    loaded = nlmm.load_model(tmp_path / "rom.mat", fom=fom)
    calls.clear()
    assert outputs(loaded, "t", **GRID) == pytest.approx(outputs(roms[1].at({"k": 2}), "t", **GRID))
    assert not calls and loaded.output_names == ("near", "far")


def test_a_restrict_that_disagrees_with_f_is_refused():
    with pytest.raises(nlmm.InputError, match="restrict disagrees with f in row"):
        nlmm.reduce(rod_of_functions([], 1.1), "pod", rom="deim", r_defl=4, train=1, **GRID)
