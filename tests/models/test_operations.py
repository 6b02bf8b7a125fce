"""Every operation, on both sides of its kinks: in NumPy, in the compiled machine and in C."""

import ctypes
import math
import shutil
import subprocess

import numpy as np
import pytest

from nlmm.expressions.expression import Expression
from nlmm.expressions.operations import FUNCTIONS, OPERATIONS, operand_count
from nlmm.kernels import pointwise

SMOOTH_POINTS = [-2.3, -0.6, 0.2, 0.85, 1.7]
HARD_POINTS = [*SMOOTH_POINTS, 0.0, -1.0, 1.0, np.inf, -np.inf, np.nan]
LOOK_UPS = ("piece", "entry")  # see test_splines.py
OF_NUMBERS = [name for name in OPERATIONS if name not in LOOK_UPS]

# What each function means, in plain Python. Those that are not here are the math module's.
MEANINGS = {
    "abs(z)": abs,
    "sign(z)": lambda z: 1 if z > 0 else -1,
    "heaviside(z)": lambda z: 1 if z > 0 else 0,
    "min(z, z**2 - 1)": lambda z: min(z, z**2 - 1),
    "max(z, z**2 - 1)": lambda z: max(z, z**2 - 1),
    "mod(z, 0.7 + z**2)": lambda z: z % (0.7 + z**2),
    "hypot(z, 2 - z)": lambda z: math.hypot(z, 2 - z),
    "atan2(z, 1 - z)": lambda z: math.atan2(z, 1 - z),
    "where(z > 0, log(z), sqrt(-z))": lambda z: math.log(z) if z > 0 else math.sqrt(-z),
    "interp(z, [-1, 0, 1], [4, 2, 5])": lambda z: min(2 - 2 * z, 4) if z < 0 else min(2 + 3 * z, 5),
    "spline(z, [-1, 0, 1], [[1, 2], [0, 0], [3, 4]])": lambda z: (
        (z + 1) ** 2 + 3 if z < 0 else 2 * z**2 + 4
    ),
    "z**z": lambda z: math.pow(z, z),
    "z / (3 - z)": lambda z: z / (3 - z),
}
for function in set(FUNCTIONS) - {text.partition("(")[0] for text in MEANINGS}:
    MEANINGS[f"{function}(z)"] = getattr(math, function)


@pytest.mark.parametrize("text", sorted(MEANINGS))
def test_values_and_slopes_are_those_of_plain_python(text):
    g, meaning = Expression(text, "z"), MEANINGS[text]
    checked = 0
    for z in SMOOTH_POINTS:
        try:
            value = meaning(z)
        except ValueError:
            assert np.isnan(g(z))
            continue
        slope = (meaning(z + 1e-6) - meaning(z - 1e-6)) / 2e-6
        assert g(z) == pytest.approx(value, rel=1e-14)
        assert g.derivative("z")(z) == pytest.approx(slope, rel=1e-7)
        assert g.slope("z")(z) == pytest.approx(slope, rel=1e-7)
        checked += 1
    assert checked


@pytest.mark.parametrize("text", sorted(MEANINGS))
def test_what_is_called_analytic_obeys_the_complex_step(text):
    g = Expression(text, "z")
    z = np.array([z for z in SMOOTH_POINTS if np.isfinite(g(z))])
    if g.is_analytic:
        assert g(z + 1e-9j).imag / 1e-9 == pytest.approx(g.derivative("z")(z), rel=1e-6)
    else:
        rough = "abs sign heaviside floor ceil min max mod hypot atan2 cbrt where interp spline"
        assert text.partition("(")[0] in rough.split()


def all_pairs():
    a, b = np.meshgrid(HARD_POINTS, HARD_POINTS)
    return a.ravel(), b.ravel()


def by_numpy(name, a, b):
    operands = (a, b, np.zeros_like(a))[: operand_count(name)]
    with np.errstate(all="ignore"):
        return OPERATIONS[name].numpy(*operands)


@pytest.mark.parametrize("name", OF_NUMBERS)
def test_the_compiled_machine_has_every_operation(name):
    a, b = all_pairs()
    count = len(a)
    work = np.concatenate([np.zeros(count), a, b])
    instruction = [pointwise.OPERATIONS.index(name), 0, count, 2 * count, count]
    pointwise.run(np.array([instruction], dtype=np.uint64), work)
    np.testing.assert_allclose(work[:count], by_numpy(name, a, b), rtol=1e-14)


@pytest.mark.skipif(not shutil.which("cc"), reason="needs a C compiler")
def test_the_c_forms_agree_with_numpy(tmp_path):
    lines = ["#include <math.h>"]
    for name in OF_NUMBERS:
        form = OPERATIONS[name].c.format(a="a", b="b", c="0.0")
        lines.append(f"double of_{name}(double a, double b) {{ return {form}; }}")
    (tmp_path / "forms.c").write_text("\n".join(lines))
    command = ["cc", "-std=c99", "-shared", "-fPIC", "forms.c", "-o", "forms.so", "-lm"]
    subprocess.run(command, cwd=tmp_path, check=True)
    library = ctypes.CDLL(str(tmp_path / "forms.so"))
    signature = ctypes.CFUNCTYPE(ctypes.c_double, ctypes.c_double, ctypes.c_double)
    a, b = all_pairs()
    for name in OF_NUMBERS:
        values = list(map(signature((f"of_{name}", library)), a, b))
        np.testing.assert_allclose(values, by_numpy(name, a, b), rtol=1e-14, err_msg=name)


@pytest.mark.parametrize(
    ("text", "slope"),
    [
        ("z * sqrt(z^2 + w^2)", 0),
        ("z * hypot(z, w)", 0),
        ("z * abs(z)^0.75 + 3 * z", 3),
        ("sqrt(max(z - 5, 0)) - z", -1),
        ("w^(z + 1)", 0),
        ("1 / (1 + exp(1000 - z))", 0),
        ("tanh(1 / (z^2 + w))", 0),
        ("where(z > 1, log(z - 1) * z, 2 * z)", 2),
    ],
)
def test_zero_times_infinity_in_the_chain_rule_gives_the_true_slope(text, slope):
    g = Expression(text, "zw")
    assert g.slope("z")(0.0, 0.0) == slope
    assert g.derivative("z")(0.0, 0.0) == slope


def test_an_infinite_slope_is_left_out_only_for_newton():
    g = Expression("sqrt(z) + 100 * z", "z")
    assert g.derivative("z")(0.0) == np.inf
    assert g.slope("z")(0.0) == 100
