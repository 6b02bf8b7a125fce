"""Pairs of terms that cancel: one random rough function, spelled in two ways.

All numbers are small and whole, so that most switches are met exactly.
"""

import nlmm

N, POINTS = 4, 6

# Each row is one continuous function of {0} and {1}.
SPELLINGS = [
    [
        *["max({0}, {1})", "max({1}, {0})", "-min(-{0}, -{1})", "({0} + {1} + abs({0} - {1})) / 2"],
        *["where({0} > {1}, {0}, {1})", "{1} + heaviside({0} - {1}) * ({0} - {1})"],
        "({0} > {1}) * {0} + ({0} <= {1}) * {1}",
    ],
    [
        *["abs({0})", "sign({0}) * {0}", "max({0}, -{0})", "where({0} < 0, -{0}, {0})"],
        *["sign({0}**3) * {0}", "sign({0} * abs({0})) * {0}", "sign(cbrt({0})) * {0}"],
    ],
    [
        *["min(max({0}, 0), 1)", "max(0, min(1, {0}))", "interp({0}, [0, 1], [0, 1])"],
        *[
            "1 - interp(-{0}, [-1, 0], [0, 1])",
            "spline({0}, [-1, 0, 1, 2], [[0, 1, 0], [0, 0, 1]])",
        ],
    ],
    [
        "interp({0}, {1}, [0, 1], [-1, 0], [[0, 0], [-1, 0]])",
        "min(max({0}, 0), 1) * max(min({1}, 0), -1)",
    ],
    [
        *["{0}", "sign({0}) * abs({0})", "max({0}, {1}) + min({0}, {1}) - {1}"],
        *["floor({0}) + {0} % 1", "where({0} == 0, 0, {0})", "where({0}, {0}, 0)"],
    ],
    ["{0} * {1}"],
    ["{0} - {1}"],
]


def spelled_twice(rng, depth=3):
    """The expressions of one function of a, b and c, in two spellings."""
    names, texts = ["a", "b", "c"], ["", ""]
    for step in range(depth):
        row = SPELLINGS[rng.integers(len(SPELLINGS))]
        operands = names[-1], rng.choice(names[:-1])
        names.append(f"s{step}")
        texts = [f"{text}s{step} = {rng.choice(row).format(*operands)}; " for text in texts]
    return [text + names[-1] for text in texts]


def cancelling_terms(rng, stored, through="arguments"):
    matrices = {name: stored(rng.integers(-1, 2, (POINTS, N)) * 1.0) for name in "abc"}
    into = stored(rng.integers(1, 4, (N, POINTS)) * 1.0)
    first, second = spelled_twice(rng)
    given = {"arguments": {}, through: matrices}
    return [nlmm.Term(first, into=into, **given), nlmm.Term(second, into=-into, **given)]
