"""The library φ of x′ = Θ φ(x, u): monomials, sines and cosines, and a smooth remainder."""

from collections.abc import Sequence
from itertools import combinations_with_replacement
from typing import NamedTuple

import numpy as np

from segflow import FloatArray, IntArray
from segflow_hybrid.terms.expressions import ONE, Term, product

# In nats: the log prior odds against a monomial of each degree, and against the other kinds.
DEGREE_PENALTIES = (0.0, 0.5, 2.0, 3.5)
WAVE_PENALTY, GIVEN_PENALTY = 4.5, 0.5
# In nats, against a smooth remainder, and half as much for each further equation with one. A
# remainder also mimics a switch at which the rates agree. With less, those are missed; with more,
# smooth fields are cut up.
REMAINDER_PENALTY = 24.0
# With more variables than this, cubes have no cross terms, which would outnumber all the others.
MAX_CUBIC_VARIABLES = 3
# Powers of a variable this many deviations from zero are too alike to solve for, so it is centred.
FAR_FROM_ZERO = 30.0
# In radians: over a narrower range a sine is a polynomial, and over a wider one x is no angle.
ANGLE_RANGES = (1.0, 40.0)
# Bumps in one variable, and in all. Past MAX_SINGLES variables there are only the latter.
BUMPS, JOINT_BUMPS, MAX_SINGLES = 9, 18, 4
# A bump's width, over the furthest that a state is from every centre; and its least, in deviations.
BUMP_WIDTH, LEAST_WIDTH = 3.0, 0.3


class Candidate(NamedTuple):
    """`degree` orders the nested libraries of the first search, which leaves out those of -1.

    `block` is the smooth remainder that the term is part of, or -1.
    """

    term: Term
    penalty: float
    degree: int = -1
    block: int = -1


def standard_library(values: FloatArray, can_be_angle: Sequence[bool]) -> list[Candidate]:
    """For variables that take these `values`, of shape (rows, variables). Lowest degree first."""
    varying = np.flatnonzero(np.ptp(values, axis=0) > 0).tolist()
    bases = {number: _base(number, values[:, number]) for number in varying}
    library = [Candidate(ONE, DEGREE_PENALTIES[0], 0)]
    for degree in (1, 2, 3):
        for numbers in combinations_with_replacement(varying, degree):
            if degree < 3 or len(varying) <= MAX_CUBIC_VARIABLES or len(set(numbers)) == 1:
                term = product([bases[number] for number in numbers])
                library.append(Candidate(term, DEGREE_PENALTIES[degree], degree))
    for number in varying:
        if can_be_angle[number] and ANGLE_RANGES[0] < np.ptp(values[:, number]) < ANGLE_RANGES[1]:
            library += [Candidate((x, ("variable", number)), WAVE_PENALTY) for x in ("sin", "cos")]
    return library


def remainders(values: FloatArray) -> list[Candidate]:
    """Blocks of Gaussian radial basis functions. With a ridge prior, each is a Gaussian process.

    There is one in each variable, and one in all. With two variables, each also multiplies a
    function of the other, as in a saturating rate or a damping that varies.
    """
    varying = np.flatnonzero(np.ptp(values, axis=0) > 0)
    blocks = (
        [_bumps(values, np.array([x]), BUMPS) for x in varying]
        if len(varying) <= MAX_SINGLES
        else []
    )
    if len(varying) == 2:
        factors = [_base(int(x), values[:, x]) for x in varying[::-1]]
        blocks += [[product([y, x]) for x in own] for own, y in zip(blocks, factors, strict=True)]
    if len(varying) > 1:
        blocks.append(_bumps(values, varying, JOINT_BUMPS))
    return [Candidate(x, 0.0, block=number) for number, own in enumerate(blocks) for x in own]


def _bumps(values: FloatArray, numbers: IntArray, count: int) -> list[Term]:
    """Their centres are spread over the visited states by farthest-point sampling."""
    values = values[:, numbers]
    points = (values - values.mean(axis=0)) / values.std(axis=0)
    rows, distances = [int(np.square(points).sum(axis=1).argmax())], np.full(len(points), np.inf)
    for _ in range(count):
        distances = np.minimum(distances, np.linalg.norm(points - points[rows[-1]], axis=1))
        rows.append(int(distances.argmax()))
    widths = values.std(axis=0) * max(BUMP_WIDTH * float(distances.max()), LEAST_WIDTH)
    return [_bump(numbers, values[row], widths) for row in dict.fromkeys(rows[:-1])]


def _bump(numbers: IntArray, centre: FloatArray, widths: FloatArray) -> Term:
    total: Term = ("number", 0.0)
    for number, middle, width in zip(
        numbers.tolist(), centre.tolist(), widths.tolist(), strict=True
    ):
        distance = (
            "divide",
            ("subtract", ("variable", number), ("number", middle)),
            ("number", width),
        )
        total = ("subtract", total, ("power", distance, ("number", 2.0)))
    return ("exp", total)


def _base(number: int, values: FloatArray) -> Term:
    mean, spread = float(values.mean()), float(values.std())
    if abs(mean) < FAR_FROM_ZERO * spread:
        return ("variable", number)
    centre = round(mean, -int(np.floor(np.log10(spread))))
    return ("subtract", ("variable", number), ("number", centre))
