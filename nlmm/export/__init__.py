"""Private: a model in the forms that other tools take."""
