"""The MOR Wiki's anemometer, with three parameters, against a computation in plain scipy."""

import pytest

from driving import run_here, write

MODEL = """
mu: {c: 0.5, kappa: 1.5, v: 1}
E: {1: parts.mat:Es, c: parts.mat:Ef}
A: {1: parts.mat:Ads, kappa: parts.mat:Adf, c * v: parts.mat:Ac}
B: parts.mat:B
C: parts.mat:C
"""
TRAINING_POINTS = 21


@pytest.mark.long
def test_the_mean_state_error_on_a_hundred_unseen_points(tmp_path, public_data):
    (tmp_path / "parts.mat").symlink_to(public_data / "anemometer.mat")
    (tmp_path / "anemometer.yaml").write_text(MODEL)
    header, *points = (public_data / "anemometer_points.csv").read_text().splitlines()
    (tmp_path / "train.csv").write_text("\n".join([header, *points[:TRAINING_POINTS]]))
    (tmp_path / "test.csv").write_text("\n".join([header, *points[TRAINING_POINTS:]]))
    model = {
        "file": "anemometer.yaml",
        "t_end": 0.05,
        "dt": 1e-3,
        "train": {"input": 1, "vary": {"file": "train.csv"}},
        "test": {"new": {"input": 1, "vary": {"file": "test.csv"}}},
    }
    methods = [{"kind": "pod"}, {"kind": "auto_nlmm"}]
    write(tmp_path, {"models": model, "methods": methods, "r_defl": 20})
    rows = run_here(tmp_path)
    assert len(rows) == 200 and set(rows.status) == {"ok"}
    errors = rows.groupby("method").state_error.mean()
    assert errors["pod"] == pytest.approx(7.21e-4, rel=0.02)
    assert errors["auto_nlmm"] < 2 * 7.21e-4
