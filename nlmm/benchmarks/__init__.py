"""Private: the benchmarks. Each file has `build`, `Parameters`, `EXPERIMENT`, `ENVELOPE`."""
