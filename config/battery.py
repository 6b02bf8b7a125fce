"""The league's battery: PyBaMM's Doyle-Fuller-Newman model of an LG M50 cell of 5 Ah."""

import pybamm

import nlmm


def build(size: int = 20) -> nlmm.MatrixModel:
    """With `size` cells across each layer and each particle."""
    cell = pybamm.Simulation(
        pybamm.lithium_ion.DFN(),
        parameter_values=pybamm.ParameterValues("Chen2020"),
        var_pts=dict.fromkeys(["x_n", "x_s", "x_p", "r_n", "r_p"], size),
    )
    return nlmm.from_pybamm(cell, initial_soc=0.6)
