"""Private: signals, runs, Newton's method and the time-stepping schemes."""
