"""Exported C gives what `simulate` gives, with no warning and nothing for a sanitizer to find."""

import re
import subprocess

import numpy as np
import pytest
from exported import (
    CIRCUIT_RUN,
    ROD_RUN,
    STRICT,
    Program,
    circuit,
    needs_compiler,
    rod_rom,
)
from hypothesis import given
from hypothesis import strategies as st
from scipy.interpolate import PchipInterpolator

import nlmm
from nlmm.errors import UnsupportedError
from nlmm.export.c_text import comment
from nlmm.export.compilers import find_compiler
from nlmm.expressions.operations import FUNCTIONS, OPERATIONS, operand_count

from cases import as_functions, training
from tied_terms import cancelling_terms

pytestmark = [needs_compiler, pytest.mark.filterwarnings("ignore::nlmm.Notice")]


@pytest.mark.parametrize("rom", [pytest.param("galerkin", marks=pytest.mark.slow), "deim"])
def test_a_rom_with_every_kind_of_part(tmp_path, rom):
    program = Program(rod_rom(rom), tmp_path)
    program.assert_agrees(**ROD_RUN)
    program.assert_agrees(**ROD_RUN, scheme="bdf2", mu={"kappa": 2.5, "capacity": 0.3})
    program.assert_agrees(["60 * (t > 50)", 293], t_end=200, dt=25)
    assert program.run([[0, 293]], 1, mu={"kappa": -1})[0] == 2  # sqrt(kappa) is not finite


def test_every_operation_and_its_slope(tmp_path):
    named = sorted(set(FUNCTIONS) - {"interp", "spline"})
    calls = [f"{name}({', '.join('aba'[: operand_count(name)])})" for name in named]
    calls = [call.replace("acosh(", "acosh(1 + ") for call in calls]
    calls += ["interp(a, [0.2, 0.5, 0.6], [1, 3, 2])", "spline(a, [0.2, 0.5, 1], [[1, 2], [3, 4]])"]
    calls += ["interp(a, b, [0.2, 0.5, 0.6], [0, 2], [[1, 3], [2, 7], [0, 1]])"]
    calls += ["a / b - a**b", "(a < b) + 2 * (a <= b) + 4 * (a == b)", "sign(a - b) * abs(b - a)"]
    points = np.array([0.1, 0.3, 0.5, 0.55, 0.9])
    arguments = {"a": np.eye(6)[:5], "b": np.eye(6)[[5] * 5]}
    rows = np.eye(5 * len(calls)).reshape(len(calls), 5, -1)
    mixed = np.random.default_rng(0).uniform(1, 2, (len(calls), 6, 5))
    model = nlmm.MatrixModel(
        nonlinear=[nlmm.Term(g, arguments, into) for g, into in zip(calls, mixed, strict=True)],
        output_terms=[nlmm.Term(g, arguments, row.T) for g, row in zip(calls, rows, strict=True)],
        x0=[*points, 0.5],
    )
    expressions = [g for term in model.terms for g in (term.g, *term.gradient.slopes)]
    assert {node.operation for g in expressions for node in g.steps.values()} >= set(OPERATIONS)
    _, (y, x, _, J) = Program(model, tmp_path).run(np.zeros((1, 0)), dt=1)
    assert y == pytest.approx(model.output(x, np.zeros(0)), rel=1e-14)
    assert pytest.approx(model.jacobian(x, np.zeros(0)).ravel(), rel=1e-12) == J


@pytest.mark.slow
def test_terms_that_cancel_have_slopes_that_cancel_at_ties(tmp_path):
    rng = np.random.default_rng(0)
    terms = [term for _ in range(10) for term in cancelling_terms(rng, np.array)]
    model = nlmm.MatrixModel(-np.eye(4), C=np.eye(4), nonlinear=terms, x0=[0, 1, 0, 0])
    _, (_, x, _, J) = Program(model, tmp_path).run(np.zeros((1, 0)), dt=1)
    assert np.array_equal(x, model.x0)
    assert pytest.approx(-np.eye(4).ravel(), abs=1e-11) == J


@pytest.mark.slow
def test_a_traced_hot_spot_and_spline_survive_deim_a_file_and_c(tmp_path):
    n = 150
    conductivity = PchipInterpolator([250, 300, 400, 900], [60, 50, 30, 25])
    places = np.linspace(0, 1, n)

    def f(T, u):
        flux = np.zeros(n + 1)
        flux[1:-1] = conductivity((T[1:] + T[:-1]) / 2) * np.diff(T)
        heating = u[0] * np.exp(-(((places - 0.3) / 0.1) ** 2)) + u[1] * (places > 0.8)
        return np.diff(flux) + heating - 0.5 * (T - 293)

    fom = nlmm.trace(f, n, 2, x0=np.full(n, 293), output=lambda T: [T.max(), T.std()])
    run = {"u": ["100 * exp(-t)", "30 * t"], "t_end": 3, "dt": 0.05}
    nlmm.reduce(fom, "pod", r_defl=10, rom="deim", train=run["u"], t_end=3, dt=0.05).save(
        tmp_path / "rom.npz"
    )
    rom = nlmm.load_model(tmp_path / "rom.npz")
    y, reduced = (nlmm.simulate(model, **run).y.values for model in (fom, rom))
    assert np.abs(y - reduced).max() < 1e-3 * np.ptp(y[:, 0])
    Program(rom, tmp_path).assert_agrees(**run)


def test_algebraic_equations_hold_from_the_start(tmp_path):
    program = Program(circuit(), tmp_path)
    program.assert_agrees(**CIRCUIT_RUN)
    program.assert_agrees(**CIRCUIT_RUN, scheme="bdf2", mu={"c": 5e-6})


def test_a_constraint_of_index_two(tmp_path):
    A = [[-1, 0, 1], [0, -2, 1], [1, 1, 0]]
    model = nlmm.MatrixModel(A, [1, 0, 0], np.eye(3), E=np.diag([1.0, 2, 0]))
    with pytest.warns(nlmm.Notice, match="index 2"):
        program = Program(model, tmp_path)
    program.assert_agrees("sin(t)", t_end=2, dt=0.1)


def test_states_of_very_different_size(tmp_path):
    sizes = np.array([1e6, 1e-9])
    cubic = nlmm.Term("-z**3", {"z": np.diag(1 / sizes)}, into=np.diag(sizes * [0.01, 50]))
    model = nlmm.MatrixModel(-np.eye(2), sizes * [1, 50], np.eye(2), nonlinear=[cubic])
    Program(model, tmp_path).assert_agrees("2 * sign(sin(3 * t))", t_end=4, dt=0.1)


def test_a_step_that_has_no_solution_returns_a_status_and_keeps_the_state(tmp_path):
    square = nlmm.Term("z**2", {"z": [[1]]}, into=[[1]])
    program = Program(nlmm.MatrixModel(B=[[1]], nonlinear=[square], x0=[1]), tmp_path)
    assert program.run([[0], [0]], dt=1) == (1, [1, 1])  # x - 1 = x^2
    assert program.run([[0], [np.nan]], dt=0.1)[0] == 2
    assert program.run([[0], [0]], dt=-0.1)[0] == 2


@pytest.mark.slow
def test_it_needs_only_libm_and_has_no_global_state(tmp_path):
    rod_rom().save(tmp_path / "2nd rod.c", check=False)
    command = [*find_compiler(), *STRICT, "-O2", "-fno-stack-protector", "-c", "2nd rod.c"]
    subprocess.run(command, cwd=tmp_path, check=True)
    symbols = subprocess.check_output(["nm", "2nd rod.o"], cwd=tmp_path, text=True)
    kinds = {line.split()[-1].strip("_"): line.split()[-2] for line in symbols.splitlines()}
    assert kinds["rom_2nd_rod_step"] == "T" and not set(kinds.values()) & set("bBdDC")
    needed = {name for name, kind in kinds.items() if kind == "U"}
    assert needed <= {"pow", "sqrt", "memcpy", "memset", "memmove", "bzero"}


@given(st.text("*/?\\\n\r\0 aµ"))
def test_no_text_ends_a_comment(text):
    assert not re.search(r"\*/|/\*|\?\?|\\$|[^ -~]", comment(text))


def test_names_stay_text(tmp_path):
    model = nlmm.MatrixModel(
        {"κ": [[-1]], "int": [[-1]]},
        [[1]],
        mu={"κ": 1, "int": 2},
        input_names=["*/ #error ??/"],
        output_names=['"; /* {{ 7 * 7 }} \\'],
    )
    Program(model, tmp_path).assert_agrees(1, t_end=1, dt=0.5)
    assert "{{ 7 * 7 }}" in (tmp_path / "rom.h").read_text()


def test_a_header_of_the_user_is_not_replaced(tmp_path):
    (tmp_path / "rom.h").write_text("int mine;")
    with pytest.raises(nlmm.InputError, match="rom.h is not a header that nlmm wrote"):
        rod_rom().save(tmp_path / "rom.c")
    assert [file.read_text() for file in tmp_path.iterdir()] == ["int mine;"]


@pytest.mark.parametrize("suffix", [".c", ".fmu"])
def test_other_roms_are_refused_with_the_reason(tmp_path, suffix):
    fom = nlmm.load_model("chafee_infante", size=10)
    run = training("chafee_infante", t_end=0.05, dt=0.01)
    refused = {
        "calls a Python function": nlmm.reduce(as_functions(fom), "pod", r_defl=2, **run),
        "piecewise linear": nlmm.reduce(fom, "pod", r_defl=2, rom="tpwl", **run),
        "reduce it first": nlmm.load_model("chafee_infante", size=2000),
    }
    for reason, model in refused.items():
        with pytest.raises(UnsupportedError, match=reason):
            model.save(tmp_path / f"rom{suffix}")
    assert not list(tmp_path.iterdir())


@pytest.mark.slow
def test_exports_of_any_names_link_into_one_program(tmp_path):
    long = "battery_module_liquid_cooled-balanced_nlmm-"
    stems = [long + "r4", long + "r8", 3 * long + "r4", 3 * long + "r8", "a=1", "a=-1", "A_1"]
    stems += ["Kühler", "Köhler", "implicit"]
    lag = nlmm.MatrixModel([[-1]], [1])
    for stem in [*stems, "a=1", "a=-1"]:  # saving again changes no name
        lag.save(tmp_path / f"{stem}.c", check=False, iterations=1)
    assert "a_1_step(" in (tmp_path / "a=1.h").read_text()
    assert f"{long.replace('-', '_')}r4_step(" in (tmp_path / f"{long}r4.h").read_text()
    (tmp_path / "other").mkdir()
    lag.save(tmp_path / "other" / "a=1.c", name="second", check=False)
    sources = [*tmp_path.rglob("*.c")]
    subprocess.run([*find_compiler(), "-shared", "-fPIC", *sources], cwd=tmp_path, check=True)


@pytest.mark.parametrize(
    ("file", "options", "cause"),
    [
        ("rom.c", {"precision": "half"}, "precision"),
        ("rom.c", {"presicion": "single"}, "precision"),
        ("rom.c", {"fmi": 3}, "not an option for a .c file"),
        ("rom.c", {"iterations": 0}, "iterations"),
        ("rom.c", {"name": "a b"}, "name"),
        ("rom.npz", {"substeps": 2}, "not an option for a .npz file"),
        ("rom.fmu", {"fmi": 1}, "fmi"),
        ("rom.fmu", {"precision": "single"}, "computes in doubles"),
        ("rom.fmu", {"platforms": ["win46"]}, "win64"),
    ],
)
def test_a_wrong_option_is_refused(tmp_path, file, options, cause):
    with pytest.raises(nlmm.InputError, match=cause):
        nlmm.MatrixModel([[-1]], [1]).save(tmp_path / file, **options)
    assert not list(tmp_path.iterdir())
