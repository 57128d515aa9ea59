"""A Pyro function, vectorised over segments and particles by `torch.vmap`."""

import contextlib
import copy
import warnings
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any, NamedTuple

import torch
from pyro import poutine
from torch import Tensor
from torch.utils._pytree import tree_map

from segflow.common.errors import SegflowError
from segflow.variational.families.family import Observation, Whitening
from segflow.variational.families.rows import RowBatch
from segflow.variational.numerics.runtime import seeded, unchecked_float64
from segflow.variational.pyro.observations import (
    ObservationSite,
    find_observation_sites,
    side_by_side,
)
from segflow.variational.pyro.periodic import find_angles
from segflow.variational.pyro.sites import Sites, site_error

# Prior draws that standardise the latents. Each runs the function, and rough will do.
PRIOR_DRAWS = 400
# Every step of a fit costs an evaluation per latent value, and a dense solve.
MAX_LATENTS = 64
# Two probe lengths, in rows, that no parameter's shape is likely to match.
PROBE_ROWS = (67, 71)
# A function with lags needs some rows to run at all. Shorter batches are padded to one of these.
LEAST_ROWS = (1, 2, 4, 8, 16, 32)


class Run(NamedTuple):
    """All of shape (B, P, R, C), unless they say otherwise.

    Attributes:
        log_priors: (B, P, sites)
        observation: In the terms of `observed`, and not yet weighted.
        observed: What the function made of the values.
        weights: Masks and scales, with zero for any first rows that are not observed; or nothing.
        arguments: Per observation site, those of its distribution, for its own channels.
        states: (B, P, R, D) The deterministic sites that have a value for every row.
    """

    log_priors: Tensor
    observation: Observation
    observed: Tensor
    weights: list[Tensor]
    arguments: list[dict[str, Tensor]]
    states: Tensor


class Program:
    """The sites in `common` come first in a latent vector.

    Attributes:
        shapes: Each latent site's, before its constraint's transform.
        observation_sites: Between them, they observe each channel once.
        angle_channels: Those with a von Mises distribution.
        skipped: How many of a segment's first rows some site does not observe.
    """

    def __init__(
        self, function: Callable[..., Any], probe: RowBatch, common: Sequence[str]
    ) -> None:
        """`probe` has one segment, with the larger of `PROBE_ROWS`."""
        self._function, self._least_rows = function, PROBE_ROWS[0]
        self._prior_rows: RowBatch | None = None
        short = probe.take(slice(PROBE_ROWS[0]))
        with unchecked_float64(), seeded(0), torch.no_grad():
            first, second = (self._sites(Sites(), *_only(rows)) for rows in (short, probe))
            self._learn_structure(first, second, common)
            times, values, inputs = _only(short)
            self.observation_sites = find_observation_sites(
                lambda x: self._sites(Sites(first.unconstrained), times, x, inputs).observed, values
            )
            self.skipped = max(site.skipped for site in self.observation_sites)
            self.angle_channels = [
                channel for x in self.observation_sites if x.is_angle for channel in x.channels
            ]
            self.angles = find_angles(
                lambda x: self._sites(Sites(first.unconstrained, shifts=x), times, values, inputs)
            )
            draws = []
            for row in torch.arange(PRIOR_DRAWS) % PROBE_ROWS[0]:
                # A prior may depend on a segment's first values, so each draw rotates the rows.
                rolled = values.roll(int(row), 0)
                sites = Sites(enough=len(self.shapes), circles=self.angles.uniform)
                self._sites(sites, times, rolled, inputs)
                for name in sites.unconstrained.keys() ^ self.shapes.keys():
                    raise site_error(
                        name, "appears in only some runs. Sample every site every time."
                    )
                draws.append(torch.cat([sites.unconstrained[x].flatten() for x in self.shapes]))
        self.whitening = Whitening(torch.stack(draws).nan_to_num())
        self._least_rows = next((x for x in LEAST_ROWS if self._runs_on(probe, x)), PROBE_ROWS[0])

    def site_of(self, channel: int) -> ObservationSite:
        return next(site for site in self.observation_sites if channel in site.channels)

    def with_priors_on(self, rows: RowBatch) -> "Program":
        """With priors that read this one segment, whichever rows it is then run on."""
        program = copy.copy(self)
        program._prior_rows = rows
        return program

    def run(self, latent: Tensor, rows: RowBatch, in_full: bool = False) -> Run:
        """`arguments` and `states` are left empty unless `in_full`."""

        def one(free: Tensor, times: Tensor, values: Tensor, inputs: Tensor) -> Run:
            sites = self._sites(self._given(free), times, values, inputs)
            return self._gather(sites, values, in_full)

        count = rows.times.shape[1]
        found = self._vectorised(one, latent, rows)
        if count >= self._least_rows:
            return found
        return tree_map(lambda x: x[:, :, :count] if x.ndim == 4 else x, found)

    def named_values(
        self, latent: Tensor, rows: RowBatch
    ) -> tuple[dict[str, Tensor], dict[str, Tensor]]:
        """The latent sites, and the deterministic ones that have no rows: each (B, P, ...)."""

        def one(free: Tensor, *data: Tensor) -> tuple[dict[str, Tensor], dict[str, Tensor]]:
            sites = self._sites(self._given(free), *data)
            return sites.latents, {name: sites.deterministic[name] for name in self._derived}

        return self._vectorised(one, latent, rows)

    def _vectorised(self, one: Callable[..., Any], latent: Tensor, rows: RowBatch) -> Any:
        if (count := rows.times.shape[1]) < self._least_rows:
            rows = rows.take(torch.arange(self._least_rows).clamp(max=count - 1))
        with (
            unchecked_float64(),
            _unchecked_handlers(),
            warnings.catch_warnings(),
            _made_on(latent.device),
        ):
            # An operation with no batching rule is looped over, which is slower but right.
            warnings.filterwarnings("ignore", "There is a performance drop")
            # Of a single row, `values.std()` is NaN, which rules that segment out.
            warnings.filterwarnings("ignore", ".*degrees of freedom is <= 0")
            every = torch.vmap(torch.vmap(one, in_dims=(0, None, None, None)))
            return every(self.whitening(latent), rows.times, rows.values, rows.inputs)

    def _sites(self, sites: Sites, times: Tensor, values: Tensor, inputs: Tensor) -> Sites:
        tables = [x[:, 0] if x.shape[1] == 1 else x for x in (values, inputs) if x.shape[1]]
        return sites.run(self._function, times, *tables)

    def _given(self, free: Tensor) -> Sites:
        sites = partial(Sites, self._by_site(free), circles=self.angles.uniform)
        if self._prior_rows is None:
            return sites()
        rows = self._prior_rows.to(free.device)
        return sites(earlier=self._sites(sites(len(self.shapes)), *_only(rows)))

    def _by_site(self, free: Tensor) -> dict[str, Tensor]:
        parts = free.split([shape.numel() for shape in self.shapes.values()])
        return {k: x.reshape(s) for (k, s), x in zip(self.shapes.items(), parts, strict=True)}

    def _gather(self, sites: Sites, values: Tensor, in_full: bool) -> Run:
        known = self.observation_sites
        for name in sites.observed.keys() ^ {site.name for site in known}:
            raise site_error(name, "appears in only some runs. Sample every site every time.")
        given = [(site, sites.observed[site.name]) for site in known]
        tables = [site.tables(own, len(values)) for site, own in given]
        observation, observed, weight = tree_map(lambda *x: side_by_side(known, x), *tables)
        is_weighted = self.skipped or any(own.weight is not None for _, own in given)
        log_priors = torch.stack([sites.log_priors[name] for name in self.shapes])
        arguments, states = [], [values[:, :0]]
        if in_full:
            arguments = [site.arguments(own) for site, own in given]
            states += [sites.deterministic[x].reshape(len(values), -1) for x in self._states]
        weights = [weight] if is_weighted else []
        return Run(log_priors, observation, observed, weights, arguments, torch.cat(states, 1))

    def _learn_structure(self, first: Sites, second: Sites, common: Sequence[str]) -> None:
        shapes = {name: free.shape for name, free in first.unconstrained.items()}
        for name, free in second.unconstrained.items():
            if shapes.get(name) != free.shape:
                raise site_error(
                    name,
                    "has a value for every row. Latent sites need a fixed size; if this is the "
                    "observation, pass obs=values.",
                )
        self.shapes = dict(sorted(shapes.items(), key=lambda item: item[0] not in common))
        self.size = sum(shape.numel() for shape in shapes.values())
        if not 1 <= self.size <= MAX_LATENTS:
            raise SegflowError(
                f"The Pyro model's sites {list(shapes)} hold {self.size} latent values. "
                f"Give it from 1 to {MAX_LATENTS}."
            )
        self._derived, self._states = [], []
        for name, value in first.deterministic.items():
            if name in second.deterministic and value.shape == second.deterministic[name].shape:
                self._derived.append(name)
            elif value.shape[:1] == (PROBE_ROWS[0],) and name in second.deterministic:
                self._states.append(name)

    def _runs_on(self, probe: RowBatch, count: int) -> bool:
        self._least_rows = count
        try:
            self.run(probe.times.new_zeros(1, 1, self.size), probe.take(slice(count)))
        except (SegflowError, RuntimeError):
            return False
        return count > self.skipped


def _only(rows: RowBatch) -> tuple[Tensor, Tensor, Tensor]:
    return rows.times[0], rows.values[0], rows.inputs[0]


@contextlib.contextmanager
def _unchecked_handlers() -> Iterator[None]:
    """Their checks of values, such as that a scale is positive, cannot run under vmap."""
    checks = poutine.util.is_validation_enabled()
    poutine.util.enable_validation(False)
    try:
        yield
    finally:
        poutine.util.enable_validation(checks)


def _made_on(device: torch.device) -> Any:
    """Numbers in the function's distributions become tensors there. The CPU needs no help."""
    return contextlib.nullcontext() if device.type == "cpu" else device
