"""The final fit: Gauss-Newton on the extended Kalman filter's innovations.

The search regresses on measured states, whose noise biases it. This fit has no such bias. Each step
selects the terms afresh, on the linearised problem.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.linalg import block_diag

from segflow import FloatArray, IntArray
from segflow_hybrid.paths.extended_kalman import sensitivities
from segflow_hybrid.paths.interpreter import Field
from segflow_hybrid.paths.smoothing import Changes, Layout, Path, state_scales
from segflow_hybrid.regression.evidence import stepwise
from segflow_hybrid.search.fitting import Fit, first_noise
from segflow_hybrid.terms.library import REMAINDER_PENALTY

# The diffusion starts at this multiple of the search's, where the filter is safe from poor
# coefficients. It is then divided by COOLING while the evidence rises, up to MAX_COOLINGS times.
FIRST_DIFFUSION, COOLING, MAX_COOLINGS = 3.0, 8.0, 5
MAX_STEPS = 4
# In nats: a step that promises less is not taken.
SETTLED = 0.3
# With more candidate coefficients than this, terms are only removed, to bound the work.
MAX_CANDIDATES = 130
# A penalty that keeps a remainder's bumps in.
KEPT = -1e6


@dataclass(frozen=True)
class Refined:
    """`slots` (modes, C, T) number the coefficients, or are -1. Modes may share a slot.

    `values` and their `covariance` are in the user's units.
    """

    path: Path
    slots: IntArray
    values: FloatArray
    covariance: FloatArray
    log_evidence: float


def noise_in_units(fit: Fit) -> tuple[FloatArray, FloatArray]:
    """The variance and the diffusion, in the user's units."""
    traces, orders = fit.design.traces, fit.design.rows.orders
    diffusion = np.maximum(fit.noise.diffusion, first_noise(fit.design).diffusion / 10)
    return (
        fit.noise.variance * traces.spread**2,
        diffusion * traces.spread**2 / traces.time_scale ** (2 * orders - 1),
    )


def refine(fit: Fit, may_share: bool) -> Refined:
    """Unless they `may_share`, modes that shared an equation in the search each get their own."""
    problem, (variance, diffusion) = _Problem(fit, may_share), noise_in_units(fit)
    values, guess = problem.start, problem.layout.first_guess(problem.field(problem.start))
    best = None
    for cooling in range(MAX_COOLINGS + 1):
        found, values = problem.solve(
            values, variance, diffusion * FIRST_DIFFUSION / COOLING**cooling, guess
        )
        if best is not None and not found.log_evidence > best.log_evidence + SETTLED:
            break
        best, guess = found, found.path.changes
    assert best is not None
    return best


def _equations(
    coefficients: FloatArray, may_share: bool
) -> Iterator[tuple[int, FloatArray, IntArray]]:
    """Each one's channel, its coefficients, and the modes that have it."""
    for channel, by_mode in enumerate(coefficients.swapaxes(0, 1)):
        shared = np.unique(by_mode, axis=0, return_inverse=True)[1].ravel()
        labels = shared if may_share else np.arange(len(by_mode))
        for label in np.unique(labels):
            modes = np.flatnonzero(labels == label)
            yield channel, by_mode[modes[0]], modes


class _Problem:
    """Coefficients are standardised as in the search, and have its prior."""

    def __init__(self, fit: Fit, may_share: bool) -> None:
        self._design = design = fit.design
        self.layout = Layout(design.traces, design.rows.orders, fit.split)
        self._slots = np.full(fit.coefficients.shape, -1)
        equations = list(_equations(fit.coefficients, may_share))
        plain, may_add = design.plain_terms, len(equations) * design.plain_terms <= MAX_CANDIDATES
        starts, units, priors, penalties, count = [], [], [], [], 0
        for channel, own, modes in equations:
            terms = np.flatnonzero((own != 0) | (may_add & (np.arange(len(own)) < plain)))
            self._slots[modes[:, None], channel, terms] = count + np.arange(len(terms))
            sparse, bumps, count = terms[terms < plain], terms[terms >= plain], count + len(terms)
            # A remainder's size is estimated from its present coefficients: empirical Bayes.
            ridges = design.ridges[bumps]
            ridges = ridges * len(bumps) / (ridges @ own[bumps] ** 2 + 1e-12)
            priors += [design.precision[np.ix_(sparse, sparse)], np.diag(ridges)]
            penalties += [design.penalties[sparse], np.full(len(bumps), KEPT)]
            starts.append(own[terms])
            units.append(design.units[channel, terms])
        self.start, self._units, self._penalties = map(np.concatenate, (starts, units, penalties))
        self._prior = block_diag(*priors)
        remainders = sum(own[plain:].any() for _, own, _ in equations)
        self._remainder_penalty = REMAINDER_PENALTY * (remainders + (remainders > 0)) / 2

    def field(self, values: FloatArray) -> Field:
        design, orders = self._design, self._design.rows.orders
        coefficients = np.append(values * self._units, 0.0)[self._slots]
        used = np.flatnonzero(coefficients.any(axis=(0, 1)))
        terms = [design.library[x].term for x in used]
        return Field.of(
            terms, coefficients[:, :, used], orders, state_scales(design.traces, orders)
        )

    def solve(
        self, values: FloatArray, variance: FloatArray, diffusion: FloatArray, guess: Changes
    ) -> tuple[Refined, FloatArray]:
        path = Path.of(self.layout, self.field(values), variance, diffusion, guess)
        for step in range(MAX_STEPS + 1):
            gram = self._normal_equations(path, values)
            new = stepwise(gram, self._prior, self._penalties, values != 0, True)[1]
            here, hessian = self._log_evidence(path, values, gram), gram[:-1, :-1]
            is_same = ((new != 0) == (values != 0)).all() and (new - values) @ hessian @ (
                new - values
            ) < 2 * SETTLED
            if step == MAX_STEPS or is_same:
                break
            tried = Path.of(self.layout, self.field(new), variance, diffusion, guess)
            if not self._log_evidence(tried, new, gram) > here:
                break
            path, values = tried, new
        chosen = np.flatnonzero(values)
        units, slots = (
            self._units[chosen],
            np.append(np.where(values != 0, np.cumsum(values != 0) - 1, -1), -1),
        )
        covariance = np.linalg.inv((hessian + self._prior)[np.ix_(chosen, chosen)]) * np.outer(
            units, units
        )
        return Refined(path, slots[self._slots], values[chosen] * units, covariance, here), values

    def _normal_equations(self, path: Path, values: FloatArray) -> FloatArray:
        found, nodes, terms = path.filtered, path.nodes, [x.term for x in self._design.library]
        pushes = np.zeros((*nodes.shifts.shape, len(values)))
        slopes = sensitivities(found, nodes, path.field.driven, terms, self._slots, pushes)
        slopes, errors = slopes * self._units, (found.errors * found.weights).ravel()
        table = np.nan_to_num(np.c_[slopes, errors + slopes @ values])
        return table.T @ table

    def _log_evidence(self, path: Path, values: FloatArray, gram: FloatArray) -> float:
        """Laplace's approximation, less the terms' penalties."""
        chosen = np.ix_(values != 0, values != 0)
        occam = (
            np.linalg.slogdet((gram[:-1, :-1] + self._prior)[chosen])[1]
            - np.linalg.slogdet(self._prior[chosen])[1]
        )
        penalty = self._penalties[values != 0].clip(min=0.0).sum() + self._remainder_penalty
        return float(path.log_likelihood - (values @ self._prior @ values + occam) / 2 - penalty)
