"""`simulate`: a model's runs, as users ask for them and get them back."""

from typing import TYPE_CHECKING, Any

from nlmm.arrays import as_vector
from nlmm.models.model import Model, check_model
from nlmm.options import validate
from nlmm.simulation.integration import integrate, trajectory
from nlmm.simulation.runs import Run
from nlmm.simulation.signals import as_signal
from nlmm.simulation.time_grid import Scheme, TimeGrid

if TYPE_CHECKING:
    import xarray as xr


def simulate(
    model: Model,
    u: Any,
    t_end: float,
    dt: float,
    *,
    x0: Any = None,
    scheme: Scheme = "implicit_euler",
    states: bool = False,
) -> "xr.Dataset":
    """Simulate from t = 0. The result has y(time, output), and x(time, state) if `states`.

    `u` has a number or an expression in t for each input, or is a function of t, or names a CSV
    file. Raises DivergedError if the run does not reach `t_end` with finite values.
    """
    import xarray as xr

    check_model(model)
    grid = validate(TimeGrid, {"t_end": t_end, "dt": dt, "scheme": scheme})
    run = Run(as_signal(u, model.n_inputs), grid)
    start = None if x0 is None else as_vector(x0, "x0", model.n_states)
    if states:
        y, x = trajectory(model, run, start)
        variables = {"y": (("time", "output"), y), "x": (("time", "state"), x)}
    else:
        variables = {"y": (("time", "output"), integrate(model, run, start))}
    return xr.Dataset(variables, coords={"time": grid.times}, attrs={"scheme": scheme})
