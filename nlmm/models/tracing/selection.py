"""The entries under a mask that depends on the state, as in `y[x > 0] = np.sqrt(x[x > 0])`."""

from typing import Any, NoReturn

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin

from nlmm.models.tracing.refusals import Refusal


def refuse_selection() -> NoReturn:
    raise Refusal(
        "Which entries this selects depends on a state, an input or a parameter. They can only be "
        "changed one by one and assigned under the same mask. Otherwise write np.where(mask, a, b) "
        "for a choice, np.sum(np.where(mask, a, 0)) for a sum, and np.interp for a table."
    )


class Selection(NDArrayOperatorsMixin):
    """Its length is not known, so it computes with all entries, and assignment picks from them."""

    def __init__(self, whole: Any, mask: Any) -> None:
        self.whole = whole
        self.mask = mask

    def __array_ufunc__(
        self, ufunc: np.ufunc, method: str, *operands: Any, out: Any = None
    ) -> "Selection":
        if method != "__call__" or ufunc.signature is not None:
            refuse_selection()
        result = ufunc(*(under(self.mask, operand) for operand in operands))
        if out is None:
            return Selection(result, self.mask)
        if not isinstance(out[0], Selection):
            refuse_selection()
        out[0].whole = result
        return out[0]

    def __array_function__(self, function: Any, _: Any, operands: Any, options: Any) -> "Selection":
        if function not in (np.where, np.clip) or options:
            refuse_selection()
        return Selection(function(*(under(self.mask, each) for each in operands)), self.mask)

    def __array__(self, dtype: Any = None, copy: Any = None) -> NoReturn:
        refuse_selection()

    def __len__(self) -> int:
        refuse_selection()

    def __getattr__(self, name: str) -> NoReturn:
        if name.startswith("_"):
            raise AttributeError(name)
        refuse_selection()


def under(mask: Any, value: Any) -> Any:
    """A scalar, or a selection under this very mask, as what it is in all entries."""
    if not isinstance(value, Selection):
        return value if np.ndim(value) == 0 else refuse_selection()
    if value.mask.shape != mask.shape or not mask.is_same(value.mask):
        refuse_selection()
    return value.whole
