"""Private: model types, expressions, input signals, and the files that hold them."""
