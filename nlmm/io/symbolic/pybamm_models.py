"""`from_pybamm`: a battery model, on its mesh and with its parameters, as a MatrixModel."""

import sys
from collections.abc import Mapping, Sequence
from typing import Any

from nlmm.errors import InputError
from nlmm.models.matrix_model import MatrixModel


def from_pybamm(
    simulation: Any,
    *,
    initial_soc: float | str | None = None,
    inputs: Sequence[str] = ("Current function [A]",),
    outputs: Sequence[str] = ("Voltage [V]",),
    mu: Sequence[str] | Mapping[str, float] = (),
) -> MatrixModel:
    """Convert a PyBaMM simulation into a `MatrixModel`. The simulation is not changed.

    Parameters
    ----------
    simulation : pybamm.Simulation
        It gives the model, the parameter values and the mesh, and may have no experiment. A
        PyBaMM model alone is taken with its defaults.
    initial_soc : float or str, optional
        The state of charge from 0 to 1, or a voltage such as "3.9 V". By default the parameter
        values give the initial state.
    inputs : list of str
        PyBaMM's parameters that become inputs. A positive current discharges the cell.
    outputs : list of str
        PyBaMM's variables that become outputs. One on a mesh gives an output for each point.
    mu : list of str, or mapping from str to float
        PyBaMM's parameters that stay free, with new default values if it is a mapping. Their
        names here are in lower case and without the unit: "Contact resistance [Ohm]" becomes
        `contact_resistance`.

    Returns
    -------
    MatrixModel
        Its fields are PyBaMM's variables, in their own units. The cut-off events are in its
        `output_ranges`, which ROMs keep. It no longer needs PyBaMM.

    Raises
    ------
    InputError
        If a name is unknown, or a part of the model cannot be converted. The message names it.

    Warns
    -----
    Notice
        For an event that ends PyBaMM's runs, but is not a bound on any of the `outputs`.

    Examples
    --------
    >>> import nlmm, pybamm
    >>> values = pybamm.ParameterValues("Chen2020")
    >>> cell = pybamm.Simulation(pybamm.lithium_ion.SPM(), parameter_values=values)
    >>> nlmm.from_pybamm(cell, initial_soc=0.8).output_ranges
    {'Voltage [V]': (2.5, 4.2)}
    """
    if not is_pybamm_model(simulation):
        raise InputError(f"expected a pybamm.Simulation, but got {simulation!r:.60}")
    from nlmm.io.symbolic.batteries import converted_cell

    return converted_cell(simulation, initial_soc, inputs, outputs, mu)


def is_pybamm_model(given: Any) -> bool:
    pybamm = sys.modules.get("pybamm")
    return pybamm is not None and isinstance(given, pybamm.Simulation | pybamm.BaseModel)
