"""The columns of a signal file mean what their headings say."""

import warnings

import numpy as np
import pytest

import nlmm

from driving import missing, run_here, write

pytestmark = pytest.mark.filterwarnings("error::nlmm.Notice")


def echo(*names, units=None):
    """A model whose outputs are its inputs."""
    m = len(names)
    return nlmm.MatrixModel(
        [[-1]], np.zeros((1, m)), np.zeros((m, 1)), np.eye(m), input_names=names, input_units=units
    )


HEATER = echo("power", "T_ambient", units=["W", "°C"])


@pytest.fixture
def file(tmp_path):
    def written(text, name="u.csv"):
        (tmp_path / name).write_text(text, encoding="utf-8")
        return tmp_path / name

    return written


def inputs(model, u, t_end=2, dt=1):
    return nlmm.simulate(model, u, t_end, dt).y.values.T.tolist()


@pytest.mark.parametrize(
    "header",
    [
        "T_ambient,time,power",
        "T ambient [degC],Time (s),Power [W]",
        "T_ambient,t/s,power",
        "T_ambient,Zeit,power\n°C,sec,W",
        "T_ambient,T [s],power",
        "# T_ambient,t,power",
        "u2,t,u1",
        "u1,t,u0",
    ],
)
def test_columns_are_matched_by_name(file, header):
    assert inputs(HEATER, file(f"{header}\n20,0,0\n24,2,8\n")) == [[0, 4, 8], [20, 22, 24]]


@pytest.mark.parametrize(
    "header", ["sec,T_load", "Zeit [s],T [°C]", "x,T", "x,t_load", "x,t [°C]", "Test_Time(s),T_s"]
)
def test_a_temperature_is_not_the_time(file, header):
    assert inputs(echo("u1"), file(f"{header}\n0,0\n1,50\n2,100\n")) == [[0, 50, 100]]


def test_an_input_may_be_called_like_the_time(file):
    model = echo("dead_time", "t")
    assert inputs(model, file("t,dead_time,seconds\n5,7,0\n5,9,2\n")) == [[7, 8, 9], [5, 5, 5]]


def test_a_name_that_ends_in_its_unit(file):
    model = echo("Current function [A]", "Ambient temperature [K]")
    u = file("Time [s],Ambient temperature [K],current function\n0,300,1\n2,300,3\n")
    assert inputs(model, u) == [[1, 2, 3], [300] * 3]


@pytest.mark.parametrize(
    ("text", "said"),
    [
        ("t,T_ambient,speed,power\n0,20,9,1\n2,20,9,1\n", "no input is called so: speed"),
        ("t,P,T\n0,1,20\n2,1,20\n", "'P' as power, 'T' as T_ambient"),
        ("t,power [kW],T_ambient\n0,1,20\n2,1,20\n", "is in kW, but the input power is in W"),
        ("t,power,T_ambient\ns,W,K\n0,1,20\n2,1,20\n", "is in K, but"),
        ("time [min],power,T_ambient\n0,1,20\n2,1,20\n", "the time is in min"),
        ("power,Test_Time,T_ambient\n1,0,20\n1,2,20\n", "'Test_Time' is read as the time"),
    ],
)
def test_what_is_assumed_or_left_out_is_said(file, text, said):
    with pytest.warns(nlmm.Notice, match=said):
        assert inputs(HEATER, file(text)) == [[1] * 3, [20] * 3]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("t,T_ambient,P\n0,20,1\n2,20,1\n", "only some inputs.*T_ambient, P"),
        ("t,a,b,c\n0,1,2,3\n2,1,2,3\n", "gives 3 input.*column: HEADING"),
        ("t,power,power,T_ambient\n0,1,2,3\n2,1,2,3\n", "two columns are headed 'power'"),
        ("power,T_ambient,x\n0,20,0\n2,20,2\n", "'power', is not the time"),
        ("T [K],a,b\n0,20,0\n2,20,2\n", "is not the time"),
        ("row,Step_Time,Test_Time\n0,0,0\n2,2,2\n", "'Step_Time' and 'Test_Time' could each be"),
        ("0,1,1\n1,1,1\n1,2,2\n1,3,3\n2,3,3\n", "three rows have the time 1"),
        ("0,1,1\n0,2,2\n", "time must increase"),
    ],
)
def test_a_file_that_could_be_misread_is_refused(file, text, cause):
    with pytest.raises(nlmm.InputError, match=f"u.csv.*{cause}"):
        inputs(HEATER, file(text))


def test_a_repeated_time_is_a_jump(file):
    u = file("t,u\n0,9\n0,1\n0.3,1\n0.3,5\n0.5,7\n0.5,9\n")
    assert inputs(echo("u"), u, 0.5, 0.1)[0] == pytest.approx([1, 1, 1, 1, 6, 7])


@pytest.mark.parametrize(("scheme", "dt"), [("implicit_euler", 0.1), ("bdf", 1), ("radau", 0.1)])
def test_a_pulse_between_two_jumps_has_its_area(file, scheme, dt):
    integrator = nlmm.MatrixModel([[0]], [[1, 0]], [[1]])
    pulse = {"file": file("t,u\n0,0\n0.3,0\n0.3,5\n0.7,5\n0.7,0\n1,0\n"), "column": "u"}
    run = nlmm.simulate(integrator, [pulse, "t"], 1, dt, scheme=scheme)
    assert run.y.values[-1, 0] == pytest.approx(2)


def test_each_input_may_take_its_own_column(file):
    cycle = file("t,speed,grade\n0,0,5\n2,8,7\n", "cycle.csv")
    weather = file("0,20\n1,30\n3,30\n", "weather.csv")
    speed, grade = ({"file": cycle, "column": name} for name in ("speed", "grade"))
    assert inputs(HEATER, [grade, speed]) == [[5, 6, 7], [0, 4, 8]]
    assert inputs(HEATER, [speed, weather]) == [[0, 4, 8], [20, 30, 30]]
    assert inputs(HEATER, ["t^2", {"file": weather, "column": "u1"}]) == [[0, 1, 4], [20, 30, 30]]
    assert inputs(echo("u"), grade) == inputs(echo("u"), {"input": [grade]}) == [[5, 6, 7]]
    assert nlmm.simulate(echo("u"), [speed, grade], 2, 1).y[:, -1, 0].values.tolist() == [8, 7]
    drawn = {"input": [speed, "a"], "vary": {"a": [1, 2]}, "samples": 2}
    assert nlmm.simulate(HEATER, drawn, 2, 1).y[:, -1, 0].values.tolist() == [8, 8]
    assert nlmm.MatrixModel([[0]], [[1, 1]]).ode([speed, 1])[0](1.0, np.zeros(1)) == [5]
    for wrong, cause in (
        ([speed | {"column": "sped"}, 1], "no column 'sped'.*did you mean 'speed'"),
        ([speed | {"column": 2}, 1], "expected one heading"),
        ([cycle, 1], "no column 'power'"),
        (speed, "gives 1 input"),
    ):
        with pytest.raises(nlmm.InputError, match=cause):
            inputs(HEATER, wrong)


@pytest.mark.slow
def test_a_study_knows_a_run_by_its_column_and_its_files_content(file, tmp_path):
    file("t,slow,fast\n0,0,0\n1,1,3\n", "cycle.csv")
    file("{A: [[-1, 0], [0, -2]], B: [[1, 0], [0, 1]], C: [1, 1]}", "lags.yaml")
    runs = {name: [{"file": "cycle.csv", "column": name}, 1] for name in ("slow", "fast")}
    model = {"file": "lags.yaml", "t_end": 1, "dt": 0.1, "train": runs}
    write(tmp_path, {"models": model, "methods": {"kind": "pod"}})
    with warnings.catch_warnings(action="ignore"):
        assert missing(tmp_path)["fom"] == 2
        assert run_here(tmp_path).rel_l1.max() < 1e-10
        file("t,slow,fast\n0,0,0\n1,1,4\n", "cycle.csv")
        assert missing(tmp_path)["fom"] == 2


def test_a_generators_table_goes_by_its_headings(file):
    fom = nlmm.MatrixModel(-np.diag([1.0, 2]), np.eye(2), input_names=["a", "b"])
    table = {"kind": "table", "file": file("b,s(x),x,a\n5,6,2,4\n")}
    rom = nlmm.reduce(fom, "nlmm", generators=table)
    (v,) = rom.reconstruct(np.eye(1))
    assert v[0] / v[1] == pytest.approx((4 / (3 + 1)) / (5 / (3 + 2)))  # (s - A)^-1 B u, at s = 3
