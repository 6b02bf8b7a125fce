"""A lumped mass that is negative, which can make a stable model explode."""

from collections.abc import Sequence

import numpy as np

from nlmm.arrays import Matrix, by_field
from nlmm.errors import notify
from nlmm.linalg.mass import is_diagonal


def notify_of_lumped_masses(E: Matrix, fields: Sequence[int]) -> None:
    """Only signs count, since a tiny mass may be in other units than its neighbours.

    A whole field may have its equations negated, and a mass of 0 makes an equation algebraic.
    """
    mixed = (masses for masses in by_field(E.diagonal(), fields) if masses.max() > 0)
    count = sum(np.count_nonzero(masses < 0) for masses in mixed)
    if count and is_diagonal(E):
        notify(
            f"E is diagonal, and {count:,} of its masses are not positive, unlike others of "
            "their field. Summing the rows of quadratic elements does that; take "
            "quadrature(basis).lumped_mass(). Ignore this if those equations are negated"
        )
