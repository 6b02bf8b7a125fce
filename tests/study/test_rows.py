"""What a study's rows, stores and exported files say, against independent computations."""

import multiprocessing
import time
import warnings
from concurrent.futures import ProcessPoolExecutor

import numba
import numpy as np
import pandas as pd
import pytest
import scipy.linalg
import xarray as xr

import nlmm
from nlmm.arrays import dense
from nlmm.cli import main
from nlmm.cost import measured
from nlmm.io.storage import Store
from nlmm.study.running.export import export
from nlmm.study.running.timing import Compilation

from driving import missing, peak_memory_of_run, plan_in, run_here, write

# A cooled rod in kelvin, whose conductivity is a free parameter.
ROD = """
import numpy as np, scipy.sparse as sp, nlmm

def build(n=12, is_driven=True):
    K = sp.diags_array([1.0, -2.0, 1.0], offsets=[-1, 0, 1], shape=(n, n))
    B = np.eye(n, 1) if is_driven else np.zeros((n, 0))
    x0 = np.full(n, 300.0) + (0 if is_driven else np.linspace(0, 1, n))
    return nlmm.MatrixModel(
        {"kappa": K}, B, np.eye(1, n, 1), constant={"kappa": -K @ np.full(n, 300.0)},
        x0=x0, mu={"kappa": 2.0}, output_names=["sensor"], points=np.linspace(0, 1, n)[:, None],
    )
"""
GRID = {"file": "rod.py", "t_end": 2, "dt": 0.1}
SWEEP = {"input": "a * sin(t)", "vary": {"a": [1, 5], "kappa": [1, 4, "log"]}}


@pytest.fixture
def folder(tmp_path):
    (tmp_path / "rod.py").write_text(ROD)
    return tmp_path


def study(folder, model, methods=None, **keys):
    methods = methods or {"kind": "pod"}
    write(folder, {"name": "s", "models": GRID | model, "methods": methods, "r_defl": 3} | keys)
    return folder


def stored(folder, job):
    return Store(folder / f"results/store/{job}.zarr")


def test_each_sample_is_a_row_with_the_errors_of_its_own_run(folder):
    runs = {"train": SWEEP | {"samples": 3}, "test": {"new": SWEEP | {"samples": 2}, "step": 1}}
    assert missing(study(folder, runs)) == {"fom": 6, "basis": 1, "rom": 1, "response": 1}
    rows = run_here(folder)
    assert rows.test.tolist() == ["new[0]", "new[1]", "step"]
    assert rows.a.notna().tolist() == [True, True, False] and set(rows.fom_steps) == {60}
    fom = nlmm.load_model(folder / "rod.py")
    rom = nlmm.reduce(fom, "pod", r_defl=3, train=runs["train"], t_end=2, dt=0.1)
    for row in rows[:2].itertuples():
        y, y_r = (
            nlmm.simulate(model, f"{row.a} * sin(t)", 2, 0.1, mu={"kappa": row.kappa}).y.values
            for model in (fom, rom)
        )
        assert row.rel_l1 == pytest.approx(abs(y - y_r).sum() / abs(y).sum(), rel=1e-5)
        assert row.rel_change == pytest.approx(abs(y - y_r).sum() / abs(y - 300).sum(), rel=1e-5)

    runs["test"]["hot"] = {"input": 1, "x0": 320, "mu": {"kappa": 3}}
    assert missing(study(folder, runs)) == {"fom": 1, "rom": 1}
    runs["train"] = {"sweep": runs["train"], "more": "t"}
    assert missing(study(folder, runs)) == {"fom": 2, "basis": 1, "rom": 1}


@pytest.mark.parametrize(
    ("train", "cause"),
    [
        ({"input": 1, "mu": {"kapa": 1}}, "train: mu: unknown parameter 'kapa'"),
        ({"input": 1, "vary": {"kapa": [1, 2]}, "samples": 2}, "unknown parameter 'kapa'"),
        ({"input": 1, "vary": {"kappa": [2, 1]}, "samples": 2}, "kappa"),
        (SWEEP | {"samples": 10_001}, "10,000"),
        ({"a": 1, "b": {"input": 1, "x0": [1, 2]}}, "train.b: x0"),
        ({"a": 1, "b": "log(t - 1)"}, "train.b: .*not finite"),
    ],
)
def test_a_wrong_run_is_refused_before_any_job(folder, train, cause):
    with pytest.raises(nlmm.InputError, match=f"models.0 .*{cause}"):
        plan_in(study(folder, {"train": train}))


def test_each_training_run_has_its_own_estimate(folder):
    train = {"weak": "sin(5 * t)", "strong": {"input": 9, "mu": {"kappa": 5}}}
    study(folder, {"train": train}, {"kind": "auto_nlmm", "r_defl": 2})
    assert "estimate" not in missing(folder)
    rows = run_here(folder)
    assert rows.test.tolist() == ["weak", "strong"] and not rows.fom_steps.any()
    assert rows.change_estimate.tolist() == pytest.approx(rows.rel_change.tolist(), rel=0.1)


def test_only_a_kind_that_asks_for_the_request_is_rerun_by_r_defl(folder):
    (folder / "m.py").write_text(
        "import numpy as np\n"
        "def asking(fom, request, stabilize):\n"
        "    return np.eye(12, request.order + stabilize)\n"
    )
    methods = [{"kind": "pod"}, {"kind": "m.py:asking", "grid": {"stabilize": [True, False]}}]
    assert run_here(study(folder, {"train": 1}, methods)).basis_rank.tolist()[1:] == [4, 3]
    assert missing(study(folder, {"train": 1}, methods, r_defl=[2, 3])) == {"rom": 3}
    assert missing(study(folder, {"train": 1}, methods, r_defl=4)) == {"basis": 2, "rom": 3}


def test_a_kind_that_asks_for_cases_is_not_rerun_by_another_input(folder):
    (folder / "m.py").write_text(
        "import numpy as np\ndef basis(fom, cases):\n    return np.eye(12, len(cases))"
    )
    train = {"a": 1, "b": "t", "c": {"input": 1, "mu": {"kappa": 3}}}
    rows = run_here(study(folder, {"train": train}, {"kind": "m.py"}, r_defl="full"))
    assert set(rows.order) == {2}
    assert "basis" not in missing(study(folder, {"train": train | {"d": 5}}, {"kind": "m.py"}))
    train["d"] = {"input": 1, "x0": 310}
    assert "basis" in missing(study(folder, {"train": train}, {"kind": "m.py"}))


@pytest.mark.parametrize(("dt", "is_coarse"), [(0.02, False), (1, True)])
def test_time_error_is_near_the_true_error_of_the_scheme(folder, dt, is_coarse):
    row = run_here(study(folder, {"train": 1, "dt": dt}, r_defl="full")).iloc[0]
    fom = nlmm.load_model(folder / "rod.py")
    A = dense(fom.A)
    result = nlmm.simulate(fom, 1, 2, dt)
    rise = [
        np.linalg.solve(A, scipy.linalg.expm(A * t) - np.eye(12))[1, 0] for t in result.time.values
    ]
    exact = 300 + np.array(rise)
    true = abs(result.y.values[:, 0] - exact).sum() / exact.sum()
    assert row.time_error == pytest.approx(true, rel=0.3)
    assert ("too coarse" in row.message) == is_coarse


def test_a_blow_up_that_levels_off_and_spares_one_output_is_diverged(tmp_path):
    (tmp_path / "m.py").write_text(
        "import numpy as np, nlmm\n"
        "def f(x, u):\n"
        "    return np.array([-x[0] + 80 * x[1], -x[1] + u[0] - 1e-9 * x[1] ** 3, -x[2] + u[0]])\n"
        "def build():\n"
        "    return nlmm.FunctionModel(f, 3, 1, output=np.eye(3)[1:])\n"
    )
    (tmp_path / "v.py").write_text("def basis(fom):\n    return [[1.0, 0], [1, 0], [0, 1]]")
    model = {"file": "m.py", "t_end": 8, "dt": 0.01, "train": 1}
    method = {"kind": "v.py", "stabilize": False, "r_defl": 2}
    write(tmp_path, {"name": "s", "models": model, "methods": method})
    row = run_here(tmp_path).iloc[0]
    assert row.status == "diverged" and "blew up" in row.message


@pytest.mark.parametrize("reference", [True, False])
def test_a_rom_that_blows_up_but_stays_finite_is_diverged_and_not_exported(tmp_path, reference):
    (tmp_path / "m.yaml").write_text(
        "A: [[-1, 8], [0, -1]]\nB: [[0], [1]]\nC: [[1, 0]]\nsymmetric: []"
    )
    (tmp_path / "m.py").write_text("def basis(fom):\n    return [[1.0, 0], [1, 1]]")
    model = {"file": "m.yaml", "t_end": 8, "dt": 0.05, "train": 1}
    method = {"kind": "m.py", "stabilize": False, "r_defl": [1, 2]}
    model["reference"] = reference
    write(tmp_path, {"name": "s", "models": model, "methods": method, "export": "npz"})
    rows = run_here(tmp_path)
    assert rows.rel_l1.notna().any() == reference
    assert rows.status.tolist() == ["diverged", "ok"] and "blew up" in rows.message[0]
    with pytest.warns(nlmm.Notice, match="1 file.* not exported"):
        export(plan_in(tmp_path), roms := tmp_path / "results/s/roms")
    assert pd.read_csv(roms / "index.csv").file.tolist() == ["m-m.py-r2.npz"]
    assert [path.name for path in roms.glob("*.npz")] == ["m-m.py-r2.npz"]
    assert "blew up" in pd.read_csv(roms / "left_out.csv").reason[0]


def test_a_model_without_an_input_is_trained_on_initial_states(folder):
    model = {"parameters": {"is_driven": False}}
    assert run_here(study(folder, model, r_defl=6)).rel_change[0] < 1e-3
    model |= {"train": {"warm": {"x0": 310}, "cold": {"x0": 290}}, "test": {"hot": {"x0": 340}}}
    row = run_here(study(folder, model, r_defl=7)).iloc[0]
    assert (row.test, row.status) == ("hot", "ok") and row.rel_change < 1e-3


def test_the_linear_solver_is_used_and_recorded(folder):
    model = {"train": 1, "parameters": {"n": 200}, "grid": {"linear_solver": ["superlu", "amg"]}}
    rows = run_here(study(folder, model))
    assert rows.linear_solver.tolist() == ["superlu", "amg"]
    assert rows.rel_change[0] == pytest.approx(rows.rel_change[1], rel=1e-4)
    with pytest.raises(nlmm.InputError, match="linear_solver: .*did you mean 'superlu'"):
        plan_in(study(folder, {"train": 1, "linear_solver": "superl"}))


def test_memory_requests_follow_the_solver(tmp_path):
    model = {"benchmark": "heat_2d", "parameters": {"size": 150}}
    model["grid"] = {"linear_solver": ["superlu", "amg"]}
    plan = plan_in(write(tmp_path, {"models": model, "methods": {"kind": "pod"}}).parent)
    direct, iterative = (plan.jobs[case.job].resources.mem_mb for case in plan.cases)
    assert direct > iterative > 600


def test_stores_open_without_a_warning_and_hold_what_the_report_draws(folder):
    rows = run_here(study(folder, {"train": 1, "test": {"seen": 1, "new": "t"}}))
    for path in folder.glob("results/store/*/*.zarr"):
        (path / ".snakemake_timestamp").touch()
        with warnings.catch_warnings(action="error"):
            xr.open_zarr(path, consolidated=False).load()
    store = stored(folder, rows.store[0])
    name = f"state_difference_{rows['_row'][1]}"
    assert [array for array in store.names if array.startswith("state")] == [name]
    fom = nlmm.load_model(folder / "rod.py")
    rom = nlmm.reduce(fom, "pod", r_defl=3, train=1, t_end=2, dt=0.1)
    x, q = (nlmm.simulate(model, "t", 2, 0.1, states=True).x.values for model in (fom, rom))
    assert store[name] == pytest.approx((rom.reconstruct(q) - x)[store["frames"]], abs=1e-6)


def test_litter_in_a_store_is_no_damage(tmp_path):
    nlmm.MatrixModel([[-1]], [1]).save(path := tmp_path / "m.zarr")
    for name in (".ipynb_checkpoints/zarr.json", "A/Thumbs.db", "A/.hidden/x", "__MACOSX/A/._x"):
        (path / name).parent.mkdir(parents=True, exist_ok=True)
        (path / name).write_text("x")
    assert nlmm.load_model(path).rhs(np.ones(1), np.zeros(1)) == -1


def test_compilation_is_not_run_time(monkeypatch):
    """On a clock that moves only while numba compiles, and while the model is first called."""
    clock = [0.0]
    monkeypatch.setattr(time, "perf_counter", lambda: clock[0])

    def slow_to_compile():
        raise NotImplementedError

    @numba.extending.overload(slow_to_compile)
    def compile_it():
        clock[0] += 100
        return lambda: 1.0

    def f(x, u):
        clock[0] += 7 if clock[0] == 0 else 0
        return u - x

    compilation = Compilation()
    with compilation.watched(), measured(1) as cost:
        compilation.warm_up(nlmm.FunctionModel(f, 1, 1), np.ones(1))
        assert numba.njit(lambda: slow_to_compile())() == 1
    assert cost.seconds == 0 and compilation.seconds == clock[0] >= 107


@pytest.mark.slow
def test_memory_does_not_grow_with_the_number_of_runs(folder):
    """In a process of its own, so that what earlier tests have left has no part in it."""
    peaks = []
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as process:
        for count in (1, 6, 18):  # the first only loads what is needed
            drawn = SWEEP | {"samples": count}
            runs = {"train": drawn, "test": {"new": drawn}}
            study(folder, runs | {"parameters": {"n": 3000}, "dt": 0.02})
            peaks.append(process.submit(peak_memory_of_run, folder).result())
    one_run = 8 * 3000 * 101
    assert peaks[2] < peaks[1] + 2 * one_run


def test_nlmm_check_counts_runs_and_notices_undeclared_fields(folder, capsys):
    main(["check", str(study(folder, {"train": SWEEP | {"samples": 4}}) / "study.yaml")])
    printed = capsys.readouterr().out
    assert "mu: kappa = 2" in printed and "training runs: train (4)" in printed
    (folder / "two.py").write_text(
        "import numpy as np, nlmm\n"
        "def build():\n"
        "    A = np.kron([[-1, 1e6], [-1e-6, -1]], np.eye(4))\n"
        "    return nlmm.MatrixModel(A, np.repeat([1e6, 0], 4))\n"
    )
    main(["check", str(folder / "two.py")])
    assert "declare fields=[4, 4]" in capsys.readouterr().err


# A heated node x1 and a node without mass x2, which is halfway between it and the ground.
CIRCUIT = "E: [[1, 0], [0, 0]]\nA: [[-1, 1], [1, -2]]\nB: [[1], [0]]\nC: [[0, 1]]\nx0: [1, 0]"


@pytest.mark.filterwarnings("ignore:skipped on")
def test_algebraic_equations_give_rows_or_a_refusal_with_its_reason(tmp_path, capsys):
    (tmp_path / "m.yaml").write_text(CIRCUIT)
    model = {"file": "m.yaml", "t_end": 1, "dt": 0.1, "train": 1}
    methods = {"kind": "pod", "grid": {"rom": ["galerkin", "opinf"]}}
    path = write(tmp_path, {"models": model, "methods": methods})
    with pytest.warns(nlmm.Notice, match="consistent"):
        galerkin, opinf = run_here(tmp_path).itertuples()
    assert galerkin.rel_change < 1e-8 and "consistent" in galerkin.message
    assert opinf.status == "skipped" and "E is singular" in opinf.message
    main(["check", str(path)])
    assert "index 1" in capsys.readouterr().out
    (tmp_path / "m.yaml").write_text(CIRCUIT.replace("[1, -2]", "[0, 0]") + "\nsymmetric: []")
    with pytest.raises(nlmm.InputError, match="models.0 .*singular"):
        plan_in(tmp_path)


@pytest.mark.filterwarnings("ignore::nlmm.Notice")
def test_c_and_fmu_are_exported_where_a_rom_qualifies(folder):
    methods = {"kind": "pod", "grid": {"rom": ["galerkin", "tpwl"]}}
    model = {"benchmark": "burgers", "parameters": {"size": 20}, "t_end": 1, "train": 1}
    model["test"] = {"same": 1}
    write(folder, {"models": model, "methods": methods, "r_defl": 3, "export": ["c", "fmu", "npz"]})
    rows = run_here(folder)
    export(plan_in(folder), roms := folder / "results/study/roms")
    written, refused = (pd.read_csv(roms / name) for name in ("index.csv", "left_out.csv"))
    assert [name.rpartition(".")[2] for name in written.file] == ["c", "fmu", "npz", "npz"]
    assert all((roms / name).is_file() for name in written.file)
    assert refused.variant.tolist() == ["rom=tpwl"] * 2 and refused.reason.notna().all()
    info = nlmm.load_model(roms / written.file[2]).info
    assert info["fom_steps"] == 100 and info["grid"]["dt"] == 0.01
    assert info["error_estimate"] == pytest.approx(rows.rel_l1[0])


def test_a_method_without_a_kind_is_auto_and_each_row_names_its_projection(folder):
    methods = [{"grid": {"projection": ["auto", "lyapunov"]}}]
    rows = run_here(study(folder, {"train": "sin(t)"}, methods, r_defl=6))
    assert set(rows.method) == {"auto"} and (rows.rel_change < 1e-3).all()
    taken = dict(zip(rows["grid.projection"], rows.projection, strict=True))
    assert taken == {"auto": "descriptor", "lyapunov": "lyapunov"}
