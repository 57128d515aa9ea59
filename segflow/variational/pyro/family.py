"""A Pyro function as the family of one series."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import torch
from torch import Tensor
from torch.utils._pytree import tree_map

from segflow.common.arrays import FloatArray, median_gap
from segflow.common.errors import SegflowError
from segflow.common.resolution import rounding_step
from segflow.data.trajectory import Trajectory
from segflow.variational.families.angles import gathered
from segflow.variational.families.family import outside_support
from segflow.variational.families.rows import RowBatch, RowSource
from segflow.variational.families.series_family import JointTerms, SeriesFamily
from segflow.variational.inference.screening import as_array
from segflow.variational.numerics.runtime import scoring_mode
from segflow.variational.pyro.dependencies import EARLY_ROW, probe_dependencies, probe_rows
from segflow.variational.pyro.predictive import PyroPredictor
from segflow.variational.pyro.program import Program, Run
from segflow.variational.pyro.sites import site_error

# A gap this many times the usual one is a row left out. Months and working days stay under it.
SKIPPED_ROW = 1.5
UNEVEN = (
    "the Pyro model goes row by row without reading the times, but the rows with values are not "
    "evenly spaced, so it takes a gap for one step. Fill the gaps, or use the times."
)
UNSCORED = (
    "the Pyro model leaves out a segment's first rows, which saves it more than a change costs, so "
    "changes may be false. Observe every row, with zeros for the lags, or scale the values to "
    "about 1."
)
DOUBLE_COUNTED = (
    "the Pyro model's prior of {} reads the whole segment, so the data count twice and changes may "
    "be false. Give it fixed numbers, such as the mean of the whole series."
)


class PyroFamily(SeriesFamily):
    # A function may hold tensors of its own, which are on the CPU unless its author says otherwise.
    prefers_cpu = True

    def __init__(
        self,
        function: Callable[..., Any],
        trajectory: Trajectory,
        start: Sequence[str],
        common: Sequence[str],
    ) -> None:
        self._gap = median_gap(trajectory.times)
        self.start_names, self.common_names, self._series = start, common, trajectory
        self._probe = probe_rows(trajectory)
        self._program = program = Program(function, self._probe, common)
        self.angle_channels, self.angle_names = program.angle_channels, program.angles.names
        for option, names in (("start", start), ("shared", common)):
            if unknown := [name for name in names if name not in program.shapes]:
                raise SegflowError(
                    f"{option} names {unknown}, which the Pyro model does not sample. "
                    f"Choose from {list(program.shapes)}."
                )
        with scoring_mode():
            self._dependencies = probe_dependencies(program, self._probe, self._gap)
            self.size, self.is_pointwise = program.size, self._dependencies.is_pointwise
            self.priors_read_segment = bool(self._dependencies.whole_segment_priors)
            self.runs_backwards = self.is_pointwise
            self.common_size = sum(program.shapes[name].numel() for name in set(common))
            self._check_common()
            self.scored_values = self._checked_values(trajectory)
        self.rounding_steps = [
            rounding_step(column) if self._fits_noise(number) else 0.0
            for number, column in enumerate(self.scored_values.T)
        ]

    def evaluate_rows(self, latent: Tensor, rows: RowBatch) -> JointTerms:
        runner = self._run_each_alone if self.priors_read_segment else self._program.run
        run = runner(latent, rows)
        found, weights = run.observation, run.weights[0] if run.weights else None
        if self._dependencies.transforms:
            # A fit uses only the residual, so the centre shifts to keep the transformed one.
            found = found._replace(centre=rows.values[:, None] - (run.observed - found.centre))
        if weights is not None:
            terms = torch.where(weights == 0, 0.0, weights * found.log_likelihood)
            found = found._replace(log_likelihood=terms)
        log_prior = run.log_priors.sum(-1) + self._program.whitening.log_determinant
        return JointTerms(log_prior, found, weights)

    def parameters(self, latent: Tensor) -> dict[str, Tensor]:
        return self.parameters_on(latent, self._probe.to(latent.device))

    def parameters_on(self, latent: Tensor, rows: RowBatch) -> dict[str, Tensor]:
        program = self._program_for(rows)
        sampled, derived = program.named_values(latent[None], rows.take(slice(EARLY_ROW + 1)))
        named = sampled | {name: derived[name] for name in self._dependencies.steady}
        for name, middle in program.angles.middles.items():
            named[name] = gathered(named[name][0], middle.to(latent))[None]
        return {name: value[0] for name, value in named.items()}

    def shared(self) -> Tensor | None:
        if set(self._dependencies.moving_supports) - set(self.start_names):
            return None  # moving bounds map one latent value to different parameters by segment
        shapes = self._program.shapes
        own = [x not in self.start_names or x in self.common_names for x in shapes]
        sizes = [shape.numel() for shape in shapes.values()]
        return self._program.whitening.rows(np.repeat(own, sizes).tolist())

    def common_log_prior(self, common: Tensor) -> Tensor:
        latent = torch.nn.functional.pad(common, (0, self.size - self.common_size))
        rows = self._probe.to(common.device).take(slice(1))
        log_priors = self._program.run(latent.flatten(0, 1)[None], rows).log_priors
        widths = self._program.whitening.rows([True] * self.size).diagonal()[: self.common_size]
        own = log_priors[0, :, : len(set(self.common_names))].sum(-1)
        return own.reshape(common.shape[:2]) + float(widths.log().sum())

    def predictor(self, particles: Tensor, rows: RowBatch) -> PyroPredictor:
        return PyroPredictor(self._program_for(rows), self._dependencies, particles, rows)

    def diagnostics(self, peak: Tensor, rows: RowBatch) -> list[str]:
        gaps, found = np.diff(as_array(rows.times[0])), []
        reads_data = self._dependencies.reads_times or self._dependencies.reads_values
        is_blind = not (self.is_pointwise or reads_data)
        if is_blind and (gaps > SKIPPED_ROW * self._gap).any():
            found.append(UNEVEN)
        if names := self._dependencies.whole_segment_priors:
            found.append(DOUBLE_COUNTED.format(", ".join(map(repr, names))))
        _, observation, weights = self.evaluate_rows(peak[None, None], rows)
        if weights is not None and float(rows.origins[0]) > self._series.times[0]:
            counted = as_array(weights[0, 0].sum(-1)) > 0
            usual = as_array(observation.log_likelihood[0, 0].sum(-1))[counted]
            if len(usual) and -counted.argmax() * np.nanmean(usual) > math.log(len(self._series)):
                found.append(UNSCORED)
        return found

    def _fits_noise(self, channel: int) -> bool:
        support = self._program.site_of(channel).support
        return self._dependencies.fits_spread[channel] and not getattr(support, "is_discrete", True)

    def _program_for(self, rows: RowBatch) -> Program:
        """To run on other rows with the parameters of this one segment."""
        if not self.priors_read_segment:
            return self._program
        return self._program.with_priors_on(_filled_with_means(rows))

    def _run_each_alone(self, latent: Tensor, rows: RowBatch) -> Run:
        """Without the padding, which the priors would read. Segments of one length go together."""
        count = rows.times.shape[1]
        lengths = count - rows.seen.any(-1).flip(1).int().argmax(1)
        runs, rows = [], _filled_with_means(rows)
        for length in lengths.unique().tolist():
            which = torch.nonzero(lengths == length)[:, 0]
            run = self._program.run(latent[which], rows.select(which).take(slice(length)))
            padded = torch.arange(count).clamp(max=length - 1)
            runs.append(tree_map(lambda x, rows=padded: x[:, :, rows] if x.ndim == 4 else x, run))
        order = lengths.argsort(stable=True).argsort()
        return tree_map(lambda *parts: torch.cat(parts)[order], *runs)

    def _check_common(self) -> None:
        if not self.common_size:
            return
        if self.common_size == self.size:
            raise SegflowError("shared names every site, so nothing could change. Leave one out.")
        latent = self._probe.times.new_zeros(1, 2, self.size)
        latent[0, 1, self.common_size :] = 1.0
        later = self._probe.take(slice(1, None))
        priors = [self._program.run(latent, x).log_priors[0] for x in (self._probe, later)]
        for name, column in zip(self._program.shapes, torch.cat(priors).T, strict=True):
            if name in self.common_names and not torch.allclose(column, column[0]):
                raise site_error(
                    name,
                    "is shared, but its prior depends on a segment's own sites or rows. Share "
                    "those sites too, or give it a prior of its own.",
                )

    def _checked_values(self, trajectory: Trajectory) -> FloatArray:
        """What the function observes of the whole series; NaN where it observes nothing."""
        if self._dependencies.reads_values and np.isnan(trajectory.values).any():
            raise SegflowError(
                "The Pyro model reads earlier values or other channels, but some rows lack a "
                "channel. Fill those gaps, or leave out the whole rows."
            )
        rows = RowSource(trajectory, torch.device("cpu")).segment(0, len(trajectory))
        observed, seen = rows.values[0], rows.seen[0]
        run = self._program.run(rows.times.new_zeros(1, 1, self.size), self._probe)
        if self._dependencies.transforms or run.weights:
            run = self._program.run(rows.times.new_zeros(1, 1, self.size), rows)
            observed = run.observed[0, 0]
            seen = seen & (run.weights[0][0, 0] != 0 if run.weights else True)
        for site in self._program.observation_sites:
            own, values = observed[:, site.channels], rows.values[0][:, site.channels]
            outside = ~own.isfinite() | outside_support(site.support, own)
            if len(wrong := values[outside & seen[:, site.channels]]):
                raise site_error(
                    site.name,
                    f"cannot give the value {float(wrong[0]):g}: its support is {site.support}. "
                    "Correct the data or choose another distribution.",
                )
        return as_array(torch.where(seen, observed, torch.nan))


def _filled_with_means(rows: RowBatch) -> RowBatch:
    """Each missing value becomes its channel's mean in that segment."""
    counts = rows.seen.sum(1, keepdim=True)
    means = (rows.values * rows.seen).sum(1, keepdim=True) / counts
    return replace(rows, values=torch.where(rows.seen | (counts == 0), rows.values, means))
