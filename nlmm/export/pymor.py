"""`to_pymor`: a linear model as pyMOR's `LTIModel`."""

from typing import Any

import scipy.sparse as sp

from nlmm.errors import UnsupportedError, notify
from nlmm.export.extras import import_extra
from nlmm.models.matrix_model import MatrixModel
from nlmm.models.model import Model, check_model


def to_pymor(model: Model) -> Any:
    """Convert a linear model for pyMOR.

    It needs an extra: run `pip install ".[pymor]"` in the checkout.

    Parameters
    ----------
    model : MatrixModel
        A linear model, full or reduced. Sparse matrices stay sparse.

    Returns
    -------
    pymor.models.iosys.LTIModel
        With E, A, B, C and D at the present `mu`.

    Raises
    ------
    InputError
        If the model is not linear.

    Warns
    -----
    Notice
        If the model has a `constant`, an `output_offset` or an `x0`, which are left out. The
        transfer function is the same without them.

    Examples
    --------
    >>> import nlmm
    >>> nlmm.to_pymor(nlmm.MatrixModel(A=[[-2]], B=[[1]], C=[[6]])).order
    1
    """
    check_model(model)
    if not (isinstance(model, MatrixModel) and model.is_linear and not model.output_terms):
        raise UnsupportedError(
            "pyMOR's LTIModel needs a linear MatrixModel; to_control and export to C or an FMU "
            "take nonlinear models too"
        )
    iosys = import_extra("pymor.models.iosys", extra="pymor")
    left_out = [name for name in ("constant", "output_offset", "x0") if getattr(model, name).any()]
    if left_out:
        notify(
            f"the LTIModel has no {' and no '.join(left_out)}, so it gives this model's transfer "
            "function, but not its response in time"
        )
    matrices = (model.A, model.B, model.C, model.D, model.E)
    copies = [sp.csc_matrix(M, copy=True) if sp.issparse(M) else M.copy() for M in matrices]
    return iosys.LTIModel.from_matrices(*copies)
