"""Programs and studies of release fd0288c keep working. Only `nlmm` itself is imported."""

import inspect
import json
import operator
import shutil

import numpy as np
import pytest
import skfem

import nlmm
from nlmm.cli import main  # the `nlmm` command

from cases import ROOT, outputs, rel_l1
from driving import SNAKEMAKE, run, summary

STUDIES = ROOT / "tests/fixtures/release_2"
SURFACE = json.loads((STUDIES / "surface.json").read_text())
RUN = {"train": "0.2 * sin(t)**2", "t_end": 1, "dt": 0.05}
INFO = """message warnings repair error_estimate change_estimate time_error ranges basis_rank
    singular_values points reduction_s fom_steps factorizations linear_solver"""
SLOW_TO_PLAN = dict.fromkeys(["benchmarks", "parametric"], pytest.mark.slow)
METHODS = [
    ("balanced_nlmm", {"accuracy": 1e-6, "max_order": 20, "max_rounds": 5, "adjoint_runs": 2}),
    ("pod", {"rom": "deim", "stabilize": False, "linear_solver": "superlu"}),
    ("pod", {"rom": "galerkin", "projection": "descriptor", "scheme": "bdf"}),
    ("krylov", {"shifts": [1, 20], "moments": 2, "mu": [{"reaction": 1}], "operating_input": [0]}),
]

pytestmark = pytest.mark.filterwarnings("ignore::nlmm.Notice")


@pytest.fixture(scope="module")
def fom():
    return nlmm.load_model("chafee_infante", size=30)


def test_every_name_is_still_public():
    assert set(SURFACE["names"]) <= set(nlmm.__all__)
    assert all(callable(getattr(nlmm, name)) for name in SURFACE["names"])


@pytest.mark.parametrize("name", SURFACE["arguments"])
def test_each_call_keeps_its_arguments_and_their_defaults(name):
    now = inspect.signature(operator.attrgetter(name)(nlmm)).parameters
    new = dict(now)
    for position, released in enumerate(SURFACE["arguments"][name]):
        text, kind = released.rsplit(" ", 1)
        argument, _, default = text.lstrip("*").partition("=")
        parameter = new.pop(argument)
        assert parameter.kind.name in (kind, "POSITIONAL_OR_KEYWORD")
        if kind.startswith("POSITIONAL"):
            assert list(now).index(argument) == position
        if default:
            assert repr(parameter.default) == default
    for parameter in new.values():
        assert parameter.default is not parameter.empty or parameter.kind is parameter.VAR_KEYWORD


@pytest.mark.parametrize("name", SURFACE["benchmarks"])
def test_each_benchmark_keeps_its_defaults(name):
    from nlmm.benchmarks._parts import benchmark  # what a study's `benchmark:` stands for

    now = {"parameters": benchmark(name).Parameters().model_dump()} | benchmark(name).EXPERIMENT
    assert json.loads(json.dumps(now)) == SURFACE["benchmarks"][name]


@pytest.mark.parametrize(("kind", "options"), METHODS)
def test_each_method_takes_its_options(fom, kind, options):
    rom = nlmm.reduce(fom, kind, r_defl=4, **options, **RUN)
    assert rel_l1(outputs(fom, **RUN), outputs(rom, **RUN)) < 0.2
    assert set(INFO.split()) <= set(rom.info)


def test_many_runs_and_many_orders(fom):
    runs = {"input": "a * sin(t)", "vary": {"a": [0.5, 2], "reaction": [1, 2, "log"]}, "samples": 2}
    roms = nlmm.reduce(fom, "pod", r_defl=[3, 6], train=runs, t_end=1, dt=0.05)
    assert [rom.n_states for rom in roms.values()] == list(roms) == [3, 6]
    exact, reduced = (nlmm.simulate(model, runs, 1, 0.05) for model in (fom, roms[6]))
    assert reduced.y.dims == ("run", "time", "output") and {"a", "reaction"} <= set(reduced.coords)
    assert abs(reduced.y - exact.y).sel(output="right_end").max() < 1e-3
    assert roms[6].project(roms[6].reconstruct(np.ones(6))) == pytest.approx(np.ones(6))


def test_a_diverged_run_leaves_the_others():
    runaway = nlmm.FunctionModel(lambda x, u: u * x**2, 1, 1, x0=[1.0])
    with pytest.raises(nlmm.DivergedError) as caught:
        nlmm.simulate(runaway, {"calm": 0, "wild": 1}, 2, 0.1)
    last = caught.value.result.y[:, -1, 0]
    assert last.sel(run="calm") == 1 and np.isnan(last.sel(run="wild"))


def test_a_model_with_parameters_names_and_output_terms():
    drag = nlmm.Term("-k * z**3", {"z": [[1]]}, [[1]], inputs={"z": [[-1]]})
    square = nlmm.Term("z**2", {"z": [[1]]}, [[1]])
    model = nlmm.MatrixModel(
        {"-k": [[1]]}, [[1]], nonlinear=[drag], quadratic=[[1]], output_terms=[square], mu={"k": 1},
        input_names=["belt"], output_names=["energy"], field_names=["speed"], points=[[0.5]],
    ).at({"k": 2})  # fmt: skip
    x, u = np.array([3.0]), np.array([1.0])
    assert (model.rhs(x, u), model.output(x, u), model.mu) == (-12, 9, {"k": 2})
    assert model.input_names + model.output_names + model.field_names == ("belt", "energy", "speed")
    assert model.points.tolist() == [[0.5]] and model.quadratic.shape == (1, 1)


def test_a_traced_weak_form():
    basis = skfem.Basis(skfem.MeshLine().refined(2), skfem.ElementLineP1())
    cells = nlmm.quadrature(basis)

    def f(T, u, mu):
        flux = mu["k"] * (1 + cells.value(T) ** 2) * cells.gradient(T)
        return cells.against_values(u[0]) - cells.against_gradients(flux)

    model = nlmm.trace(f, basis.N, 1, E=cells.mass(2), output=np.mean, mu={"k": 1})
    assert nlmm.simulate(model, 4, 1, 0.5, scheme="bdf", rtol=1e-6).y[-1, 0] == pytest.approx(2)
    assert cells.weights.sum() == pytest.approx(1) and cells.normals is None
    assert cells.values.shape == cells.gradients.shape == (cells.points.size, basis.N)


def test_a_users_method_gets_its_options_and_each_run(fom):
    class Thinning(nlmm.Options):
        every: int = 1

    def basis(fom, training, snapshots, options: Thinning):
        assert [each.mu["reaction"] for each in training.runs] == [2, 3]
        for each, states in zip(training.runs, snapshots.runs, strict=True):
            assert each.inputs.shape == states.outputs.shape == (21, 1) and each.x0 is None
        return (snapshots.runs[1].states[5 :: options.every] - fom.x0).T

    runs = [{"input": "t", "mu": {"reaction": reaction}} for reaction in (2, 3)]
    assert nlmm.reduce(fom, basis, every=5, **RUN | {"train": runs}).n_states == 4


@pytest.mark.parametrize(
    "study",
    [
        pytest.param(path, id=str(path.relative_to(STUDIES)), marks=SLOW_TO_PLAN.get(path.stem, ()))
        for path in sorted([*STUDIES.glob("*.yaml"), *STUDIES.glob("*/study.yaml")])
    ],
)
def test_every_study_file_is_planned(study, capsys):
    main(["check", str(study)])
    assert "rows" in capsys.readouterr().out


def test_the_commands_keep_their_flags(tmp_path, capsys):
    main(["init", str(tmp_path), "--model", "burgers"])
    study = tmp_path / "config/config.yaml"
    main(["clean", str(study), "--directory", str(tmp_path), "--delete"])
    main(["check", str(STUDIES / "cable/model.yaml")])
    lag = nlmm.MatrixModel([[-2]], [[1]])
    nlmm.reduce(lag, "krylov", shifts=1).save(tmp_path / "lag.npz")
    main(["export", str(tmp_path / "lag.npz"), str(tmp_path / "lag.c"), "--trust"])
    assert "nothing to do" in capsys.readouterr().out and (tmp_path / "lag.h").exists()


@pytest.mark.slow
def test_a_study_keeps_its_columns_and_its_files(tmp_path):
    study = shutil.copy(STUDIES / "tolerance.yaml", tmp_path)
    places = ["-s", ROOT / "Snakefile", "-d", tmp_path, "--configfile", study]
    run([*SNAKEMAKE, "--logger-nlmm-full", *places])
    rows = summary(tmp_path, "tolerance")
    assert list(rows.columns[: len(SURFACE["columns"])]) == SURFACE["columns"]
    assert set(rows.status) == {"ok"}
    for name in ("report.html", "figures", "roms/index.csv"):
        assert (tmp_path / "results/tolerance" / name).exists()
