"""The Bayes factor p(x₁, x₂) / (p(x₁) p(x₂)) for shared parameters, from a joint Laplace fit."""

from collections.abc import Callable

import torch
from torch import Tensor

from segflow.variational.inference import laplace
from segflow.variational.inference.laplace import Laplace, Quadratic, Target

# A joint fit sets out from these shares of the way between the two segments' own parameters.
BLENDS = (0.0, 1 / 3, 2 / 3, 1.0)
# Guesses of a segment's initial state, which could be anywhere under the other's parameters.
START_GUESSES = 64
# The joint peak may be many steps away, and its log density need only be right to about a nat.
STEPS, TOLERANCE = 30, 0.1


def shared_first(shared: Tensor) -> Tensor:
    """(L, L) Orthonormal columns, of which the first S span the rows of `shared` (S, L).

    Rotated to them, the prior is still about standard normal.
    """
    return torch.linalg.qr(shared.double().T, mode="complete").Q


class _Pairs(Target):
    """Over (shared, one start, the other). `maps` (2, L, J) lead to each segment's latent vector.

    The shared values' prior counts twice, as the fit could diverge with it divided out.
    """

    def __init__(self, targets: list[Target], maps: Tensor) -> None:
        self._targets, self._maps = targets, maps

    def sides(self, latent: Tensor) -> list[tuple[Target, Tensor]]:
        return list(zip(self._targets, [latent @ x.T.to(latent) for x in self._maps], strict=True))

    def row_terms(self, latent: Tensor) -> Tensor:
        return torch.cat([target.row_terms(own) for target, own in self.sides(latent)], dim=-1)

    def log_joint(self, latent: Tensor) -> Tensor:
        return torch.stack([target.log_joint(own) for target, own in self.sides(latent)]).sum(0)

    def linearise(self, latent: Tensor) -> Quadratic:
        one, other = (target.linearise(own) for target, own in self.sides(latent))
        first, second = self._maps
        return Quadratic(
            one.value + other.value,
            one.gradient @ first + other.gradient @ second,
            first.T @ one.curvature @ first + second.T @ other.curvature @ second,
        )

    def select(self, segments: Tensor) -> "_Pairs":
        return _Pairs([target.select(segments) for target in self._targets], self._maps)


def log_bayes_factors(
    targets: list[Target],
    peaks: Tensor,
    evidence: Tensor,
    shared: Tensor,
    log_prior: Callable[[Tensor], Tensor],
) -> Tensor:
    """(B,) For sharing, given both sides' `targets`, `peaks` (2, B, L) and log `evidence` (2, B).

    `log_prior` takes shared values (B, P, S), in the axes of `shared_first`, to (B, P).
    """
    axes, size = shared_first(shared).to(peaks.device), len(shared)
    common, own, blank = axes[:, :size], axes[:, size:], 0 * axes[:, size:]
    maps = torch.stack([torch.cat([common, own, blank], 1), torch.cat([common, blank, own], 1)])
    pairs = _Pairs(targets, maps)
    starts = _starts(pairs, peaks @ axes.to(peaks), size)
    numbers = torch.arange(len(starts), device=peaks.device).repeat_interleave(len(BLENDS))
    reached = laplace.climb(pairs.select(numbers), starts.flatten(0, 1), STEPS, TOLERANCE).mode
    joint = laplace.climb(
        pairs, laplace.best_guess(pairs, reached.unflatten(0, starts.shape[:2])), 1
    )
    together = laplace.laplace_evidence(pairs, joint) + _log_mean_inverse_prior(
        joint, size, log_prior
    )
    # The joint fit may have found a better peak for a segment alone, which sharing must also beat.
    sides = pairs.sides(joint.mode)
    refits = [(x, laplace.climb(x, at, STEPS, TOLERANCE)) for x, at in sides]
    again = [_capped(laplace.laplace_evidence(x, fit), x, fit.mode) for x, fit in refits]
    alone = list(map(_capped, evidence, targets, peaks))
    apart = torch.fmax(torch.stack(alone), torch.stack(again)).sum(0)
    return _capped(together, pairs, joint.mode) - apart


def _capped(evidence: Tensor, target: Target, peak: Tensor) -> Tensor:
    """(B,) Evidence is a mean of the likelihood, so it should not pass the likelihood at the peak.

    Laplace's does, by hundreds of nats, in the neck of a centred hierarchy's funnel, where the
    prior's density has no bound.
    """
    return torch.fmin(evidence, target.row_terms(peak[:, None]).sum((1, 2), dtype=torch.float64))


def _log_mean_inverse_prior(
    joint: Laplace, size: int, log_prior: Callable[[Tensor], Tensor]
) -> Tensor:
    """(B,) The log of the mean of 1 / p(θ) under `joint`, which takes out the prior's second count.

    Its height at the peak alone would cost sharing log √2 for each value that the data leave open.
    Here it has its own slope too, and the standard normal's curvature.
    """
    height, slope = laplace.height_and_slope(log_prior, joint.mode[:, :size])
    twice = joint.root.double()
    selector = torch.eye(twice.shape[-1]).to(twice)[:size]
    once, failed = torch.linalg.cholesky_ex(twice @ twice.mT - selector.T @ selector)
    shift = torch.linalg.solve_triangular(once, (slope @ selector)[..., None], upper=False)
    widening = (twice.diagonal(0, 1, 2) / once.diagonal(0, 1, 2)).log().sum(1)
    gain = widening + shift.square().sum((1, 2)) / 2
    # A fit that found no finite density has no curvature to correct.
    return torch.where((failed == 0) & gain.isfinite(), gain, 0.0) - height


def _starts(pairs: _Pairs, peaks: Tensor, size: int) -> Tensor:
    """(B, blends, J) from rotated peaks. The segment whose parameters move most may restart."""
    first, second = peaks
    own = first.shape[1] - size
    draws = laplace.proposal_noise(0, START_GUESSES if own else 1, own, peaks.device)[1:].to(peaks)
    starts = []
    for blend in BLENDS:
        common = first[:, :size].lerp(second[:, :size], blend)
        kept = torch.cat([common, first[:, size:], second[:, size:]], dim=1)
        guesses, at = kept[:, None].repeat(1, len(draws) + 1, 1), size + own * (blend < 0.5)
        guesses[:, 1:, at : at + own] = draws
        starts.append(laplace.best_guess(pairs, guesses))
    return torch.stack(starts, dim=1)
