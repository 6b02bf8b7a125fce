"""Private: the types of model, full and reduced."""
