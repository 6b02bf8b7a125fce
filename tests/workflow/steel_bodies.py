"""L-shaped steel bodies in kelvin, heated at one end, that radiate."""

import numpy as np
import scipy.sparse as sp

import nlmm


def body(shape, h):
    inside = np.ones(shape, bool)
    inside[shape[0] // 2 :, shape[1] // 2 :] = False
    cells = np.argwhere(inside)
    first, second = np.nonzero(np.triu(np.abs(cells[:, None] - cells).sum(axis=2) == 1))
    one = sp.eye_array(len(cells), format="csr")
    G = one[first] - one[second]
    heated = cells[:, 0] == shape[0] - 1
    return nlmm.MatrixModel(
        E=3.6e6 * one,
        A={"k": -G.T @ G / h**2},
        B=1e4 / h * heated,
        C=heated / heated.sum(),
        nonlinear=[nlmm.Term("2e-5 * (T**4 - 300**4)", {"T": one}, -one)],
        x0=np.full(len(cells), 300.0),
        mu={"k": 50},
        field_names=["T"],
        points=h * cells,
    )


def plate():
    return body((12, 8), 0.01)


def block():
    return body((8, 6, 3), 0.01)
