"""The numbers of reduction on an envelope, each with its reason."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Settings:
    # The promise.
    coverage: float = 0.95
    """The share of all draws that is promised to be within the tolerance,"""
    confidence: float = 0.95
    """and the confidence in that, over all fresh sets together."""
    goal: float = 0.7
    """Of the tolerance, on the runs that choose the order. Fresh runs need the rest as a margin,
    and so does a reference that is not the full model."""
    finished_goal: float = 0.85
    """The same, once the ROM has given up interpolation points."""

    # The runs.
    validation_draws: int = 24
    corners: int = 8
    added_runs: int = 4
    """The worst of those that fail join the training in a round."""
    rounds: int = 8
    """At most. Two or three are usual."""
    generations: int = 4
    """Of the search for the worst run. Each changes the worst runs so far,"""
    parents: int = 3
    """which are so many,"""
    batch: int = 6
    """to give so many new ones. Fresh draws come in such batches too, to end a failed set early."""
    reference_share: float = 0.01
    """Of the full scale: the reference's accuracy until the outputs' scales are known, and where
    only an order is asked for."""

    # The order.
    first_order: int = 6
    growth: float = 1.6
    """From one order to the next. Each takes a fit, while the orders between are cut from it."""
    highest_order: int = 120
    """Beyond it, a dense ROM is seldom faster than a sparse full model."""
    useful_share: float = 2 / 3
    """Of the model's order, likewise."""
    always_useful: int = 20
    """A ROM of this order is fit for export, however small the model is."""
    whole_runs: int = 2
    """Of the hardest runs, by which ROMs that miss the goal are compared,"""
    hopeless: float = 1e3
    """unless they are off by so many tolerances."""
    finalists: int = 2
    """Of those ROMs, which are judged on all runs if none meets the goal."""
    usual_order: int = 100
    """Of the intermediate ROM, and"""
    usual_draws: int = 160
    """of draws in all, by which `auto` chooses its reference."""
    least_shrinking: int = 3
    """The model's order over that. Below it, no count of work is sure enough to risk enrichment."""


SETTINGS = Settings()
