"""Nonlinear model order reduction. The names in `__all__` are public; all else is private."""

import importlib
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from nlmm.analysis.transfer import moments, transfer_function
    from nlmm.errors import DivergedError, InputError, Notice, NumericalError
    from nlmm.export.casadi import to_casadi
    from nlmm.export.control import to_control
    from nlmm.export.pymor import to_pymor
    from nlmm.io.loading import load_model
    from nlmm.io.symbolic.casadi_models import from_casadi
    from nlmm.io.symbolic.pybamm_models import from_pybamm
    from nlmm.models.finite_elements import quadrature
    from nlmm.models.function_model import FunctionModel
    from nlmm.models.matrix_model import MatrixModel
    from nlmm.models.terms import Term
    from nlmm.models.tracing import trace
    from nlmm.reduction.reduce import reduce
    from nlmm.roms.interface import Options
    from nlmm.simulation.simulate import simulate
    from nlmm.study.shipped import snakefile

__version__ = "0.1.0"
__all__ = [
    "DivergedError",
    "FunctionModel",
    "InputError",
    "MatrixModel",
    "Notice",
    "NumericalError",
    "Options",
    "Term",
    "from_casadi",
    "from_pybamm",
    "load_model",
    "moments",
    "quadrature",
    "reduce",
    "simulate",
    "snakefile",
    "to_casadi",
    "to_control",
    "to_pymor",
    "trace",
    "transfer_function",
]

# Imported on first use: every cluster job reads the Snakefile, which must not load numpy.
_HOMES = {
    "errors": ("DivergedError", "InputError", "Notice", "NumericalError"),
    "export.casadi": ("to_casadi",),
    "export.control": ("to_control",),
    "export.pymor": ("to_pymor",),
    "models.finite_elements": ("quadrature",),
    "models.tracing": ("trace",),
    "io.loading": ("load_model",),
    "io.symbolic.casadi_models": ("from_casadi",),
    "io.symbolic.pybamm_models": ("from_pybamm",),
    "models.function_model": ("FunctionModel",),
    "models.matrix_model": ("MatrixModel",),
    "models.terms": ("Term",),
    "reduction.reduce": ("reduce",),
    "roms.interface": ("Options",),
    "simulation.simulate": ("simulate",),
    "analysis.transfer": ("moments", "transfer_function"),
    "study.shipped": ("snakefile",),
}


if not TYPE_CHECKING:  # so that an editor flags a misspelt name

    def __getattr__(name: str) -> object:
        for home, names in _HOMES.items():
            if name in names:
                return getattr(importlib.import_module(f"nlmm.{home}"), name)
        raise AttributeError(f"module 'nlmm' has no attribute '{name}'")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
