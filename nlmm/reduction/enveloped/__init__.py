"""Private: reducing a model so that its ROM holds within an envelope. `loop` is the algorithm."""
