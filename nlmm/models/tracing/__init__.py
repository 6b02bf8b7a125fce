"""Private: `trace`, which turns a NumPy function into a MatrixModel.

The function is called with `Traced` arrays. Each of them holds a `Form`: a sum of sparse
matrices times the variables, times constants, and times `Formula`s that act point by point.
`following` makes those calls, with `stand_ins` and along `branches` where a function needs them.
"""

from nlmm.models.tracing.recording import trace

__all__ = ["trace"]
