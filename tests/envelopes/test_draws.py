"""Envelopes as users write them, and the runs that are drawn from them."""

import numpy as np
import pytest
from wall import ENVELOPE, GRID, wall

import nlmm
from nlmm.benchmarks._parts import benchmark, names
from nlmm.cost import measured
from nlmm.envelopes.bounds import Envelope
from nlmm.envelopes.draws import Stream, corners, draw
from nlmm.envelopes.mutations import mutated
from nlmm.reduction.enveloped.promise import fresh_count
from nlmm.simulation.signals import as_signal
from nlmm.simulation.time_grid import TimeGrid

from cases import SMALL_SIZES


def test_draws_and_their_mutations_fill_the_envelope_and_never_leave_it():
    started = ENVELOPE | {"T_gas": ENVELOPE["T_gas"] | {"start": 300}}
    envelope, grid = Envelope.of(started, wall(4)), TimeGrid(**GRID)
    draws = [draw(envelope, grid, Stream.FRESH, number) for number in range(60)]
    for words in ("steps", "noise", "a sweep", "alone", "together"):
        assert any(words in one.name for one in draws)
    draws += [mutated(envelope, one.run(grid), number) for number, one in enumerate(draws)]
    draws += corners(envelope, grid, 8)
    inputs = np.array([one.inputs for one in draws])
    assert inputs.min(axis=(0, 1)).tolist() == [0, 280]
    assert inputs.max(axis=(0, 1)).tolist() == [3000, 600]
    assert np.abs(np.diff(inputs, axis=1)).max(axis=(0, 1)) == pytest.approx([3000, 320 / 5])
    assert (inputs[:, 0, 1] == 300).all()
    values = [one.mu["conductivity"] for one in draws]
    assert (min(values), max(values)) == (0.5, 2)


def test_all_fresh_sets_together_risk_less_than_the_promise_admits():
    assert fresh_count(0) == 59  # Wilks's number for 95% with 95% confidence
    assert sum(0.95 ** fresh_count(attempt) for attempt in range(1, 50)) < 0.05


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"envelope": {"flux": [0, 1]}}, "no range is given for the input 'T_gas'"),
        ({"envelope": ENVELOPE | {"flx": [0, 1]}}, "'flx' is no input.*did you mean 'flux'"),
        ({"envelope": ENVELOPE | {"flux": [5, 1]}}, "flux: the range from 5 to 1 is empty"),
        ({"envelope": ENVELOPE | {"flux": [5, 5]}}, "to hold it, give one number"),
        ({"envelope": ENVELOPE | {"flux": [0, np.inf]}}, "must be finite"),
        ({"envelope": ENVELOPE | {"flux": "sin(t)"}}, "expected a number, "),
        ({"envelope": ENVELOPE | {"flux": [1, 5, "log"]}}, "this is an input"),
        ({"envelope": ENVELOPE | {"flux": {"range": [0, 1], "rise": 2}}}, "'rise_time'"),
        ({"envelope": ENVELOPE | {"flux": {"range": [0, 1], "start": 2}}}, "outside the range"),
        ({"envelope": ENVELOPE | {"conductivity": [0, 5, "log"]}}, "above zero"),
        ({"envelope": ENVELOPE | {"T_hot": [900, 300]}}, "the output T_hot needs"),
        ({"envelope": {"flux": 1, "T_gas": 300}}, "nothing in it varies"),
        ({"envelope": [0, 1]}, "by its name"),
        ({"tolerance": None}, "needs a `tolerance`"),
        ({"tolerance": 2}, "in an output's units"),
        ({"tolerance": {"T_hto": 1}}, "did you mean 'T_hot'"),
        ({"tolerance": {"T_hot": -1}}, "T_hot: tolerance"),
        ({"tolerance": {"T_hot": 1}, "envelope": None, "train": [1, 300]}, "need an `envelope`"),
        ({"r_defl": 3}, "not both"),
        ({"dt": None}, "needs `t_end` and `dt`"),
    ],
)
def test_a_mistake_is_named_before_any_work(changes, message):
    arguments = {"envelope": ENVELOPE, "tolerance": 0.01} | GRID | changes
    fom = wall(4)
    with measured(fom.n_states) as cost, pytest.raises(nlmm.InputError, match=message):
        nlmm.reduce(fom, **arguments)
    assert cost.fom_steps == cost.factorizations == 0


@pytest.mark.slow
@pytest.mark.parametrize("name", names())
def test_a_benchmarks_envelope_holds_its_own_inputs(name):
    module = benchmark(name)
    fom = nlmm.load_model(name, size=SMALL_SIZES.get(name, 6))
    bounds = Envelope.of(module.ENVELOPE, fom).inputs.values()
    times = np.linspace(0, module.EXPERIMENT["t_end"], 500)
    for given in (module.EXPERIMENT["train"], module.EXPERIMENT["test"]["unseen"]):
        for one, values in zip(bounds, as_signal(given, fom).sample(times).T, strict=True):
            assert one.low <= values.min() <= values.max() <= one.high
