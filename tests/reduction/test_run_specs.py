"""The forms of `train` and `test`."""

import numpy as np
import pytest

import nlmm
from nlmm.simulation.run_specs import run_specs, without_seen
from nlmm.simulation.time_grid import TimeGrid

MODEL = nlmm.MatrixModel({"k": -np.eye(2)}, np.eye(2), mu={"k": 1.5})
GRID = TimeGrid(t_end=1, dt=0.5)
SWEEP = {"input": ["a**2 * t", "k"], "vary": {"a": [-5, -1], "k": [1, 1e4, "log"]}, "samples": 32}


@pytest.mark.parametrize(
    ("given", "names"),
    [
        (["t", 1], ["train"]),
        ({"input": ["t", 1]}, ["train"]),
        ([["t", 1], ["t", 2]], ["train[0]", "train[1]"]),
        ([{"input": ["t", 1]}, lambda t: [t, 0]], ["train[0]", "train[1]"]),
        ({"slow": ["t", 1], "hot": {"input": ["t", 1], "mu": {"k": 2}}}, ["slow", "hot"]),
        ({"new": SWEEP | {"input": ["t", "0*a + 1"], "samples": 2}}, ["new[0]", "new[1]"]),
    ],
)
def test_every_form_gives_its_runs(given, names):
    specs = run_specs(given, "train", MODEL)
    assert [spec.name for spec in specs] == names
    assert all(spec.run(MODEL, GRID).inputs[:, 0].tolist() == [0, 0.5, 1] for spec in specs)


def test_a_test_may_still_be_named_input_or_file():
    for given in ({"input": ["t", 1]}, {"input": ["t", 1], "other": [1, 1]}):
        assert [spec.name for spec in run_specs(given, "test", MODEL)] == list(given)


def test_a_sample_fills_its_ranges_and_reaches_input_and_model():
    specs = run_specs(SWEEP, "train", MODEL)
    a, k = (np.array([spec.values[name] for spec in specs]) for name in "ak")
    assert np.histogram(a, 4, (-5, -1))[0].tolist() == [8] * 4
    assert np.histogram(np.log10(k), 4, (0, 4))[0].min() >= 7
    for spec in specs:
        run = spec.run(MODEL, GRID)
        assert run.mu == {"k": spec.values["k"]}
        assert run.inputs[-1] == pytest.approx([spec.values["a"] ** 2, spec.values["k"]])


def test_more_samples_keep_the_earlier_ones_and_tests_get_others():
    few, many = (run_specs(SWEEP | {"samples": count}, "train", MODEL) for count in (5, 9))
    assert few == many[:5]
    tests = run_specs(SWEEP, "test", MODEL)
    assert not {spec.values["a"] for spec in tests} & {spec.values["a"] for spec in many}


def test_points_from_a_file_are_never_both_trained_and_tested_on(tmp_path):
    (tmp_path / "points.csv").write_text("k,a\n1,2\n3,4\n5,6\n")
    entry = {"input": ["a", 0], "vary": {"file": "points.csv"}}
    training = run_specs(entry | {"samples": 2}, "train", MODEL, folder=tmp_path)
    with pytest.warns(nlmm.Notice, match="2 test sample"):
        (unseen,) = without_seen(run_specs(entry, "test", MODEL, folder=tmp_path), training)
    assert unseen.values == {"k": 5, "a": 6}


def test_an_initial_state_as_a_file_a_list_or_a_number(tmp_path):
    np.save(tmp_path / "hot.npy", [7.0, 7.0])
    for x0 in ("hot.npy", {"file": "hot.npy"}, [7, 7], 7):
        (spec,) = run_specs({"input": [0, 0], "x0": x0}, "train", MODEL, folder=tmp_path)
        assert spec.run(MODEL, GRID).x0.tolist() == [7, 7]


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"mu": {"kk": 1}}, "unknown parameter 'kk'.*did you mean 'k'"),
        ({"vary": {"b": [1, 2]}}, "unknown parameter 'b'"),
        ({"vary": {"a": [2, 1]}}, "a: the range from 2 to 1 is empty"),
        ({"vary": {"a": [0, 1, "log"]}}, "a: a logarithmic range must be positive"),
        ({"vary": {"a": 3}}, r"a: expected \[low, high\]"),
        ({"samples": 10_001}, "samples: 10,001.*limit is 10,000"),
        ({"samples": None}, "needs `samples`"),
        ({"mu": {"k": 2}}, "'k' is both varied and fixed"),
        ({"sample": 3}, "did you mean 'samples'"),
    ],
)
def test_mistakes_are_refused_by_name(change, cause):
    with pytest.raises(nlmm.InputError, match=f"train.sweep: .*{cause}"):
        run_specs({"sweep": SWEEP | change}, "train", MODEL)
