"""The time of one exported step, with its output, on the paper's case at order 22 with DEIM."""

import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

import nlmm
from nlmm.benchmarks.fitzhugh_nagumo import EXPERIMENT
from nlmm.export.compilers import find_compiler
from nlmm.simulation.signals import as_signal

ORDER = 22
AGREEMENT = 1e-8  # a time counts only if the outputs are those of nlmm.simulate


def timed_steps(rom: nlmm.MatrixModel, inputs: np.ndarray, dt: float) -> np.ndarray:
    """A row for each step: its outputs, and then its microseconds."""
    with tempfile.TemporaryDirectory() as folder:
        rom.save(source := Path(folder, "rom.c"))
        program = Path(folder, "timed")
        sources = [source, Path(__file__).with_suffix(".c")]
        flags = ["-std=c99", "-O2", f"-I{folder}"]
        subprocess.run([*find_compiler(), *flags, *sources, "-o", program, "-lm"], check=True)
        numbers = " ".join(map(str, [dt, len(inputs), *inputs.ravel()]))
        return np.loadtxt(subprocess.check_output(program, input=numbers, text=True).splitlines())


def main() -> None:
    if not find_compiler():
        print("exported step: not timed, since there is no C compiler")
        return
    train, t_end, dt = (EXPERIMENT[key] for key in ("train", "t_end", "dt"))
    fom = nlmm.load_model("fitzhugh_nagumo")
    rom = nlmm.reduce(fom, "pod", r_defl=ORDER, rom="deim", train=train, t_end=t_end, dt=dt)
    expected = nlmm.simulate(rom, train, t_end, dt).isel(time=slice(1, None))
    rows = timed_steps(rom, as_signal(train, rom.n_inputs).sample(expected.time.values), dt)
    y, times = rows[:, :-1], rows[:, -1]
    error = np.abs(y - expected.y.values).max() / np.abs(y).max()
    if not error < AGREEMENT:
        sys.exit(f"exported step: the outputs differ from nlmm.simulate's by {error:.1e}")
    points = sum(term.n_points for term in rom.terms)
    print(
        f"exported step, order {ORDER} with {points} DEIM points, at -O2: "
        f"median {np.median(times):.2f} microseconds, mean {times.mean():.2f}, "
        f"worst {times.max():.2f}; outputs agree to {error:.0e}"
    )


if __name__ == "__main__":
    main()
