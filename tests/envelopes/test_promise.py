"""A ROM from an envelope holds within it, and says so where it does not."""

import warnings

import numpy as np
import pytest
import scipy.sparse as sp
from wall import ENVELOPE, GRID, wall

import nlmm

# Shapes that no draw has.
INSIDE = {
    "ramp": ["t / 20", "600 - t / 200"],
    "pulse": ["3000 * (2e4 < t < 2.3e4)", 280],
    "decay": ["3000 * exp(-t / 8e3)", "280 + 320 * (t / 6e4)**2"],
}


@pytest.fixture(scope="module")
def rom():
    return nlmm.reduce(wall(), envelope=ENVELOPE, tolerance={"T_hot": 0.5}, **GRID)


def errors(rom, fom, runs, **more):
    run = nlmm.simulate(rom, runs, **GRID, **more)
    return np.abs(run.y - nlmm.simulate(fom, runs, **GRID, **more).y).max("time"), run


@pytest.mark.parametrize("conductivity", [0.5, 1.3])
def test_it_holds_on_other_shapes_and_knows_its_error(rom, conductivity):
    with warnings.catch_warnings(action="error"):
        true, run = errors(rom, wall(), INSIDE, mu={"conductivity": conductivity})
    assert rom.n_states < 12
    assert true.sel(output="T_hot").max() < 0.5
    ratios = (run.y_error.max("time") / true).sel(output="T_hot")
    assert ratios.min() > 1 / 5
    assert ((ratios < 20) | (true.sel(output="T_hot") < 0.5 / 10)).all()


def test_the_promise_is_statistical(rom):
    assert rom.info["tolerance_met"]
    assert rom.info["promise"] in rom.info["message"]
    for words in ("0.5 K in T_hot", "fresh draws", "95% confidence", "statistical"):
        assert words in rom.info["promise"]
    assert "bound" not in rom.info["promise"]
    assert 0 < rom.info["envelope_error"] * rom.info["full_scale"]["T_hot"] <= 0.5


@pytest.mark.parametrize(
    ("run", "words"),
    [
        ({"input": [3300, 300]}, "flux reaches 3300"),
        ({"input": [0, "280 + 320 * (t > 3e4)"]}, "T_gas has a rise time of 1e.03"),
        ({"input": [10, 300], "mu": {"conductivity": 0.48}}, "conductivity is 0.48"),
    ],
)
def test_a_run_outside_gets_a_notice(rom, run, words):
    with pytest.warns(nlmm.Notice, match=f"outside its envelope.*{words}"):
        nlmm.simulate(rom, run, **GRID)


@pytest.mark.filterwarnings("ignore:the ROM is used outside")
def test_the_companion_warns_of_a_run_that_is_too_wrong(rom):
    """Steps that are far shorter than the draws' show a layer that the basis does not hold."""
    fast = {"u": ["3e5 * (sin(t / 5) > 0)", 300], "t_end": 300, "dt": 1}
    with pytest.warns(nlmm.Notice, match="T_hot may be off by .* K"):
        run = nlmm.simulate(rom, **fast)
    assert np.abs(run.y - nlmm.simulate(wall(), **fast).y)[:, 0].max() > 0.5
    assert nlmm.simulate(rom, **fast, check=False).equals(run.drop_vars("y_error"))


@pytest.mark.parametrize("suffix", ["npz", "mat", "zarr"])
def test_it_is_saved_whole(rom, tmp_path, suffix):
    rom.save(tmp_path / f"rom.{suffix}")
    loaded = nlmm.load_model(tmp_path / f"rom.{suffix}")
    given = {"u": INSIDE, "mu": {"conductivity": 2}} | GRID
    assert nlmm.simulate(loaded, **given).equals(nlmm.simulate(rom, **given))
    assert loaded.companion.limits.tolist() == rom.companion.limits.tolist()
    assert loaded.info["envelope"] == rom.info["envelope"]


def test_the_companion_starts_where_the_rom_does(rom):
    warm = nlmm.simulate(rom, [1500, 400], **GRID, states=True).x.values[-1]
    for x0 in (warm, rom.reconstruct(warm)):
        assert nlmm.simulate(rom, [1500, 400], **GRID, x0=x0).y_error[:, 0].max() < 1


def test_a_companion_comes_with_a_tolerance_or_on_request():
    given = {"train": INSIDE["decay"]} | GRID
    assert nlmm.reduce(wall(), "pod", r_defl=5, **given).companion is None
    assert nlmm.reduce(wall(), "pod", tolerance=1e-3, companion=False, **given).companion is None
    for size in ({"tolerance": 1e-4}, {"r_defl": 5, "companion": True}):
        rom = nlmm.reduce(wall(), "pod", **size, **given)
        assert rom.companion.model.n_states <= 0.7 * rom.n_states
        true, run = errors(rom, wall(), INSIDE["decay"])
        ratios = run.y_error.max("time") / true
        assert 1 < ratios.min() <= ratios.max() < 20


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["auto_nlmm", "balanced_nlmm"])
def test_nlmm_keeps_the_promise_without_a_full_order_step(kind):
    fom = wall(400)
    rom = nlmm.reduce(fom, kind, envelope=ENVELOPE, tolerance=2e-3, **GRID)
    assert (rom.info["fom_steps"], rom.info["tolerance_met"]) == (0, True)
    assert "intermediate ROM" in rom.info["promise"]
    true, _ = errors(rom, fom, INSIDE, mu={"conductivity": 0.5})
    assert (true < 2e-3 * np.array(list(rom.info["full_scale"].values()))).all()


def pipe(cells):
    """Pure transport: a front needs about as many states as it has places to be."""
    A = cells * (sp.eye_array(cells, k=-1) - sp.eye_array(cells))
    inlet, outlet = np.eye(cells)[[0, -1]]
    return nlmm.MatrixModel(A, cells * inlet[:, None], C=outlet[None], input_names=["inlet"])


@pytest.mark.slow
def test_a_reference_that_cannot_follow_promises_nothing():
    with pytest.warns(nlmm.Notice, match="not verified"):
        rom = nlmm.reduce(
            pipe(200), "auto_nlmm", max_order=10, envelope={"inlet": [0, 1]}, tolerance=0.01,
            t_end=2, dt=0.02,
        )  # fmt: skip
    assert not rom.info["tolerance_met"]


@pytest.mark.slow
def test_a_tolerance_out_of_reach_gives_the_best_rom_and_says_what_helps():
    given = {"envelope": {"inlet": [0, 1]}, "t_end": 2, "dt": 0.01}
    with pytest.warns(nlmm.Notice, match="is not met.*off by .* of full scale.*for inlet"):
        rom = nlmm.reduce(pipe(30), tolerance=1e-11, **given)
    assert not rom.info["tolerance_met"]
    assert 1e-11 < rom.info["envelope_error"] < 1e-2
    assert rom.info["draws"] < 59


def tank(drain):
    """Two states that follow u, and a term that has no value above a level."""
    term = nlmm.Term(drain, {"z": [[1, 0]]}, into=[[0], [1]])
    return nlmm.MatrixModel(-np.eye(2), [[1], [0]], C=np.eye(2), nonlinear=[term])


@pytest.mark.slow
def test_draws_on_which_the_model_fails_are_counted_and_named():
    given = {"envelope": {"u1": [0, 1]}, "tolerance": 0.01, "t_end": 4, "dt": 0.1}
    with pytest.warns(nlmm.Notice, match=r"itself fails on \d+ of \d+ draws.*corner 0 \(u1 at 1"):
        rom = nlmm.reduce(tank("sqrt(0.95 - z)"), "pod", **given)
    assert 0 < len(rom.info["failed_draws"]) < rom.info["draws"] / 2
    with pytest.raises(nlmm.NumericalError, match="Narrow the envelope"):
        nlmm.reduce(tank("sqrt(0.95 - z)"), "pod", **given | {"envelope": {"u1": [50, 60]}})


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["pod", "auto_nlmm"])
def test_a_run_ends_where_an_output_leaves_its_range(kind):
    envelope = ENVELOPE | {"T_hot": [None, 500]}
    rom = nlmm.reduce(wall(100), kind, envelope=envelope, tolerance=0.01, **GRID)
    assert rom.info["tolerance_met"]
    assert 200 < rom.info["full_scale"]["T_hot"] < 500 - 270
    with pytest.warns(nlmm.Notice, match="T_hot rises above 500"):
        nlmm.simulate(rom, [3000, 600], **GRID)


@pytest.mark.slow
def test_given_orders_are_measured_on_the_same_draws():
    roms = nlmm.reduce(wall(), "pod", envelope=ENVELOPE, r_defl=[3, 8], train=[0, 350], **GRID)
    assert roms[8].info["envelope_error"] < roms[3].info["envelope_error"] / 10
    assert "59 fresh draws" in roms[8].info["promise"]
    assert roms[8].companion is None


@pytest.mark.slow
def test_a_draw_that_stays_at_rest_calls_for_no_enrichment():
    """In the lowest corner the cube stays at room temperature, and its residual is rounding."""
    envelope = {"T_face": [293, 600], "T_furnace": [293, 1200]}
    fom = nlmm.load_model("heat_3d", size=5)
    rom = nlmm.reduce(fom, "auto_nlmm", envelope=envelope, tolerance=0.01, t_end=600, dt=20)
    assert rom.info["tolerance_met"]
    assert len(rom.info["singular_values"]) < fom.n_states - 1


def canal(cells=150):
    """Saint-Venant's equations for 6 km of water, between an inflow and a tide."""
    dx = 6000 / cells

    def f(x, u):
        depth, flow = x[:cells], x[cells:]
        filling = -np.diff(np.concatenate([u[:1], flow])) / dx
        at_mouth = 2 + 0.3 * (flow[-1:] - 1) + u[1]
        slope = np.diff(np.concatenate([depth, at_mouth])) / dx - 4e-5
        friction = 0.02**2 * flow * np.sqrt(flow**2 + 1e-4) / depth ** (7 / 3)
        return np.concatenate([filling, -9.81 * (depth * slope + friction)])

    return nlmm.trace(
        f, 2 * cells, 2, x0=np.repeat([2.0, 1.0], cells), fields=[cells, cells],
        output=lambda x: [x[0], x[cells + cells // 2]], input_names=["inflow", "tide"],
        output_names=["level", "flow"],
    )  # fmt: skip


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::nlmm.Notice")
def test_a_rom_that_holds_only_at_the_trained_step_is_replaced():
    """The resolvent's ROM meets this tolerance first, but its waves grow at a finer step."""
    envelope = {
        "inflow": {"range": [0.5, 2], "rise_time": 900, "start": 1},
        "tide": {"range": [-0.3, 0.3], "rise_time": 3000, "start": 0},
    }
    fom, grid = canal(), {"t_end": 14400, "scheme": "bdf2"}
    rom = nlmm.reduce(
        fom, envelope=envelope, tolerance={"level": 0.01, "flow": 0.02}, dt=40, **grid
    )
    assert rom.info["tolerance_met"] and not rom.info["warnings"]
    u = ["1 + 0.5 * sin(t / 700)", "0.2 * sin(t / 2000)"]
    exact, found = (nlmm.simulate(model, u, dt=4, **grid).y for model in (fom, rom))
    assert np.abs(found - exact).max() < 0.02
