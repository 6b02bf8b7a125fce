"""The ranges of outputs stay with a model and its ROMs, and a run that leaves one says when."""

import warnings

import numpy as np
import pytest

import nlmm

RANGES = {"level": (-np.inf, 1.25), "depth": (-2.25, 5.0)}


def tank():
    """Both outputs follow the integral of the input."""
    return nlmm.MatrixModel(
        np.diag([0.0, -1.0]),
        [1, 1],
        [[1, 0], [-1, 0]],
        output_names=["level", "depth"],
        output_ranges={"level": [None, 1.25], "depth": [-2.25, 5]},
    )


def test_a_notice_says_when_each_output_leaves():
    expected = "level rises above 1.25 at t = 1.5; depth falls below -2.25 at t = 2.5"
    with pytest.warns(nlmm.Notice, match=expected):
        nlmm.simulate(tank(), 1, t_end=3, dt=0.5)
    with pytest.warns(nlmm.Notice, match="in 'fast', level .* also left in 'back'"):
        nlmm.simulate(tank(), {"slow": 0.1, "fast": 1, "back": -3}, t_end=2, dt=0.5)
    with warnings.catch_warnings(action="error"):
        nlmm.simulate(tank(), 0.4, t_end=3, dt=0.5)


def test_the_notice_also_comes_before_a_run_diverges():
    square = nlmm.Term("z**2", {"z": [[1]]}, [[1]])
    runaway = nlmm.MatrixModel(C=[[1]], nonlinear=[square], x0=[1], output_ranges={"y1": [0, 2]})
    with pytest.warns(nlmm.Notice, match="y1 rises above 2"), pytest.raises(nlmm.DivergedError):
        nlmm.simulate(runaway, t_end=2, dt=0.05)


@pytest.mark.parametrize("ranges, is_blamed", [(None, True), ({"y1": [0.2, None]}, False)])
def test_a_rom_is_not_blamed_for_what_happens_beyond_the_ranges(ranges, is_blamed):
    """The level is 1 - t, and its logarithm ends with it, soon after the training run."""
    logarithm = nlmm.Term("log(level)", {"level": [[1, 0]]}, [[0], [1]])
    parts = {"nonlinear": [logarithm], "x0": [1, 0], "output_ranges": ranges}
    draining = nlmm.MatrixModel(np.diag([0, -1]), [-1, 0], np.eye(2), **parts)
    with warnings.catch_warnings(action="ignore"):
        rom = nlmm.reduce(draining, "pod", r_defl=2, train=1, t_end=0.7, dt=0.02)
    assert ("times as long" in rom.info["message"]) == is_blamed


@pytest.mark.parametrize("rom, suffix", [("galerkin", "zarr"), ("tpwl", "npz"), ("opinf", "mat")])
def test_roms_and_their_files_keep_the_ranges(rom, suffix, tmp_path):
    reduced = nlmm.reduce(tank(), "pod", r_defl=2, rom=rom, train="sin(t) / 2", t_end=6, dt=0.1)
    reduced.save(tmp_path / f"tank.{suffix}")
    assert reduced.output_ranges == RANGES
    assert nlmm.load_model(tmp_path / f"tank.{suffix}").output_ranges == RANGES


@pytest.mark.parametrize(
    "ranges, message",
    [
        ({"y2": [0, 1]}, "unknown output 'y2'"),
        ({"y1": [1, 0]}, "y1 needs .low, high."),
        ({"y1": 3}, "y1 needs .low, high."),
        ({"y1": ["a", "b"]}, "y1 needs .low, high."),
        ([0, 1], "must map outputs"),
    ],
)
def test_a_wrong_range_is_refused(ranges, message):
    with pytest.raises(nlmm.InputError, match=message):
        nlmm.MatrixModel([[-1]], [1], output_ranges=ranges)
