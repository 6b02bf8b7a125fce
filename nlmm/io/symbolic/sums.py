"""The values of a scalar graph: sums of weighted nodes."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple

from nlmm.io.symbolic.nodes import ONE
from nlmm.precision import EPS

_LAST_BITS = 4 * EPS  # what one addition leaves of two weights that cancel

Weights = dict[int, float]


class Operand(NamedTuple):
    """factor * node + shift."""

    node: int
    factor: float
    shift: float

    def normalized(self) -> tuple[float, "Operand"]:
        """A number, and the operand that it multiplies."""
        if self.node == ONE:
            return self.shift, Operand(ONE, 0.0, 1.0)
        return self.factor, Operand(self.node, 1.0, self.shift / self.factor)


@dataclass(slots=True, eq=False)
class Sum:
    """A value. No weight is zero."""

    weights: Weights
    operand: Operand | None = None  # the same value, once it has been asked for

    @classmethod
    def of(cls, node: int, weight: float = 1.0) -> "Sum":
        return cls({node: weight} if weight else {})

    @classmethod
    def of_all(cls, values: Iterable["Sum"]) -> "Sum":
        weights: Weights = {}
        for value in values:
            accumulate(weights, value.weights, 1.0)
        return cls(weights)

    @property
    def number(self) -> float | None:
        """The value, if it depends on nothing."""
        if len(self.weights) == (ONE in self.weights):
            return self.weights.get(ONE, 0.0)
        return None

    def times(self, factor: float) -> "Sum":
        products = ((node, factor * weight) for node, weight in self.weights.items())
        return Sum({node: weight for node, weight in products if weight})

    def plus(self, other: "Sum", factor: float = 1.0) -> "Sum":
        """self + factor * other."""
        weights = dict(self.weights)
        accumulate(weights, other.weights, factor)
        return Sum(weights)

    def summands(self) -> list["Sum"]:
        return [Sum.of(node, weight) for node, weight in self.weights.items()]


def accumulate(total: Weights, summand: Weights, factor: float) -> None:
    """total += factor * summand. A weight that cancels but for rounding is gone."""
    for node, weight in summand.items():
        before = total.get(node, 0.0)
        after = before + factor * weight
        if abs(after) < _LAST_BITS * abs(before) or not after:
            total.pop(node, None)
        else:
            total[node] = after
