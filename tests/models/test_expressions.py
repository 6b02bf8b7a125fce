import numpy as np
import pytest
import sympy
from hypothesis import assume, given
from hypothesis import strategies as st

import nlmm
from nlmm.expressions.expression import Expression
from nlmm.expressions.syntax import MAX_LENGTH, canonical, free_names, substituted

SMOOTH = ("sin", "cos", "tanh", "atan", "exp")
formulas = st.recursive(
    st.sampled_from(["a", "b", "2", "0.5", "pi", "1", "0"]),
    lambda inner: st.one_of(
        st.builds("({} {} {})".format, inner, st.sampled_from("+-*"), inner),
        st.builds("({} / (2 + cos({})))".format, inner, inner),
        st.builds("(-{}**{})".format, inner, st.integers(1, 3)),
        st.builds("{}({})".format, st.sampled_from(SMOOTH), inner),
    ),
    max_leaves=6,
)


@given(formulas)
def test_values_and_derivatives_agree_with_sympy(text):
    ours, theirs = Expression(text, "ab"), sympy.parse_expr(text)
    assume(abs(ours(0.3, -0.7)) < 1e6)
    for variable in "aba":
        exact = float(theirs.evalf(subs={"a": 0.3, "b": -0.7}))
        assert ours(0.3, -0.7) == pytest.approx(exact, rel=1e-9, abs=1e-11)
        ours, theirs = ours.derivative(variable), theirs.diff(variable)


@given(formulas)
def test_the_canonical_spelling_is_stable(text):
    assert canonical(canonical(text)) == canonical(text.replace("**", " ^ ").replace("0.5", "5e-1"))


@given(st.one_of(st.text(max_size=20), st.text("ab01.e+-*/^(),<>%[]'_: sin", max_size=20)))
def test_any_text_is_read_or_refused_cleanly(text):
    try:
        assert np.shape(Expression(text, "ab")(np.ones(3), np.ones(3))) == (3,)
    except nlmm.InputError as error:
        assert "expression" in str(error)


def test_definitions_name_parts_of_an_expression():
    text = "a=t-1 ;b = a^2; b*exp(a)"
    assert canonical(text) == "a = t - 1; b = a ** 2; b * exp(a)"
    assert Expression(text, "t")(3.0) == pytest.approx(4 * np.exp(2))
    assert Expression(text, "t").derivative("t")(3.0) == pytest.approx(8 * np.exp(2))


def test_free_names_take_numbers():
    text = "s = a**2; s * sin(w * t)"
    assert free_names(text) == {"a", "w", "t"}
    assert Expression(substituted(text, {"a": -3, "w": 2}), "t")(1.0) == 9 * np.sin(2)


def test_a_table_may_be_far_longer_than_a_formula():
    knots = np.linspace(-1, 1, 400)
    g = Expression(f"interp(t, {knots.tolist()}, {np.sin(knots).tolist()})", "t")
    assert len(g.text) > MAX_LENGTH
    t = np.array([-3, -0.4, 0.77, 2])
    assert np.array_equal(Expression(g.text, "t")(t), np.interp(t, knots, np.sin(knots)))


@pytest.mark.parametrize(
    ("text", "value"),
    [
        *[("2^3^2", 512), ("-t^2", -4), ("2*t^2 + 1", 9), ("7 % t", 1), ("-7 % (t + 1)", 2)],
        *[("1 < t <= 2", 1), ("2 < t <= 3", 0), ("0 < t <= 1", 0), ("(t > 1) + (t > 0)", 2)],
        *[("t > 2", 0), ("t >= 2", 1), ("t < 2", 0), ("t == 2", 1), ("t != 2", 0)],
    ],
)
def test_operators_mean_what_engineers_expect(text, value):
    assert Expression(text, "t")(2.0) == value


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("__import__('os').getcwd()", "may hold only"),
        ("t.real", "may hold only"),
        ("(lambda: 1)()", "may hold only"),
        ("[t][0]", "may hold only"),
        ("open(t)", "unknown function"),
        ("sine(t)", "did you mean 'sin'"),
        ("x + 1", "unknown name 'x'"),
        ("0,5 * t", "decimal mark"),
        ("t; t", "only a definition"),
        ("t = 1; t", "has a meaning already"),
        ("a = 1; import os", "cannot read"),
        ("(a := t) * a", "may hold only"),
        ("1 if t else 2", "written where"),
        ("gate(t, t)", "unknown function"),
        ("where(t, 1)", "takes 3"),
        ("interp(t, 1, 2)", "a table is written"),
        ("interp(t, [0, t], [1, 2])", "only numbers"),
        ("interp(t, [0, 'a'], [1, 2])", "may hold only"),
        ("interp(t, [0, 1, 1], [1, 2, 3])", "must increase"),
        ("interp(t, [0, 1], [1])", "as many values"),
        ("interp(t, [" + "1," * 2_100_000 + "], [1])", "longer than"),
        ("interp(t, t, [0, 1], [0, 1], [[1, 2], [3]])", "one length"),
        ("interp(t, t, [0, 1], [0, 1, 2], [[1, 2], [3, 4]])", "not 2 by 3 and 2 by 2"),
        ("interp(t, t, [0, 1], [[1, 2], [3, 4]])", "a map interp"),
        ("interp(t, [[0, 1]], [1, 2])", "a plain list"),
        ("spline(t, [0, 1, 2], [1, 2])", r"of shape \(order, 2\)"),
        ("spline(t, [0, 1], [[t]])", "only numbers"),
        ("spline()", "a spline is written"),
        ("9**9**9**9", "not finite"),
        ("t" + "+t" * 6000, "longer than"),
        ("(" * 500 + "t" + ")" * 500, "nested deeper"),
        ("-" * 5000 + "t", "nested deeper"),
    ],
    ids=lambda value: value[:20],
)
def test_refusals(text, cause):
    with pytest.raises(nlmm.InputError, match=cause):
        Expression(text, "t")
