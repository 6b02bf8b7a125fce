"""A lumped mass that is not positive, which makes a stable model explode."""

from collections.abc import Sequence

import numpy as np

from nlmm.arrays import Matrix, by_field, count_nonzero
from nlmm.errors import notify


def notify_of_lumped_masses(E: Matrix, fields: Sequence[int]) -> None:
    """A whole field may have its equations negated, and a zero makes an equation algebraic."""
    diagonal = E.diagonal()
    if diagonal.min() >= 0 or count_nonzero(E) > np.count_nonzero(diagonal):
        return
    mixed = [masses for masses in by_field(diagonal, fields) if masses.min() < 0 < masses.max()]
    if negative := sum(np.count_nonzero(masses < 0) for masses in mixed):
        notify(
            f"E is diagonal, and {negative:,} of its masses are not positive, unlike others of "
            "their field. Summing the rows of quadratic elements does that; take "
            "quadrature(basis).lumped_mass(). Ignore this if those equations are negated"
        )
