"""Tables as spreadsheets save them give the clean numbers, or a message that names the line."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import nlmm
from nlmm.io.signal_files import Input, read_signals
from nlmm.io.tables import read_named_columns

SIGNAL = [[0, 1.5], [0.5, -2], [1, 4]]
ERRORS = ["#DIV/0!", "#N/A", "#NAME?", "#WERT!", "#NV", "#¡VALOR!", "#ЗНАЧ!", "######", "Err:502"]


def read_table(path, names=("u1",)):
    times, columns = read_signals(path)
    return np.column_stack([times, columns.for_all(list(map(Input, names)))])


@pytest.fixture(scope="module")
def written(tmp_path_factory):
    path = tmp_path_factory.mktemp("tables") / "table.csv"

    def write(text):
        path.write_text(text, encoding="utf-8")
        return path

    return write


@given(st.sampled_from(ERRORS), st.integers(0, 2), st.integers(0, 1), st.sampled_from(",;\t "))
def test_an_error_value_is_refused_wherever_it_stands(written, error, row, column, delimiter):
    rows = [[str(value) for value in cells] for cells in SIGNAL]
    rows[row][column] = error
    with pytest.raises(nlmm.InputError, match=f"line {row + 1}: .*error value"):
        read_table(written("\n".join(map(delimiter.join, rows))))


def test_comments_stay_comments(written):
    text = "########\n#DT,0.5\n# t,u\n0,1.5\n#0.2,7\n0.5,-2\n% see #3!\n1,4\n"
    assert read_table(written(text)).tolist() == SIGNAL


@pytest.mark.parametrize(
    ("text", "named"),
    [
        ("t,u,what\n0,1.5,start\n0.5,-2,\n1,4,valve 2 3 open\n", "'what'"),
        ("0,1.5\n0.5,-2,a jump, on purpose\n1,4\n", "column 3, column 4"),
        ('t;event;u\n0;"a; b";1,5\n0,5;;-2\n1;end;4\n', "'event'"),
        ("label,time,u\nfirst,0,1.5\nsecond,0.5,-2\nthird,1,4\n", "'label'"),
        ("t,u,Comment\n0,1.5,17\n0.5,-2,ok\n1,4,\n", "'Comment'"),
        ("t,u,empty\n0,1.5,\n0.5,-2,\n1,4,\n", "'empty'"),
    ],
)
def test_a_column_of_remarks_is_named_and_left_out(written, text, named):
    with pytest.warns(nlmm.Notice, match=named):
        assert read_table(written(text)).tolist() == SIGNAL


@pytest.mark.filterwarnings("ignore::nlmm.Notice")
@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("12:00:00,0,1\n12:00:01,1,2\n", "the time must be a number"),
        ("t,u1,u2\n0,off,1\n1,on,2\n", "line 2: 'off'"),
        ("t,a,b\n0,nan,1\n1,nan,2\n", "line 2: 'nan'"),
        ("0,1\n0.5,open\n1,2\n", "line 2: 'open'"),
    ],
)
def test_damaged_numbers_do_not_pass_for_remarks(written, text, cause):
    with pytest.raises(nlmm.InputError, match=cause):
        read_table(written(text))


@pytest.mark.parametrize("header", ["u2,t,u1\nV,s,A", "# u2,t,u1"])
def test_the_header_orders_the_columns(written, header):
    assert read_table(written(f"{header}\n2,0,1\n5,3,4\n"), "ab").tolist() == [[0, 1, 2], [3, 4, 5]]


def test_a_long_table_is_read_to_its_end(written):
    lines = [f"{row},{row / 8}" for row in range(3000)]
    assert read_table(written("\n".join(lines)))[-1].tolist() == [2999, 2999 / 8]
    lines[2500] = "2500,inf"
    with pytest.raises(nlmm.InputError, match="line 2501"):
        read_table(written("\n".join(lines)))


@given(
    st.lists(st.floats(-1e9, 1e9), min_size=1, max_size=4),
    st.sampled_from([["kappa"], ["c", "kappa", "v"]]),
    st.sampled_from([(",", "."), (";", "."), ("\t", ".")]),
    st.booleans(),
)
def test_named_columns_are_what_pandas_wrote(written, values, names, marks, index):
    frame = pd.DataFrame({name: np.multiply(values, k + 1) for k, name in enumerate(names)})
    text = frame.to_csv(sep=marks[0], decimal=marks[1], index=index, lineterminator="\n")
    columns = read_named_columns(written(text))
    assert {name: column.tolist() for name, column in columns.items()} == frame.to_dict("list")


def test_named_columns_need_distinct_names(written):
    assert list(read_named_columns(written("c [J/K],v (m/s)\n1,2\n"))) == ["c", "v"]
    for text, cause in (("1,2\n3,4\n", "header row"), ("a,a\n1,2\n", "two columns")):
        with pytest.raises(nlmm.InputError, match=cause):
            read_named_columns(written(text))
