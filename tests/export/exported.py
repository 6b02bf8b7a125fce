"""Building and running exported code, and the models that are exported."""

import functools
import itertools
import os
import subprocess
import tempfile
from pathlib import Path

import numpy as np
import pytest
import scipy.sparse as sp

import nlmm
from nlmm.arrays import dense
from nlmm.export.compilers import find_compiler
from nlmm.simulation.signals import as_signal

STRICT = ["-std=c99", "-Wall", "-Wextra", "-pedantic", "-Werror"]
SANITIZED = ["-fsanitize=address,undefined", "-fno-sanitize-recover=all"]
needs_compiler = pytest.mark.skipif(not find_compiler(), reason="there is no C compiler")


def needs(is_there, tool):
    """`.ci/run` installs every tool, so there a missing one is a failure."""
    is_skipped = not is_there and not os.environ.get("NLMM_HAS_ALL_TOOLS")
    return pytest.mark.skipif(is_skipped, reason=f"{tool} is not installed")


ROD_RUN = {"u": ["40 * sin(t / 30)**2", "293 + t / 20"], "t_end": 200, "dt": 2}


def rod(n=30):
    """In kelvin and watts, with every kind of part that can be exported."""
    one = sp.eye_array(n, format="csr")
    gradient = one[1:] - one[:-1]
    conduction = nlmm.Term(
        "-kappa * interp(T, [280, 300, 310, 400], [1, 1.2, 2, 2.5]) * dT",
        {"T": abs(gradient) / 2, "dT": gradient},
        into=gradient.T,
    )
    convection = nlmm.Term(
        "-0.02 * difference * (1 + abs(difference))**0.25 + 1e-4 * u1",
        {"difference": one},
        inputs={"difference": np.outer(np.ones(n), [0, -1])},
        into=one,
    )
    radiated = nlmm.Term("5.67e-8 * (T**4 - u2**4)", {"T": one[:3]}, into=np.outer([0, 1], [1] * 3))
    return nlmm.MatrixModel(
        E={"1": one, "capacity": sp.diags_array(np.linspace(0.5, 2, n))},
        A={"kappa / 10": -gradient.T @ gradient},
        B={"sqrt(kappa)": np.outer(one[0].toarray(), [1, 0])},
        C=np.outer([1, 0], one[4].toarray()),
        constant=np.full(n, 0.087),
        quadratic=sp.coo_array((np.full(n, -1e-6), (range(n), (n + 1) * np.arange(n)))),
        nonlinear=[conduction, convection],
        output_terms=[radiated],
        x0=np.full(n, 293.0),
        mu={"kappa": 4, "capacity": 1},
        input_names=["heater power", "ambient"],
        output_names=["T", "radiated"],
    )


@functools.cache
def rod_rom(rom="deim"):
    return nlmm.reduce(rod(), "pod", r_defl=7, rom=rom, train=ROD_RUN["u"], t_end=200, dt=2)


def circuit():
    """A capacitor behind a diode. The node between them has no capacitance: the index is 1."""
    diode = nlmm.Term("1e-9 * expm1(v / 0.026)", {"v": [[1, -1]]}, into=np.array([[-1.0], [1.0]]))
    return nlmm.MatrixModel(
        E={"c": np.diag([0.0, 1.0])},
        A=np.diag([-1 / 50, -1e-3]),
        B=[1 / 50, 0],
        C=np.eye(2),
        nonlinear=[diode],
        mu={"c": 1e-6},
    )


CIRCUIT_RUN = {"u": "5 * cos(2 * pi * 1000 * t)", "t_end": 2e-3, "dt": 2e-5}


def mismatch(expected, actual):
    """The worst error of any output, beside that output's own range or size."""
    size = np.ptp(expected, axis=0) + 1e-3 * np.abs(expected).max(axis=0) + 1e-300
    return (np.abs(actual - expected).max(axis=0) / size).max()


def sampled(model, u, t_end, dt):
    steps = round(t_end / dt)
    times = np.arange(steps + 1) * t_end / steps
    return times, as_signal(u, model.n_inputs).sample(times)


class Program:
    """A model's C with the driver, under all warnings and the sanitizers."""

    def __init__(self, model, folder, **options):
        self.model = model
        self._file = folder / "run"
        model.save(folder / "rom.c", check=False, **options)
        settle = ["-DSETTLE"] if "rom_settle" in (folder / "rom.h").read_text() else []
        sources = [folder / "rom.c", Path(__file__).with_name("driver.c")]
        flags = [*STRICT, *SANITIZED, *settle, f"-I{folder}"]
        subprocess.run([*find_compiler(), *flags, *sources, "-o", self._file, "-lm"], check=True)

    def run(self, inputs, dt, scheme="implicit_euler", mu=None):
        """The status, and the rows that the driver prints."""
        values = (self.model.mu | (mu or {})).values()
        numbers = [float(scheme == "bdf2"), dt, len(inputs), *values, *np.ravel(inputs)]
        text = " ".join(map(str, numbers))
        done = subprocess.run(self._file, input=text, capture_output=True, text=True)
        assert not done.stderr
        rows = [np.array(line.split(), dtype=float) for line in done.stdout.splitlines()]
        return done.returncode / 10, rows

    def assert_agrees(self, u, t_end, dt, scheme="implicit_euler", mu=None):
        model = self.model.at(mu or {})
        _, inputs = sampled(model, u, t_end, dt)
        status, rows = self.run(inputs, dt, scheme, mu)
        assert status == 0
        *y, x, f, J = rows
        assert mismatch(nlmm.simulate(model, u, t_end, dt, scheme=scheme).y.values, y) < 1e-8
        exact = dense(model.jacobian(x, inputs[-1]))
        assert pytest.approx(exact.ravel(), abs=1e-11 * abs(exact).max()) == J
        terms = abs(exact) @ abs(x) + abs(model.constant) + abs(f)
        assert f == pytest.approx(model.rhs(x, inputs[-1]), abs=1e-10 * terms.max())


def assert_fmu_agrees(model, path, u, t_end, dt, scheme="implicit_euler", mu=None):
    """FMPy finds no fault in it, and runs it through both interfaces."""
    fmpy = pytest.importorskip("fmpy")
    from fmpy.validation import validate_fmu

    assert validate_fmu(str(path)) == []
    model = model.at(mu or {})
    times, inputs = sampled(model, u, t_end, dt)
    expected = nlmm.simulate(model, u, t_end, dt, scheme=scheme).y.values
    actual = Unit(model, path, "CoSimulation", inputs[0]).co_simulated(inputs, dt)
    assert mismatch(expected, actual) < 1e-6
    if fmpy.read_model_description(path).modelExchange:
        expected = nlmm.simulate(model, u, t_end, dt, scheme="radau").y.values
        unit = Unit(model, path, "ModelExchange", inputs[0])
        assert mismatch(expected, unit.integrated(as_signal(u, model.n_inputs), times)) < 1e-4


def instance(path, interface="CoSimulation", **starts):
    """An initialised instance of either version, with `get(*names)` and `set(**values)`."""
    import fmpy

    description = fmpy.read_model_description(path)
    folder = fmpy.extract(path, tempfile.mkdtemp(dir=path.parent))  # never over a loaded library
    unit = fmpy.instantiate_fmu(folder, description, interface)
    kind = "Real" if description.fmiVersion == "2.0" else "Float64"
    unit.references = {v.name: v.valueReference for v in description.modelVariables}
    unit.at = lambda names: [unit.references[name] for name in names]
    unit.get = lambda *names: getattr(unit, f"get{kind}")(unit.at(names))
    unit.set = lambda **values: getattr(unit, f"set{kind}")(unit.at(values), [*values.values()])
    unit.enterInitializationMode()
    unit.set(**starts)
    unit.exitInitializationMode()
    return unit


class Unit:
    """An initialised instance, whose variables are found by the model's names."""

    def __init__(self, model, path, interface, first_input):
        import fmpy

        description = fmpy.read_model_description(path)
        references = {v.name: v.valueReference for v in description.modelVariables}
        self._u = [references[name] for name in model.input_names]
        self._y = [references[name] for name in model.output_names]
        self._n = model.n_states
        folder = fmpy.extract(path, path.with_name(interface))
        self._unit = unit = fmpy.instantiate_fmu(folder, description, interface)
        unit.setupExperiment(startTime=0)
        unit.enterInitializationMode()
        unit.setReal([references[name] for name in model.mu], list(model.mu.values()))
        unit.setReal(self._u, first_input)
        unit.exitInitializationMode()

    def co_simulated(self, inputs, dt):
        """The inputs go linearly from each of their values to the next."""
        unit = self._unit
        outputs = [unit.getReal(self._y)]
        for k, change in enumerate(np.diff(inputs, axis=0)):
            unit.setReal(self._u, inputs[k])
            unit.setRealInputDerivatives(self._u, [1] * len(change), change / dt)
            unit.doStep(k * dt, dt)
            outputs.append(unit.getReal(self._y))
        return np.array(outputs)

    def integrated(self, signal, times):
        """By CVode. FMPy's own loop would hold the inputs from one output time to the next."""
        from fmpy.sundials import CVodeSolver

        def set_time(t):
            unit.setTime(t)
            unit.setReal(self._u, signal(t))

        unit = self._unit
        unit.newDiscreteStates()
        unit.enterContinuousTimeMode()
        solver = CVodeSolver(
            nx=self._n,
            nz=0,
            get_x=unit.getContinuousStates,
            set_x=unit.setContinuousStates,
            get_dx=unit.getDerivatives,
            get_z=unit.getEventIndicators,
            get_nominals=unit.getNominalsOfContinuousStates,
            set_time=set_time,
            input=None,
            startTime=0,
            maxStep=times[1],
            relativeTolerance=1e-9,
            maxNumSteps=10**5,
        )
        outputs = [unit.getReal(self._y)]
        for start, end in itertools.pairwise(times):
            solver.step(start, end)
            set_time(end)
            outputs.append(unit.getReal(self._y))
        return np.array(outputs)
