"""Small linear models of several kinds, and a change of all their units."""

import numpy as np
import scipy.sparse as sp
from physical import rescaled_fields, rod_matrices

import nlmm

NODES = 70


def heated_rod(loss=2.0, **more):
    """Its slowest pole is -loss."""
    K, M = rod_matrices(NODES)
    nodes = np.eye(NODES)
    return nlmm.MatrixModel(-K - loss * M, nodes[-1], nodes[[20, -1]], E=M, **more)


def driven_boundary():
    """That rod with the algebraic equation T = u at its first node. One output reads that node."""
    rod = heated_rod()
    E, A = rod.E.tolil(), rod.A.tolil()
    E[0] = 0
    A[0] = 0
    A[0, 0] = -1
    nodes = np.eye(NODES)
    return nlmm.MatrixModel(A, nodes[0], nodes[[20, 0]], E=E)


def oscillators(damping=0.02, masses=40):
    """A chain of springs. The outputs are the position and the velocity of its driven end."""
    one = sp.eye_array(masses)
    stretch = one - sp.eye_array(masses, k=-1)
    K = 400 * stretch.T @ stretch
    A = sp.block_array([[None, one], [-K, -damping * (K + 20 * one)]])
    states = np.eye(2 * masses)
    return nlmm.MatrixModel(A, states[-1], states[[masses - 1, -1]], fields=[masses, masses])


def stokes(constraints=20):
    """Diffusion under constraints, of index 2. The second output is a multiplier."""
    K, M = rod_matrices(NODES)
    G = (sp.eye_array(NODES) - sp.eye_array(NODES, k=1) / 2).tocsr()[: 3 * constraints : 3]
    A = sp.block_array([[-K - M, G.T], [G, None]])
    E = sp.block_diag([M, sp.csr_array((constraints, constraints))])
    states = np.eye(NODES + constraints)
    load = np.append(np.linspace(0, 1, NODES), np.zeros(constraints))
    return nlmm.MatrixModel(A, load, states[[NODES - 1, -1]], E=E, fields=[NODES, constraints])


def in_other_units(model, seed, time=1.0):
    """Each field and its equations get a factor from 1e-12 to 1e12. Rates grow by `time`."""
    exponents = np.random.default_rng(seed).uniform(-12, 12, (2, len(model.fields)))
    model = rescaled_fields(model, *10**exponents)
    return nlmm.MatrixModel(**model.parts() | {"E": model.affine["E"].map(lambda E: E / time)})
