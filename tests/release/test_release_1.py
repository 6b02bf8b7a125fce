"""Programs, studies and ROMs of release 7dd8c32 keep working. Only `nlmm` itself is imported."""

import inspect
import runpy
import shutil
import sys
from pathlib import Path

import numpy as np
import pytest
import scipy.integrate
import scipy.sparse as sp

import nlmm

from cases import ROOT, outputs, rel_l1
from driving import SNAKEMAKE, run, summary

ROMS = ROOT / "tests/fixtures/format_1/roms"
STUDIES = ROOT / "tests/fixtures/release_1"
NLMM = [sys.executable, "-c", "from nlmm.cli import main; main()"]
RUN = {"train": "0.2 * sin(t)**2", "t_end": 1, "dt": 0.05}

# The positional arguments in their order, and the arguments that must be named.
SIGNATURES = {
    "FunctionModel": ("f n_states n_inputs", "jacobian sparsity E output x0 fields"),
    "MatrixModel": ("A B C D E", "nonlinear constant x0 fields output_offset"),
    "Term": ("expression arguments into offsets", ""),
    "load_model": ("source", "trust fom"),
    "moments": ("model shift count", ""),
    "reduce": ("fom kind", "r_defl tolerance train t_end dt scheme"),
    "simulate": ("model u t_end dt", "x0 scheme states"),
    "snakefile": ("", ""),
    "transfer_function": ("model points", ""),
}
INFO = """message basis_rank singular_values points error_estimate reduction_s fom_steps
    factorizations"""
COLUMNS = """model method variant r_defl test status message n order basis_rank rel_l1 rel_l2
    rel_linf state_error error_estimate reduction_s simulation_s fom_s speedup fom_steps
    factorizations tolerance break_even_runs freq_rel_l2 freq_rel_linf comparable_timing
    reduction_spread_s simulation_spread_s fom_spread_s compile_s estimate_s peak_memory_mb store"""
GENERATORS = [
    {"kind": "linear", "shift": [1, 10], "x0": 0.2, "offset": 0, "input": "x", "directions": [[1]]},
    {"kind": "nonlinear", "rate": "x * (1 - x)", "x0": 0.1},
    {"kind": "zero", "x0": 0.2},
    {"kind": "log_spaced", "between": [3, 90], "count": 2, "x0": 0.1, "imaginary": False},
    {"kind": "irka", "order": 2, "x0": 0.1},
    {"kind": "table", "x": 0.1, "rate": 4},
]
METHODS = [
    ("pod", {"vectors": 8, "projection": "explicit", "share_fields": True}),
    ("pod", {"rom": "deim", "deim_points": 8}),
    ("pod", {"rom": "tpwl", "tpwl_points": 20, "sharpness": 25}),
    ("pod", {"rom": "opinf", "regularization": 1e-8, "quadratic_factors": 1, "cubic_terms": 0}),
    ("auto_nlmm", {"accuracy": 1e-6, "max_order": 20, "max_rounds": 5, "scheme": "bdf2"}),
    ("auto_nlmm", {"r_defl": None, "tolerance": 1e-3}),
    ("balanced_pod", {"adjoint_runs": 2, "max_steps": 1000}),
    ("irka", {"order": 4, "r_defl": "full", "shift_tolerance": 1e-6, "max_iterations": 200}),
    ("krylov", {"shifts": [1, 20], "moments": 2, "directions": [[1]]}),
    ("krylov", {"shifts": 1, "moments": 4, "sides": 2, "output_shifts": 3, "r_defl": "full"}),
    ("manifold", {"generator": {"kind": "linear", "shift": 2j, "x0": 1}, "r_defl": "full"}),
    ("nlmm", {"generators": GENERATORS, "columns": "unit", "moments": 2, "compress": True}),
    ("nlmm", {"generators": GENERATORS, "times": [0, 0.1], "guess": "zero", "solver": "scipy"}),
    (
        "nlmm",
        {"generators": GENERATORS, "snapshots": 2, "interval": [0, 0.1], "gram_schmidt": True},
    ),
]


@pytest.fixture(scope="module")
def fom():
    return nlmm.load_model("chafee_infante", size=30, reaction=1.0)


@pytest.mark.parametrize("suffix", ["npz", "mat"])
@pytest.mark.parametrize("name", ["galerkin", "deim", "tpwl", "opinf", "manifold", "function"])
def test_a_saved_rom_gives_the_outputs_and_states_that_it_gave(name, suffix, tmp_path):
    then = np.load(ROMS / "results.npz")
    saved = nlmm.load_model(ROMS / f"{name}.{suffix}", trust=True)
    saved.save(tmp_path / "again.zarr")
    for rom in (saved, nlmm.load_model(tmp_path / "again.zarr", trust=True)):
        now = nlmm.simulate(rom, RUN["train"], RUN["t_end"], RUN["dt"], states=True)
        assert now.y.values == pytest.approx(then[f"{name}_y"], rel=1e-8, abs=1e-11)
        assert rom.reconstruct(now.x) == pytest.approx(then[f"{name}_x"], rel=1e-8, abs=1e-11)
        assert set(INFO.split()) <= set(rom.info)


@pytest.mark.parametrize("name", SIGNATURES)
def test_each_call_keeps_its_arguments(name):
    positional, named = (names.split() for names in SIGNATURES[name])
    parameters = inspect.signature(getattr(nlmm, name)).parameters
    assert list(parameters)[: len(positional)] == positional
    assert set(named) <= set(parameters)
    for new in set(parameters) - {*positional, *named}:
        parameter = parameters[new]
        assert parameter.default is not parameter.empty or parameter.kind is parameter.VAR_KEYWORD


def test_the_errors_keep_their_kinds():
    assert issubclass(nlmm.InputError, ValueError)
    assert issubclass(nlmm.NumericalError, RuntimeError)
    assert issubclass(nlmm.DivergedError, nlmm.NumericalError)
    assert issubclass(nlmm.Notice, UserWarning)


@pytest.mark.filterwarnings("ignore::nlmm.Notice")
@pytest.mark.parametrize(("kind", "options"), METHODS)
def test_each_method_takes_its_options(fom, kind, options):
    rom = nlmm.reduce(fom, kind, **{"r_defl": 4} | options, **RUN)
    assert rel_l1(outputs(fom, **RUN), outputs(rom, **RUN)) < 0.2
    assert set(INFO.split()) <= set(rom.info)


def test_a_matrix_model_and_its_members():
    one = sp.eye_array(2)
    term = nlmm.Term("-z**3", {"z": one}, one, {"z": np.zeros(2)})
    model = nlmm.MatrixModel(
        -one, [1, 0], [1, 1], 2, 4 * one, nonlinear=[term], constant=[0, 1], fields=[1, 1]
    )
    x, u = np.array([1.0, 2.0]), np.array([3.0])
    assert (model.n_states, model.n_inputs, model.n_outputs, model.fields) == (2, 1, 1, (1, 1))
    assert model.rhs(x, u).tolist() == [1, -9]
    assert model.jacobian(x, u).diagonal().tolist() == [-4, -13]
    assert model.output(x, u).tolist() == [9]
    again = nlmm.MatrixModel(
        model.A, model.B, model.C, model.D, model.E, nonlinear=model.nonlinear, x0=model.x0
    )
    assert again.rhs(x, u).tolist() == [1, -10]
    assert nlmm.transfer_function(model, [1j])[0, 0, 0] == pytest.approx(2 + 1 / (1 + 4j))
    assert nlmm.moments(model, 0, 2).ravel() == pytest.approx([3, -4])


@pytest.mark.parametrize("scheme", ["implicit_euler", "bdf2", "radau"])
def test_a_function_model_under_every_form_of_input(scheme, tmp_path):
    model = nlmm.FunctionModel(lambda x, u: u - x, 1, 1, output=lambda x: 2 * x, x0=[5.0])
    (table := tmp_path / "u.csv").write_text("t,u\n0,1\n1,1\n")
    for u in (1, "1", [1], lambda t: [1], table, str(table), {"file": table}):
        result = nlmm.simulate(model, u, 1, 0.01, x0=[0.0], scheme=scheme, states=True)
        assert result.y.dims == ("time", "output") and result.x.dims == ("time", "state")
        assert result.y.values[-1, 0] == pytest.approx(2 - 2 / np.e, rel=0.01)


def test_a_rom_is_taken_away(tmp_path):
    cable = nlmm.load_model(STUDIES / "cable/model.yaml")
    case = {"train": "t", "t_end": 2, "dt": 0.01}
    nlmm.reduce(cable, "auto_nlmm", r_defl=6, rom="deim", **case).save(tmp_path / "rom.npz")
    arrays = "E A B C D constant output_offset offset V nlmm_header"
    assert set(arrays.split()) <= set(np.load(tmp_path / "rom.npz"))
    rom = nlmm.load_model(tmp_path / "rom.npz")
    fun, jac = rom.ode("t")
    q = scipy.integrate.solve_ivp(fun, (0, 2), rom.x0, method="BDF", jac=jac).y.T
    y = cable.output(rom.reconstruct(q)[-1], np.array([2.0]))
    assert y == pytest.approx(outputs(cable, **case)[-1], rel=0.02)


def test_a_users_method_gets_what_it_asks_for(fom):
    def basis(fom, training, snapshots):
        assert training.times.shape == snapshots.times.shape == (21,)
        assert training.inputs.shape == snapshots.inputs.shape == snapshots.outputs.shape == (21, 1)
        return (snapshots.states[5::5] - fom.x0).T

    greedy = runpy.run_path(str(STUDIES / "own_method/greedy.py"))["basis"]
    for rom in (nlmm.reduce(fom, basis, **RUN), nlmm.reduce(fom, greedy, every=2, r_defl=4, **RUN)):
        assert rel_l1(outputs(fom, **RUN), outputs(rom, **RUN)) < 0.05


def test_every_study_file_is_planned(capsys):
    from nlmm.cli import main  # the `nlmm` command

    for study in [*STUDIES.glob("*.yaml"), *STUDIES.glob("*/study.yaml")]:
        main(["check", str(study)])
        assert "rows" in capsys.readouterr().out


@pytest.mark.slow
def test_the_commands_and_the_papers_study(tmp_path):
    assert "auto_nlmm" in run([*NLMM, "list"]) and nlmm.__version__ in run([*NLMM, "--version"])
    run([*NLMM, "init", tmp_path])
    assert Path(nlmm.snakefile()).is_file()
    study = shutil.copy(STUDIES / "config.yaml", tmp_path)
    run([*NLMM, "resume", "results/paper/summary.csv", "--configfile", study], cwd=tmp_path)
    rows = summary(tmp_path, "paper")
    assert set(COLUMNS.split()) <= set(rows.columns)
    errors = rows[rows.variant.isna()].set_index(["method", "r_defl"]).rel_l1
    published = [errors["pod", 22], errors["pod", 34], errors["nlmm", 14]]
    assert published == pytest.approx([1.03e-5, 2.17e-8, 1.20e-2], rel=0.01)
    assert "nothing to do" in run([*NLMM, "clean", study, "-d", tmp_path, "--delete"])


@pytest.mark.slow
@pytest.mark.parametrize("name", ["cable", "pendulums", "own_method"])
def test_the_example_studies_run(name, tmp_path):
    folder = shutil.copytree(STUDIES / name, tmp_path / name)
    arguments = ["-s", ROOT / "Snakefile", "-d", folder, "--configfile", folder / "study.yaml"]
    run([*SNAKEMAKE, f"results/{name}/summary.csv", *arguments])
    rows = summary(folder, name)
    assert set(rows.status) == {"ok"} and rows.rel_l1.min() < 0.05


def test_a_rom_of_full_order_starts_from_a_state_of_its_own():
    fom = nlmm.MatrixModel(-np.eye(2), [1, 0])
    rom = nlmm.reduce(fom, lambda fom: np.array([[0.6, 0.8], [0.8, -0.6]]))
    assert nlmm.simulate(rom, 0, 1, 1, x0=[1, 0], states=True).x.values[0].tolist() == [1, 0]
