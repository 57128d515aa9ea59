"""The observation model p(y | x, θ, u): from the state to the distribution of a row."""

import math
from collections.abc import Callable, Sequence
from typing import Any

import torch
from torch import Tensor, distributions
from torch.distributions import VonMises

import segflow
from segflow.variational import Observation, centre_and_spread, unchecked_float64

# Particles in a test call: a number that no count of channels is likely to have.
PROBES = 37


class Observer:
    """`observe` takes (state, parameters, inputs) as tuples of flat tensors, or of symbols."""

    def __init__(self, observe: Callable[[Any, Any, Any], Any], probe: Sequence[Tensor]) -> None:
        """`probe` has the three arguments, each (PROBES, size)."""
        self._observe = observe
        with unchecked_float64():
            try:
                parts = self._distributions(*(x.unbind(-1) for x in probe))
                pairs = map(centre_and_spread, parts)
                shapes = [torch.broadcast_shapes(one.shape, other.shape) for one, other in pairs]
            except (TypeError, ValueError, IndexError, RuntimeError, AttributeError) as error:
                raise segflow.SegflowError(
                    f"observe failed ({type(error).__name__}: {error}). It must take (state, "
                    "parameters), whose items are tensors, and return a Pyro distribution with a "
                    "mean and a variance, or a tuple of them."
                ) from error
        for shape in shapes:
            if shape.count(PROBES) != 1 or len(shape) > 2:
                raise segflow.SegflowError(
                    "observe must give a distribution of the state, for one channel. For several, "
                    "return a tuple of them, or stack their means with torch.stack(..., dim=-1)."
                )
        self._is_channel_first = [shape[-1] == PROBES for shape in shapes]
        self._counts = [shape.numel() // PROBES for shape in shapes]
        self.channels = sum(self._counts)
        self.is_normal = all(isinstance(part, distributions.Normal) for part in parts)
        counted = zip(parts, self._counts, strict=True)
        by_channel = [part for part, count in counted for _ in range(count)]
        self.supports = [part.support for part in by_channel]
        self.angle_channels = [n for n, x in enumerate(by_channel) if isinstance(x, VonMises)]

    def moments(self, time: Any, state: Any, parameters: Any, inputs: Any) -> list[Any]:
        """Each channel's centre, and then each one's spread: for the filter, and to be traced."""
        shape = time.shape
        if isinstance(time, Tensor):
            state, parameters, inputs = (
                [x.flatten() for x in y] for y in (state, parameters, inputs)
            )
        with unchecked_float64():
            parts = self._distributions(tuple(state), tuple(parameters), tuple(inputs))
            pairs = [torch.broadcast_tensors(*centre_and_spread(part)) for part in parts]
        columns = [
            column
            for side in (0, 1)
            for pair, is_first in zip(pairs, self._is_channel_first, strict=True)
            for column in _columns(pair[side], is_first)
        ]
        return [x.reshape(shape) for x in columns] if isinstance(time, Tensor) else columns

    def at(self, states: Tensor, parameters: Tensor, inputs: Tensor, values: Tensor) -> Observation:
        """All of shapes that broadcast to (B, P, R, size)."""
        shape, found = states.shape[:-1], []
        columns = values.expand(*shape, -1).reshape(-1, self.channels).split(self._counts, -1)
        with unchecked_float64():
            parts = self._flat_distributions(states, parameters, inputs)
            for part, given, is_first in zip(parts, columns, self._is_channel_first, strict=True):
                own = Observation.of(part, given.T if is_first else given)
                found.append([(x.T if is_first else x).unflatten(0, shape) for x in own])
        by_field = zip(*found, strict=True)
        return Observation(*(x[0] if len(x) == 1 else torch.cat(x, -1) for x in by_field))

    def sample(self, states: Tensor, parameters: Tensor, inputs: Tensor, count: int) -> Tensor:
        """(count, ..., C)"""
        draws = []
        with unchecked_float64():
            parts = self._flat_distributions(states, parameters, inputs)
            for part, is_first in zip(parts, self._is_channel_first, strict=True):
                own = part.sample((count,))
                if isinstance(part, VonMises):  # a band is an arc about the mean
                    own = part.loc + (own - part.loc + math.pi) % math.tau - math.pi
                draws.append(own[..., None] if own.ndim == 2 else own.mT if is_first else own)
        return torch.cat(draws, -1).unflatten(1, states.shape[:-1])

    def _flat_distributions(self, *tables: Tensor) -> list[distributions.Distribution]:
        shape = tables[0].shape[:-1]
        flat = (tuple(x.expand(shape).flatten() for x in table.unbind(-1)) for table in tables)
        return self._distributions(*flat)

    def _distributions(self, *arguments: Any) -> list[distributions.Distribution]:
        found = self._observe(*arguments)
        parts = list(found) if isinstance(found, list | tuple) else [found]
        for number, part in enumerate(parts):
            while isinstance(part, distributions.Independent):
                parts[number] = part = part.base_dist
            if not isinstance(part, distributions.Distribution) or part.event_shape:
                raise TypeError(
                    f"it returned a {type(part).__name__}, which is not of single values"
                )
        return parts


def _columns(table: Any, is_channel_first: bool) -> list[Any]:
    if table.dim() == 1:
        return [table]
    count = table.shape[0 if is_channel_first else 1]
    return [table[n] if is_channel_first else table[:, n] for n in range(count)]
