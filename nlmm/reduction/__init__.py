"""Private: from a model and a method to a ROM that has been checked."""
