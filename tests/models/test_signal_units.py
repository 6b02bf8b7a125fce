"""The units of inputs and outputs follow a model into its ROMs, files and FMUs."""

import numpy as np
import pytest
from fmpy import read_model_description
from fmpy.validation import validate_fmu

import nlmm

UNITS = {"input_units": ("W", ""), "output_units": ("°C",)}
RUN = {"train": ["t", 1], "t_end": 1, "dt": 0.1}

pytestmark = pytest.mark.filterwarnings("ignore::nlmm.Notice")


def units_of(model):
    return {key: getattr(model, key) for key in UNITS}


def f(x, u):
    return u - x**3


@pytest.mark.parametrize("make", [nlmm.trace, nlmm.FunctionModel])
def test_a_saved_rom_has_the_units_of_its_model(make, tmp_path):
    fom = make(f, 2, 2, output=np.ones((1, 2)), **UNITS)
    nlmm.reduce(fom, "pod", **RUN).save(tmp_path / "rom.mat")
    assert units_of(fom) == units_of(nlmm.load_model(tmp_path / "rom.mat", fom=fom)) == UNITS


def test_a_model_yaml_gives_units(tmp_path):
    (tmp_path / "m.yaml").write_text("M: 1\nK: 2\nB: 1\nC: 1\ninput_units: N\noutput_units: [1]")
    model = nlmm.load_model(tmp_path / "m.yaml")
    assert (model.input_units, model.output_units) == (("N",), ("1",))


def test_an_fmu_declares_the_units_that_are_known(tmp_path):
    nlmm.MatrixModel([[-1]], [[1, 1]], [[1]], **UNITS).save(tmp_path / "lag.fmu")
    variables = read_model_description(tmp_path / "lag.fmu").modelVariables
    assert [variable.unit for variable in variables[:3]] == ["W", None, "°C"]
    assert validate_fmu(str(tmp_path / "lag.fmu")) == []


@pytest.mark.parametrize(("units", "cause"), [(["W", "K"], "2 unit"), ([2.5], "must be texts")])
def test_wrong_units_are_refused(units, cause):
    assert nlmm.MatrixModel([[-1]], [[1]]).input_units == ("",)
    with pytest.raises(nlmm.InputError, match=f"input_units.*{cause}"):
        nlmm.MatrixModel([[-1]], [[1]], input_units=units)
