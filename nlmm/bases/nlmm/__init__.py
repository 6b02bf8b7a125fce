"""Private: nonlinear moment matching, and the kinds that are built on it."""
