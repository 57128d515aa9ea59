"""A Pyro function's observation sites, and which channels each of them observes."""

import inspect
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import torch
from torch import Tensor

from segflow.common.errors import SegflowError
from segflow.variational.families.family import Observation
from segflow.variational.pyro.sites import Observed, site_error


@dataclass(frozen=True)
class ObservationSite:
    """What is the same in every run of the function.

    Attributes:
        channels: The data's channel in each column that it observes.
        skipped: How many of a segment's first rows it does not observe.
        kind: Its distribution's class.
        argument_names: Those that make the same distribution again; none if that cannot be done.
    """

    name: str
    channels: list[int]
    skipped: int
    kind: Any
    support: torch.distributions.constraints.Constraint | None
    argument_names: list[str]

    @property
    def is_angle(self) -> bool:
        return issubclass(self.kind, torch.distributions.VonMises)

    def tables(self, observed: Observed, rows: int) -> tuple[Observation, Tensor, Tensor]:
        """One run's likelihood, what it observes and the weights, each (rows, its channels)."""
        self._check_shape(observed, rows)
        try:
            found = Observation.of(observed.distribution, observed.value)
        except NotImplementedError:
            raise site_error(
                self.name,
                "has a distribution with no mean or variance. Use Normal, Poisson or the like.",
            ) from None
        weight = torch.ones(()) if observed.weight is None else observed.weight
        *parts, value, weight = (
            self._by_row(x, observed) for x in (*found, observed.value, weight)
        )
        if self.skipped:
            weight = weight * (torch.arange(rows)[:, None] >= self.skipped)
        return Observation(*parts), value, weight

    def arguments(self, observed: Observed) -> dict[str, Tensor]:
        given = observed.distribution
        return {x: self._by_row(getattr(given, x), observed) for x in self.argument_names}

    def _by_row(self, part: Tensor, observed: Observed) -> Tensor:
        part = part.expand(observed.value.shape).reshape(len(observed.value), -1)
        return torch.cat([part[:1].expand(self.skipped, -1), part]) if self.skipped else part

    def _check_shape(self, observed: Observed, rows: int) -> None:
        own, wanted = observed.value.shape, (rows - self.skipped, len(self.channels))
        if own != wanted and (*own, 1) != wanted:
            raise site_error(
                self.name,
                f"observes shape {tuple(own)}, but the values have {(rows, wanted[1])}. Observe "
                "every channel, in every row or in all but the first few.",
            )
        weight = () if observed.weight is None else observed.weight.shape
        for shape in (observed.shape, weight):
            sizes = zip(reversed(shape), reversed(own), strict=False)
            if any(x not in (1, y) for x, y in sizes) or len(shape) > len(own):
                raise site_error(
                    self.name,
                    f"has shape {tuple(shape)}, but observes {tuple(own)}. Give its mean, mask and "
                    "plates the shape (rows,) for one channel, or else (rows, channels).",
                )


def find_observation_sites(
    run: Callable[[Tensor], dict[str, Observed]], values: Tensor
) -> list[ObservationSite]:
    """`run` gives the sites for `values` (rows, channels), at fixed latent values."""
    usual = run(values)
    if not usual:
        raise SegflowError("The Pyro model has no observation site. Add one with obs=values.")
    channels = [list(range(values.shape[1]))] if len(usual) == 1 else _channels_of(run, values)
    sites = []
    for (name, (given, value, *_)), own in zip(usual.items(), channels, strict=True):
        skipped = max(len(values) - len(value), 0) if value.ndim else 0
        names = _argument_names(given)
        sites.append(ObservationSite(name, own, skipped, type(given), given.support, names))
    return sites


def side_by_side(sites: Sequence[ObservationSite], parts: Sequence[Tensor]) -> Tensor:
    """Each site's columns (..., its channels), in the order of the data's channels."""
    if len(sites) == 1:
        return parts[0]
    channels = [channel for site in sites for channel in site.channels]
    return torch.cat(list(parts), -1)[..., [channels.index(x) for x in sorted(channels)]]


def _channels_of(run: Callable[[Tensor], dict[str, Observed]], values: Tensor) -> list[list[int]]:
    """Per site, found by moving one channel at a time."""

    def last_rows(table: Tensor) -> dict[str, Tensor]:
        found = run(table).items()
        return {name: torch.atleast_1d(x.value)[-1:].flatten().nan_to_num() for name, x in found}

    usual = last_rows(values)
    owners = {name: [-1] * len(row) for name, row in usual.items()}
    for channel in range(values.shape[1]):
        moved = values.clone()
        moved[:, channel] = 3 * values[:, channel].abs().max() + 1
        places = [
            (name, column)
            for name, row in last_rows(moved).items()
            for column in (row != usual[name]).nonzero()[:, 0].tolist()
        ]
        if len(places) != 1:
            where = [name for name, _ in places] or "no site"
            raise SegflowError(
                f"The Pyro model observes channel {channel} at {where}. Observe each channel once, "
                "as in obs=values[:, 0], and leave out the other columns."
            )
        name, column = places[0]
        if owners[name][column] >= 0:
            raise site_error(name, "mixes channels in obs=. Move all but one into its mean.")
        owners[name][column] = channel
    for name in (name for name, own in owners.items() if min(own, default=-1) < 0):
        raise site_error(name, "observes something other than the values. Make it a prior.")
    return list(owners.values())


def _argument_names(distribution: torch.distributions.Distribution) -> list[str]:
    accepted = inspect.signature(type(distribution).__init__).parameters
    names = [name for name in accepted if name in distribution.arg_constraints]
    # `probs` and `logits` determine each other, as do the gate's pair, so only logits are kept.
    names = [x for x in names if {"probs": "logits", "gate": "gate_logits"}.get(x) not in names]
    try:
        again = type(distribution)(**{name: getattr(distribution, name) for name in names})
        point = again.sample()
        densities = again.log_prob(point), distribution.log_prob(point)
        is_same = torch.allclose(*densities, equal_nan=True)
    except (TypeError, ValueError, RuntimeError, AttributeError):
        return []
    return names if is_same else []
