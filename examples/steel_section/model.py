"""An L-shaped steel section in a fire, in SI units and kelvin.

Its lower edge takes heat from gas at the temperature u[0], by radiation and convection, and its
left edge is held at u[1].
"""

import numpy as np
import scipy.sparse as sp
import skfem

import nlmm

ROOM = 293.15  # K
SENSORS = np.array([[0.19, 0.025], [0.01, 0.09]])  # m; x, then y


def conductivity(T: np.ndarray) -> np.ndarray:  # W / (m K)
    return 54 - 0.0333 * (T - 273.15)


def capacity(T: np.ndarray) -> np.ndarray:  # J / (m^3 K)
    return 7850 * np.polyval([2.22e-6, -1.69e-3, 0.773, 425], T - 273.15)


def build(size: int = 40) -> nlmm.MatrixModel:
    grid = np.linspace(0, 0.2, 2 * size + 1), np.linspace(0, 0.1, size + 1)
    plate = skfem.MeshTri.init_tensor(*grid)
    mesh = plate.remove_elements(plate.elements_satisfying(lambda x: (x[0] > 0.05) & (x[1] > 0.03)))
    centre = np.full((2, 1), 1 / 3), np.array([0.5])  # one point is exact for this weak form
    basis = skfem.Basis(mesh, skfem.ElementTriP1(), quadrature=centre)
    bottom = mesh.facets_satisfying(lambda x: np.isclose(x[1], 0))
    cells = nlmm.quadrature(basis)
    edge = nlmm.quadrature(skfem.FacetBasis(mesh, basis.elem, facets=bottom))
    free = basis.complement_dofs(basis.get_dofs(lambda x: np.isclose(x[0], 0)))
    area, length = cells.lumped_mass(), edge.lumped_mass()  # that each node stands for

    def temperature(x: np.ndarray, u: np.ndarray) -> np.ndarray:
        T = np.full_like(x, u[1], shape=basis.N)
        T[free] = x
        return T

    def f(x: np.ndarray, u: np.ndarray) -> np.ndarray:
        T = temperature(x, u)
        conduction = -cells.against_gradients(conductivity(cells.value(T)) * cells.gradient(T))
        fire = length * (0.7 * 5.67e-8 * (u[0] ** 4 - T**4) + 25 * (u[0] - T))
        return (conduction + fire)[free] / capacity(x)

    probes = basis.probes(SENSORS)
    return nlmm.trace(
        f,
        n_states=len(free),
        n_inputs=2,
        E=sp.diags_array(area[free]),
        output=lambda x, u: probes @ temperature(x, u),
        x0=np.full(len(free), ROOM),
        input_names=["T_gas", "T_wall"],
        output_names=["T_flange", "T_web"],
        points=basis.doflocs[:, free].T,
    )
