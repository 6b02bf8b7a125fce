"""Private: the numba kernels. They take plain arrays, so one compilation serves every model."""
