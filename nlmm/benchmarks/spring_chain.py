"""Unit masses between two walls, joined by hardening springs. Oscillatory, and hard to reduce."""

import scipy.sparse as sp
from pydantic import Field

from nlmm.benchmarks._parts import pick
from nlmm.models.matrix_model import MatrixModel
from nlmm.models.terms import Term
from nlmm.options import Count, Options, Real

EXPERIMENT = {
    "t_end": 50,
    "dt": 0.05,
    "train": ["sin(t / 2)"],
    "test": {"unseen": ["2 * t * exp(-t / 2)"]},
}


class Parameters(Options):
    size: Count = Field(200, ge=10)
    hardening: Real = 0.5
    damping: Real = 0.1


def build(p: Parameters) -> MatrixModel:
    k, one = p.size, sp.eye_array(p.size)
    G = sp.eye_array(k + 1, k) - sp.eye_array(k + 1, k, k=-1)
    K = G.T @ G
    position, momentum = sp.eye_array(k, 2 * k), sp.eye_array(k, 2 * k, k=k)
    springs = Term("d**3", {"d": G @ position}, into=-p.hardening * (G @ momentum).T)
    return MatrixModel(
        A=sp.block_array([[None, one], [-K, -p.damping * (K + one)]]),
        B=pick(2 * k, k).T,
        C=pick(2 * k, 0, 9),
        nonlinear=[springs],
        fields=[k, k],
    )
