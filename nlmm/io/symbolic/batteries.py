"""A PyBaMM simulation, built with free inputs and written as a CasADi function."""

import difflib
import numbers
import re
from collections.abc import Mapping, Sequence
from typing import Any

import casadi
import numpy as np
import pybamm
import scipy.sparse as sp

from nlmm.arrays import Array, scaled
from nlmm.errors import InputError, UnsupportedError, listed
from nlmm.io.symbolic.assembly import Description
from nlmm.io.symbolic.instructions import converted
from nlmm.io.symbolic.pybamm_events import ranges_of_events
from nlmm.io.symbolic.pybamm_symbols import CasadiWriter, evaluated
from nlmm.io.symbolic.tables import SplineTable
from nlmm.models.affine import checked_mu
from nlmm.models.matrix_model import MatrixModel
from nlmm.models.names import as_names

_CURRENT = "Current function [A]"
_UNIT = re.compile(r"\s*\[([^\[\]]*)\]")
_SUGGESTIONS = 3


def converted_cell(
    given: Any, initial_soc: float | str | None, inputs: Any, outputs: Any, mu: Any
) -> MatrixModel:
    simulation = given if isinstance(given, pybamm.Simulation) else pybamm.Simulation(given)
    input_names = as_names(inputs, "inputs")
    defaults = _defaults(simulation, input_names, mu)
    model = _built(simulation, defaults, initial_soc)
    observed = {name: _variable(model, name) for name in as_names(outputs, "outputs")}
    if not observed:
        raise InputError("outputs: name at least one of PyBaMM's variables")
    free = {name: value for name, value in defaults.items() if name not in input_names}
    fields = _fields(model)

    # PyBaMM's states are (variable - reference) / scale, and ours are the variables themselves.
    scale = _for_each_state(fields, "scale", defaults)
    y0 = evaluated(model.concatenated_initial_conditions, None, defaults)
    reference = _for_each_state(fields, "reference", defaults)
    x0 = reference + scale * y0
    x, t = casadi.MX.sym("x", len(x0)), casadi.MX.sym("t")
    u, p = casadi.MX.sym("u", len(input_names)), casadi.MX.sym("p", len(free))
    of_parameters = {name: p[k] for k, name in enumerate(free)}
    of_inputs = {name: u[k] for k, name in enumerate(input_names)}
    tables: dict[str, SplineTable] = {}
    # x0 is fixed, so where the parameters move the initial state they shift the states instead.
    at_start = CasadiWriter(casadi.MX(0), casadi.MX(y0), defaults | of_parameters, tables)
    start = at_start(model.concatenated_initial_conditions, "the initial state")
    moves = np.array(casadi.which_depends(start, p, 1, True) if free else False)
    moves = moves & (np.arange(len(x0)) < model.len_rhs)  # the others are only guesses
    y = (x - reference) / scale + casadi.sparsify(casadi.DM(moves * 1.0)) * (start - y0)

    write = CasadiWriter(t, y, of_inputs | of_parameters, tables)
    equations = [model.concatenated_rhs, model.concatenated_algebraic]
    f = casadi.vertcat(*(write(part, "the equations") for part in equations if part.size))
    h = {name: write(variable, f"'{name}'") for name, variable in observed.items()}
    results = [casadi.densify(scale * f), casadi.densify(casadi.vertcat(*h.values()))]
    output_names = [entry for name in h for entry in _entry_names(name, h[name].numel())]
    description = Description(
        E=scaled(sp.csr_array(model.mass_matrix.entries), scale, 1 / scale),
        x0=x0,
        u0=np.array([defaults[name] for name in input_names]),
        mu=_identifiers(free),
        fields=[size for _, size in fields],
        field_names=[variable.name for variable, _ in fields],
        labels={
            "input_names": input_names,
            "output_names": output_names,
            "input_units": [_unit(name) for name in input_names],
            "output_units": [_unit(name) for name in output_names],
            "output_ranges": ranges_of_events(model, observed, y0, defaults),
        },
    )
    return converted(casadi.Function("cell", [x, u, p, t], results), description, tables)


def _unknown(name: str, kind: str, valid: Sequence[str]) -> InputError:
    nearest = [f"'{near}'" for near in difflib.get_close_matches(name, valid, _SUGGESTIONS)]
    hint = f": did you mean {' or '.join(nearest)}?" if nearest else ""
    return InputError(f"the PyBaMM model has no {kind} '{name}'{hint}")


def _defaults(simulation: Any, inputs: Sequence[str], mu: Any) -> dict[str, float]:
    """The values of the inputs and the free parameters at which the model is built."""
    values, names = simulation.parameter_values, as_names(mu, "mu")
    defaults = {}
    for name in (*inputs, *names):
        if name not in values:  # a parameter set has no power, which some models need
            needed = [parameter.name for parameter in _unbuilt(simulation).parameters]
            if name not in needed:
                raise _unknown(name, "parameter", sorted({*values.keys(), *needed}))
        if name in defaults:
            raise InputError(f"'{name}' is both in inputs and in mu")
        value = mu[name] if name in names and isinstance(mu, Mapping) else values.get(name)
        if isinstance(value, pybamm.Scalar):
            value = value.value
        if name in inputs and (name == _CURRENT or not isinstance(value, numbers.Real)):
            value = _usual_input(name, value)
        if not isinstance(value, numbers.Real) or not np.isfinite(float(value)):
            raise InputError(
                f"mu: '{name}' is {value!r:.40}, not a number. Give its value: mu={{'{name}': ...}}"
            )
        defaults[name] = float(value)
    return defaults


def _usual_input(name: str, value: Any) -> float:
    """A cell starts at rest. Any other input may decide its initial state, so it needs a number."""
    if name == _CURRENT or _unit(name) == "W":
        return 0.0
    raise InputError(
        f"inputs: '{name}' is {value!r:.40}. Set it to its usual number in the parameter values"
    )


def _identifiers(parameters: Mapping[str, float]) -> dict[str, float]:
    names = [re.sub(r"\W+", "_", _UNIT.sub("", name)).strip("_").lower() for name in parameters]
    as_names(names, "mu, without its units,")
    return checked_mu(dict(zip(names, parameters.values(), strict=True)))


def _unit(name: str) -> str:
    found = _UNIT.findall(name)
    return found[-1] if found else ""


def _entry_names(name: str, size: int) -> list[str]:
    return [name] if size == 1 else [f"{name} {k + 1}" for k in range(size)]


def _unbuilt(simulation: Any) -> Any:
    """Once a simulation is built, its public `model` has numbers in place of the parameters."""
    return vars(simulation)["_unprocessed_model"]


def _built(simulation: Any, defaults: Mapping[str, float], initial_soc: float | str | None) -> Any:
    """The discretised model of a new simulation, in which those parameters are left open."""
    if getattr(simulation, "experiment", None) is not None:
        raise UnsupportedError(
            "a simulation's experiment cannot be converted. Leave it out, and give the current "
            "as the input of each run"
        )
    values = simulation.parameter_values.copy()
    values.update(dict.fromkeys(defaults, "[input]"))
    if left_open := [
        f"'{name}'"
        for name, value in values.items()
        if isinstance(value, pybamm.InputParameter) and value.name not in defaults
    ]:
        raise InputError(f"{listed(left_open)} is an input of PyBaMM: name it in inputs or in mu")
    model = _unbuilt(simulation)
    for geometry in (simulation.geometry, model.default_geometry):
        for name in _parameters_in(geometry) & set(defaults):
            raise UnsupportedError(f"'{name}' sets the mesh, so it cannot be left free")
    fresh = pybamm.Simulation(
        model,
        geometry=pybamm.Geometry(_copied(simulation.geometry)),
        parameter_values=values,
        submesh_types=simulation.submesh_types,
        var_pts=simulation.var_pts,
        spatial_methods=simulation.spatial_methods,
        discretisation_kwargs=vars(simulation)["_discretisation_kwargs"],
    )
    if isinstance(initial_soc, numbers.Real) and not 0 <= float(initial_soc) <= 1:
        raise InputError(f"initial_soc must be from 0 to 1, not {initial_soc}")
    try:
        fresh.build(initial_soc=initial_soc, inputs=dict(defaults))
    except (ValueError, KeyError, pybamm.DiscretisationError, pybamm.ModelError) as error:
        open_names = listed([f"'{name}'" for name in defaults])
        raise InputError(
            f"PyBaMM cannot build the model with {open_names} free: {error}"
        ) from error
    return fresh.built_model


def _parameters_in(nested: Any) -> set[str]:
    if isinstance(nested, dict):
        return set().union(*map(_parameters_in, nested.values()))
    parts = nested.pre_order() if isinstance(nested, pybamm.Symbol) else ()
    return {part.name for part in parts if isinstance(part, pybamm.Parameter)}


def _copied(nested: Any) -> Any:
    """PyBaMM writes numbers into the geometry that it is given."""
    if not isinstance(nested, dict):
        return nested
    return {key: _copied(part) for key, part in nested.items()}


def _variable(model: Any, name: str) -> Any:
    if name not in model.variables:
        raise _unknown(name, "variable", list(model.variables))
    return model.get_processed_variable(name)


def _fields(model: Any) -> list[tuple[Any, int]]:
    """The variables that are solved for, and their sizes, in the order of the states."""
    places = {variable: model.y_slices[variable] for variable in (*model.rhs, *model.algebraic)}
    ordered = sorted(places, key=lambda variable: places[variable][0].start)
    return [(key, sum(part.stop - part.start for part in places[key])) for key in ordered]


def _for_each_state(
    fields: Sequence[tuple[Any, int]], attribute: str, inputs: Mapping[str, float]
) -> Array:
    return np.concatenate(
        [
            np.broadcast_to(evaluated(getattr(variable, attribute), None, inputs), size)
            for variable, size in fields
        ]
    )
