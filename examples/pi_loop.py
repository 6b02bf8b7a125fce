"""Close a PI loop round the FMU of a heated cable, and round its full model.

    python examples/pi_loop.py [FIGURE.png]

It needs FMPy and a C compiler.
"""

import sys
import tempfile
from collections.abc import Callable
from pathlib import Path

import fmpy
import matplotlib.pyplot as plt
import numpy as np

import nlmm

DT = 0.01  # of the controller, and of the model's steps
TIMES = DT * np.arange(301)
SETPOINT = np.select([TIMES < 1, TIMES < 2], [0.4, 0.8], 0.2)
GAIN = 3.0
RESET_TIME = 0.1
MAX_POWER = 3.0

# Holds the heater's power for one step, and returns the temperature at the end of it.
Plant = Callable[[float], float]


def closed_loop(plant: Plant) -> tuple[np.ndarray, np.ndarray]:
    """The temperature at each time, and the power from then on."""
    temperatures = [0.0]
    powers = []
    integral = 0.0
    for setpoint in SETPOINT:
        error = setpoint - temperatures[-1]
        wanted = GAIN * (error + integral / RESET_TIME)
        power = float(np.clip(wanted, 0, MAX_POWER))
        if power == wanted:  # the integral must not wind up while the heater is at a limit
            integral += DT * error
        powers.append(power)
        temperatures.append(plant(power))
    return np.array(temperatures[:-1]), np.array(powers)


def full_plant(fom: nlmm.MatrixModel) -> Plant:
    state = fom.x0

    def step(power: float) -> float:
        nonlocal state
        result = nlmm.simulate(fom, power, t_end=DT, dt=DT, x0=state, states=True)
        state = result.x.values[-1]
        return result.y.values[-1, 0]

    return step


def fmu_plant(path: Path) -> Plant:
    folder = fmpy.extract(path, path.with_suffix(""))
    description = fmpy.read_model_description(folder)
    references = {variable.name: variable.valueReference for variable in description.modelVariables}
    unit = fmpy.instantiate_fmu(folder, description, "CoSimulation")
    unit.setupExperiment(startTime=0)
    unit.enterInitializationMode()
    unit.exitInitializationMode()
    times = iter(TIMES)

    def step(power: float) -> float:
        unit.setReal([references["power"]], [power])
        unit.doStep(next(times), DT)
        return unit.getReal([references["T_heater"]])[0]

    return step


def main(figure_path: str = "pi_loop.png") -> float:
    """Returns the largest difference between the two loops' temperatures."""
    fom = nlmm.load_model(Path(__file__).parent / "cable" / "model.yaml")
    switching = f"{MAX_POWER} * (sin(4 * t) > 0)"
    rom = nlmm.reduce(fom, "auto_nlmm", r_defl=6, rom="deim", train=switching, t_end=3, dt=DT)
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:
        rom.save(path := Path(folder, "cable.fmu"))
        fmu_temperature, fmu_power = closed_loop(fmu_plant(path))
    fom_temperature, fom_power = closed_loop(full_plant(fom))
    difference = fmu_temperature - fom_temperature

    figure, (top, middle, bottom) = plt.subplots(
        3, sharex=True, figsize=(7, 6), layout="constrained"
    )
    full = {"color": "0.7", "linewidth": 4, "label": f"FOM, {fom.n_states} states"}
    reduced = {"color": "C0", "linewidth": 1.3, "label": f"FMU, {rom.n_states} states"}
    top.step(TIMES, SETPOINT, "k:", where="post", label="setpoint")
    top.plot(TIMES, fom_temperature, **full)
    top.plot(TIMES, fmu_temperature, **reduced)
    top.set(ylabel="temperature", title="A PI loop holds the heated end of a cable")
    top.legend(frameon=False)
    middle.step(TIMES, fom_power, where="post", **full)
    middle.step(TIMES, fmu_power, where="post", **reduced)
    middle.set(ylabel="power")
    bottom.plot(TIMES, difference, color="C0")
    bottom.set(xlabel="time", ylabel="temperature,\nFMU minus FOM")
    figure.savefig(figure_path, dpi=110)
    plt.close(figure)
    return float(np.abs(difference).max())


if __name__ == "__main__":
    print(f"The temperatures differ by at most {main(*sys.argv[1:2]):.1e}.")
