"""Private: how a basis becomes a model. A file with a function `rom` is a choice of `rom`."""
