"""Draw the README's figure: error against order on the paper's case. `make docs` runs this."""

import warnings
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

import nlmm

GRID = {"t_end": 5, "dt": 0.01}
INPUTS = {
    "The training input": ["5e4 * t**3 * exp(-15*t)", 1],
    "An unseen input": ["4 * (1 - cos(2*pi*t / 1.3))", 1],
}
GENERATOR = {"kind": "linear", "shift": 1, "offset": 0.3, "x0": -0.29, "input": ["x", 1]}
METHODS = {
    "NLMM as in the paper": (
        "nlmm",
        {"generators": GENERATOR, "snapshots": 41, "projection": "explicit"},
        "s-",
    ),
    "POD, from a full simulation": ("pod", {}, "o-"),
    "auto_nlmm, with none": ("auto_nlmm", {}, "x--"),
    "balanced_nlmm, with none": ("balanced_nlmm", {}, "D-"),
}
ORDERS = list(range(6, 35, 4))


def rel_l1(y, approximation):
    return (np.abs(y - approximation).sum("time") / np.abs(y).sum("time")).max()


warnings.simplefilter("ignore", nlmm.Notice)
fom = nlmm.load_model("fitzhugh_nagumo")
exact = nlmm.simulate(fom, INPUTS, **GRID).y
figure, axes = plt.subplots(1, 2, figsize=(9, 3.6), sharey=True, layout="constrained")
for label, (kind, options, style) in METHODS.items():
    roms = nlmm.reduce(
        fom, kind, r_defl=ORDERS, train=INPUTS["The training input"], **GRID, **options
    )
    outputs = [nlmm.simulate(rom, INPUTS, **GRID).y for rom in roms.values()]
    for ax, name in zip(axes, INPUTS, strict=True):
        errors = [rel_l1(exact.sel(run=name), y.sel(run=name)) for y in outputs]
        ax.semilogy(ORDERS, errors, style, label=label, markersize=5)
        ax.set(title=name, xlabel="order of the reduced model", xticks=ORDERS)
        ax.grid(visible=True, alpha=0.3)
axes[0].set_ylabel("relative error of the worst output")
axes[1].legend(loc="lower left")
figure.suptitle("FitzHugh-Nagumo, 2,000 states")
figure.savefig(Path(__file__).parent / "figures" / "errors.png", dpi=110)
