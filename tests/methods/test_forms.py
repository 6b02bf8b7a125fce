"""The intermediate ROM is the same however it is evaluated, and the cheapest way is taken."""

import numpy as np
import pytest

import nlmm
from nlmm.bases.nlmm.forms import Form, cheapest_form
from nlmm.models.black_box import ProjectedModel


@pytest.mark.parametrize(("name", "size"), [("cavity", 3), ("power_module", 1), ("heat_3d", 3)])
def test_the_lifted_form_is_the_composed_one(name, size):
    fom = nlmm.load_model(name, size=size)
    random = np.random.default_rng(0)
    V, W = random.standard_normal((2, fom.n_states, 5))
    q, u = 0.1 * random.standard_normal((7, 5)), random.uniform(300, 310, (7, fom.n_inputs))
    lifted, composed = ProjectedModel(fom, V, W), fom.projected(V, W)
    assert lifted.rhs(q[0], u[0]) == pytest.approx(composed.rhs(q[0], u[0]), rel=1e-8)
    assert lifted.jacobian(q[0], u[0]) == pytest.approx(composed.jacobian(q[0], u[0]), rel=1e-8)
    assert lifted.outputs(q, u) == pytest.approx(composed.outputs(q, u), rel=1e-10)


def test_a_flow_is_lifted_once_its_composed_terms_outgrow_the_mesh():
    fom = nlmm.load_model("cavity", size=8)
    assert [cheapest_form(fom, order) for order in (20, 200)] == [Form.COMPOSED, Form.LIFTED]


def test_a_fine_mesh_is_interpolated_and_a_coarse_one_is_not():
    forms = [cheapest_form(nlmm.load_model("heat_2d", size=size), 40, 80) for size in (10, 60)]
    assert forms == [Form.COMPOSED, Form.INTERPOLATED]
