"""The time that `from_casadi` takes, against the number of instructions: `make bench`."""

import time

import casadi
import numpy as np

import nlmm

CELLS = (60, 190)  # on each side; the last makes a million instructions


def plate(cells: int) -> casadi.Function:
    """It conducts better where it is cold, and radiates. The output is its hottest point."""
    T, heater, k = casadi.SX.sym("T", cells, cells), casadi.SX.sym("heater"), casadi.SX.sym("k")

    def conduction(T: casadi.SX) -> casadi.SX:
        flux = k * (1 + casadi.exp(-(T[1:, :] + T[:-1, :]) / 600)) * casadi.diff(T, 1, 0)
        insulated = casadi.SX.zeros(1, cells)
        return casadi.diff(casadi.vertcat(insulated, flux, insulated), 1, 0)

    shares = np.random.default_rng(0).random((cells, cells))
    ode = conduction(T) + conduction(T.T).T - 1e-9 * T**4 + heater * shares
    inputs, outputs = [T, heater, k], [ode, casadi.mmax(T)]
    return casadi.Function("plate", inputs, outputs, ["x", "u", "p"], ["ode", "y"])


def main() -> None:
    print("| instructions | states | terms | seconds |")
    print("|---|---|---|---|")
    for cells in CELLS:
        function = plate(cells)
        start = time.perf_counter()
        model = nlmm.from_casadi(function, mu={"k": 1})
        spent = time.perf_counter() - start
        sizes = f"{function.n_instructions():,} | {model.n_states:,} | {len(model.terms)}"
        print(f"| {sizes} | {spent:.1f} |", flush=True)


if __name__ == "__main__":
    main()
