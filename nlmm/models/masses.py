"""A lumped mass that is not positive, which can make a stable model explode."""

from collections.abc import Sequence

import numpy as np

from nlmm.arrays import Array, Matrix, by_field, count_nonzero
from nlmm.errors import notify

_CANCELLED = 64 * np.finfo(float).eps  # of a typical mass: what is left of a sum that should be 0


def notify_of_lumped_masses(E: Matrix, fields: Sequence[int]) -> None:
    diagonal = E.diagonal()
    if count_nonzero(E) > np.count_nonzero(diagonal):
        return
    if count := sum(map(_count_not_positive, by_field(diagonal, fields))):
        notify(
            f"E is diagonal, and {count:,} of its masses are not positive, unlike others of "
            "their field. Summing the rows of quadratic elements does that; take "
            "quadrature(basis).lumped_mass(). Ignore this if those equations are negated"
        )


def _count_not_positive(masses: Array) -> int:
    """A whole field may have its equations negated, and a plain 0 makes an equation algebraic."""
    if masses.max() <= 0 or masses.min() > _CANCELLED * masses.max():
        return 0
    typical = np.median(masses[masses > 0])
    return int(np.count_nonzero(masses[masses < _CANCELLED * typical]))
