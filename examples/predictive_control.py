"""Heat a steel billet by model predictive control: planned on a ROM, run on the full model.

    python examples/predictive_control.py [FIGURE.png]

It needs CasADi. The core should reach the rolling temperature soon, but a corner that is much
hotter than the core would crack the billet. The steel's data are made up.
"""

import sys
from typing import NamedTuple

import casadi
import matplotlib.pyplot as plt
import numpy as np

import nlmm

HALF_WIDTH = 0.1  # m; a quarter of the cross-section is modelled
HEAT_CAPACITY = 7800 * 650  # J/(m^3 K)
RADIATION = 0.8 * 5.67e-8  # W/(m^2 K^4)
START, TARGET = 300.0, 1400.0  # K
LARGEST_DIFFERENCE = 250.0  # K, between the corner and the core
FURNACE = (600.0, 1600.0)  # K
INTERVAL = 120.0  # s, for which the controller holds the furnace's temperature
SUBSTEPS = 4
HORIZON = 10  # intervals
INTERVALS = 45
KILOKELVIN = 1000.0  # the optimiser works with numbers near one


def billet(cells: int = 24) -> nlmm.MatrixModel:
    """Finite volumes in CasADi, from the core to the corner."""
    width = HALF_WIDTH / cells
    T, furnace = casadi.SX.sym("T", cells, cells), casadi.SX.sym("furnace")

    def heating(T: casadi.SX) -> casadi.SX:
        """By the flow along the first axis, which ends at the surface."""
        between = (T[1:, :] + T[:-1, :]) / 2
        k = 40 - 13 * casadi.tanh((between - 750) / 300)  # W/(m K)
        surface = RADIATION * (furnace**4 - T[-1, :] ** 4)
        inward = casadi.vertcat(casadi.SX(1, cells), k * casadi.diff(T, 1, 0) / width, surface)
        return casadi.diff(inward, 1, 0) / (width * HEAT_CAPACITY)

    ode = heating(T) + heating(T.T).T
    dae = {"x": T, "u": furnace, "ode": ode, "y": casadi.vertcat(T[0, 0], T[-1, -1])}
    return nlmm.from_casadi(dae, x0=np.full(cells**2, START), output_names=["core", "corner"])


def planner(rom: nlmm.MatrixModel) -> casadi.Function:
    """From the ROM's state, its outputs' bias and a guess, to the best inputs and their states."""
    f = nlmm.to_casadi(rom)
    scale = np.abs(rom.project(np.full(len(rom.reconstruct(rom.x0)), TARGET))).max()
    problem = casadi.Opti()
    start, bias = problem.parameter(rom.n_states), problem.parameter(rom.n_outputs)
    inputs = problem.variable(HORIZON)
    states = problem.variable(rom.n_states, HORIZON * SUBSTEPS)
    problem.subject_to(problem.bounded(FURNACE[0], KILOKELVIN * inputs, FURNACE[1]))
    cost = casadi.sumsqr(casadi.diff(inputs))
    before = start
    for step in range(HORIZON * SUBSTEPS):
        q = scale * states[:, step]
        at_end = f(x=q, u=KILOKELVIN * inputs[step // SUBSTEPS])
        problem.subject_to((q - before - INTERVAL / SUBSTEPS * at_end["ode"]) / scale == 0)
        core, corner = casadi.vertsplit((at_end["y"] + bias) / KILOKELVIN)
        problem.subject_to(corner - core <= LARGEST_DIFFERENCE / KILOKELVIN)
        cost += casadi.sumsqr(casadi.vertcat(core, corner) - TARGET / KILOKELVIN)
        before = q
    problem.minimize(cost)
    quiet = {"print_level": 0, "sb": "yes"}
    problem.solver("ipopt", {"expand": True, "print_time": False, "error_on_fail": True}, quiet)
    results = [KILOKELVIN * inputs[0], scale * states[:, SUBSTEPS - 1], problem.x]
    return problem.to_function("plan", [start, bias, problem.x], results)


class Loop(NamedTuple):
    furnace: np.ndarray  # in each interval
    measured: np.ndarray  # the full model's outputs at the end of each
    predicted: np.ndarray  # the ROM's, which never sees the full state


def closed_loop(fom: nlmm.MatrixModel, rom: nlmm.MatrixModel) -> Loop:
    plan = planner(rom)
    x, q, bias, guess = fom.x0, rom.x0, np.zeros(rom.n_outputs), 0
    rows = []
    for _ in range(INTERVALS):
        furnace, q, guess = (result.full().ravel() for result in plan(q, bias, guess))
        run = nlmm.simulate(fom, furnace[0], INTERVAL, INTERVAL / SUBSTEPS, x0=x, states=True)
        x, measured, predicted = run.x.values[-1], run.y.values[-1], rom.output(q, furnace)
        bias = measured - predicted
        rows.append((furnace[0], measured, predicted))
    return Loop(*map(np.array, zip(*rows, strict=True)))


def draw(loop: Loop, fom: nlmm.MatrixModel, rom: nlmm.MatrixModel, path: str) -> None:
    minutes = INTERVAL / 60 * np.arange(INTERVALS + 1)
    measured, predicted = (np.vstack([[START, START], y]) for y in loop[1:])
    figure, (top, middle, bottom) = plt.subplots(
        3, sharex=True, figsize=(7, 6.5), height_ratios=[2, 1, 1], layout="constrained"
    )
    top.stairs(loop.furnace, minutes, baseline=None, color="0.4", label="furnace, the input")
    top.axhline(TARGET, color="k", linestyle=":", label="target")
    for k, name in enumerate(fom.output_names):
        top.plot(minutes, measured[:, k], label=name)
        bottom.plot(minutes, predicted[:, k] - measured[:, k])
    title = f"Planned on {rom.n_states} states, run on {fom.n_states}"
    top.set(ylabel="temperature (K)", title=title)
    top.legend(frameon=False, loc="lower right")
    middle.plot(minutes, measured[:, 1] - measured[:, 0], color="C3")
    middle.axhline(LARGEST_DIFFERENCE, color="k", linestyle="--", linewidth=1, label="limit")
    middle.set(ylabel="corner minus\ncore (K)")
    middle.legend(frameon=False, loc="center right")
    bottom.set(xlabel="time (min)", ylabel="ROM minus\nFOM (K)")
    figure.savefig(path, dpi=100)
    plt.close(figure)


def main(figure_path: str = "predictive_control.png") -> Loop:
    fom = billet()
    train = {"ramp": "min(1000 + t / 6, 1550)", "swings": "1350 + 200 * sin(t / 300)"}
    grid = {"t_end": INTERVALS * INTERVAL, "dt": INTERVAL / SUBSTEPS}
    rom = nlmm.reduce(fom, "pod", r_defl=6, rom="deim", train=train, **grid)
    loop = closed_loop(fom, rom)
    draw(loop, fom, rom, figure_path)
    return loop


if __name__ == "__main__":
    core, corner = main(*sys.argv[1:2]).measured.T
    print(f"The core ends at {core[-1]:.1f} K.")
    print(f"The corner is at most {(corner - core).max():.1f} K hotter.")
