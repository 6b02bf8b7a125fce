"""To python-control and pyMOR and back, checked by their own computations."""

import numpy as np
import pytest
import scipy.sparse as sp
from exported import circuit, mismatch, rod_rom

import nlmm

from cases import linear_model

control = pytest.importorskip("control")
iosys = pytest.importorskip("pymor.models.iosys")
S = 0.3 + 2j


def response(model):
    return pytest.approx(nlmm.transfer_function(model, S)[0])


def test_a_linear_model_goes_to_control_and_back():
    model = linear_model()
    model.label(input_names=["valve.left", "fan"])
    with pytest.warns(nlmm.Notice, match="'valve_left'"):
        system = nlmm.to_control(model)
    assert isinstance(system, control.StateSpace) and system(S) == response(model)
    back = nlmm.load_model(system)
    assert system(S) == response(back)
    assert [*back.input_names, *back.output_names] == ["valve_left", "fan", "y1", "y2"]
    assert response(nlmm.load_model(control.tf([1], [1, 2, 5]))) == [[1 / (S**2 + 2 * S + 5)]]


@pytest.mark.filterwarnings("ignore::nlmm.Notice")
def test_a_nonlinear_rom_runs_in_control_with_its_parameters():
    rom, mu = rod_rom(), {"kappa": 3, "capacity": 0.5}
    expected = nlmm.simulate(rom.at(mu), [20, 300], t_end=4, dt=2, scheme="radau")
    result = control.input_output_response(
        nlmm.to_control(rom),
        expected.time.values,
        [20, 300],
        rom.x0,
        params=mu,
        solve_ivp_kwargs={"rtol": 1e-8, "atol": 1e-10, "method": "LSODA"},
    )
    assert result.output_labels == ["T", "radiated"]
    assert mismatch(expected.y.values, result.outputs.T) < 1e-5


def test_a_constant_is_kept_or_named():
    model = nlmm.MatrixModel([[-1]], [[1]], constant=[5], output_offset=[300])
    system = nlmm.to_control(model)
    assert system.dynamics(0, [1], [0]) == 4 and system.output(0, [1], [0]) == 301
    with pytest.warns(nlmm.Notice, match="no constant and no output_offset"):
        nlmm.to_pymor(model)


@pytest.mark.parametrize("storage", [np.asarray, sp.csr_array])
def test_a_linear_model_goes_to_pymor_and_back(storage):
    given = linear_model()
    parts = {name: storage(getattr(given, name)) for name in "ABCE"}
    model = nlmm.MatrixModel(**parts, D=np.ones((2, 2)))
    system = nlmm.to_pymor(model)
    back = nlmm.load_model(system)
    assert system.transfer_function.eval_tf(S) == response(model)
    assert system.transfer_function.eval_tf(S) == response(back)


def test_the_initial_data_of_pymor_are_loaded():
    from pymor.algorithms.timestepping import ImplicitEulerTimeStepper

    in_time = {"T": 1, "time_stepper": ImplicitEulerTimeStepper(10), "initial_data": np.arange(2.0)}
    system = iosys.LTIModel.from_matrices(-np.eye(2), np.eye(2), np.eye(2), **in_time)
    assert nlmm.load_model(system).x0.tolist() == [0, 1]


def test_pymor_models_of_second_order_and_with_parameters():
    from pymor.parameters.functionals import ProjectionParameterFunctional

    M, D, K = np.eye(3) + 0.1 * np.random.default_rng(0).random((3, 3, 3))
    system = iosys.SecondOrderModel.from_matrices(M, D, K, K[:, :1], M[:2], Cv=D[:2])
    assert system.transfer_function.eval_tf(S) == response(nlmm.load_model(system))
    system = system.with_(K=system.K * ProjectionParameterFunctional("k"))
    assert system.transfer_function.eval_tf(S, mu=7) == response(nlmm.load_model(system, k=7))
    with pytest.raises(nlmm.InputError, match="parameter 'k'"):
        nlmm.load_model(system)


def test_what_cannot_be_converted_is_refused_with_the_reason():
    one = np.eye(1)
    for call, given, reason in (
        (nlmm.to_control, circuit(), "E is singular"),
        (nlmm.to_pymor, circuit(), "needs a linear"),
        (nlmm.load_model, control.ss(one, one, one, one, 0.1), "discrete time"),
        (nlmm.load_model, iosys.LTIModel.from_matrices(one, one, one, sampling_time=1), "discrete"),
        (nlmm.load_model, control.nlsys(lambda *_: 0, states=1), "got a NonlinearIOSystem"),
    ):
        with pytest.raises(nlmm.InputError, match=reason):
            call(given)


def test_connected_systems_keep_their_own_parameters():
    model = nlmm.MatrixModel({"-k": [[1]]}, [[1]], constant=[1], mu={"k": 1})
    both = control.series(nlmm.to_control(model), nlmm.to_control(model.at({"k": 5})))
    assert both.dynamics(0, [1, 1], [0]) == pytest.approx([1 - 1, 1 + 1 - 5])
    assert both.dynamics(0, [1, 1], [0], params={"k": 3}) == pytest.approx([1 - 3, 1 + 1 - 3])
