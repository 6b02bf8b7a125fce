"""Private: the benchmark models. Each file has `build`, `Parameters` and `EXPERIMENT`."""
