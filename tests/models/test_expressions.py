import numpy as np
import pytest
import scipy.sparse as sp
import sympy
from hypothesis import assume, given
from hypothesis import strategies as st

import nlmm
from nlmm.expressions.expression import FUNCTIONS, Expression
from nlmm.expressions.syntax import canonical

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


@pytest.mark.parametrize("function", [*FUNCTIONS, "pow"])
def test_the_compiled_form_agrees_with_numpy_and_differences(function):
    text = f"{function}(z, 0.45)" if function in ("min", "max", "mod") else f"{function}(z)"
    text, z, one = text.replace("pow(z)", "z**z"), np.array([0.2, 0.5, 0.8]), sp.eye_array(3)
    model = nlmm.MatrixModel(0 * one, np.zeros(3), nonlinear=[nlmm.Term(text, {"z": one}, one)])
    g, u = Expression(text, "z"), np.zeros(1)
    assert model.rhs(z, u) == pytest.approx(g(z), rel=1e-14)
    slopes = (g(z + 1e-6) - g(z - 1e-6)) / 2e-6
    assert model.jacobian(z, u).diagonal() == pytest.approx(slopes, rel=1e-7)


@pytest.mark.parametrize(
    ("text", "value"),
    [("2^3^2", 512), ("-t^2", -4), ("2*t^2 + 1", 9), ("1 < t <= 2", 1), ("t > 2", 0), ("7 % t", 1)],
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
