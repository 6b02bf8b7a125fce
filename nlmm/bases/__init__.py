"""Private: where a basis comes from. A file with a function `basis` is a choice of `kind`."""
