"""The shipped studies and examples, and the kinds of study that users write."""

import shutil

import pandas as pd
import pytest
import scipy.io

import nlmm
from nlmm.io.storage import Store

from cases import ROOT, error, linear_model, training
from driving import SNAKEMAKE, TINY, run, snakemake, summary, tables_only, write


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "reached"), [("cable", 1e-6), ("pendulums", 1e-2), ("own_method", 5e-2)]
)
def test_the_examples(tmp_path, name, reached):
    folder = shutil.copytree(ROOT / "examples" / name, tmp_path / "mes modèles")
    tables_only(folder, name)
    rows = summary(folder, name)
    assert set(rows.status) == {"ok"} and rows.groupby("method").rel_l1.min().max() < reached


@pytest.mark.slow
def test_without_a_reference_there_are_roms_and_estimates_but_no_fom_job(tmp_path):
    methods = [{"kind": "auto_nlmm", "tolerance": 1e-4, "rom": "deim"}, TINY["methods"][1]]
    write(tmp_path, TINY | {"methods": methods, "reference": False, "export": "npz"})
    assert "simulate_fom" not in snakemake(tmp_path)
    rows, files = (
        summary(tmp_path, "tiny"),
        pd.read_csv(tmp_path / "results/tiny/roms/index.csv").file,
    )
    assert rows.rel_l1.isna().all() and not rows.fom_steps.any() and rows.error_estimate[0] < 1e-4
    fom, same = nlmm.load_model("chafee_infante", size=40), training("chafee_infante", t_end=0.5)
    errors = [
        error(fom, nlmm.load_model(tmp_path / "results/tiny/roms" / f), **same) for f in files
    ]
    assert rows.error_estimate.tolist() == pytest.approx(errors, rel=0.01)


@pytest.mark.slow
def test_a_linear_model_gets_frequency_errors_and_honest_timings(tmp_path):
    lti = linear_model()
    scipy.io.savemat(tmp_path / "lti.mat", {name: getattr(lti, name) for name in "ABCE"})
    model = {"file": "lti.mat", "t_end": 1, "dt": 0.01, "train": [1, "t"]}
    methods = [
        {"kind": "krylov", "shifts": [1, 9], "moments": 2, "sides": 2},
        {"kind": "pod", "r_defl": 2},
    ]
    write(tmp_path, {"name": "lti", "models": model, "methods": methods})
    snakemake(tmp_path, "--cores", "2", "--set-threads", "simulate_fom=2", "--keep-going")
    krylov, pod = summary(tmp_path, "lti").itertuples()
    assert (krylov.r_defl, krylov.order, krylov.fom_steps, krylov.factorizations) == (
        "full",
        8,
        0,
        2,
    )
    assert 0 < krylov.freq_rel_linf < pod.freq_rel_linf / 3
    assert (tmp_path / "results/lti/figures/lti-bode.pdf").exists()
    assert pod.reduction_s > pod.fom_s and pod.fom_steps == 100 and pod.compile_s > 0
    assert (
        pod.speedup == pytest.approx(pod.fom_s / pod.simulation_s) and pod.simulation_spread_s > 0
    )
    machines = [
        Store(next(tmp_path.glob(f"results/store/{s}/*"))).attrs["machine"] for s in ("fom", "rom")
    ]
    assert [machine["threads"] for machine in machines] == [2, 1] and machines[0][
        "peak_memory_mb"
    ] > 50
    assert not pod.comparable_timing and "2 thread(s)" in pod.message


@pytest.mark.slow
def test_use_as_a_module(tmp_path):
    write(tmp_path, TINY | {"methods": [{"kind": "pod"}]})
    (tmp_path / "Snakefile").write_text(
        "import nlmm\n"
        "module mor:\n    snakefile: nlmm.snakefile()\n    config: {'study': 'study.yaml'}\n"
        "use rule * from mor as mor_*\n"
    )
    run([*SNAKEMAKE, "results/tiny/summary.csv", "--cores", "1"], cwd=tmp_path)
    assert summary(tmp_path, "tiny").status.tolist() == ["ok", "ok"]


@pytest.mark.slow
def test_plain_snakemake_reproduces_the_paper(tmp_path):
    printed = run([*SNAKEMAKE, "-d", tmp_path], cwd=ROOT)
    rows = summary(tmp_path, "paper").query("test == 'pulse'")
    rows = rows.set_index(["method", "r_defl"]).sort_index().rel_l1
    assert [rows["pod", 22], rows["pod", 34]] == pytest.approx([1.03e-5, 2.17e-8], rel=0.01)
    assert rows["nlmm", 14] == pytest.approx(1.2e-2, rel=0.03)
    assert "382.16" in printed and "0 diverged, 0 failed, 0 skipped" in printed
    for name in ("table1.md", "table1.tex", "figures/paper_figure.pdf", "figures/fhn-heat_map.png"):
        assert (tmp_path / "results/paper" / name).exists()


STEEL = """
import scipy.io, scipy.sparse as sp, nlmm

def build(folder):
    parts = scipy.io.loadmat(f"{folder}/ODE_unit_matrices_1357.mat")
    q, g, one = 1 / (7620 * 654), 7.0164, sp.eye_array(1357)
    B = [sp.csr_array(parts[f"B_{i}"].reshape(1, -1)) for i in range(7)]
    N = [-q * parts[f"M_GAMMA_{i}"] for i in range(6)]
    return nlmm.MatrixModel(
        E=parts["M"],
        A=-q * (26.4 * parts["S"] + g * parts["M_GAMMA_6"]),
        B=q * sp.vstack([*(0.02 * b for b in B[:6]), g * B[6]]).T,
        C=scipy.io.loadmat(f"{folder}/rail_1357.mat")["C"],
        nonlinear=[nlmm.Term(f"u{i + 1} * x", {"x": one}, N[i]) for i in range(6)],
    )
"""


@pytest.mark.slow
def test_the_bilinear_steel_profile(tmp_path, public_data):
    (tmp_path / "steel.py").write_text(STEEL)
    inputs = [f"100 * (1 + sin({i + 1} * t / 900))" for i in range(7)]
    model = {"file": "steel.py", "parameters": {"folder": str(public_data)}, "train": inputs}
    methods = [
        {"kind": kind, "grid": {"rom": ["galerkin", "deim"]}} for kind in ("pod", "auto_nlmm")
    ]
    write(
        tmp_path,
        {
            "name": "steel",
            "models": model | {"t_end": 4500, "dt": 15},
            "methods": methods,
            "r_defl": 24,
        },
    )
    tables_only(tmp_path, "steel")
    errors = summary(tmp_path, "steel").rel_l1.to_numpy()
    assert errors.max() < 1e-2 and (errors[2:] < 2 * errors[:2]).all()
