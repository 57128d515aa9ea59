"""Fixed-lag smoothing: each segment's posterior is sampled jointly with its neighbours."""

from functools import partial

import torch
from torch import Tensor

from segflow.common.arrays import FloatArray
from segflow.variational.continuous_state.split import Split, Window, WindowFit
from segflow.variational.continuous_state.state_family import PathSpec
from segflow.variational.families.continuation import FINAL_STEPS, FINAL_TOLERANCE
from segflow.variational.families.diagnostics import diagnose, warn_of_correlation
from segflow.variational.families.posterior import FamilyFit, estimates_of
from segflow.variational.families.scores import FamilyScores
from segflow.variational.inference.importance_sampling import Draws, GaussianTilt
from segflow.variational.inference.laplace import Target, climb

# A joint fit has about this many latent values at most. Past that, importance weights degenerate.
MOST_LATENTS = 24
# A segment has a neighbour on each side in its fit, since the state ties it to both.
LEAST_SEGMENTS = 3


class _PathFit(FamilyFit):
    """It predicts with its window's whole path. `unswitched` is that path up to its own end."""

    unswitched: FamilyFit

    def carried_on(self, times: FloatArray) -> FloatArray:
        return self.unswitched.predict(times)


def continuous_fits(split: Split, scores: FamilyScores) -> list[FamilyFit]:
    family, count = split.family, len(split.changes) + 1
    per_change = family.dynamic_size - family.common_size + 1
    together = max(LEAST_SEGMENTS, 1 + (MOST_LATENTS - family.size) // per_change)
    fits: list[FamilyFit] = []
    while len(fits) < count:
        first = max(len(fits) - 1, 0)
        last = min(first + together, count) - 1
        wanted = range(len(fits), last + (last == count - 1))
        fits += _window_fits(split, scores, first, last, wanted)
    # The common parameters come from the last window, whose posterior is given every row.
    common = {name: fits[-1].estimates[name] for name in family.common_names}
    for fit in fits:
        fit.estimates.update(common)
    warn_of_correlation(fits)
    return fits


def _window_fits(
    split: Split, scores: FamilyScores, first: int, last: int, wanted: range
) -> list[FamilyFit]:
    family, (window, fitted) = split.family, split.fit(first, last)
    own = window.target([fitted.changes])
    target: Target = own
    if family.common_size and last < len(split.changes):
        target = _with_later_rows(split, window, fitted)
    peak = climb(target, fitted.peak.mode, FINAL_STEPS, FINAL_TOLERANCE)
    draws, particles = scores.sample(own.rows, target, peak)
    path = own.path_spec(particles[None])
    bounds = split.boundaries() - window.filtered.row
    spec, residuals = own.path_spec(draws.particles[None]), own.residuals(peak.mode)[0]
    firsts = torch.tensor(bounds[list(wanted)], device=residuals.device)
    starts = _states_at(window, fitted, draws, firsts, scores.particles_at_once(own.rows))
    diagnostics = family.path_diagnostics(own.path_spec(peak.mode[None]), own.rows)
    fits: list[FamilyFit] = []
    for number, segment in enumerate(wanted):
        place = segment - first + (first > 0)
        dynamics = spec.dynamics[0, :, place]
        named = family.parameters(torch.nn.functional.pad(dynamics, (0, starts.shape[-1])))
        named.update(zip(family.start_names, starts[:, number].T, strict=True))
        estimates = estimates_of(named, draws.weights)
        fit = _PathFit(partial(family.path_predictor, path), own.rows, estimates, family)
        so_far = PathSpec(path.dynamics[:, :, : place + 1], path.start, path.switches[:, :, :place])
        rows_so_far = own.rows.take(slice(bounds[segment + 1]))
        fit.unswitched = FamilyFit(partial(family.path_predictor, so_far), rows_so_far, {}, family)
        diagnose(fit, residuals[bounds[segment] : bounds[segment + 1]], draws)
        fit.misfits = [*fit.misfits, *diagnostics]
        fits.append(fit)
    return fits


def _states_at(window: Window, fitted: WindowFit, draws: Draws, rows: Tensor, batch: int) -> Tensor:
    """(N, len(rows), D)"""
    target = window.target([fitted.changes])
    parts = draws.particles.split(max(1, batch))
    paths = (window.family.solve_path(target.path_spec(part[None]), target.rows) for part in parts)
    return torch.cat([path.states[0][:, rows] for path in paths])


def _with_later_rows(split: Split, window: Window, fitted: WindowFit) -> GaussianTilt:
    """The later rows' message on the common values: the final Gaussian divided by this window's."""
    target, size = window.target([fitted.changes]), split.family.common_size
    here, final = target.filtered_at_end(fitted.peak), split.last_filtered()
    before, after = (torch.cholesky_inverse(x.root[:size, :size]) for x in (here, final))
    gains, axes = torch.linalg.eigh(after - before)
    precision = axes * gains.clamp(min=0) @ axes.T
    slope = after @ (final.mean - here.mean)[:size]
    # From the common values to the window's own latent vector.
    padding = (0, target.size - len(here.mean))
    to_latent = torch.nn.functional.pad(window.filtered.root[:size], padding)
    tilt = (slope @ to_latent)[None], (to_latent.T @ precision @ to_latent)[None]
    return GaussianTilt(target, fitted.peak.mode, *tilt)
