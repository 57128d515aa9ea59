"""The posterior predictive distribution of a Pyro function, in the units of the data."""

from dataclasses import replace
from functools import partial

import numpy as np
import torch
from torch import Tensor
from torch.distributions import Normal

from segflow.common.arrays import FloatArray, median_gap
from segflow.common.errors import SegflowError
from segflow.variational.families.angles import WIDEST_SPREAD, gathered, wrapped
from segflow.variational.families.rows import RowBatch
from segflow.variational.families.series_family import Predictive
from segflow.variational.inference.screening import as_array
from segflow.variational.numerics.runtime import seeded, unchecked_float64
from segflow.variational.pyro.dependencies import Dependencies
from segflow.variational.pyro.observations import side_by_side
from segflow.variational.pyro.program import Program, Run

# Caps on forecast rows, lest a mistyped time seem to hang: each simulated row reruns the function.
MAX_SIMULATED_ROWS, MAX_STEPPED_ROWS = 5_000, 100_000
# Simulation conditions on only this many recent rows, if they predict the same as all the rows.
RECENT_ROWS = 128
# Newton's method inverts a transform in a few steps. A step that gets no nearer is quartered.
MAX_NEWTON_STEPS, NEWTON_TOLERANCE, NEWTON_DELTA = 40, 1e-6, 1e-7


class PyroPredictor:
    """A function that is not pointwise is run on its real rows and on even steps after them.

    Times between those are interpolated, and times before them get the first row's answer.
    """

    def __init__(
        self, program: Program, dependencies: Dependencies, particles: Tensor, rows: RowBatch
    ) -> None:
        self._program, self._dependencies = program, dependencies
        self._particles = particles[:, None]
        self._own, self._count = rows, rows.times.shape[1]
        self._rows = rows.select(particles.new_zeros(len(particles), dtype=torch.long))
        self._gap = median_gap(as_array(rows.times[0]))

    def __call__(self, times: FloatArray) -> Predictive:
        if self._dependencies.is_pointwise:
            return self._at_rows(self._for_all(self._own.unseen_at(times)), slice(None))
        last = float(self._own.times[0, -1])
        needed = self._count + int(np.ceil((times.max(initial=last) - last) / self._gap - 1e-9))
        self._extend(needed)
        rows = self._rows.take(slice(needed))
        places = np.interp(times, as_array(rows.times[0]), np.arange(needed))
        lows, shares = np.floor(places).astype(np.int64), rows.times.new_tensor(places % 1)[:, None]
        whole = self._at_rows(rows, np.rint(places).astype(np.int64))
        centre, spread, states = (
            x if x is None else x[:, lows].lerp(x[:, np.minimum(lows + 1, needed - 1)], shares)
            for x in whole[:3]
        )
        assert centre is not None and spread is not None, "only the states may be lacking"
        return Predictive(centre, spread, states, whole.draw)

    def _for_all(self, rows: RowBatch) -> RowBatch:
        return rows.select(rows.times.new_zeros(len(self._particles), dtype=torch.long))

    def _at_rows(self, rows: RowBatch, drawn: slice | np.ndarray) -> Predictive:
        """At all the `rows`, with draws at some of them."""
        run = self._program.run(self._particles, rows, in_full=True)
        if self._program.angle_channels:
            run = self._on_one_arc(run)
        centre, spread = run.observation.centre[:, 0], run.observation.spread[:, 0]
        if self._dependencies.transforms:
            centre, slope = self._invert(centre, rows)
            spread = spread / slope.abs()
        is_normal = all(issubclass(x.kind, Normal) for x in self._program.observation_sites)
        draw = partial(self._draws, run, rows, drawn)
        states = run.states[:, 0] if run.states.shape[-1] else None
        needs_draws = self._dependencies.transforms or not is_normal
        return Predictive(centre, spread, states, draw if needs_draws else None)

    def _on_one_arc(self, run: Run) -> Run:
        """With the particles' angles side by side and in the data's range, so that they average."""
        angles, (_, centre, spread, _) = self._program.angle_channels, run.observation
        observed = self._program.run(self._particles[:1], self._own).observed[0, 0]
        middle = (observed.amin(0) + observed.amax(0))[angles] / 2
        centre, spread = centre.clone(), spread.clone()
        centre[..., angles] = gathered(centre[..., angles], middle)
        spread[..., angles] = spread[..., angles].clamp(max=WIDEST_SPREAD)
        return run._replace(observation=run.observation._replace(centre=centre, spread=spread))

    def _draws(self, run: Run, rows: RowBatch, drawn: slice | np.ndarray, count: int) -> Tensor:
        if not self._dependencies.transforms:
            return self._sample(run, drawn, count)
        draws = self._sample(run, slice(None), count)
        return torch.stack([self._invert(x, rows)[0][:, drawn] for x in draws])

    def _sample(self, run: Run, rows: slice | np.ndarray, count: int) -> Tensor:
        """(count, P, rows, C), in the terms of what is observed."""
        sites, draws = self._program.observation_sites, []
        for site, arguments in zip(sites, run.arguments, strict=True):
            centre, spread = (x[:, 0, rows][..., site.channels] for x in run.observation[1:3])
            is_sound = (centre + spread).isfinite() & (spread >= 0)
            if not arguments or not is_sound.any():
                draws.append(centre + spread * torch.randn(count, *centre.shape).to(centre))
                continue
            parts = {name: x[:, 0, rows] for name, x in arguments.items()}
            sound = {name: torch.where(is_sound, x, x[is_sound][0]) for name, x in parts.items()}
            with unchecked_float64():
                own = torch.where(is_sound, site.kind(**sound).sample((count,)), torch.nan)
            draws.append(wrapped(own, centre) if site.is_angle else own)
        return side_by_side(sites, draws)

    def _invert(self, wanted: Tensor, rows: RowBatch) -> tuple[Tensor, Tensor]:
        """The values (P, R, C) that are observed as `wanted`, and the transform's slope there."""

        def observed(values: Tensor) -> Tensor:
            return self._program.run(self._particles, replace(rows, values=values)).observed[:, 0]

        values = self._own.values.median(1, keepdim=True).values.expand(wanted.shape)
        size = self._own.values.abs().amax(1, keepdim=True).clamp(min=1e-300)
        here, share = observed(values), torch.ones_like(wanted)
        for _ in range(MAX_NEWTON_STEPS):
            delta = NEWTON_DELTA * torch.where(values == 0, size, values.abs())
            slope = (observed(values + delta) - here) / delta
            move = ((wanted - here) / slope).nan_to_num(0.0, 0.0, 0.0)
            if (move.abs() <= NEWTON_TOLERANCE * values.abs()).all():
                break
            reached = observed(values + share * move)
            is_nearer = (wanted - reached).abs() <= (wanted - here).abs()
            values = torch.where(is_nearer, values + share * move, values)
            here = torch.where(is_nearer, reached, here)
            share = torch.where(is_nearer, 1.0, share / 4)
        values = torch.where(wanted.isfinite(), values, torch.nan)
        # The first rows, which the function does not observe, copy the first that it does.
        skipped = min(self._program.skipped, values.shape[1] - 1)
        first = torch.arange(values.shape[1]).clamp(min=skipped)
        return values[:, first], slope[:, first]

    def _extend(self, needed: int) -> None:
        """Add even steps up to `needed` rows, simulating the values if the function reads them."""
        known = self._rows.times.shape[1]
        most = MAX_SIMULATED_ROWS if self._dependencies.reads_values else MAX_STEPPED_ROWS
        if needed - self._count > max(most, self._count):
            raise SegflowError(
                f"The Pyro model goes row by row, and these times are {needed - self._count:,} "
                f"rows past the data. Ask for at most {max(most, self._count):,}."
            )
        if needed <= known:
            return
        steps = np.arange(known, needed, dtype=np.float64) + 1 - self._count
        later = self._own.unseen_at(float(self._own.times[0, -1]) + self._gap * steps)
        rows = self._rows.followed_by(self._for_all(later))
        if self._dependencies.reads_values:
            lags = self._lags_needed()
            passes = rows.values.shape[2] if self._dependencies.reads_own_row else 1
            for row in np.repeat(np.arange(known, needed), passes).tolist():
                recent = rows.take(slice(max(row + 1 - lags, 0), row + 1))
                rows.values[:, row] = self._next(recent, row)
        self._rows = rows

    def _next(self, rows: RowBatch, seed: int) -> Tensor:
        """(P, C) A draw of the last row. Its seed is its own, so a longer forecast starts alike."""
        run = self._program.run(self._particles, rows, in_full=True)
        with seeded(seed, rows.times.device):
            if not self._dependencies.transforms:
                return self._sample(run, slice(-1, None), 1)[0, :, 0]
            return self._invert(self._sample(run, slice(None), 1)[0], rows)[0][:, -1]

    def _lags_needed(self) -> int:
        """How many of the latest rows decide the next."""
        if self._count > RECENT_ROWS:
            parts = slice(self._count), slice(self._count - RECENT_ROWS, self._count)
            runs = (self._program.run(self._particles, self._rows.take(rows)) for rows in parts)
            whole, recent = (run.observation for run in runs)
            pairs = zip(whole[1:3], recent[1:3], strict=True)
            if all(torch.allclose(x[:, :, -1], y[:, :, -1], 1e-9, 0.0) for x, y in pairs):
                return RECENT_ROWS
        return self._count + MAX_STEPPED_ROWS
