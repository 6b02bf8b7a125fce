"""The runs that a model's envelope gives every method of a study."""

from nlmm.envelopes.bounds import Envelope
from nlmm.envelopes.draws import Draw, Stream, draw, training_draws
from nlmm.models.model import Model
from nlmm.simulation.run_specs import RunSpec, as_samples
from nlmm.simulation.time_grid import TimeGrid

TEST_DRAWS = 20  # each is a run of the FOM with its states in a store


def drawn_training(envelope: Envelope, fom: Model, grid: TimeGrid) -> list[RunSpec]:
    return _specs("drawn", training_draws(envelope, grid), envelope, fom, grid)


def drawn_tests(envelope: Envelope, fom: Model, grid: TimeGrid) -> list[RunSpec]:
    draws = [draw(envelope, grid, Stream.TEST, number) for number in range(TEST_DRAWS)]
    return _specs("envelope", draws, envelope, fom, grid)


def _specs(
    group: str, draws: list[Draw], envelope: Envelope, fom: Model, grid: TimeGrid
) -> list[RunSpec]:
    specs = []
    for number, one in enumerate(draws):
        values = envelope.held_mu | dict(one.mu)
        mu = {name: values[name] for name in sorted(values) if values[name] != fom.mu[name]}
        inputs = as_samples(one.inputs)
        name = f"{group}[{number}]"
        specs.append(RunSpec(name, inputs, mu, None, group, dict(one.mu), one.description))
    return specs
