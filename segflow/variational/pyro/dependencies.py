"""Dependency probes: what a Pyro function reads, found by perturbing its data."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import torch
from torch import Tensor

from segflow.data.trajectory import Trajectory
from segflow.variational.families.rows import RowBatch, RowSource
from segflow.variational.numerics.windows import Windows
from segflow.variational.pyro.program import PROBE_ROWS, Program, Run
from segflow.variational.pyro.sites import site_error

# Probes run at the data's row spacing and at this one: one time unit in all, so few overflow.
PROBE_GAP = 1 / 64
# Latent values to probe at: off the prior's centre, where a zero slope could hide a dependence.
PROBE_LATENTS = (0.3, -0.2)
# Rows to probe: the last of a short segment, and one that lies past the usual lags.
EARLY_ROW, LATE_ROW = 4, 50
LATER_ROWS = (
    "depends on the segment's length or its later rows. Compute each row from that row's time and "
    "the rows before it, without len(times), times[-1], values.mean() or the like. Only a "
    "prior may read those."
)


@dataclass(frozen=True)
class Dependencies:
    """What a function reads. Given its latent values, no row depends on a later one.

    Attributes:
        reads_values: Whether its distributions depend on the values.
        reads_own_row: Whether a channel depends on another in the same row.
        reads_times: Whether they depend on the times.
        is_pointwise: Whether a row gets the same distribution whatever rows come before it.
        transforms: Whether it observes something other than the values themselves.
        steady: The deterministic sites that do not depend on the data.
        fits_spread: Per channel, whether its spread depends on the latent values.
        whole_segment_priors: The sites whose priors read later rows, as `values.mean()` does.
        moving_supports: The sites whose bounds depend on the rows.
    """

    reads_values: bool
    reads_own_row: bool
    reads_times: bool
    is_pointwise: bool
    transforms: bool
    steady: list[str]
    fits_spread: list[bool]
    whole_segment_priors: Sequence[str] = ()
    moving_supports: Sequence[str] = ()


def probe_rows(trajectory: Trajectory) -> RowBatch:
    """The data's own rows in a random order, at uneven times."""
    rng, count = np.random.default_rng(0), PROBE_ROWS[1]
    picks = rng.integers(len(trajectory), size=(1, count))
    windows = Windows(picks[:, 0], picks, np.array([count]))
    rows = RowSource(trajectory, torch.device("cpu")).cut(windows)
    times = np.append(0.0, rng.uniform(0.5, 1.5, count - 1).cumsum()) * PROBE_GAP
    return replace(rows, times=torch.from_numpy(times)[None])


def probe_dependencies(program: Program, probe: RowBatch, gap: float) -> Dependencies:
    """Refuses a function that reads what it may not. `gap` is the usual one between the rows."""
    timings = probe, replace(probe, times=probe.times * (gap / PROBE_GAP))
    probes = [_Probe(program, rows) for rows in timings]
    found = (name for x in probes for name in x.priors_on_later_rows())
    moving = [name for x in probes for name in x.moving_supports()]
    if data_dependent := list(dict.fromkeys(found)):
        probes = [_Probe(program.with_priors_on(probe), rows) for rows in timings]
    first, second = (x.dependencies() for x in probes)
    return Dependencies(
        first.reads_values or second.reads_values,
        first.reads_own_row or second.reads_own_row,
        first.reads_times or second.reads_times,
        first.is_pointwise and second.is_pointwise,
        first.transforms or second.transforms,
        [name for name in first.steady if name in second.steady],
        first.fits_spread,
        data_dependent,
        moving,
    )


class _Probe:
    def __init__(self, program: Program, probe: RowBatch) -> None:
        self._program, self._long = program, probe
        self._rows = probe.take(slice(PROBE_ROWS[0]))
        ramp = torch.linspace(1, 1.5, program.size, dtype=torch.float64)
        self._latent = torch.stack([size * ramp for size in PROBE_LATENTS])[None]
        self._usual = self._run(self._rows)

    def dependencies(self) -> Dependencies:
        rows, usual, everything = self._rows, self._usual, slice(None)
        for row in (EARLY_ROW, LATE_ROW):
            self._check_later_rows(row)
        read_channels = [x for x in range(rows.values.shape[2]) if self._is_read_in_its_row(x)]
        others = [replace(rows, values=_moved(rows.values, everything, sign)) for sign in (1, -1)]
        runs = [self._run(x) for x in others]
        reads_values = not all(_agree(usual, x, everything) for x in runs)
        slower = self._run(replace(rows, times=2 * rows.times))
        order = torch.arange(PROBE_ROWS[0]).flip(0).roll(PROBE_ROWS[0] // 3)
        shuffled = self._run(rows.take(order))
        pairs = zip(_by_row(usual, weighted=True), _by_row(shuffled, weighted=True), strict=True)
        is_orderless = all(_close(one[:, :, order], other) for one, other in pairs)
        is_orderless &= _close(usual.log_priors, shuffled.log_priors)
        seen = slice(self._program.skipped, None)
        transforms = not all(
            _close(run.observed[:, :, seen], given.values[:, None, seen])
            for run, given in zip([usual, *runs], [rows, *others], strict=True)
        )
        derived = self._program.named_values(self._latent, rows)[1]
        moved = self._program.named_values(self._latent, _later(self._long, 0, 1))[1]
        reads_times = not _agree(usual, slower, everything)
        is_pointwise = is_orderless and not reads_values and not self._program.skipped
        steady = [name for name in derived if _close(derived[name], moved[name])]
        reads = (reads_values, bool(read_channels), reads_times)
        fits_spread = [not _close(*x[0]) for x in usual.observation.spread.unbind(-1)]
        return Dependencies(*reads, is_pointwise, transforms, steady, fits_spread)

    def moving_supports(self) -> list[str]:
        usual = self._program.named_values(self._latent, self._rows)[0]
        moved = self._program.named_values(self._latent, _later(self._long, 0, 1))[0]
        return [name for name in usual if not _close(usual[name], moved[name])]

    def priors_on_later_rows(self) -> list[str]:
        names, usual = [], self._program.named_values(self._latent, self._rows)[0]
        for row, sign in itertools.product((EARLY_ROW, LATE_ROW), (1, -1)):
            rows = _later(self._long, row + 1, sign)
            # A uniform prior's bounds move its value, and leave its unconstrained density alone.
            values = self._program.named_values(self._latent, rows)[0]
            priors = self._usual.log_priors, self._run(rows).log_priors
            for number, name in enumerate(self._program.shapes):
                if not (
                    _close(*(x[..., number] for x in priors)) and _close(usual[name], values[name])
                ):
                    names.append(name)
        return names

    def _check_later_rows(self, row: int) -> None:
        """Segments are padded and extended, so no row may depend on later ones."""
        known = slice(self._program.skipped, row + 1)
        for sign in (1, -1):
            found = self._run(_later(self._long, row + 1, sign))
            pairs = zip(*(_by_row(x, weighted=True) for x in (self._usual, found)), strict=True)
            for (one, other), site in itertools.product(pairs, self._program.observation_sites):
                if not _close(*(x[:, :, known, site.channels] for x in (one, other))):
                    raise site_error(site.name, LATER_ROWS)

    def _is_read_in_its_row(self, channel: int) -> bool:
        """Whether the other channels of a row read this one."""
        values = self._rows.values.clone()
        values[0, LATE_ROW, channel] = _moved(values, slice(None), 1)[0, LATE_ROW, channel]
        usual, found = self._usual, self._run(replace(self._rows, values=values))
        pairs = list(zip(_by_row(usual), _by_row(found), strict=True))
        if not all(_close(*(x[:, :, LATE_ROW, channel] for x in pair)) for pair in pairs):
            raise site_error(
                self._program.site_of(channel).name,
                "has a distribution that reads the very value that it is to predict. Use earlier "
                "rows only, and pass the row's own value through obs=.",
            )
        observed = found.observed.clone()
        observed[:, :, LATE_ROW, channel] = usual.observed[:, :, LATE_ROW, channel]
        is_unmoved = _close(*(x.observed[:, :, LATE_ROW, channel] for x in (usual, found)))
        if not _close(usual.observed, observed) or (is_unmoved and usual.observed.isfinite().all()):
            raise site_error(
                self._program.site_of(channel).name,
                "must observe each value, or a function of that value alone. Move other rows and "
                "channels into its mean: Normal(values[:-1] + step, ...) with obs=values[1:].",
            )
        return not _agree(usual, found, slice(LATE_ROW, LATE_ROW + 1))

    def _run(self, rows: RowBatch) -> Run:
        return self._program.run(self._latent, rows)


def _moved(table: Tensor, rows: slice, sign: int) -> Tensor:
    """With some rows far above or below all the others, and unlike each other."""
    jitter = torch.arange(table.shape[1])[:, None] % 3
    far = sign * (3 * table.abs().amax(1, keepdim=True) + 1 + jitter)
    moved = table.clone()
    moved[:, rows] = far[:, rows]
    return moved


def _later(rows: RowBatch, first: int, sign: int) -> RowBatch:
    """With everything changed from row `first` on."""
    times, later = rows.times.clone(), slice(first, None)
    times[:, later] *= 3
    values, inputs = _moved(rows.values, later, sign), rows.inputs.clone()
    # Inputs may be used as indices, so they are permuted, and take no new values.
    inputs[:, later] = inputs[:, later].roll(sign, 1)
    return replace(rows, times=times, values=values, inputs=inputs)


def _by_row(run: Run, weighted: bool = False) -> list[Tensor]:
    parts = [run.observation.centre, run.observation.spread]
    return [*parts, run.observed, *run.weights] if weighted else parts


def _agree(one: Run, other: Run, rows: slice) -> bool:
    pairs = zip(_by_row(one), _by_row(other), strict=True)
    by_row = (_close(x[:, :, rows], y[:, :, rows]) for x, y in pairs)
    return _close(one.log_priors, other.log_priors) and all(by_row)


def _close(one: Tensor, other: Tensor) -> bool:
    # A sum along the rows may round differently at another length.
    scale = float(one.nan_to_num(0.0, 0.0, 0.0).abs().median()) if one.numel() else 0.0
    return torch.allclose(one.double(), other.double(), 1e-7, 1e-9 * scale, equal_nan=True)
