"""Corollary 2, measured: `python examples/manifold_slopes.py FIGURE.png`.

Under u = a cos t, the ROM starts at the generator's state and the FOM on the manifold. The error
is the largest difference of their outputs over the second period.
"""

import sys

import numpy as np
from matplotlib.figure import Figure

import nlmm

AMPLITUDES = {"rc_ladder": (0.08, 0.04, 0.02), "chafee_infante": (0.1, 0.05, 0.025)}
OSCILLATOR = {"kind": "nonlinear", "rate": ["-x2", "x1"], "x0": [1, 0], "input": "x1"}


def errors(name: str, degree: int, size: int = 100) -> list[float]:
    fom, found = nlmm.load_model(name, size=size), []
    rom = nlmm.reduce(fom, "manifold", generator=OSCILLATOR, degree=degree)
    for a in AMPLITUDES[name]:
        run = {"u": f"{a} * cos(t)", "t_end": 4 * np.pi, "dt": np.pi / 25, "scheme": "radau"}
        y = nlmm.simulate(fom, x0=rom.reconstruct([a, 0]), **run).y
        found.append(float(abs(y - nlmm.simulate(rom, x0=[a, 0], **run).y)[50:].max()))
    return found


def slope(name: str, found: list[float]) -> float:
    return float(np.polyfit(np.log(AMPLITUDES[name]), np.log(found), 1)[0])


if __name__ == "__main__":
    figure = Figure((8, 3.2), layout="constrained")
    for ax, (name, amplitudes) in zip(figure.subplots(1, 2), AMPLITUDES.items(), strict=True):
        for degree, marker, colour in (
            (1, "o", "#0072B2"),
            (2, "x", "#D55E00"),
            (3, "s", "#009E73"),
        ):
            found = errors(name, degree)
            label = f"degree {degree}: slope {slope(name, found):.2f}"
            ax.loglog(amplitudes, found, marker=marker, color=colour, mfc="none", label=label)
        ax.set_xticks(amplitudes, map(str, amplitudes))
        ax.set_xticks([], minor=True)
        ax.set(title=name, xlabel="amplitude a", ylabel="steady-state output error")
        ax.legend(frameon=False, fontsize=8, loc="lower right")
    figure.savefig(sys.argv[1], dpi=110)
