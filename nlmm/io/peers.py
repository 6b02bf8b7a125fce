"""The models of python-control, pyMOR, CasADi and PyBaMM. A package is loaded if one is given."""

import sys
from collections.abc import Mapping
from typing import Any

import numpy as np

from nlmm.arrays import as_real
from nlmm.errors import InputError, suggestion
from nlmm.io.first_order_form import first_order_form
from nlmm.io.symbolic.casadi_models import from_casadi, is_casadi_model
from nlmm.io.symbolic.pybamm_models import from_pybamm, is_pybamm_model
from nlmm.models.matrix_model import MatrixModel

_PYMOR = "pymor.models.iosys"
# The names of pyMOR's operators, and ours.
_FIRST_ORDER = {name: name for name in "ABCDE"} | {"initial_data": "x0"}
_SECOND_ORDER = {"M": "M", "E": "damping", "K": "K", "B": "B", "Cp": "C", "Cv": "Cv", "D": "D"}


def from_peer(system: Any, parameters: Mapping[str, Any]) -> MatrixModel | None:
    """None for anything but such a model.

    `parameters` are the values of pyMOR's, or the keywords of `from_casadi` or `from_pybamm`.
    """
    for is_theirs, convert in ((is_casadi_model, from_casadi), (is_pybamm_model, from_pybamm)):
        if is_theirs(system):
            _check_names(parameters, convert.__kwdefaults__ or {})
            return convert(system, **parameters)
    if _is_instance(system, "control", "StateSpace", "TransferFunction"):
        _check_parameters(parameters, {})
        _check_continuous(system.dt)
        return _from_control(sys.modules["control"].ss(system))
    if _is_instance(system, _PYMOR, "LTIModel", "SecondOrderModel"):
        _check_parameters(parameters, system.parameters)
        _check_continuous(system.sampling_time)
        if _is_instance(system, _PYMOR, "LTIModel"):
            return MatrixModel(**_matrices(system, _FIRST_ORDER, parameters))
        parts = _matrices(system, _SECOND_ORDER, parameters)
        return MatrixModel(**first_order_form(parts, system.order))
    return None


def _is_instance(value: Any, module: str, *classes: str) -> bool:
    found = [getattr(sys.modules.get(module), name, None) for name in classes]
    return any(isinstance(kind, type) and isinstance(value, kind) for kind in found)


def _check_names(given: Mapping[str, Any], known: Mapping[str, Any]) -> None:
    for name in given:
        if name not in known:
            raise InputError(f"unknown parameter '{name}': {suggestion(name, known)}")


def _check_parameters(given: Mapping[str, Any], wanted: Mapping[str, int]) -> None:
    _check_names(given, wanted)
    for name, size in wanted.items():
        if name not in given or np.size(given[name]) != size:
            raise InputError(f"this pyMOR model needs {size} value(s) for its parameter '{name}'")


def _check_continuous(sample_time: Any) -> None:
    if sample_time:
        raise InputError(
            f"the system is in discrete time (its sample time is {sample_time}); "
            "only differential equations can be loaded"
        )


def _from_control(system: Any) -> MatrixModel:
    def given(labels: list[str], letter: str) -> list[str] | None:
        defaults = [f"{letter}[{index}]" for index in range(len(labels))]
        return None if labels == defaults else labels

    if not system.nstates:
        raise InputError("the system has no states")
    return MatrixModel(
        *(np.array(matrix) for matrix in (system.A, system.B, system.C, system.D)),
        input_names=given(system.input_labels, "u"),
        output_names=given(system.output_labels, "y"),
    )


def _matrices(system: Any, names: dict[str, str], parameters: Mapping[str, Any]) -> dict[str, Any]:
    from pymor.algorithms.to_matrix import to_matrix

    mu = system.parameters.parse(dict(parameters)) if parameters else None
    return {
        ours: as_real(to_matrix(operator, mu=mu), theirs)
        for theirs, ours in names.items()
        if (operator := getattr(system, theirs)) is not None
    }
