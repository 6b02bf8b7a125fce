import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import nlmm
from nlmm.io.tables import read_numbers
from nlmm.simulation.signals import as_signal

AS_SAVED = {
    "plain": b"t,u\n0,1.5\n0.5,-2\n1,4\n",
    "no header": b"0,1.5\n0.5,-2\n1,4",
    "decimal commas": b"Zeit;Strom\r\n0;1,5\r\n0,5;-2\r\n1;4\r\n",
    "tabs": b"t\tu\n0\t1.5\n0.5\t-2\n1\t4\n",
    "spaces": b"  0   1.5\n  0.5 -2\n  1   4\n",
    "title and empty rows": b"Run 7, 2 May,\n,\n\nt,u\n0,1.5\n,\n0.5,-2\n1,4\n\n",
    "utf-16": "t\tµ\n0\t1.5\n0.5\t-2\n1\t4\n".encode("utf-16"),
    "byte-order mark": "0,1.5\n0.5,-2\n1,4\n".encode("utf-8-sig"),
    "code page": "t;T (°C)\n0;1,5\n0,5;-2\n1;4\n".encode("cp1252"),
    "row numbers": b",u,t\n0,1.5,0\n1,-2,0.5\n2,4,1\n",
}


@pytest.mark.parametrize("form", AS_SAVED)
def test_measurements_are_interpolated(tmp_path, form):
    (tmp_path / "u.csv").write_bytes(AS_SAVED[form])
    values = as_signal({"file": tmp_path / "u.csv"}, 1).sample(np.array([0, 0.25, 1]))
    assert values.ravel().tolist() == [1.5, -0.25, 4]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("0,1\n0.5,2\n", "covers t = 0 to 0.5"),
        ("0.1,1\n1,2\n", "covers t = 0.1 to 1"),
        ("0,1,2\n1,2,3\n", "gives 2 input"),
        ("0,1\n1,2\n0.5,3\n", "time must increase"),
        ("0,1\n0.5,NaN\n1,2\n", "line 2"),
        ("t,u\nn/a,7\n0,1\n1,2\n", "line 2"),
        ("0,1\n0.5,\n1,2\n", "line 2"),
        ("0;1,250\n1;2,500\n", "cannot tell"),
        ("t,u\n0,0,1,5\n1,0,2,5\n", "semicolons"),
    ],
)
def test_bad_measurements_name_the_file_and_the_cause(tmp_path, text, cause):
    (tmp_path / "u.csv").write_text(text)
    with pytest.raises(nlmm.InputError, match=f"u.csv.*{cause}"):
        as_signal(tmp_path / "u.csv", 1).sample(np.array([0.0, 1.0]))


@given(
    st.lists(st.tuples(st.floats(-1e9, 1e9), st.floats(-1e9, 1e9)), min_size=1, max_size=5),
    st.sampled_from([(",", "."), (";", ","), (";", "."), ("\t", ","), (" ", ".")]),
    st.sampled_from(["utf-8", "utf-8-sig", "utf-16"]),
    st.booleans(),
)
def test_any_dialect_gives_the_same_numbers(tmp_path_factory, rows, marks, encoding, header):
    lines = [["time", "u"]] * header + [
        [f"{v:.17e}".replace(".", marks[1]) for v in r] for r in rows
    ]
    path = tmp_path_factory.getbasetemp() / "table.csv"
    path.write_text("\n".join(map(marks[0].join, lines)), encoding)
    assert np.array_equal(read_numbers(path, starts_with_time=True).values, rows)


def test_expressions_numbers_and_functions_are_one_signal():
    times = np.linspace(0, 1, 5)
    expected = np.column_stack([times**2, np.full(5, 1e-3)])
    for u in (["t^2", "1e-3"], ["t*t", 0.001], lambda t: (t**2, 1e-3)):
        assert as_signal(u, 2).sample(times) == pytest.approx(expected)
    with pytest.raises(nlmm.InputError, match="not finite at t = 0"):
        as_signal("1 / t", 1).sample(times)
