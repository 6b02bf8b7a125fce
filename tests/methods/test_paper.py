"""Table I, and the traps of Algorithm 1 on the paper's own case."""

import numpy as np
import pytest

import nlmm

from cases import PAPER_NLMM, outputs, rel_l1, training

RUN = training("fitzhugh_nagumo")


@pytest.fixture(scope="module")
def fom():
    return nlmm.load_model("fitzhugh_nagumo")


@pytest.fixture(scope="module")
def score(fom):
    y = outputs(fom, **RUN)

    def reduce_and_compare(kind, r_defl, **options):
        options = {"projection": "explicit"} | (PAPER_NLMM if kind == "nlmm" else RUN) | options
        return rel_l1(y, outputs(nlmm.reduce(fom, kind, r_defl=r_defl, **options), **RUN))

    return reduce_and_compare


@pytest.mark.parametrize(("order", "published"), [(22, 1.03e-5), (34, 2.17e-8)])
def test_pod_has_the_published_error_and_auto_nlmm_no_more(score, order, published):
    assert score("pod", order) == pytest.approx(published, rel=0.01)
    assert score("auto_nlmm", order, projection="descriptor") <= published


def test_nlmm_within_its_rank(score):
    assert score("nlmm", 14) == pytest.approx(1.20e-2, rel=0.03)


@pytest.mark.parametrize("order", [22, 34])
def test_nlmm_beyond_its_rank_says_so(score, order):
    with pytest.warns(nlmm.Notice, match="numerical rank 18"):
        assert score("nlmm", order) < 5e-3


def test_more_than_the_columns_is_refused(score):
    with pytest.raises(nlmm.InputError, match="only 41 vectors"):
        score("nlmm", 42)


@pytest.mark.filterwarnings("ignore::nlmm.Notice")
@pytest.mark.parametrize("kind", ["pod", "nlmm"])
@pytest.mark.parametrize("order", [10, 18, 22])
def test_deim_is_nearly_galerkin(score, kind, order):
    assert score(kind, order, rom="deim") < 1.5 * score(kind, order)


def test_gram_schmidt_does_not_spoil_the_deflation(score):
    assert score("nlmm", 14, gram_schmidt=True) == pytest.approx(score("nlmm", 14), rel=1e-3)


def test_every_point_converges_and_no_time_step_is_taken(fom):
    info = nlmm.reduce(fom, "nlmm", r_defl=14, rom="deim", **PAPER_NLMM).info
    points = info["points"]
    assert points["converged"].sum() == 41 and (points["iterations"] > 0).all()
    assert points["residual"].max() < 1e-6 and info["fom_steps"] == 0
    assert points["x"] == pytest.approx(0.01 * np.exp(np.linspace(0, 5, 41)) - 0.3)


def test_sharing_fields_helps_both_methods(score):
    assert score("nlmm", 22, share_fields=True) < 1e-5
    assert score("pod", 22, share_fields=True) < score("pod", 22) / 5


def test_moments_and_compression_reach_pod(score):
    ours = score("nlmm", 14, moments=4, compress=True, projection="descriptor", **RUN)
    assert ours < 1.1 * score("pod", 14, projection="descriptor")
