"""PyBaMM's DFN in its own solver, IDAKLU, beside the converted model and its ROM: `make bench`.

The ROM is trained on three runs, and judged on two currents that it has not seen. A steady one
suits IDAKLU, whose steps may be longer than the second between results. Each time is that of a
second run, so no set-up counts on either side.
"""

import argparse
import os
import tempfile
import warnings
from pathlib import Path

os.environ["PYBAMM_DISABLE_TELEMETRY"] = "true"

import numpy as np
import pybamm
import threadpoolctl
from timing import Run, seconds

import nlmm
from nlmm.study.running.machine import machine

CURRENT, VOLTAGE = "Current function [A]", "Voltage [V]"
INITIAL_SOC = 0.8
TIMES = np.arange(1801.0)
GRID = {"t_end": TIMES[-1], "dt": 1.0, "scheme": "bdf2"}
TRAINING = {
    "pulses": "(3 + 9 * tanh(8 * sin(t / 11) * sin(t / 97))) * min(t / 5, 1)",
    "sweep": "(5.5 + 7 * sin(t**2 / 20000)) * min(t / 5, 1)",
    "slow": "3 * sin(t / 300) + 5 * sin(t / 150)",
}


def drive_cycle(seed: int = 0) -> np.ndarray:
    """The current of a 5 Ah cell in a made-up car, which speeds up, cruises, brakes and waits."""
    rng = np.random.default_rng(seed)
    knots, currents = [0.0], [0.0]
    while knots[-1] < TIMES[-1]:
        phases = (
            ((6, 11), (8, 25)),
            ((1.5, 5), (20, 90)),
            ((-6, -2), (6, 15)),
            ((0, 0.3), (5, 30)),
        )
        for levels, durations in phases:
            start = knots[-1] + rng.integers(2, 5)
            knots += [start, start + rng.integers(*durations)]
            currents += list(rng.uniform(*levels, 2))
    return np.interp(TIMES, knots, currents)


def kinks_of(currents: np.ndarray) -> np.ndarray:
    """The times at which the slope changes, and both ends."""
    is_kink = ~np.isclose(np.diff(currents, 2), 0)
    return TIMES[np.pad(is_kink, 1, constant_values=True)]


def cell(points: int, currents: np.ndarray, **solver: float) -> pybamm.Simulation:
    values = pybamm.ParameterValues("Chen2020")
    values[CURRENT] = pybamm.Interpolant(TIMES, currents, pybamm.t)
    return pybamm.Simulation(
        pybamm.lithium_ion.DFN(),
        parameter_values=values,
        var_pts=dict.fromkeys(("x_n", "x_s", "x_p", "r_n", "r_p"), points),
        solver=pybamm.IDAKLUSolver(output_variables=[VOLTAGE], **solver),
    )


def idaklu(simulation: pybamm.Simulation, stops: np.ndarray) -> Run:
    """It restarts at each of the `stops`."""
    simulation.build(initial_soc=INITIAL_SOC)

    def run() -> np.ndarray:
        solution = simulation.solver.solve(simulation.built_model, stops, t_interp=TIMES)
        return np.interp(TIMES, solution.t, solution[VOLTAGE].entries)

    return run


def ours(model: nlmm.MatrixModel, current: Path, **options: object) -> Run:
    return lambda: nlmm.simulate(model, current, **(GRID | options)).y.values[:, 0]


def compare(points: int, order: int, folder: Path) -> None:
    loads = {"drive cycle": drive_cycle(), "steady 4 A": 4 * np.minimum(TIMES / 5, 1)}
    fom = nlmm.from_pybamm(cell(points, loads["drive cycle"]), initial_soc=INITIAL_SOC)
    rom = nlmm.reduce(fom, "pod", r_defl=order, rom="deim", train=TRAINING, **GRID)
    path = folder / "current.csv"
    for load, currents in loads.items():
        kinks, ends = kinks_of(currents), TIMES[[0, -1]]
        np.savetxt(path, np.column_stack([kinks, np.interp(kinks, TIMES, currents)]), delimiter=",")
        reference = idaklu(cell(points, currents, rtol=1e-7, atol=1e-7), kinks)()
        simulation = cell(points, currents)
        runs = {
            "IDAKLU, restarted at each kink": idaklu(simulation, kinks),
            "IDAKLU, in one piece": idaklu(simulation, ends),
            "full model, bdf2": ours(fom, path),
            "full model, bdf with rtol 1e-3": ours(fom, path, scheme="bdf", rtol=1e-3),
            f"ROM of order {rom.n_states}": ours(rom, path),
        }
        for run in runs.values():
            run()
        timed = {name: seconds(run) for name, run in runs.items()}
        fastest = min(spent for name, (spent, _) in timed.items() if name.startswith("IDAKLU"))
        for name, (spent, voltage) in timed.items():
            error = 1e3 * np.abs(voltage - reference).max()
            figures = f"{error:.2f} | {spent:.3g} | {spent / fastest:.3g}"
            print(f"| {fom.n_states:,} | {load} | {name} | {figures} |", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--points", type=int, nargs="+", default=[20, 40], help="in each domain")
    parser.add_argument("--order", type=int, default=24, help="of the ROM")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", pybamm.SolverWarning)  # of kinks that are not among the stops
    print(f"PyBaMM {pybamm.__version__}, nlmm {nlmm.__version__}, {machine()['cpu']}\n")
    print("| states | current | run | largest error (mV) | seconds | over the faster IDAKLU's |")
    print("|---|---|---|---|---|---|")
    with tempfile.TemporaryDirectory() as folder, threadpoolctl.threadpool_limits(1):
        for points in arguments.points:
            compare(points, arguments.order, Path(folder))


if __name__ == "__main__":
    main()
