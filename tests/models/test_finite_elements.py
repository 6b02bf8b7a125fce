"""`quadrature` beside scikit-fem's own assembly, and the models that are built on it."""

import runpy

import numpy as np
import pytest
import skfem
from skfem.helpers import ddot, div, dot, grad, mul

import nlmm
from nlmm.benchmarks import cavity, heat_3d

from cases import ROOT

TRIANGLES = skfem.MeshTri.init_circle(1)
BASES = {
    "line": lambda: skfem.Basis(skfem.MeshLine(np.array([0, 0.3, 1])), skfem.ElementLineP2()),
    "some cells": lambda: skfem.Basis(TRIANGLES, skfem.ElementTriP2(), elements=np.array([1, 5])),
    "facets": lambda: skfem.FacetBasis(TRIANGLES, skfem.ElementTriP1()),
    "vector": lambda: skfem.Basis(TRIANGLES, skfem.ElementVector(skfem.ElementTriP2())),
    "vector on facets": lambda: skfem.FacetBasis(
        skfem.MeshTet(), skfem.ElementVector(skfem.ElementTetP1())
    ),
    "hexahedra": lambda: skfem.Basis(skfem.MeshHex().refined(), skfem.ElementHex1()),
}


@pytest.mark.parametrize("name", BASES)
def test_a_traced_weak_form_is_what_scikit_fem_assembles(name):
    basis = BASES[name]()
    cells = nlmm.quadrature(basis)

    def f(x, u):
        value, slope = cells.value(x), cells.gradient(x)
        source = np.sin(value) * cells.points[0]
        return cells.against_values(source) + cells.against_gradients(slope**3)

    def contracted(a, b):
        return (np.array(a) * np.array(b)).reshape(-1, *basis.dx.shape).sum(axis=0)

    @skfem.LinearForm
    def form(v, w):
        return contracted(np.sin(w.field) * w.x[0], v) + contracted(w.field.grad**3, v.grad)

    x = np.random.default_rng(0).standard_normal(basis.N)
    expected = form.assemble(basis, field=basis.interpolate(x))
    model = nlmm.trace(f, basis.N, 0)
    np.testing.assert_allclose(model.rhs(x, np.zeros(0)), expected, rtol=1e-10, atol=1e-12)
    mass = skfem.BilinearForm(lambda a, b, w: w.x[0] * contracted(a, b)).assemble(basis)
    assert abs(cells.mass(cells.points[0]) - mass).max() < 1e-14


def test_normals_obey_the_divergence_theorem():
    cells = nlmm.quadrature(skfem.Basis(TRIANGLES, skfem.ElementTriP1()))
    rim = nlmm.quadrature(skfem.FacetBasis(TRIANGLES, skfem.ElementTriP1()))
    outflow = rim.against_values((rim.points * rim.normals).sum(axis=0))
    inside = cells.against_values(2) + cells.against_gradients(cells.points)
    np.testing.assert_allclose(outflow, inside, atol=1e-14)


def test_a_field_of_a_mixed_basis_stays_on_its_facets_and_cells():
    element = skfem.ElementVector(skfem.ElementTriP2()) * skfem.ElementTriP1()
    square = skfem.MeshTri().refined(2)
    edge = skfem.FacetBasis(square, element, facets=lambda x: x[0] == 1)
    half = skfem.Basis(square, element, elements=lambda x: x[0] > 0.5)
    for basis, moment in ((edge, 1), (half, 3 / 8)):
        field = basis.with_element(basis.elem.elems[1])
        part = nlmm.quadrature(field)
        assert part.weights @ part.value(field.doflocs[0]) == pytest.approx(moment)


def test_the_lumped_mass_of_a_quadratic_tetrahedron_is_positive():
    basis = skfem.Basis(skfem.MeshTet.init_refdom(), skfem.ElementTetP2())
    cells = nlmm.quadrature(basis)
    # The diagonal of its mass matrix has 6 for a corner and 32 for an edge.
    assert cells.lumped_mass(6) == pytest.approx(np.repeat([6, 32], [4, 6]) / 216)
    with pytest.warns(nlmm.Notice, match="4 of its masses are not positive"):
        nlmm.trace(lambda x, u: -x, basis.N, 0, E=np.diag(cells.against_values(1)))


def test_the_corners_of_quadratic_triangles_have_no_mass_but_for_rounding():
    """Where rounding leaves them below zero, the model has modes that grow at once."""
    basis = skfem.Basis(skfem.MeshTri().refined(2), skfem.ElementTriP2(), intorder=3)
    masses = nlmm.quadrature(basis).against_values(1)
    assert -1e-14 * masses.max() < masses.min() < 0
    with pytest.warns(nlmm.Notice, match="not positive"):
        nlmm.MatrixModel(B=masses, E=np.diag(masses))


def test_lumping_keeps_each_components_mass_and_the_row_sums_of_linear_elements():
    vectors = nlmm.quadrature(skfem.Basis(TRIANGLES, skfem.ElementVector(skfem.ElementTriP2())))
    density = 1.0 * (vectors.points[0] > vectors.points[0].mean())
    masses = vectors.lumped_mass(density).reshape(-1, 2)
    assert masses.min() == 0 and masses.sum(axis=0) == pytest.approx(
        [density @ vectors.weights] * 2
    )
    linear = nlmm.quadrature(skfem.Basis(TRIANGLES, skfem.ElementTriP1()))
    assert linear.lumped_mass() == pytest.approx(linear.against_values(1))


@pytest.mark.filterwarnings("error")
def test_a_negated_field_or_an_algebraic_row_is_no_bad_mass():
    nlmm.MatrixModel(np.diag([-1, -1, 1]), [1, 0, 0], E=np.diag([2, 0, -3]), fields=[2, 1])


@pytest.mark.filterwarnings("error")
def test_a_tiny_mass_in_other_units_is_no_bad_mass():
    """A picofarad beside the heat capacity of a housing, with no fields declared."""
    nlmm.MatrixModel(-np.eye(3), [1, 0, 0], E=np.diag([1e-12, 4e4, 9e4]))


def test_mistakes_are_named():
    mixed = skfem.Basis(TRIANGLES, skfem.ElementTriP2() * skfem.ElementTriP1())
    with pytest.raises(nlmm.InputError, match="with_element"):
        nlmm.quadrature(mixed)
    with pytest.raises(nlmm.InputError, match="expected a Basis"):
        nlmm.quadrature(TRIANGLES)
    cells = nlmm.quadrature(mixed.with_element(mixed.elem.elems[1]))
    with pytest.raises(nlmm.InputError, match="the fixed ones included"):
        cells.value(np.zeros(3))
    with pytest.raises(nlmm.InputError, match="expected a field of shape"):
        cells.against_values(cells.points)
    with pytest.raises(nlmm.InputError, match="no gradient"):
        nlmm.quadrature(skfem.Basis(TRIANGLES, skfem.ElementTriRT0())).against_gradients(1)


def test_heat_3d_is_the_weak_form_on_a_mesh_of_hexahedra():
    model = nlmm.load_model("heat_3d", size=3).at({"conductivity": 20})
    mesh = skfem.MeshHex.init_tensor(*[np.linspace(0, heat_3d.EDGE, 4)] * 3)
    order = np.lexsort(mesh.p[::-1])  # the model's numbering, after the 16 nodes at x = 0
    x, u = 300 + 500 * np.random.default_rng(0).random(model.n_states), np.array([400.0, 1100.0])
    T = np.full(len(order), u[0])
    T[order[16:]] = x

    def at_corners(kind, dimensions, **options):
        corners = np.indices([2] * dimensions).reshape(dimensions, -1) * 1.0
        weights = np.full(2**dimensions, 0.5**dimensions)
        return kind(mesh, skfem.ElementHex1(), quadrature=(corners, weights), **options)

    def radiation(axis, outside):
        side = mesh.facets_satisfying(lambda x: np.isclose(x[axis], heat_3d.EDGE))
        form = skfem.LinearForm(lambda v, w: heat_3d.RADIATION * (outside**4 - w.T**4) * v)
        return form.assemble(at_corners(skfem.FacetBasis, 2, facets=side), T=T)

    @skfem.LinearForm
    def conduction(v, w):
        return -20 * (1 + heat_3d.GROWTH * (w.T - heat_3d.ROOM)) * dot(grad(w.T), grad(v))

    heat = conduction.assemble(at_corners(skfem.Basis, 3), T=T)
    heat += radiation(2, u[1]) + radiation(1, heat_3d.ROOM)
    np.testing.assert_allclose(model.rhs(x, u), heat[order[16:]], rtol=1e-9)
    np.testing.assert_allclose(model.points, mesh.p.T[order[16:]])
    assert model.E.sum() == pytest.approx(heat_3d.CAPACITY * heat_3d.EDGE**3 * 5 / 6)


def test_heat_3d_converges_at_second_order():
    train = heat_3d.EXPERIMENT["train"]
    coarse, middle, fine = (
        nlmm.simulate(nlmm.load_model("heat_3d", size=size), train, 600, 30).y.values
        for size in (3, 6, 12)
    )
    orders = np.log2(np.abs(coarse - middle).sum(axis=0) / np.abs(middle - fine).sum(axis=0))
    assert orders == pytest.approx([2, 2], abs=0.15)


def test_the_cavity_has_the_published_velocities_at_re_100():
    model = nlmm.load_model("cavity", size=14)
    y = nlmm.simulate(model, "0.1 * (1 - exp(-t))", t_end=60, dt=2).y.values
    # The extremes on the centre lines by Botella and Peyret, Computers & Fluids 27 (1998).
    assert y[-1, :2] / 0.1 == pytest.approx([-0.2140424, -0.2538030], rel=5e-3)


def test_the_cavity_is_the_usual_scheme_with_the_lid_as_a_boundary_value():
    """An implicit Euler step on all nodes has the lid's acceleration, which the model does not."""
    nodes = cavity.EDGE * np.sin(np.linspace(0, np.pi / 2, 5)) ** 2
    mesh = skfem.MeshQuad.init_tensor(nodes, nodes)
    element = skfem.ElementVector(skfem.ElementQuad2()) * skfem.ElementQuad1()
    basis = skfem.Basis(mesh, element, intorder=5)
    (velocities, pressures), (of_velocity, of_pressure) = basis.split_indices(), basis.split_bases()
    dt, speed = 0.05, 0.1

    @skfem.BilinearForm
    def step(v, p, a, q, w):
        inertia = cavity.DENSITY * dot(v / dt + mul(grad(v), w.wind) + div(w.wind) * v / 2, a)
        return inertia + 0.09 * ddot(grad(v), grad(a)) - p * div(a) - q * div(v)

    along = of_velocity.split_indices()[0]
    x, y = of_velocity.doflocs[:, along]
    state = basis.zeros()
    state[velocities[along]] = speed * np.isclose(y, cavity.EDGE) * (x > 0) * (x < cavity.EDGE)
    fixed = np.append(velocities[of_velocity.get_dofs().all()], pressures[0])
    for _ in range(20):
        matrix = step.assemble(basis, wind=of_velocity.interpolate(state[velocities]))
        state = skfem.solve(*skfem.condense(matrix, basis.zeros(), x=state, D=fixed))
    sensed = (of_velocity.probes(cavity.SENSORS) @ state[velocities]).reshape(2, 3)
    pressure = of_pressure.probes(cavity.SENSORS) @ state[pressures]

    y = nlmm.simulate(nlmm.load_model("cavity", size=4), f"{speed / dt} * t", dt, dt).y.values
    assert y[-1] == pytest.approx([sensed[0, 0], sensed[1, 1], pressure[2]], rel=1e-7)


def test_the_steel_section_agrees_with_a_model_written_by_hand():
    build = runpy.run_path(str(ROOT / "examples/steel_section/model.py"))["build"]
    model = build(size=10)
    fire = ["293.15 + 345 * log10(8 * t / 60 + 1)", "293.15 + 60 * (1 - exp(-t / 300))"]
    y = nlmm.simulate(model, fire, t_end=1800, dt=6).y.values
    # From independent code that writes each element's flux as a Term.
    expected = [[447.685710, 346.814762], [773.823299, 367.084046]]
    np.testing.assert_allclose(y[[100, 300]], expected, rtol=1e-7)
    assert len(model.terms) == 2
