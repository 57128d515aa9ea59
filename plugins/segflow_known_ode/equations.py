"""A `KnownOde`'s description, checked: its functions, and which latent value is which."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import pyro.distributions as dist
import torch
from torch import Tensor
from torch.distributions import Distribution

import segflow
from segflow.variational import count_arguments, unchecked_float64
from segflow_known_ode.observation import PROBES, Observer
from segflow_known_ode.priors import Prior, Priors, is_positive

NOISE, DIFFUSION = "noise(sd)", "diffusion(sd)"
# What a mistake in a right-hand side raises.
FUNCTION_ERRORS = (TypeError, ValueError, IndexError, RuntimeError)
Diffusion = Prior | Sequence[Prior] | Mapping[str, Prior] | None


class Equations:
    """A latent vector has the shared unknowns, then a segment's own, then its start.

    Attributes:
        has_plain_noise: Whether the state variables numbered in `observed` get normal errors.
        known_noise: Those errors' deviation, if it is a number.
    """

    def __init__(
        self,
        rates: Callable[..., Sequence[Any]],
        parameters: Mapping[str, Prior],
        start: Mapping[str, Prior],
        noise: Prior | None,
        observed: Sequence[str] | None,
        observe: Callable[..., Any] | None,
        shared: Sequence[str],
        diffusion: Diffusion,
    ) -> None:
        _check_measurement(noise, observed, observe, list(start))
        self._rates, self._observe, self._count = rates, observe, len(parameters)
        measured = start if observed is None else observed
        self.observed = [list(start).index(name) for name in measured]
        self.has_plain_noise = observe is None
        self.is_positive = list(map(is_positive, start.values()))
        by_state = _diffusion_by_state(diffusion, list(start))
        given = {**parameters, **({} if noise is None else {NOISE: noise})}
        constants = {**given, **dict(by_state)}
        self.common_names = [_shared_name(x, constants) for x in dict.fromkeys(shared)]
        unknown = [name for name, prior in constants.items() if not _is_number(prior)]
        unknown.sort(key=lambda name: name not in self.common_names)
        self.common_names = [name for name in self.common_names if name in unknown]
        self.start_names = [f"{name}(0)" for name in start]
        starts = dict(zip(self.start_names, start.values(), strict=True))
        self.priors = Priors({name: constants[name] for name in unknown} | starts)
        self.dynamic_size, self.size = len(unknown), len(unknown) + len(start)
        known = [name for name in constants if name not in unknown]
        self._known = Priors({name: constants[name] for name in known})
        order = [*unknown, *known]
        self._parameters = [order.index(name) for name in given]
        self._diffusion = [order.index(name) for name, _ in by_state]
        counts = [count_arguments(rates), (0, 0) if observe is None else count_arguments(observe)]
        self.needs_inputs = counts[0][0] > 3 or counts[1][0] > 2
        self._rates_take_inputs, self._observe_takes_inputs = counts[0][1] > 3, counts[1][1] > 2
        self.takes_inputs = self._rates_take_inputs or self._observe_takes_inputs
        self.has_diffusion = bool(by_state)
        is_known = noise is not None and _is_number(noise)
        self.known_noise = float(noise) if is_known else None  # type: ignore[arg-type]

    def constants(self, dynamics: Tensor) -> tuple[Tensor, Tensor]:
        """(..., L - D) to the parameters, with any noise last, and to the diffusion."""
        known = self._known.values(dynamics.new_zeros(*dynamics.shape[:-1], len(self._known.names)))
        values = torch.cat([self.priors.values(dynamics), known], -1)
        return values[..., self._parameters], values[..., self._diffusion]

    def rates(self, time: Any, state: Any, parameters: Any, inputs: Any) -> Sequence[Any]:
        more = [inputs] if self._rates_take_inputs and inputs else []
        return self._rates(time, state, parameters[: self._count], *more)

    def observer(self, inputs: Tensor) -> Observer:
        """Tries both functions at the priors' centres, with one row of `inputs`."""
        natural = self.priors.values(inputs.new_zeros(PROBES, self.size))
        parameters = self.constants(inputs.new_zeros(PROBES, self.dynamic_size))[0]
        probe = natural[:, self.dynamic_size :], parameters, inputs.expand(PROBES, -1)
        # Two batch sizes, since an array of the user's own may match one of them by chance.
        for count in (PROBES, 1):
            self._check_rates([x[:count].clone().unbind(-1) for x in probe], count)
        return Observer(self._distribution, probe)

    def _check_rates(self, arguments: Sequence[Any], count: int) -> None:
        try:
            with unchecked_float64():
                rates = self.rates(torch.zeros(count), *arguments)
                shapes = [torch.as_tensor(x).shape for x in rates]
        except FUNCTION_ERRORS as error:
            raise segflow.SegflowError(
                f"The right-hand side failed ({error}). It must take (time, state, parameters), "
                "and any inputs, whose items are tensors, and return a tuple of derivatives. Use "
                "torch's functions, such as torch.exp and torch.where, in place of math and `if`."
            ) from error
        if len(shapes) != len(self.start_names):
            raise segflow.SegflowError(
                f"The right-hand side returns {len(shapes)} derivative(s) for "
                f"{len(self.start_names)} state variable(s). Return one for each entry of `start`."
            )
        for name, shape in zip(self.start_names, shapes, strict=True):
            if shape.numel() not in (1, count):
                raise segflow.SegflowError(
                    f"The derivative of {name.removesuffix('(0)')!r} has shape {tuple(shape)}, "
                    f"where the state variable has ({count},). Return a number, or a tensor shaped "
                    "like the state variable. Pass anything that varies by row as inputs=."
                )

    def _distribution(self, state: Any, parameters: Any, inputs: Any) -> Any:
        if self._observe is None:
            return [dist.Normal(state[number], parameters[-1]) for number in self.observed]
        more = [inputs] if self._observe_takes_inputs and inputs else []
        return self._observe(state, parameters, *more)


def _is_number(prior: Any) -> bool:
    return not isinstance(prior, Distribution)


def _check_measurement(
    noise: Prior | None, observed: Sequence[str] | None, observe: Any, states: list[str]
) -> None:
    if observe is not None and (noise is not None or observed is not None or not callable(observe)):
        raise segflow.SegflowError(
            "observe is a function of (state, parameters), in place of noise and observed. "
            "Leave those out."
        )
    if observe is None and (noise is None or (_is_number(noise) and not noise > 0)):  # type: ignore[operator]
        raise segflow.SegflowError(
            f"noise is {noise}. Give a positive number or a prior, or give observe."
        )
    if unknown := [name for name in observed or () if name not in states]:
        raise segflow.SegflowError(f"observed names {unknown}. Choose from {states}.")


def _diffusion_by_state(diffusion: Diffusion, states: list[str]) -> list[tuple[str, Prior]]:
    """Each state variable's, with the name that it is reported under. Empty if there is none."""
    if isinstance(diffusion, Mapping) and diffusion.keys() <= set(states):
        diffusion = [diffusion.get(name, 0.0) for name in states]
    diffusion = diffusion.tolist() if hasattr(diffusion, "tolist") else diffusion  # type: ignore[union-attr]
    found: list[tuple[str, Any]] = [(DIFFUSION, diffusion or 0.0)] * len(states)
    if isinstance(diffusion, list | tuple):
        found = [(f"diffusion({name})", x) for name, x in zip(states, diffusion, strict=False)]
    is_one_each = not isinstance(diffusion, list | tuple) or len(diffusion) == len(states)
    if not is_one_each or not all(
        isinstance(x, Distribution | int | float) and is_positive(x) for _, x in found
    ):
        raise segflow.SegflowError(
            f"diffusion is {diffusion}. Give a number from 0 or a positive prior, or one for each "
            f"of {states}."
        )
    return found if any(prior != 0 for _, prior in found) else []


def _shared_name(name: str, constants: Mapping[str, Prior]) -> str:
    for spelling in (name, f"{name}(sd)"):
        if spelling in constants:
            return spelling
    raise segflow.SegflowError(f"shared names {name!r}. Choose from {list(constants)}.")
