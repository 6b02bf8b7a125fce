"""Private: linear solvers and subspaces."""
