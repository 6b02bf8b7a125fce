"""The numbers of the greedy loop, each with its reason."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Settings:
    max_order: int = 400
    """Beyond it, the intermediate ROM's dense steps cost more than most FOMs' sparse ones."""
    max_rounds: int = 25
    """For each training run."""

    # How the space grows.
    first_moments: int = 3
    """At each collocation point. The first ROM has to be close enough for its residual to guide."""
    vectors: int = 20
    """In a round. With fewer, projecting and simulating would cost more than the solves."""
    growth: float = 0.25
    """Or this part of the order, since the cost of a round grows with its cube."""
    directions: int = 8
    """Of the residual, or of the inputs, in a block of moments. Solvers take eight at once."""
    slow: float = 0.05
    """A round that leaves more than this of the residual calls for a new linearisation."""
    very_slow: float = 0.2
    """One that leaves more than this calls for a linearisation in each part of the run."""
    factorizations: int = 4
    """That are kept. Older ones were made for states that are resolved by now."""
    factorization_bytes: float = 1e9
    """Fewer are kept if they would take more memory than this."""
    interpolation_share: float = 0.2
    """Of the residual. If interpolation causes more, it would soon hold the next round back."""
    most_jitters: int = 4
    """It then gets twice as many samples for each vector, up to this number."""

    # How a run is judged.
    samples: int = 40
    """Times of a run, or half the order, at which the residual and the terms are evaluated."""
    runs_a_round: float = 3.0
    """To simulate and judge so many runs costs about as much as a round."""
    lost: float = 0.1
    """A run with this relative residual approximates nothing."""
    progress: float = 0.5
    """A residual that shrinks less than this is within the scatter of its samples."""
    safety: float = 3.0
    """The ratio of error to residual moves by about this factor from round to round."""
    least_gain: float = 0.1
    """No error is taken to be below this part of what the residual itself shows."""
    constant: float = 1e-3
    """An output that changes by less than this part of its size is all but constant."""
    patience: int = 6
    """Rounds without progress before a run is given up. Waves can take several."""

    # How accurate the intermediate ROM has to be.
    share: float = 0.4
    """Of the requested ROM's output error. Below a half, that ROM's estimate can be relied on."""
    share_of_tolerance: float = 0.1
    """The intermediate ROM's error is added to a ROM's estimate, so it should hardly count."""
    coarsest: float = 1e-2
    """However poor the requested ROM is, its reference is to be of use."""
    full_accuracy: float = 1e-7
    """Once a round changes the runs by less, their POD is the FOM's at any useful order."""


SETTINGS = Settings()
