"""The Lotka-Volterra equations as a base model, written with public names only."""

from typing import Any

import pyro.distributions as dist

from segflow_known_ode import KnownOde

# About three cycles: at the priors' medians, a small orbit's period is 2 pi / sqrt(alpha * gamma).
HORIZON = 20.0


def rates(time: Any, state: Any, parameters: Any) -> tuple[Any, Any]:
    prey, predators = state[0], state[1]
    alpha, beta, delta, gamma = parameters[0], parameters[1], parameters[2], parameters[3]
    return prey * (alpha - beta * predators), predators * (delta * prey - gamma)


def lotka_volterra(
    noise: float = 0.01, step: float = 0.04, compiled: bool = True, continuous: bool = False
) -> KnownOde:
    """The Lotka-Volterra equations with priors on their coefficients: prey, then predators.

    Args:
        noise: The measurement error's standard deviation.
        step: The solver's step.
        compiled: False solves with torchdiffeq on the CPU too.
        continuous: Whether the populations carry on across a change.
    """
    return KnownOde(
        rates,
        parameters={
            "alpha": dist.LogNormal(0.0, 0.35),
            "beta": dist.LogNormal(0.0, 0.35),
            "delta": dist.LogNormal(0.7, 0.2),
            "gamma": dist.LogNormal(0.0, 0.35),
        },
        # Wide priors, since a segment may start deep in a population's trough.
        start={"prey": dist.LogNormal(-1.0, 3.0), "predators": dist.LogNormal(-0.5, 2.5)},
        noise=noise,
        step=step,
        horizon=HORIZON,
        continuous=continuous,
        solver="auto" if compiled else "torch",
    )
