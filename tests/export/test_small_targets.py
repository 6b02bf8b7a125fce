"""Single precision, and a fixed number of iterations."""

import re
import subprocess

import numpy as np
import pytest
from exported import (
    CIRCUIT_RUN,
    ROD_RUN,
    STRICT,
    Program,
    circuit,
    mismatch,
    needs,
    needs_compiler,
    rod_rom,
    sampled,
)

import nlmm
from nlmm.export.compilers import zig_compiler

pytestmark = [needs_compiler, pytest.mark.filterwarnings("ignore::nlmm.Notice")]


def error(model, folder, run, **options):
    _, inputs = sampled(model, **run)
    status, rows = Program(model, folder, **options).run(inputs, run["dt"])
    assert status == 0
    return mismatch(nlmm.simulate(model, **run).y.values, rows[:-3])


@pytest.mark.slow
def test_floats_converge_and_save_tells_their_error(tmp_path):
    with pytest.warns(nlmm.Notice, match="from the double version") as notices:
        rod_rom().save(tmp_path / "rod.c", precision="single")
    told = float(re.search(r"by (\S+) of", str(notices[0].message))[1])
    assert told / 10 < error(rod_rom(), tmp_path, ROD_RUN, precision="single") < 10 * told < 1e-3


def test_floats_solve_a_diode(tmp_path):
    assert 1e-8 < error(circuit(), tmp_path, CIRCUIT_RUN, precision="single") < 1e-4


def test_a_number_that_no_float_holds_is_refused(tmp_path):
    with pytest.raises(nlmm.InputError, match="too large for single precision"):
        nlmm.MatrixModel([[-1]], [1e50]).save(tmp_path / "rom.c", precision="single")


def test_doubles_of_32_bits_do_not_compile(tmp_path):
    """Such a target is imitated by renaming the limits."""
    nlmm.MatrixModel([[-1]], [1]).save(source := tmp_path / "rom.c", check=False)
    source.write_text(source.read_text().replace("DBL_", "FLT_"))
    built = subprocess.run(["cc", "-fsyntax-only", source], capture_output=True, text=True)
    assert built.returncode and "precision='single'" in built.stderr


@pytest.mark.parametrize("iterations", [pytest.param(1, marks=pytest.mark.slow), 3])
def test_fixed_iterations_are_those_of_newton(tmp_path, iterations):
    cubic = nlmm.Term("-z**3", {"z": [[1]]}, into=[[1]])
    model = nlmm.MatrixModel(B=[[1]], nonlinear=[cubic], x0=[2])
    x = 2
    for _ in range(iterations):
        x -= (x - 2 + x**3) / (1 + 3 * x**2)
    _, rows = Program(model, tmp_path, iterations=iterations).run(np.zeros((2, 1)), dt=1)
    assert rows[1] == pytest.approx([x], rel=1e-14)


@pytest.mark.slow
def test_too_few_iterations_give_a_notice(tmp_path):
    with pytest.warns(nlmm.Notice, match="is not the ROM.*iterations are fixed"):
        circuit().save(tmp_path / "diode.c", iterations=2)
    assert error(rod_rom(), tmp_path, ROD_RUN, iterations=4) < 1e-6


@pytest.mark.slow
@needs(zig_compiler(), "ziglang")
@pytest.mark.parametrize("iterations", [None, 2])
def test_code_for_a_cortex_m4_holds_no_double(tmp_path, iterations):
    rod_rom().save(tmp_path / "rod.c", precision="single", iterations=iterations, check=False)
    target = ["-target", "thumb-linux-musleabihf", "-mcpu=cortex_m4+vfp4d16sp"]
    flags = [*STRICT, "-Wdouble-promotion", "-Wfloat-conversion", "-Os", "-g0"]
    subprocess.run([*zig_compiler(), *target, *flags, "-c", "rod.c"], cwd=tmp_path, check=True)
    code = (tmp_path / "rod.o").read_bytes()
    assert b"cortex-m4" in code and b"powf" in code
    assert not re.search(rb"__aeabi_(d|f)|\0pow\0", code)  # arithmetic in software
    assert len(code) < 32 * 1024
