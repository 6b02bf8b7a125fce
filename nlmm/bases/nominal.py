"""The one operating point that stands for all training runs, for methods of linear models."""

from collections.abc import Sequence

import numpy as np

from nlmm.bases import operating_points as points
from nlmm.models.model import Model
from nlmm.options import Many, Real
from nlmm.simulation.runs import Case, Training


class Options(points.LinearizingOptions):
    mu: Many[dict[str, Real]] | None = None
    """Parameter points, each a mapping. By default the training runs', or else the model's own.
    The model is linearised at their median."""
    operating_input: Many[Real] | None = None
    """The values of the inputs at which a nonlinear model is linearised. By default their means
    in training, or else zero."""


def operating_input(options: Options, training: Training | None) -> Sequence[float] | None:
    """At zero, an input that multiplies the state, such as a flow rate, would be left out."""
    if options.operating_input or training is None:
        return options.operating_input
    return training.inputs.mean(axis=0).tolist()


def nominal_point(
    fom: Model, options: Options, cases: Sequence[Case], training: Training | None
) -> points.LinearizedPoint:
    """It has the initial states of all runs."""
    given = options.mu or [dict(case.mu) for case in cases]
    median = {
        name: float(np.median([values.get(name, default) for values in given]))
        for name, default in fom.mu.items()
    }
    at_median = options.model_copy(update={"mu": [median]})
    return next(points.operating_points(fom, at_median, cases, operating_input(options, training)))
