"""Training on several inputs, parameter values and initial states."""

import tracemalloc

import numpy as np
import pytest
import scipy.sparse as sp
from physical import rod_matrices

import nlmm
from nlmm.reduction import methods

from cases import basis_of, largest_angle, outputs, rel_change

pytestmark = pytest.mark.filterwarnings("ignore::nlmm.Notice")
GRID = {"t_end": 600, "dt": 6}
# Each run drives one end only, so a ROM that ignores either run cannot follow both.
RUNS = {
    "left": {"input": ["4e4 * (1 - exp(-t / 50))", 0], "mu": {"k": 20}},
    "right": {"input": [0, "4e4 * sin(t / 70)**2"], "mu": {"k": 60}},
}
SHIFTS = [2e-3, 2e-2, 0.2]
GENERATORS = {"kind": "linear", "shift": SHIFTS, "x0": 4e4, "directions": [[1, 0], [0, 1]]}
OPTIONS = {"nlmm": {"generators": GENERATORS}, "krylov": {"shifts": SHIFTS}}


def wall(nodes=50, inputs=2):
    """10 cm of steel in kelvin, with a heat flux into each face, and radiation from within."""
    K, M = rod_matrices(nodes)
    one = sp.eye_array(nodes, format="csr")
    return nlmm.MatrixModel(
        {"k": -K / 0.1},
        one[[0, -1][:inputs]].T,
        one[[2, -3]],
        E=3.6e6 * 0.1 * M,
        nonlinear=[nlmm.Term("5e-8 * (300**4 - T**4)", {"T": one}, M)],
        x0=np.full(nodes, 300.0),
        mu={"k": 45},
    )


def users_method(fom, snapshots):
    """Written for one run."""
    return np.linalg.svd((snapshots.states[::2] - fom.x0).T, full_matrices=False)[0]


def error_on(fom, rom, u, **more):
    return rel_change(outputs(fom, u, **GRID, **more), outputs(rom, u, **GRID, **more))


@pytest.mark.parametrize(
    ("kind", "rom"),
    [
        *((kind, None) for kind in methods.catalogue("kind") if kind not in ("irka", "manifold")),
        (users_method, None),
        ("pod", "deim"),
    ],
)
def test_every_run_is_used_and_the_rom_keeps_its_parameter(kind, rom):
    if str(kind).startswith("pymor"):
        pytest.importorskip("pymor")
    options = OPTIONS.get(kind, {})
    reduced = nlmm.reduce(wall(), kind, rom=rom, r_defl=8, train=RUNS, **GRID, **options)
    assert error_on(wall(), reduced, ["3e4", "3e4 * sin(t / 90)"], mu={"k": 33}) < 1e-2


def test_pod_over_runs_is_the_svd_of_all_their_states():
    fom = wall(nodes=300)
    states = [
        nlmm.simulate(fom, run["input"], **GRID, mu=run["mu"], states=True).x.values
        for run in RUNS.values()
    ]
    U, sigma, _ = np.linalg.svd((np.vstack(states) - fom.x0).T, full_matrices=False)
    rom = nlmm.reduce(fom, "pod", r_defl=10, train=RUNS, **GRID)
    assert rom.info["singular_values"][:14] == pytest.approx(sigma[:14], rel=1e-6)
    assert largest_angle(basis_of(rom), U[:, :10]) < 1e-7
    assert rom.info["fom_steps"] == 200


def test_pods_memory_does_not_grow_with_the_number_of_runs():
    fom, peaks = wall(nodes=4000), []
    for count in (3, 3, 12):  # the first is a warm-up
        runs = {"input": ["a", 0], "vary": {"a": [1e4, 4e4]}, "samples": count}
        tracemalloc.start()
        nlmm.reduce(fom, "pod", r_defl=4, train=runs, **GRID)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    one_run = 8 * 4000 * 101
    assert peaks[2] < peaks[1] + one_run


@pytest.mark.parametrize("kind", ["pod", "auto_nlmm"])
def test_a_model_without_inputs_is_trained_on_initial_states(kind):
    fom, depth = wall(inputs=0), np.linspace(0, 1, 50)
    starts = [300 + 500 * depth**2, 300 + 400 * np.cos(3 * depth) ** 2]
    rom = nlmm.reduce(fom, kind, r_defl=10, train=[{"x0": x0} for x0 in starts], **GRID)
    between = 0.3 * starts[0] + 0.7 * starts[1]
    assert error_on(fom, rom, [], x0=between) < 1e-3
    assert rom.reconstruct(rom.project(between)) == pytest.approx(between, rel=1e-3)


def test_a_list_of_orders_shares_one_basis():
    calls = []

    def basis(fom, snapshots):
        calls.append(len(snapshots.runs))
        return users_method(fom, snapshots)

    roms = nlmm.reduce(wall(), basis, r_defl=[3, 6], train=RUNS, **GRID)
    assert calls == [2] and {order: rom.n_states for order, rom in roms.items()} == {3: 3, 6: 6}
    assert all(rom.info["fom_steps"] == 200 for rom in roms.values())


@pytest.mark.parametrize("kind", ["pod", "auto_nlmm"])
def test_a_tolerance_and_the_estimate_cover_all_runs(kind):
    rom = nlmm.reduce(wall(), kind, tolerance=1e-3, train=RUNS, **GRID)
    worst = max(error_on(wall(), rom, run["input"], mu=run["mu"]) for run in RUNS.values())
    assert worst <= 1e-3
    assert rom.info["change_estimate"] == pytest.approx(worst, rel=0.2)


def test_arguments_with_defaults_reach_a_users_method():
    class Options(nlmm.Options):
        count: int = 2

    def basis(fom, options: Options = Options(), snapshots=None):  # noqa: B008
        return users_method(fom, snapshots)[:, : options.count]

    assert nlmm.reduce(wall(), basis, count=5, train=RUNS, **GRID).n_states == 5
