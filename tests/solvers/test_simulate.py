"""What `simulate` takes and returns: parameters, initial states, names and many runs."""

import os
import sys
import warnings

import numpy as np
import pytest
import xarray as xr

import nlmm
from nlmm import parallel
from nlmm.cost import measured
from nlmm.linalg.solver import Factorization, IterationError

from cases import outputs, rel_l1

GRID = {"t_end": 1, "dt": 0.05}
SWEEP = {"input": "a * sin(3*t)", "vary": {"a": [1, 2], "k": [1, 3]}, "samples": 6}


def tanks(**more):
    """x' = u - k x - x^3 and z' = x - z."""
    term = nlmm.Term("-x**3", {"x": [[1, 0]]}, [[1], [0]])
    A = {"k": [[-1, 0], [0, 0]], "1": [[0, 0], [1, -1]]}
    return nlmm.MatrixModel(A, [1, 0], np.eye(2), nonlinear=[term], mu={"k": 2}, **more)


@pytest.fixture(scope="module")
def fom():
    return nlmm.load_model("burgers", size=60)


@pytest.fixture(scope="module")
def rom(fom):
    train = {"input": "a * (1 - cos(6*t))", "vary": {"a": [0.2, 0.5]}, "samples": 3}
    return nlmm.reduce(fom, "pod", r_defl=10, train=train, t_end=1, dt=0.005, scheme="bdf2")


@pytest.fixture
def two_cores(monkeypatch):
    monkeypatch.setattr(parallel, "usable_cores", lambda: 2)
    monkeypatch.setattr(parallel, "_WORTH_PROCESSES", 0)


def test_outputs_are_selected_by_name_or_position():
    y = nlmm.simulate(tanks(output_names=["upper", "lower"]), 1, **GRID).y
    assert y.output.values.tolist() == ["upper", "lower"]
    for chosen in (y.sel(output="lower"), y.sel(output=1), y.sel(output=-1), y.isel(output=1)):
        assert np.array_equal(chosen, y.values[:, 1])
    assert np.array_equal(y.sel(output=[1, 0]), y.values[:, ::-1])
    assert np.array_equal(y.sel(output=slice(0, 1)), y.values[:, :1])
    assert y.sel(time=0.5, output=0) == y.values[10, 0]
    assert y.to_pandas().columns.tolist() == ["upper", "lower"]


@pytest.mark.filterwarnings("ignore:.*Zarr")
def test_results_combine_with_unnamed_and_stored_ones(tmp_path):
    named = nlmm.simulate(tanks(output_names=["upper", "lower"]), 1, **GRID)
    unnamed = nlmm.simulate(tanks(), 2, **GRID)
    assert np.array_equal(named.y - unnamed.y, named.y.values - unnamed.y.values)
    assert xr.concat([named, named], "copy").y.sel(output=0).shape == (2, 21)
    named.to_zarr(tmp_path / "run.zarr", consolidated=False)
    stored = xr.open_dataset(tmp_path / "run.zarr", engine="zarr", consolidated=False)
    assert np.array_equal(stored.y - named.y, np.zeros((21, 2)))


def test_a_result_shares_nothing_with_the_next():
    first = nlmm.simulate(tanks(), 1, **GRID)
    expected = first.copy(deep=True)
    first.y[:] = 0
    first.y.attrs["units"] = first.time.attrs["units"] = "s"
    xr.testing.assert_identical(nlmm.simulate(tanks(), 1, **GRID), expected)


def test_a_model_without_inputs():
    model = nlmm.MatrixModel([[-1]], C=[[1]], x0=[2])
    y = nlmm.simulate(model, t_end=1, dt=0.5, scheme="radau").y
    assert y[-1, 0] == pytest.approx(2 / np.e, rel=1e-9)
    starts = nlmm.simulate(model, {"low": {"x0": [1]}, "high": {"x0": [3]}}, 1, 1).y
    assert starts.values[:, -1, 0].tolist() == [0.5, 1.5]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (GRID, "u: is required"),
        ({"u": 1, "dt": 1}, "t_end"),
        (GRID | {"u": 1, "mu": {"kk": 1}}, "unknown parameter 'kk'"),
        (GRID | {"u": 1, "x0": [1, 2, 3]}, "x0"),
        (GRID | {"u": 1, "linear_solver": "lu"}, "linear_solver"),
        (GRID | {"u": {"good": 1, "bad": [1, 2]}}, "run 'bad'.* 2 input"),
    ],
)
def test_mistakes_are_named(arguments, message):
    with pytest.raises(nlmm.InputError, match=message):
        nlmm.simulate(tanks(), **arguments)


def test_each_of_many_runs_is_the_single_run_with_its_coordinates(two_cores):
    runs = nlmm.simulate(tanks(), SWEEP, **GRID, x0=[1, 0], states=True)
    assert runs.y.dims == ("run", "time", "output")
    for name in runs.run.values:
        run = runs.sel(run=name)
        u, mu = f"{float(run.a)!r} * sin(3*t)", {"k": float(run.k)}
        assert np.array_equal(run.x, outputs(tanks(), u, **GRID, mu=mu, x0=[1, 0]))


def test_a_run_s_own_values_win_over_those_of_the_call():
    runs = {"plain": 1, "own": {"input": 1, "mu": {"k": 2}, "x0": [0, 0]}}
    result = nlmm.simulate(tanks(), runs, **GRID, mu={"k": 5}, x0=[1, 1])
    assert result.k.values.tolist() == [5, 2]
    assert np.array_equal(result.y.sel(run="own"), outputs(tanks(), 1, **GRID))
    assert np.array_equal(result.y[0], outputs(tanks().at({"k": 5}), 1, **GRID, x0=[1, 1]))


def test_threads_share_a_sparse_model_without_harm(two_cores, fom):
    inputs = [[f"{a} * sin(t)"] for a in np.linspace(0.1, 1, 9)]
    runs = nlmm.simulate(fom, inputs, 2, 0.002).y
    assert np.array_equal(runs, [outputs(fom, u, 2, 0.002) for u in inputs])


@pytest.mark.skipif(sys.platform != "linux", reason="processes are forked only on Linux")
def test_functions_run_in_other_processes_and_their_warnings_come_back(two_cores):
    def f(x, u):
        if u[0] == 3:
            warnings.warn("beyond the table", stacklevel=1)
        return u - x

    model = nlmm.FunctionModel(f, 1, 1, output=lambda x: [x[0], os.getpid()])
    with pytest.warns(UserWarning, match="beyond the table"):
        y = nlmm.simulate(model, [[1], [2], [3]], 1, 1).y.values[:, -1]
    assert y[:, 0] == pytest.approx([0.5, 1, 1.5])
    assert os.getpid() not in y[1:, 1]


def test_a_diverged_run_is_named_and_the_others_are_kept(two_cores):
    model = nlmm.MatrixModel([[0]], [1], nonlinear=[nlmm.Term("x**2", {"x": [[1]]}, [[1]])])
    with pytest.raises(nlmm.DivergedError, match="run 'hard' diverged at t .* 'harder'") as caught:
        nlmm.simulate(model, {"soft": 0.1, "hard": 10, "off": 0, "harder": 50}, **GRID)
    y = caught.value.result.y
    assert np.array_equal(y.sel(run="soft"), outputs(model, 0.1, **GRID))
    assert y.sel(run="hard").isnull().all()


def test_a_rom_takes_a_full_state_or_its_own(fom, rom):
    u = "0.3 * (1 - cos(6*t))"
    state = nlmm.simulate(fom, u, **GRID, states=True).x.values[4]
    with warnings.catch_warnings(action="error"):
        y = outputs(rom, u, 0.5, 0.05, x0=state)
    assert np.array_equal(y, outputs(rom, u, 0.5, 0.05, x0=rom.project(state)))
    assert np.abs(y - outputs(fom, u, 0.5, 0.05, x0=state)).max() < 0.01
    with pytest.raises(nlmm.InputError, match="needs 10 .* or 60"):
        outputs(rom, u, **GRID, x0=np.zeros(7))


@pytest.mark.parametrize("suffix", [".npz", ".mat", ".zarr"])
def test_a_saved_rom_knows_where_it_holds(rom, tmp_path, suffix):
    rom.save(tmp_path / f"rom{suffix}")
    loaded = nlmm.load_model(tmp_path / f"rom{suffix}")
    with warnings.catch_warnings(action="error"):
        outputs(loaded, "0.5 * (1 - cos(5*t))", **GRID)
    with pytest.warns(nlmm.Notice, match=r"input \w+ reaches 2 \(trained on 0 to "):
        outputs(loaded, 2, **GRID)


def test_a_notice_points_at_the_line_of_the_users_program(rom):
    with pytest.warns(nlmm.Notice) as notices:
        nlmm.simulate(rom, 2, **GRID)
    assert [notice.filename for notice in notices] == [__file__]


def test_far_parameters_states_and_starts_get_a_notice(fom, rom):
    with pytest.warns(nlmm.Notice, match=r"in 'thick'.* nu is .* \(trained on"):
        outputs(
            rom, {"usual": 0.3, "thick": {"input": 0.3, "mu": {"nu": 9 * fom.mu["nu"]}}}, **GRID
        )
    with pytest.warns(nlmm.Notice, match="the state is beyond the trained ones"):
        outputs(rom, 0, 1e-4, 1e-4, x0=3 * np.ptp(rom.info["ranges"]["states"]) * np.eye(10)[0])
    with pytest.warns(nlmm.Notice, match="basis misses .* of the change in the initial state"):
        outputs(rom, 0, **GRID, x0=0.01 * (-1) ** np.arange(60))


@pytest.mark.parametrize("scheme", ["implicit_euler", "radau"])
@pytest.mark.parametrize("solver", ["superlu", "amg"])
def test_the_linear_solver_is_the_one_asked_for(solver, scheme):
    fom, run = nlmm.load_model("heat_2d", size=12), {"t_end": 0.03, "dt": 0.01, "scheme": scheme}
    with measured(fom.n_states) as cost:
        y = outputs(fom, "5 * t", **run, linear_solver=solver)
    assert cost.linear_solver == solver
    assert rel_l1(outputs(fom, "5 * t", **run), y) < 1e-8


@pytest.mark.parametrize("scheme", ["implicit_euler", "radau"])
def test_a_failed_iterative_solve_is_no_solution(monkeypatch, scheme):
    def fail(*_, **__):
        raise IterationError("the iteration did not converge")

    monkeypatch.setattr(Factorization, "solve", fail)
    fom = nlmm.load_model("heat_2d", size=12)
    with pytest.raises(nlmm.DivergedError, match="the iteration did not converge"):
        outputs(fom, 1, 0.1, 0.1, scheme=scheme, linear_solver="amg")
