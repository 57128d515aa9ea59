"""Base models from known differential equations."""

from typing import TYPE_CHECKING, Any

import segflow

if TYPE_CHECKING:
    from segflow_known_ode.model import KnownOde

__all__ = ["KnownOde"]


@segflow.hookimpl
def segflow_register(registry: segflow.Registry) -> None:
    registry.add("model", "lotka-volterra-ode", "segflow_known_ode.lotka_volterra:lotka_volterra")


def __getattr__(name: str) -> Any:
    # Every run of segflow imports this module to register it, and most never need torch.
    if name == "KnownOde":
        from segflow_known_ode.model import KnownOde

        return KnownOde
    raise AttributeError(name)
