"""What is said of a ROM on its envelope. It is a statistical statement, and never a bound."""

import math
from collections.abc import Sequence

from nlmm.envelopes.bounds import Tolerance
from nlmm.errors import listed
from nlmm.models.model import Model
from nlmm.reduction.enveloped.cases import Failure
from nlmm.reduction.enveloped.settings import SETTINGS

_NAMED = 3  # draws in a message


def fresh_count(attempt: int) -> int:
    """How many draws the fresh set of this attempt, from 1, must pass.

    A ROM that covers less than is promised passes n draws with a chance below coverage**n. Trying
    until a set passes adds those chances up, so each attempt may use half the risk that is left.
    """
    risk = (1 - SETTINGS.confidence) / 2**attempt
    return math.ceil(math.log(risk) / math.log(SETTINGS.coverage))


def tolerance_words(tolerance: Tolerance, model: Model) -> str:
    if tolerance.in_units is None:
        return f"{percent(tolerance.share or math.inf)} of each output's full scale"
    named = zip(tolerance.in_units, model.output_units, model.output_names, strict=True)
    return listed(
        [
            f"{value:g} {unit}".rstrip() + f" in {name}"
            for value, unit, name in named
            if value < math.inf
        ]
    )


def percent(share: float) -> str:
    return f"{float(f'{100 * share:.2g}'):g}%"


def size_words(error: float) -> str:
    """Of an error over the tolerance."""
    return "it diverges" if error == math.inf else f"its error is {error:.2g} times the tolerance"


def kept(tolerance: str, count: int, worst: float, reference: str, times: str) -> str:
    return (
        f"the ROM was within {tolerance} {times} on all of {count} fresh draws from the envelope, "
        f"judged against {reference} (the worst used {percent(worst)} of that). So, with "
        f"{SETTINGS.confidence:.0%} confidence, at least {SETTINGS.coverage:.0%} of such draws are "
        "within the tolerance. This is a statistical statement, and other inputs may do worse"
    )


def missed(tolerance: str, order: int, errors: Sequence[float], reached: float, where: str) -> str:
    """`errors` are over the tolerance, and `reached` is the worst as a share of the full scale."""
    within = sum(error <= 1 for error in errors)
    size = "diverges" if reached == math.inf else f"is off by {percent(reached)} of full scale"
    return (
        f"the tolerance of {tolerance} is not met in this envelope. The best ROM that was found, "
        f"of order {order}, is within it on {within} of {len(errors)} runs, and at worst {size}, "
        f"on {where}"
    )


def unverified(doubts: Sequence[str]) -> str:
    return (
        f"the ROM's errors are not verified: the intermediate ROM could not be shown to follow the "
        f"model on {len(doubts)} draw(s): {listed(doubts, _NAMED)}. Raise `max_order`, or use "
        "`auto` or `pod`, which may simulate the full model"
    )


def left_out(failures: Sequence[Failure], total: int, reference: str) -> str:
    named = [f"{failure.name} {failure.reason}" for failure in failures]
    return (
        f"{reference} itself fails on {len(failures)} of {total} draws, which are left out, and of "
        f"which nothing is promised: {listed(named, _NAMED)}"
    )


def measured(errors: Sequence[float], reference: str) -> str:
    """Of a ROM of a given order. The errors are shares of the full scales."""
    draws = f"{len(errors)} fresh draws from the envelope"
    if lost := sum(error == math.inf for error in errors):
        return f"the ROM diverges on {lost} of {draws}"
    return (
        f"on {draws} the ROM was off by at most {percent(max(errors))} of an output's full scale, "
        f"judged against {reference}. So, with {SETTINGS.confidence:.0%} confidence, at least "
        f"{SETTINGS.coverage:.0%} of such draws are within that. This is a statistical statement, "
        "and other inputs may do worse"
    )
